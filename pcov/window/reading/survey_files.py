"""A survey's galaxies and randoms, from their files and the keys that say how to read them."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from pcov.errors import InputError, SettingsError
from pcov.inputs.plain_table import PlainTable
from pcov.parallel.group import SOLO, Group
from pcov.theory.cosmology import QUIJOTE, Cosmology
from pcov.window.reading.keys import SurveyReading
from pcov.window.reading.row_sample import SurveyRows
from pcov.window.reading.survey_tables import COLLISIONS, Names, SurveyColumns, SurveyReader, lacks_h
from pcov.window.weighted_points import WeightedPoints

_SAME_DISTANCE = 0.15  # cosmologies differ by less, and Mpc from Mpc/h by more
_TO_COMPARE = 10_000  # rows
_EVEN_DENSITY = 1.1  # its upper decile over its lower one, below which FKP weights would change nothing


@dataclass(frozen=True, eq=False)
class SurveyFiles:
    keys: SurveyReading
    cosmology: Cosmology | None  # of [theory]
    randoms: list[list[PlainTable]]  # for each entry of their key
    galaxies: list[PlainTable]
    section: str  # that holds the keys

    @property
    def files(self) -> list[Path]:
        return [file for tables in (*self.randoms, self.galaxies) for table in tables for file in table.files]

    @property
    def takes_h_from_cosmology(self) -> bool:
        return self.keys.h is None and any(map(lacks_h, (*self.randoms_columns, *self.galaxies_columns)))

    def require_columns(self, needs_density: bool) -> None:
        if self.keys.fkp_power is None and needs_density:
            self.randoms_columns[0].require("density", ": the galaxies' mean n at each random, in (h/Mpc)^3")
        if self.galaxies and "weight" in self.randoms_columns[0].roles and self.keys.fkp_power is None:
            self.galaxies_columns[0].require("weight", ": the estimator's, which the randoms have")
        for of_one_kind in (self.randoms_columns, self.galaxies_columns):
            for columns in of_one_kind:
                columns.require_one_redshift()
                columns.require_weights_of(of_one_kind)
        if self.galaxies and self.keys.fkp_power is None:
            self._require_both_fkp()

    def _require_both_fkp(self) -> None:
        pair = self.randoms_columns[0], self.galaxies_columns[0]
        for one, other in (pair, pair[::-1]):
            if one.has_fkp and not (other.has_fkp or other.weight_is_stated):
                raise InputError(
                    f"{other.table.files[0]} has no FKP weight, but {one.table.files[0]} has "
                    f"{one.roles['weight'][0]}, so the two would differ in n(z). Add that column; or form it from "
                    f"the density with {self.section}.fkp_power; or, if another column holds it, name that as "
                    f"{other.key}.weight"
                )

    def randoms_sample(
        self, most: int, refuse_radians: bool = False, group: Group = SOLO
    ) -> tuple[WeightedPoints, SurveyRows]:
        """Each is as likely to be in it as any other."""
        rows = self._reader().sample(self.randoms_columns, most, group)
        return self._points(self.randoms_columns, rows, refuse_radians), rows

    def every_random(self, share: Callable[[int], range]) -> Iterator[tuple[WeightedPoints, SurveyRows]]:
        for rows in self._reader().every_row(self.randoms_columns, share):
            yield self._points(self.randoms_columns, rows), rows

    def own_galaxies(self, refuse_radians: bool = False) -> WeightedPoints:
        rows = self._reader(self._rule).sample(self.galaxies_columns)
        return self._points(self.galaxies_columns, rows, refuse_radians)

    @cached_property
    def randoms_columns(self) -> list[SurveyColumns]:
        given, forms_fkp = self.keys.columns.model_dump(exclude_none=True), self.keys.fkp_power is not None
        return [
            SurveyColumns.of(each, given, f"{self.section}.columns", forms_fkp)
            for tables in self.randoms
            for each in tables
        ]

    @cached_property
    def galaxies_columns(self) -> list[SurveyColumns]:
        def given(table: PlainTable) -> dict[str, Names]:
            """The randoms' columns serve too, but for numbers in a file of another width, and weights left out."""
            alike = len(table.names) == len(self.randoms[0][0].names)
            shared = {
                role: names
                for role, names in self.keys.columns.model_dump(exclude_none=True).items()
                if (alike or all(isinstance(each, str) for each in names)) and (names or role == "weight")
            }
            return shared | self.keys.galaxy_columns.model_dump(exclude_none=True)

        forms_fkp = self.keys.fkp_power is not None
        return [
            SurveyColumns.of(each, given(each), f"{self.section}.galaxy_columns", forms_fkp) for each in self.galaxies
        ]

    @cached_property
    def _rule(self) -> Literal["boss", "eboss"]:
        """BOSS's randoms have no such weights and its galaxies' are whole numbers; neither is so in eBOSS."""
        columns = self.galaxies_columns[0]
        if self.keys.weight_rule or not columns.collisions or columns.scale_is_stated:
            return self.keys.weight_rule or "eboss"
        whole = all((each % 1 == 0).all() for chunk in columns.table.chunks(columns.collisions) for each in chunk)
        if whole == bool(self.randoms[0][0].find(*COLLISIONS)):
            raise SettingsError(
                f"{columns.table.files[0]} has WEIGHT_CP and WEIGHT_NOZ, which BOSS adds and eBOSS multiplies, and the "
                f'files do not show which survey this is: set {self.section}.weight_rule to "boss" or "eboss"'
            )
        return "boss" if whole else "eboss"

    def _reader(self, rule: Literal["boss", "eboss"] | None = None) -> SurveyReader:
        keys = self.keys
        h = keys.h or (self.cosmology.h if self.cosmology else None)
        return SurveyReader(keys.z_range, h, keys.fkp_power, rule or keys.weight_rule or "eboss")

    def _points(
        self, columns: Sequence[SurveyColumns], rows: SurveyRows, refuse_radians: bool = False
    ) -> WeightedPoints:
        name = str(columns[0].table.files[0])
        name += f" (and {len(columns) - 1} more)" * (len(columns) > 1)
        if refuse_radians and seem_radians(rows) and not columns[0].table.unit(columns[0].roles["ra"][0]):
            raise InputError(
                f"{name}: RA and Dec seem to be in radians, as they lie within 2 pi and pi/2: write them in degrees, "
                "or state their unit in the file"
            )
        if "position" in rows and "z" in rows:
            self._require_own_distances(columns[0], rows)
        positions = rows["position"] if "position" in rows else _positions(rows, self._distances())
        return WeightedPoints(
            name,
            positions,
            rows.get("weight", np.ones(len(positions))),
            rows["systematic"],
            rows.get("file", np.zeros(0, int)),
            rows["row"],
        )

    def _require_own_distances(self, columns: SurveyColumns, rows: SurveyRows) -> None:
        """Positions must lie where their redshifts put them. One redshift for all is that of a snapshot."""
        every = slice(None, None, len(rows["z"]) // _TO_COMPARE + 1)
        if not np.ptp(z := rows["z"][every]):
            return
        cosmology = self._distances() if self.cosmology or self.keys.Omega_m else QUIJOTE
        ratios = np.linalg.norm(rows["position"][every], axis=1) / cosmology.comoving_distance(z)
        if np.median(np.abs(ratios - 1)) > _SAME_DISTANCE:
            ratio = np.median(ratios)
            remedy = "Give them in Mpc/h, with the observer at the origin"
            if 1.2 < ratio < 1.8:
                remedy = (
                    f"They seem to be in Mpc, with h = {1 / ratio:.2f}: multiply them by h, or state their unit in the "
                    f"file and set {self.section}.h"
                )
            raise InputError(
                f"{columns.table.files[0]}: the positions are {ratio:.3g} times as far as the redshifts in "
                f"{columns.roles['z'][0]} put them, in Mpc/h. {remedy}"
            )

    def _distances(self) -> Cosmology:
        if self.keys.Omega_m is not None:
            return dataclasses.replace(QUIJOTE, Omega_m=self.keys.Omega_m)  # in Mpc/h, nothing else counts
        if self.cosmology is None:
            raise SettingsError(
                f"the redshifts need a cosmology to become distances: set {self.section}.Omega_m, or theory.cosmology"
            )
        return self.cosmology

    def account(self) -> str:
        def formed(whose: str, columns: SurveyColumns, rule: str | None) -> str:
            added = columns.collisions if rule == "boss" else []
            factors = [name for name in columns.named("systematic") if name not in added]
            factors += [f"({' + '.join(added)} - 1)"] * bool(added) + columns.named("weight")
            if self.keys.fkp_power and "weight" not in columns.roles:
                factors.append(f"1/(1 + {self.keys.fkp_power:g} n)")
            left = f", without {', '.join(columns.not_needed)}" * bool(columns.not_needed)
            return f"The {whose}' weight is {' x '.join(factors) or 1}{left}."

        said = [formed("randoms", self.randoms_columns[0], self.keys.weight_rule)]
        return " ".join(said + [formed("galaxies", each, self._rule) for each in self.galaxies_columns[:1]])

    def unused_weights(self) -> str | None:
        for columns in (*self.randoms_columns, *self.galaxies_columns):
            if columns.passed_over:
                return (
                    f"{columns.table.files[0].name} has {', '.join(columns.passed_over)}, which was not used. Set "
                    f"{columns.key}.systematic to the completeness weights that your estimator takes, or to []."
                )
        return None

    def missing_fkp(self, rows: SurveyRows) -> str | None:
        lower, upper = np.quantile(rows.get("density", 0.0), [0.1, 0.9])
        if "weight" not in rows and not self.randoms_columns[0].weight_is_stated and upper > _EVEN_DENSITY * lower:
            return (
                f"The randoms have no FKP weights, though their density varies. Set {self.section}.fkp_power to your "
                "estimator's (1e4 for BOSS and Patchy), or to 0 if it uses none."
            )
        return None


def _positions(rows: SurveyRows, cosmology: Cosmology) -> np.ndarray:
    ra, dec = np.radians(rows["ra"]), np.radians(rows["dec"])
    sight = np.column_stack([(across := np.cos(dec)) * np.cos(ra), across * np.sin(ra), np.sin(dec)])
    return sight * cosmology.comoving_distance(rows["z"])[:, None]


def seem_radians(rows: SurveyRows) -> bool:
    return "ra" in rows and max(np.abs(rows["ra"]).max(), 4 * np.abs(rows["dec"]).max()) < 2.0001 * np.pi
