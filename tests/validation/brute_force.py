"""Estimates against the sample covariance of thousands of other boxes.

python -m tests.validation.brute_force [CACHE [PART ...]], where the parts are the keys of NEEDS.
It prints Markdown, and exits with 1 if a check fails.
"""

from pcov.parallel.launcher import limit_threads, open_pool

limit_threads()

import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from pcov.binning import Bins
from pcov.cli.messages import start_logging
from pcov.mocks.recipe import Recipe, Universe
from pcov.parallel.machine import usable_cores
from pcov.parallel.mapping import map_on
from pcov.pipeline.validating.mock_suites import Suite, make_together
from tests.validation import (
    bispectrum,
    blocks_of_boxes,
    boss,
    boss_window,
    correlation,
    correlation_boss,
    correlation_footprints,
    correlation_local,
    correlation_window,
    few_boxes,
    figure,
    guards,
    lattice,
    maps,
    matter,
    odd_surveys,
    own_galaxies,
    pair_means,
    samples,
    samples_window,
    several_fields,
    shuffled_redshifts,
    surveys,
    thin_bins,
    tracers,
    window_matrix,
)
from tests.validation.comparing import show
from tests.validation.cutouts import Cutouts
from tests.validation.matter import FITTED

BOXES, SPARSE_BOXES, REGRESSED_BOXES, CUT_BOXES = 3200, 1000, 1000, 2200
# Few particles test an estimator as well as many, at a third of the cost.
MATTER = Suite(Recipe(particles=64), Bins.for_mesh(500.0, 128, hard=range(3, 49, 5)), stream=10)
WIDE = replace(MATTER, bins=Bins.for_mesh(500.0, 128, range(1, 6), [1, 3, 5, 8, 13, 23]))
TRACERS = {name: replace(MATTER, sample=name) for name in ("haloes", "galaxies")}
OTHER_AXES = {name: [replace(suite, line_of_sight=axis) for axis in "xy"] for name, suite in TRACERS.items()}
SPARSE = [
    Suite(
        Recipe(nmesh=48, particles=64),
        Bins.for_mesh(500.0, 48, [1, 2, 3], [3, 9, 15]),
        10,
        sample="galaxies",
        keep_fraction=kept,
    )
    for kept in (0.002, 0.007, 0.02, 0.07)
]
THINNED = replace(TRACERS["galaxies"], keep_fraction=0.685)  # to the sky's effective density
THINNER = replace(THINNED, keep_fraction=0.39)  # to the vetoed sky's
IN_MASK, ON_SKY, VETOED = Cutouts("matter"), Cutouts("sky"), Cutouts("vetoed", draws=8)
THREE_FIELDS, OUTCOMES = several_fields.ThreeFields(), guards.Outcomes()
NEEDS = {
    "matter": {MATTER: BOXES, WIDE: FITTED},
    "tracers": dict.fromkeys(TRACERS.values(), BOXES) | dict.fromkeys(SPARSE, SPARSE_BOXES),
    "few": dict.fromkeys((MATTER, *TRACERS.values()), BOXES) | dict.fromkeys(chain(*OTHER_AXES.values()), FITTED),
    "surveys": dict.fromkeys((MATTER, THINNED, THINNER), FITTED) | dict.fromkeys((IN_MASK, ON_SKY, VETOED), CUT_BOXES),
    "guards": {OUTCOMES: CUT_BOXES},
    "thin": {},
    "sky": {},
    "odd": {},
    "boss": {},
    "window": {},
    "correlation": {},
    "samples": {},
    "blocks": {},
    "maps": {},
    "fields": {THREE_FIELDS: BOXES},
    "bispectrum": bispectrum.NEEDS,
}


def check_matter(kept, linear, mapper):
    return matter.check(kept(MATTER), kept(WIDE), linear, mapper)


def check_tracers(kept, linear, mapper, cache):
    figure.draw(kept(TRACERS["galaxies"]), linear, cache / "galaxies.png")
    initial = tracers.initial_modes(MATTER, REGRESSED_BOXES)
    passed = [each for name, suite in TRACERS.items() for each in tracers.check(name, kept(suite), initial, linear)]
    return [*passed, show("Few tracers", [row for suite in SPARSE for row in tracers.sparse(kept(suite), linear)])]


def check_few(kept, linear, mapper):
    passed = [few_boxes.check("matter", kept(MATTER), linear, mapper)]
    for name, suite in TRACERS.items():
        passed.append(few_boxes.check(name, kept(suite), linear, mapper, [kept(each) for each in OTHER_AXES[name]]))
    return passed


def check_surveys(kept, linear, mapper):
    # The cut-outs are of other boxes than those that are fitted.
    return [
        surveys.check_gaussian_fields(linear),
        surveys.check_mask(kept(MATTER), np.concatenate(kept(IN_MASK)[FITTED:]), linear),
        surveys.check_estimator(Universe(MATTER.recipe, linear, [MATTER.stream, 0]).galaxies),
        surveys.check_sky(kept(THINNED), np.concatenate(kept(ON_SKY)[FITTED:]), linear),
        surveys.check_vetoed_sky(kept(THINNER), kept(VETOED)[FITTED:], linear),
    ]


def check_correlation(cache, mapper):
    return [
        *correlation.check(cache, mapper),
        correlation_local.check(cache),
        correlation_footprints.check(cache, mapper),
        *correlation_window.check(cache, mapper),
        *pair_means.check(cache),
        correlation_boss.check(cache),
    ]


def main(cache="pcov-validation/mocks", *parts):
    start_logging()
    cache, parts, counts = Path(cache), parts or list(NEEDS), Counter()
    for part in parts:
        counts |= Counter(NEEDS[part])
    with open_pool(usable_cores()) as pool:
        if counts:
            make_together(MATTER, counts, cache, pool)

        def kept(part, record):
            count = NEEDS[part][record]
            return (
                record.spectra(cache, count) if isinstance(record, Cutouts) else record.measurements(count, cache, pool)
            )

        linear, mapper = MATTER.recipe.input_spectrum(), partial(map_on, pool, "fitting")
        checks = {
            "matter": check_matter,
            "tracers": partial(check_tracers, cache=cache),
            "few": check_few,
            "surveys": check_surveys,
            "guards": lambda *_: guards.check(cache, OUTCOMES, CUT_BOXES),
            "thin": lambda *_: [lattice.check(), *thin_bins.check(cache, mapper)],
            "sky": lambda *_: own_galaxies.check(cache, mapper),
            "odd": lambda *_: odd_surveys.check(cache, mapper),
            "boss": lambda *_: [*boss.check(cache), *boss_window.check(cache)],
            "window": lambda *_: [*window_matrix.check(cache, mapper), *shuffled_redshifts.report(cache)],
            "correlation": lambda *_: check_correlation(cache, mapper),
            "samples": lambda *_: [*samples.check(cache, mapper), *samples_window.check(cache, mapper)],
            "blocks": lambda *_: blocks_of_boxes.check(cache, mapper),
            "maps": lambda *_: maps.check(cache, mapper),
            "fields": lambda kept, *others: several_fields.check(kept(THREE_FIELDS), *others),
            "bispectrum": lambda *_: bispectrum.check(MATTER, cache, pool, linear),
        }
        passed = [each for part in parts for each in checks[part](partial(kept, part), linear, mapper)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
