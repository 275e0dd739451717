"""From the keys of covariance.randoms, and the files that they name, to a survey's window."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from pcov.config import Analysis
from pcov.config.covariance_keys import RandomsSection
from pcov.errors import InputError, SettingsError
from pcov.inputs.discover import matches
from pcov.inputs.plain_table import PlainTable, open_table
from pcov.inputs.survey_tables import COLLISIONS, Names, SurveyColumns, SurveyReader, SurveyRows, lacks_h
from pcov.pipeline.progress import log
from pcov.survey.normalisation import UNCHOSEN
from pcov.survey.own_galaxies import WeightedPoints, matched_to_randoms, shared_out
from pcov.survey.randoms import MOST_USED, ContradictionError, Randoms, have_own_scale
from pcov.survey.window import Window
from pcov.theory.cosmology import QUIJOTE, Cosmology

_KEY = "covariance.randoms"
_HIGHEST_REDSHIFT = 30
_EVEN_DENSITY = 1.1  # its upper decile over its lower one, below which FKP weights would change nothing


@dataclass(frozen=True, eq=False)
class SurveyFiles:
    keys: RandomsSection
    cosmology: Cosmology | None  # the boxes'
    randoms: list[list[PlainTable]]  # for each entry of `path`
    galaxies: list[PlainTable]

    @classmethod
    def of(cls, settings: Analysis, root: Path) -> "SurveyFiles":
        """Only the headers are read."""
        keys, seen = settings.covariance.randoms, set[str]()
        assert keys is not None

        def tables(key: str, pattern: str, dataset: str | None) -> list[PlainTable]:
            if not (paths := [root / path for path in matches(pattern, root)]):
                raise SettingsError(f"no file matches {pattern!r}, looking from {root.resolve()}: check {_KEY}.{key}")
            # Any part of a catalogue in parts opens them all.
            found = {os.path.realpath((table := open_table(path, dataset)).files[0]): table for path in paths}
            if twice := sorted(seen & found.keys()):
                raise SettingsError(f"{_KEY} names {twice[0]} twice, in `path` or `galaxies`: give each file once")
            seen.update(found)
            return list(found.values())

        randoms = [tables("path", pattern, keys.dataset) for pattern in keys.paths]
        galaxies = [table for each in keys.galaxy_paths for table in tables("galaxies", each, keys.dataset)]
        return cls(keys, settings.theory.cosmology, randoms, galaxies)

    @property
    def files(self) -> list[Path]:
        return [file for tables in (*self.randoms, self.galaxies) for table in tables for file in table.files]

    @property
    def takes_h_from_cosmology(self) -> bool:
        return self.keys.h is None and any(map(lacks_h, (*self._randoms_columns, *self._galaxies_columns)))

    def window(self) -> Window:
        keys, columns = self.keys, self._randoms_columns
        log.info(
            "randoms: %s", "; ".join(f"{role} from {', '.join(columns[0].named(role))}" for role in columns[0].roles)
        )
        if keys.fkp_power is None:
            columns[0].require("density", ": the galaxies' mean n at each random, in (h/Mpc)^3")
        rows = self._reader().sample(columns, MOST_USED)
        points = self._points(columns, rows)
        stands_for, galaxy_weights, noise_from = self._galaxies_at(points)
        log.info("%s", account := self._account())
        randoms = Randoms(
            points.positions,
            rows["density"],
            points.weights,
            float(stands_for.sum()),
            keys.normalisation or UNCHOSEN,
            systematic=stands_for,
            shot_noise=keys.shot_noise,
            galaxy_weights=galaxy_weights,
            redshifts=rows.get("z"),
            name=points.name,
        )
        window = _unless_radians(randoms, rows)
        assert window.evidence is not None
        evidence = dataclasses.replace(
            window.evidence,
            noise_from="shot_noise" if keys.shot_noise else noise_from,
            count_is_read=bool(self.galaxies),
            weights=account,
            weights_doubt=self._doubt(rows),
        )
        return dataclasses.replace(window, evidence=evidence)

    def _galaxies_at(self, randoms: WeightedPoints) -> tuple[np.ndarray, np.ndarray, str]:
        """For each random, the galaxies that it stands for and their typical weight; and where that is from."""
        if self.galaxies:
            columns = self._galaxies_columns
            if "weight" in self._randoms_columns[0].roles and self.keys.fkp_power is None:
                columns[0].require("weight", ": the estimator's, which the randoms have")
            galaxies = self._points(columns, self._reader(self._rule).sample(columns))
            return *matched_to_randoms(galaxies, randoms), "galaxies"
        counts, c = np.ravel(self.keys.galaxies), randoms.systematic
        entry = np.repeat(np.arange(len(self.randoms)), [len(tables) for tables in self.randoms])[randoms.part]
        if len(counts) > 1 and len(empty := np.setdiff1d(np.arange(len(counts)), entry)):
            raise InputError(f"{self.keys.paths[empty[0]]} has no randoms in z_range: remove it, and its `galaxies`")
        stands_for = shared_out(c, entry * (len(counts) > 1), counts)
        if have_own_scale(c):
            return stands_for, c, "randoms"
        # A file's scale cancels in α. Unless the user vouches for it, the galaxies' weights are taken to average 1.
        return stands_for, c if self._randoms_columns[0].scale_is_stated else c / c.mean(), "free weights"

    @cached_property
    def _randoms_columns(self) -> list[SurveyColumns]:
        given, forms_fkp = self.keys.columns.model_dump(exclude_none=True), self.keys.fkp_power is not None
        return [
            SurveyColumns.of(each, given, f"{_KEY}.columns", forms_fkp) for tables in self.randoms for each in tables
        ]

    @cached_property
    def _galaxies_columns(self) -> list[SurveyColumns]:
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
        return [SurveyColumns.of(each, given(each), f"{_KEY}.galaxy_columns", forms_fkp) for each in self.galaxies]

    @cached_property
    def _rule(self) -> Literal["boss", "eboss"]:
        """BOSS's randoms have no such weights and its galaxies' are whole numbers; neither is so in eBOSS."""
        columns = self._galaxies_columns[0]
        if self.keys.weight_rule or not columns.collisions or columns.scale_is_stated:
            return self.keys.weight_rule or "eboss"
        whole = all((each % 1 == 0).all() for chunk in columns.table.chunks(columns.collisions) for each in chunk)
        if whole == bool(self.randoms[0][0].find(*COLLISIONS)):
            raise SettingsError(
                f"{columns.table.files[0]} has WEIGHT_CP and WEIGHT_NOZ, which BOSS adds and eBOSS multiplies, and the "
                f'files do not show which survey this is: set {_KEY}.weight_rule to "boss" or "eboss"'
            )
        return "boss" if whole else "eboss"

    def _reader(self, rule: Literal["boss", "eboss"] | None = None) -> SurveyReader:
        keys = self.keys
        h = keys.h or (self.cosmology.h if self.cosmology else None)
        return SurveyReader(keys.z_range, h, keys.fkp_power, rule or keys.weight_rule or "eboss")

    def _points(self, columns: Sequence[SurveyColumns], rows: SurveyRows) -> WeightedPoints:
        name, key = str(columns[0].table.files[0]), columns[0].key
        name += f" (and {len(columns) - 1} more)" * (len(columns) > 1)
        if "z" in rows and not 0 < rows["z"].min() <= rows["z"].max() < _HIGHEST_REDSHIFT:
            raise InputError(
                f"{name}: the redshifts run from {rows['z'].min():g} to {rows['z'].max():g}. Check {key}.z, which is z "
                f"and not cz, or cut them with {_KEY}.z_range"
            )
        if "position" not in rows and (highest := np.abs(rows["dec"]).max()) > 90 * (1 + 1e-6):
            raise InputError(f"{name}: Dec reaches {highest:g} degrees: check {key}.ra and dec")
        positions = rows["position"] if "position" in rows else _positions(rows, self._distances())
        return WeightedPoints(
            name, positions, rows.get("weight", np.ones(len(positions))), rows["systematic"], rows["file"]
        )

    def _distances(self) -> Cosmology:
        if self.keys.Omega_m is not None:
            return dataclasses.replace(QUIJOTE, Omega_m=self.keys.Omega_m)  # in Mpc/h, nothing else counts
        if self.cosmology is None:
            raise SettingsError(
                f"the randoms' redshifts need a cosmology to become distances: set {_KEY}.Omega_m, or theory.cosmology"
            )
        return self.cosmology

    def _account(self) -> str:
        def formed(whose: str, columns: SurveyColumns, rule: str | None) -> str:
            added = columns.collisions if rule == "boss" else []
            factors = [name for name in columns.named("systematic") if name not in added]
            factors += [f"({' + '.join(added)} - 1)"] * bool(added) + columns.named("weight")
            if self.keys.fkp_power and "weight" not in columns.roles:
                factors.append(f"1/(1 + {self.keys.fkp_power:g} n)")
            left = f", without {', '.join(columns.not_needed)}" * bool(columns.not_needed)
            return f"The {whose}' weight is {' x '.join(factors) or 1}{left}."

        said = [formed("randoms", self._randoms_columns[0], self.keys.weight_rule)]
        return " ".join(said + [formed("galaxies", each, self._rule) for each in self._galaxies_columns[:1]])

    def _doubt(self, rows: SurveyRows) -> str | None:
        for columns in (*self._randoms_columns, *self._galaxies_columns):
            if columns.passed_over:
                return (
                    f"{columns.table.files[0].name} has {', '.join(columns.passed_over)}, which was not used. Set "
                    f"{columns.key}.systematic to the completeness weights that your estimator takes, or to []."
                )
        lower, upper = np.quantile(rows["density"], [0.1, 0.9])
        if "weight" not in rows and not self._randoms_columns[0].weight_is_stated and upper > _EVEN_DENSITY * lower:
            return (
                f"The randoms have no FKP weights, though their density varies. Set {_KEY}.fkp_power to your "
                "estimator's (1e4 for BOSS and Patchy), or to 0 if it uses none."
            )
        return None


def _positions(rows: SurveyRows, cosmology: Cosmology) -> np.ndarray:
    ra, dec = np.radians(rows["ra"]), np.radians(rows["dec"])
    sight = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return sight * cosmology.comoving_distance(rows["z"])[:, None]


def _unless_radians(randoms: Randoms, rows: SurveyRows) -> Window:
    try:
        return randoms.window
    except ContradictionError:
        # A small patch can have such angles in degrees, so only the density tells.
        if "ra" in rows and max(np.abs(rows["ra"]).max(), 4 * np.abs(rows["dec"]).max()) < 2.0001 * np.pi:
            raise InputError(
                f"{randoms.name}: RA and Dec seem to be in radians, as they lie within 2 pi and pi/2, and as degrees "
                "they contradict the density: write them in degrees, or state their unit in the file"
            ) from None
        raise
