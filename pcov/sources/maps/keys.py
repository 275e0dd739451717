"""The keys of [input] and [bins], where each input is a HEALPix map."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr

from pcov.config import ConfigFile
from pcov.core.rows import UNNAMED
from pcov.sections import Patterns, Section
from pcov.sources.maps.labels import Kind
from pcov.sources.named_fields import each_alone

FULL_SKY = "none"  # as a mask
Ordering = Annotated[
    Literal["RING", "NESTED"] | None,
    BeforeValidator(
        lambda value: {"NEST": "NESTED"}.get(value.upper(), value.upper()) if isinstance(value, str) else value
    ),
]
Columns = Annotated[
    list[int | str],
    Field(min_length=1, max_length=2),
    BeforeValidator(lambda value: [value] if isinstance(value, int | str) else value),
]


class MapKeys(Section):
    """Those that a map need not set."""

    exclude: Patterns = Field(default_factory=list)
    mask: Annotated[str, Field(min_length=1)] = FULL_SKY
    columns: Columns | None = None
    second_file: Annotated[list[str] | None, Field(min_length=2, max_length=2)] = None
    ordering: Ordering = None
    mask_ordering: Ordering = None
    convention: Literal["COSMO", "IAU"] | None = None
    already_masked: bool = False
    noise: PositiveFloat | str | None = None
    beam: PositiveFloat | str | list[PositiveFloat | str] | None = None
    kind: Kind | None = None
    redshifts: str | None = None


class MapInput(MapKeys):
    paths: Annotated[Patterns, Field(min_length=1)]


class NamedMapsInput(MapKeys):
    """Its other keys are the defaults of each of its `fields`."""

    paths: Patterns = Field(default_factory=list)
    fields: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class MapBinsSection(Section):
    ell_max: Annotated[int | None, Field(ge=0)] = None
    b_modes: bool = False
    iterations: Annotated[int | None, Field(ge=0)] = None


class MapConfig(ConfigFile):
    """Of skies that have one map."""

    input: MapInput
    bins: MapBinsSection = MapBinsSection()

    @property
    def inputs(self) -> Mapping[str, MapInput]:
        return {UNNAMED: self.input}


class NamedMapsConfig(ConfigFile):
    input: NamedMapsInput
    bins: MapBinsSection = MapBinsSection()
    _inputs: dict[str, MapInput] = PrivateAttr()

    @property
    def inputs(self) -> Mapping[str, MapInput]:
        return self._inputs


def config_of_maps(path: Path, content: dict[str, Any], has_fields: bool) -> MapConfig | NamedMapsConfig:
    if not has_fields:
        return MapConfig.of(path, content)
    config = NamedMapsConfig.of(path, content)
    config._inputs = {name: own.input for name, own in each_alone(path, content, MapConfig.of).items()}
    return config
