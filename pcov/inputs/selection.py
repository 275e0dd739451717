"""Which of a catalogue's objects are kept."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT
from pcov.inputs.options import ReadOptions


@dataclass(frozen=True)
class Selection:
    least_mass: float | None = None  # in the file's unit
    hosts_by: str | None = None  # the role that tells hosts apart
    fraction: float = 1.0

    @classmethod
    def of(cls, catalogue: StoredCatalogue, roles: Mapping[str, list[str]], options: ReadOptions) -> "Selection":
        least, hosts_by = None, None
        if options.min_mass is not None:
            if "mass" not in roles:
                raise InputError(
                    f"{catalogue.path} has no known column of masses, which min_mass needs: set input.columns.mass"
                )
            if catalogue.header.mass_unit is None:
                raise InputError(
                    f"{catalogue.path} has masses that cannot be put in Msun/h, which min_mass needs: set input.h if "
                    "they are in Msun, or else convert them"
                )
            least = options.min_mass * (PLAIN_MASS_UNIT / catalogue.header.mass_unit)
        if options.hosts_only and catalogue.subhaloes is not False:
            hosts_by = next((role for role in ("host", "parent") if role in roles), None)
            if hosts_by is None:
                remedy = {"Rockstar haloes": "run Rockstar's find_parents on it", "subhaloes": "read its groups"}.get(
                    catalogue.kind, "name that column as input.columns.parent or input.columns.host"
                )
                raise InputError(
                    f"{catalogue.path} does not mark its subhaloes, which hosts_only needs: {remedy}, or set "
                    "input.hosts_only = false to keep them"
                )
        return cls(least, hosts_by, options.keep_fraction or 1.0)

    @property
    def roles(self) -> list[str]:
        return ["mass"] * (self.least_mass is not None) + ([self.hosts_by] if self.hosts_by else [])

    def kept(self, values: Mapping[str, np.ndarray], start: int, seed: int) -> np.ndarray | None:
        """A mask for the rows from `start` on, or None for all."""
        masks = [values["members"] > 0] if "members" in values else []
        if self.least_mass is not None:
            # Single precision must not drop an object that lies on the threshold.
            masks.append(values["mass"] >= np.float64(self.least_mass * (1 - 1e-7)))
        if self.hosts_by:
            masks.append(values["host"] != 0 if self.hosts_by == "host" else values["parent"] < 0)
        if self.fraction < 1:
            # Row n takes the nth number of the box's stream, whichever rank or chunk reads it.
            stream = np.random.PCG64(seed)
            stream.advance(start)
            masks.append(np.random.Generator(stream).random(len(values["position"])) < self.fraction)
        return np.logical_and.reduce(masks) if masks else None


def seed_of(first_positions: np.ndarray, count: int) -> int:
    """From the content, so that boxes are thinned independently, and alike under any name."""
    digest = hashlib.sha256(np.ascontiguousarray(first_positions, "<f4").tobytes() + str(count).encode())
    return int.from_bytes(digest.digest()[:16])


def unasked_subhaloes(catalogue: StoredCatalogue, roles: Mapping[str, list[str]], options: ReadOptions) -> str | None:
    if options.hosts_only is not None or not (catalogue.subhaloes or "parent" in roles):
        return None
    choice = "true to leave them out" if "parent" in roles else "true once find_parents has marked them"
    return f"{catalogue.path} includes subhaloes: set input.hosts_only to false to keep them, or to {choice}"
