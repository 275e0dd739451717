"""Which of a user's tables are a survey's galaxies, and which are their randoms."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcov.errors import InputError, PcovError
from pcov.inputs.discover import Finder, natural_order
from pcov.inputs.plain_table import PlainTable, open_table
from pcov.sources.survey.names import SurveyName, suite_of
from pcov.sources.survey.paths import cap_of
from pcov.window.reading.survey_tables import SurveyColumns

_PATCHY_SIZE = re.compile(r"_x([0-9]+)\.")
_LAYOUTS = {"NGC": 0, "SGC": 0, "N": 1, "S": 1, "": 2}  # ways to split one sample, the likeliest first
_CELLS, _CUBIC = 4, 0.05  # a periodic box has objects in each of so many cells a side, and sides as equal as this


def files_in(folder: Path, deep: bool = False) -> list[Path]:
    """One that was unpacked beside its archive counts once."""
    paths = Finder(Path()).matches(os.path.join(os.curdir, glob.escape(str(folder)), "**" if deep else "*"))
    archives = {f"{path}.gz" for path in paths}
    return [path for path in paths if os.path.isfile(path) and str(path) not in archives]


def named_like_a_survey(folder: Path) -> list[Path]:
    """In any format: the randoms in and under a folder, and the galaxies that go with them."""
    names = {path: SurveyName.of(path) for path in files_in(folder, deep=True)}
    with_randoms = {name.sample for name in names.values() if name.is_randoms}
    return [path for path, name in names.items() if name.is_desi or name.sample in with_randoms]


def places_in(table: PlainTable) -> dict[str, list[str]]:
    """The columns for each role; none, if the names do not tell."""
    try:
        return SurveyColumns.of(table, {}, "input.columns").roles
    except PcovError:
        return {}


def _table_without_box(path: Path) -> PlainTable | None:
    try:
        table = open_table(path)
    except PcovError:
        return None
    return None if table.catalogue.header.box_size else table


def survey_tables(paths: Sequence[Path]) -> list[Path]:
    """Those of angles and redshifts; and others that have randoms of their own, and do not fill a cube."""
    tables = {path: table for path in paths if (table := _table_without_box(path))}
    found = {path for path, table in tables.items() if "ra" in places_in(table)}
    others = [path for path in tables if path not in found and not SurveyName.of(path).is_randoms]
    near = [path for path in randoms_near(others, paths) if _is_cartesian(path)]
    for galaxies in samples_among(others) if near else ():
        if randoms_of(galaxies[0], near) and not _fills_a_cube(tables[galaxies[0]]):
            sample = SurveyName.of(galaxies[0]).sample
            found |= {*galaxies, *(path for path in near if SurveyName.of(path).sample == sample)}
    return [path for path in paths if path in found]


def _is_cartesian(path: Path) -> bool:
    return (table := _table_without_box(path)) is not None and "ra" not in places_in(table)


def _fills_a_cube(table: PlainTable) -> bool:
    """Columns without known names are taken to start with the positions, as a box's are."""
    try:
        chunks = table.chunks(places_in(table).get("position") or table.names[:3])
        positions = np.concatenate([np.column_stack(chunk).astype(np.float32) for chunk in chunks])
    except (PcovError, ValueError):
        return True  # it is left to be read as a box, which says what is wrong with it
    positions = positions[np.isfinite(positions).all(axis=1)]
    if positions.shape[1] != 3 or not len(positions):
        return True
    sides = np.ptp(positions, axis=0)
    return bool(sides.min() > (1 - _CUBIC) * sides.max() and np.histogramdd(positions, _CELLS)[0].all())


def samples_among(paths: Iterable[Path]) -> list[list[Path]]:
    """The galaxies' files, in sets that could be combined, the likeliest set first."""
    samples: dict[tuple, list[Path]] = {}
    for path in paths:
        if not (name := SurveyName.of(path)).is_randoms:
            samples.setdefault((name, suite_of(path), _LAYOUTS[cap_of(path)]), []).append(path)

    def likeliest_first(key: tuple) -> tuple:
        name, _, layout = key
        return name.is_parent, bool(name.algorithm), -len(samples[key]), layout

    return [samples[key] for key in sorted(samples, key=likeliest_first)]


def require_galaxies(paths: Sequence[Path]) -> list[list[Path]]:
    if not (samples := samples_among(paths)):
        raise InputError(f"{paths[0]} holds randoms, going by its name: give the galaxies' file too")
    return samples


def randoms_near(galaxies: Sequence[Path], given: Iterable[Path]) -> list[Path]:
    """Among the files given, and beside the galaxies. A reconstruction is often a folder below its inputs."""
    folders = {path.parent for path in galaxies}
    folders |= {folder_above(path.parent) for path in galaxies if SurveyName.of(path).algorithm}
    near = {*given, *(path for folder in folders for path in files_in(folder))}
    return sorted((path for path in near if SurveyName.of(path).is_randoms), key=lambda path: natural_order(str(path)))


def folder_above(folder: Path) -> Path:
    return Path(os.path.normpath(folder / os.pardir))


def randoms_of(galaxies: Path, randoms: Sequence[Path], algorithm: str = "") -> list[Path]:
    """Its own cap's and the nearest, if there is a choice. Of Patchy's sizes, the largest."""
    own, cap = SurveyName.of(galaxies), cap_of(galaxies)
    wanted = replace(own, is_randoms=True, algorithm=algorithm)
    # Among DESI's, a file that names no cap holds both.
    caps = (cap,) if own.is_desi else (cap, "")
    alike = _nearest(galaxies, [path for path in randoms if SurveyName.of(path) == wanted and cap_of(path) in caps])
    alike = [path for path in alike if cap_of(path) == cap] or alike
    sizes = {path: int(size[1]) if (size := _PATCHY_SIZE.search(path.name)) else 0 for path in alike}
    return [path for path in alike if sizes[path] == max(sizes.values())]


def _nearest(galaxies: Path, randoms: list[Path]) -> list[Path]:
    for folder in (galaxies.parent, folder_above(galaxies.parent)):
        if there := [path for path in randoms if path.parent == folder]:
            return there
    # Each of DESI's mocks has its own, so those of several other mocks will not do.
    of_other_mocks = SurveyName.of(galaxies).is_desi and len({path.parent for path in randoms}) > 1
    return [] if of_other_mocks else randoms
