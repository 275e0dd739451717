"""Which source a configuration is for, and how each kind of measurement is stored."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.core.source import Shelf, Source
from pcov.errors import SettingsError
from pcov.formats.text.toml import read_toml
from pcov.sections import known_keys
from pcov.sources.box.keys import Config, FieldsConfig, config_of_fields
from pcov.sources.box.source import BoxSource
from pcov.sources.box.stored import BOX, FIELDS
from pcov.sources.maps.job import files_of_maps
from pcov.sources.maps.keys import MapConfig, NamedMapsConfig, config_of_maps
from pcov.sources.maps.source import MapSource
from pcov.sources.maps.stored import MAPS
from pcov.sources.named_fields import keys_of_fields
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.paths import files_beside
from pcov.sources.survey.samples.keys import SamplesConfig, config_of_samples
from pcov.sources.survey.samples.stored import SAMPLES
from pcov.sources.survey.source import SurveySource
from pcov.sources.survey.stored import SURVEY

# By a file's attribute `record`.
MEASUREMENTS = {"box": BOX, "fields": FIELDS, "survey": SURVEY, "samples": SAMPLES, "maps": MAPS}
_SOURCES: dict[type, Any] = {
    Config: BoxSource,
    FieldsConfig: BoxSource,
    SurveyConfig: SurveySource,
    SamplesConfig: SurveySource,
    MapConfig: MapSource,
    NamedMapsConfig: MapSource,
}


def source_of(config: ConfigFile, shelf: Shelf) -> Source:
    source: Source = _SOURCES[type(config)](config, shelf)
    return source


def load_config(path: Path) -> ConfigFile:
    content = read_toml(path)
    sections = {name: keys for name in ("input", "bins") if isinstance(keys := content.get(name), dict)}
    fields = keys_of_fields(sections.get("input", {}))
    given = [f"{name}.{key}" for name, keys in sections.items() for key in keys]
    given += [f"input.{key}" for keys in fields.values() for key in keys]
    has_fields = "input.fields" in given

    of_surveys, of_boxes = set(known_keys(SurveyConfig)), set(known_keys(Config))
    if "input.randoms" not in given and {"input.mask", "bins.ell_max"} & set(given):
        return config_of_maps(path, content, has_fields)
    for key in (key for key in given if key in set(known_keys(MapConfig)) - of_surveys - of_boxes):
        raise SettingsError(
            f"{path}: {key} is for HEALPix maps: remove it, or set input.mask and no randoms. Boxes take a mask as "
            "covariance.window"
        )
    if "input.randoms" not in given:
        for key in (key for key in given if key in of_surveys - of_boxes):
            raise SettingsError(
                f"{path}: {key} is for surveys: set input.randoms to their randoms, or remove it for boxes"
            )
        return config_of_fields(path, content) if has_fields else Config.of(path, content)
    if lacking := [name for name, keys in fields.items() if "randoms" not in keys]:
        surveyed = next(name for name in fields if name not in lacking)
        raise SettingsError(
            f"{path}: the field {surveyed} has randoms, which make it a sample of a survey, but {lacking[0]} has none. "
            f"On the sky each tracer has its own window: set randoms in [input.fields.{lacking[0]}] too, or remove "
            "them all for boxes"
        )
    if "bins.triangles" in given:
        raise SettingsError(
            f"{path}: bins.triangles is for periodic boxes, as the bispectrum of a survey is not yet served: remove "
            "it, or measure boxes in place of input.randoms"
        )
    for key in (key for key in given if key in of_boxes - of_surveys):
        raise SettingsError(
            f"{path}: {key} is for boxes, but input.randoms makes each input a survey: remove one of the two. To give "
            "boxes the shape of a survey, set covariance.randoms"
        )
    return config_of_samples(path, content) if has_fields else SurveyConfig.of(path, content)


def load_boxes_config(path: Path) -> Config:
    if not isinstance(config := load_config(path), Config):
        raise SettingsError(f"{path} sets input.randoms or input.fields, but this needs boxes of one field")
    return config


def kind_of(measurements: Sequence[Any]) -> type:
    """The class that they all have."""
    counts: Counter[Any] = Counter(map(type, measurements))
    if not counts:
        raise SettingsError("there are no measurements: give at least one")
    for kind in counts.keys() - {layout.record for layout in MEASUREMENTS.values()}:
        raise SettingsError(f"a {kind.__name__} is no measurement: give what pcov measured, or the paths of its files")
    if len(counts) > 1:
        mixture = " and ".join(
            sorted(f"{count} {kind.NOUNS[1]} (as {kind.__name__})" for kind, count in counts.items())
        )
        raise SettingsError(
            f"the measurements are a mixture of {mixture}, which cannot be fitted together: take each kind apart"
        )
    return next(iter(counts))


def read_beside(keys: dict[str, Any], root: Path, names: Sequence[str]) -> Iterator[tuple[Path, str]]:
    """The other files that these keys of [input] name for these jobs, each with what it is."""
    yield from files_beside(keys, root, names)
    yield from files_of_maps(keys, root)
