"""From the keys of covariance.randoms, and the files that they name, to the window that boxes are given."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from pcov.errors import InputError, SettingsError
from pcov.inputs.discover import matches
from pcov.inputs.plain_table import PlainTable, open_table
from pcov.progress import log
from pcov.theory.cosmology import Cosmology
from pcov.window.normalisation import UNCHOSEN
from pcov.window.randoms import MOST_USED, ContradictionError, Randoms, have_own_scale
from pcov.window.reading.keys import RandomsSection
from pcov.window.reading.row_sample import SurveyRows, share_sampled
from pcov.window.reading.survey_files import SurveyFiles, seem_radians
from pcov.window.shuffling.recognition import RandomsDistances
from pcov.window.vetting.belonging import require_same_survey, require_some_galaxies
from pcov.window.vetting.like_weights import require_same_mean
from pcov.window.vetting.own_places import require_own_places
from pcov.window.weighted_points import WeightedPoints, matched_to_randoms, shared_out
from pcov.window.window import Window

_KEY = "covariance.randoms"


def files_of_randoms(keys: RandomsSection, cosmology: Cosmology | None, root: Path) -> SurveyFiles:
    """Only the headers are read."""
    seen = set[str]()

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
    return SurveyFiles(keys, cosmology, randoms, galaxies, _KEY)


def window_of_randoms(keys: RandomsSection, cosmology: Cosmology | None, root: Path) -> Window:
    files = files_of_randoms(keys, cosmology, root)
    columns = files.randoms_columns[0]
    log.debug("randoms: %s", "; ".join(f"{role} from {', '.join(columns.named(role))}" for role in columns.roles))
    files.require_columns(needs_density=True)
    points, rows = files.randoms_sample(MOST_USED)
    doubts = require_own_places(points)
    galaxies = files.own_galaxies() if files.galaxies else None
    if galaxies:
        stands_for, galaxy_weights, of_galaxies = _from_galaxies(galaxies, points)
        noise_from, doubts = "galaxies", doubts + of_galaxies
    else:
        stands_for, galaxy_weights, noise_from = _galaxies_at(points, files, keys)
    log.info("%s", account := files.account())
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
        shuffled=keys.shuffled,
        name=points.name,
    )
    window = _unless_radians(randoms, rows)
    if galaxies:
        window = window.with_shuffling(RandomsDistances.of(randoms.points).redshifts(galaxies), keys.shuffled)
    assert window.evidence is not None and window.evidence.randoms_per_galaxy is not None
    evidence = dataclasses.replace(
        window.evidence,
        randoms_per_galaxy=window.evidence.randoms_per_galaxy / share_sampled(rows),
        noise_from="shot_noise" if keys.shot_noise else noise_from,
        count_is_read=bool(files.galaxies),
        weights=account,
        weights_doubt=" ".join(filter(None, [*doubts, files.unused_weights() or files.missing_fkp(rows)])) or None,
    )
    return dataclasses.replace(window, evidence=evidence)


def _from_galaxies(galaxies: WeightedPoints, randoms: WeightedPoints) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """What `matched_to_randoms` gives, and any doubts. Each cap is judged with its own α."""
    require_some_galaxies(galaxies)
    stands_for, typical = matched_to_randoms(galaxies, randoms)
    by_cap = dataclasses.replace(randoms, systematic=stands_for)
    doubts = require_same_survey(galaxies, by_cap, f"cut both with {_KEY}.z_range")
    require_same_mean(galaxies, by_cap, f"{_KEY}.galaxy_columns.weight")
    return stands_for, typical, doubts


def _galaxies_at(
    randoms: WeightedPoints, files: SurveyFiles, keys: RandomsSection
) -> tuple[np.ndarray, np.ndarray, str]:
    """With no file of them: the galaxies that each random stands for, their typical weight, and where that is from."""
    counts, c = np.ravel(keys.galaxies), randoms.systematic
    entry = np.repeat(np.arange(len(files.randoms)), [len(tables) for tables in files.randoms])[randoms.part]
    if len(counts) > 1 and len(empty := np.setdiff1d(np.arange(len(counts)), entry)):
        raise InputError(f"{keys.paths[empty[0]]} has no randoms in z_range: remove it, and its `galaxies`")
    stands_for = shared_out(c, entry * (len(counts) > 1), counts)
    if have_own_scale(c):
        return stands_for, c, "randoms"
    # A file's scale cancels in α. Unless the user vouches for it, the galaxies' weights are taken to average 1.
    return stands_for, c if files.randoms_columns[0].scale_is_stated else c / c.mean(), "free weights"


def _unless_radians(randoms: Randoms, rows: SurveyRows) -> Window:
    try:
        return randoms.window
    except ContradictionError:
        # A small patch can have such angles in degrees, so only the density tells.
        if seem_radians(rows):
            raise InputError(
                f"{randoms.name}: RA and Dec seem to be in radians, as they lie within 2 pi and pi/2, and as degrees "
                "they contradict the density: write them in degrees, or state their unit in the file"
            ) from None
        raise
