"""Reading and measuring the maps of one sky."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcov.core.origin import Input
from pcov.core.parts import PartMaker
from pcov.core.source import Measured, Note
from pcov.errors import InputError, SettingsError
from pcov.formats.sky.healpix_maps import StoredMaps, open_maps
from pcov.inputs.discover import matches
from pcov.parallel.group import Group
from pcov.sources.maps.estimator import measure_sky
from pcov.sources.maps.keys import FULL_SKY, MapInput, MapKeys
from pcov.sources.maps.measurement import MapLabels, SkySetup
from pcov.sources.maps.ordering import RING, in_rings
from pcov.sources.maps.vetting import GivenMap, masked, require_nside
from pcov.sources.named_fields import keys_of_fields
from pcov.window.reading.keys import patterns_in

_FIRST_OF_TWO = re.compile(r"(?<![a-z])(?:(?:gamma|shear|g|e)_?1(?![0-9])|q(?![a-z]))", re.IGNORECASE)


@dataclass(frozen=True)
class MapFiles:
    """One map's, with their headers read and checked against each other."""

    keys: MapInput
    columns: tuple[tuple[StoredMaps, int], ...]  # one for each component
    mask: StoredMaps | None
    noise: StoredMaps | float | None

    @classmethod
    def of(cls, name: str, keys: MapInput, located: Callable[[str], Path]) -> "MapFiles":
        stored = open_maps(located(name))
        columns = [(stored, place) for place in _places(stored, keys)]
        if keys.second_file:
            second = open_maps(located(_second_name(name, keys.second_file, len(columns))))
            columns.append((second, _places(second, keys)[0]))
        try:
            mask = None if keys.mask.lower() == FULL_SKY else open_maps(located(keys.mask))
            noise = open_maps(located(keys.noise)) if isinstance(keys.noise, str) else keys.noise
        except InputError as error:
            raise SettingsError(str(error)) from None  # every sky needs them
        for other in (each for each in (columns[-1][0], mask, noise) if isinstance(each, StoredMaps)):
            require_nside(str(other.path), other.nside, str(stored.path), stored.nside)
            if stored.frame and other.frame and stored.frame != other.frame:
                raise InputError(
                    f"{other.path} is in the {other.frame} frame, but {stored.path} is in the {stored.frame} one: "
                    "rotate one, as with healpy.Rotator"
                )
        return cls(keys, tuple(columns), mask, noise)

    @property
    def first(self) -> StoredMaps:
        return self.columns[0][0]

    @property
    def spin(self) -> int:
        return 2 * (len(self.columns) - 1)

    @property
    def paths(self) -> list[Path]:
        stored = *(each for each, _ in self.columns), self.mask, self.noise
        return list(dict.fromkeys(each.path for each in stored if isinstance(each, StoredMaps)))

    def read(self) -> GivenMap:
        keys = self.keys
        values = _in_convention(self.columns, keys)
        mask, mask_name = None, "the sky"
        if self.mask:
            mask = _in_rings(self.mask, 0, keys.mask_ordering, "input.mask_ordering", keys.ordering, is_mask=True)
            mask_name = f"the mask {self.mask.path}"
        given = GivenMap(str(self.first.path), values, mask, None, keys.already_masked, mask_name)
        if isinstance(self.noise, StoredMaps):
            return given._replace(noise=_in_rings(self.noise, 0, None, "input.ordering", keys.ordering, is_mask=True))
        return given._replace(noise=self.noise)


def ordered_columns(stored: StoredMaps, keys: MapKeys) -> np.ndarray:
    return _in_convention([(stored, place) for place in _places(stored, keys)], keys)


def _in_convention(columns: Sequence[tuple[StoredMaps, int]], keys: MapKeys) -> np.ndarray:
    """[component, pixel], in RING order and with HEALPix's own sign of the second."""
    first, *second = (_in_rings(stored, place, keys.ordering, "input.ordering") for stored, place in columns)
    if second and (keys.convention or columns[0][0].convention) == "IAU":
        np.negative(second[0], out=second[0], where=np.abs(second[0]) < 1e30)
    return np.array([first, *second]) if second else first[None]


def _in_rings(
    stored: StoredMaps, place: int, ordering: str | None, key: str, usual: str | None = None, is_mask: bool = False
) -> np.ndarray:
    """The key's `ordering` overrules the header's, and that the `usual` one."""
    stated = ordering or stored.ordering or usual or RING
    return in_rings(str(stored.path), stored.read([place]), stored.nside, stated, key, is_mask)[0]


def _places(stored: StoredMaps, keys: MapKeys) -> list[int]:
    if keys.columns:
        return [stored.place_of(each) for each in keys.columns]
    if len(stored.columns) == 1 or (len(stored.columns) == 2 and is_of_spin_2(stored)):
        return list(range(len(stored.columns)))
    raise SettingsError(
        f"{stored.path} holds the maps {', '.join(stored.columns)}: set input.columns to one of them, or to two for a "
        "field of spin 2"
    )


def is_of_spin_2(stored: StoredMaps) -> bool:
    """Its last two columns are named as such a field's components are, or have no names."""
    return not stored.is_fits or second_component_of(stored.columns[-2]) == stored.columns[-1]


def second_component_of(name: str) -> str | None:
    """Such as gamma2 for gamma1, or U_STOKES for Q_STOKES."""
    return _renamed(name, texts) if (texts := component_texts(name)) else None


def component_texts(name: str) -> list[str] | None:
    """The part of a name that shows a first component, and what stands there for the second."""
    if not (found := _FIRST_OF_TWO.findall(name)):
        return None
    return [found[-1], found[-1][:-1] + {"1": "2", "q": "u", "Q": "U"}[found[-1][-1]]]


def _renamed(name: str, texts: list[str]) -> str:
    """With the second text where the first last stands."""
    return texts[1].join(name.rsplit(texts[0], 1))


def _second_name(name: str, texts: list[str], columns: int) -> str:
    if texts[0] not in name or texts[0] == texts[1] or columns > 1:
        raise SettingsError(
            f"input.second_file = {texts} must give a part of {name}, and what stands there in the name of its second "
            "component's file. Each file then has one column"
        )
    return _renamed(name, texts)


def files_of_maps(keys: dict[str, Any], root: Path) -> Iterator[tuple[Path, str]]:
    """All that the keys of [input] name, as a result has them, and what each is."""
    for own in (each for each in (keys, *keys_of_fields(keys).values()) if "mask" in each):
        for key in ("mask", "noise", "beam", "redshifts"):
            given = own[key] if isinstance(own.get(key), list) else [own.get(key)]
            yield from ((root / os.path.expanduser(each), f"a map's {key}") for each in given if isinstance(each, str))
        for name in (str(path) for pattern in patterns_in(own.get("paths")) for path in matches(pattern, root)):
            yield root / name, "one of the maps"
            if texts := own.get("second_file"):
                yield root / _renamed(name, texts), "one of the maps"


@dataclass(frozen=True, eq=False)
class SkyJob:
    name: str
    files: list[MapFiles]
    setup: SkySetup
    labels: tuple[MapLabels, ...]
    inputs: dict[str, Input]

    def measure(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        sky = measure_sky([masked(each.read()) for each in self.files], self.setup, self.labels, parts)
        notes = [Note(f"doubt {place}", doubt, Note.doubt(doubt).level) for place, doubt in enumerate(sky.doubts)]
        return Measured(replace(sky, name=self.name), self.inputs, notes)
