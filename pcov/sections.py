"""Checking settings against their model, and putting a mistake into one sentence."""

import dataclasses
import difflib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pcov.errors import SettingsError

Patterns = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
_A_SLIP = 0.75  # likeness; A_s and n_s have 0.67


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=Section)


def validated(model: type[Model], content: Mapping[str, Any], prefix: str = "") -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as mistakes:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(mistakes.errors(), key=lambda mistake: mistake["type"] == "missing")
    key = ".".join(part for part in first["loc"] if isinstance(part, str))
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        raise SettingsError(prefix + unknown_key(key, list(known_keys(model))))
    if first["type"] == "missing":
        raise SettingsError(f"{prefix}the key {key} is missing: add it")
    if first["type"] == "value_error":
        raise SettingsError(f"{prefix}{key}: {first['ctx']['error']}")
    raise SettingsError(f"{prefix}{key} is {first['input']!r}, but {first['msg'].replace('Input', 'it', 1)}")


def known_keys(section: Any) -> Iterator[str]:
    """Every dotted key of a section and of those within it."""
    if dataclasses.is_dataclass(section):
        yield from (field.name for field in dataclasses.fields(section))
    elif isinstance(section, type) and issubclass(section, Section):
        for name, field in section.model_fields.items():
            yield name
            for inner in get_args(field.annotation) or [field.annotation]:
                yield from (f"{name}.{key}" for key in known_keys(inner))


def unknown_key(key: str, known: list[str]) -> str:
    """Suggest the key that is nearest, if it is near enough to be a slip; otherwise list the section's keys."""
    section, _, own = key.rpartition(".")

    def likeness(name: str) -> tuple[float, ...]:
        pairs = ((own, name.rpartition(".")[2]), (key, name))
        return tuple(difflib.SequenceMatcher(None, a.lower(), b.lower()).ratio() for a, b in pairs)

    if likeness(nearest := max(known, key=likeness))[0] >= _A_SLIP:
        return f"unknown key {key}: did you mean {nearest}?"
    beside = [name.rpartition(".")[2] for name in dict.fromkeys(known) if name.rpartition(".")[0] == section]
    return f"unknown key {key}: {f'{section} takes' if section else 'the keys are'} only {', '.join(beside)}"
