"""The tables [input.fields.NAME], for which the other keys of [input] are the defaults."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pcov.core.rows import checked_name
from pcov.errors import SettingsError
from pcov.sections import Model


def keys_of_fields(keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """From those of [input]. What is no table is left for the keys' own checks."""
    defaults = {key: value for key, value in keys.items() if key != "fields"}
    given = keys["fields"] if isinstance(keys.get("fields"), dict) else {}
    return {name: defaults | own for name, own in given.items() if isinstance(own, dict)}


def each_alone(path: Path, content: dict[str, Any], load: Callable[[Path, dict[str, Any]], Model]) -> dict[str, Model]:
    """For each field, the configuration that would measure it alone."""
    configs = {}
    for name, keys in keys_of_fields(content["input"]).items():
        try:
            own = load(path, content | {"input": keys})
        except SettingsError as error:
            raise SettingsError(f"{path}: in [input.fields.{name}], {str(error).removeprefix(f'{path}: ')}") from None
        configs[checked_name(name)] = own
    return configs


def one_spectrum(key: str) -> SettingsError:
    return SettingsError(f"{key} is one spectrum, but named fields have one for each pair: give its bins as k_edges")
