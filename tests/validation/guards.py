"""How often the guards doubt clean catalogues, and the least faults that they find.

Its seeds start at 1000. The guards' constants were set on lower ones.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.linear_today import linear_today
from pcov.mocks.recipe import Recipe, Universe
from pcov.sources.box.reading.catalogue_checks import CatalogueChecks
from pcov.window.vetting.vetted_randoms import VettedRandoms
from tests.support.clustered_skies import SKIES, lognormal_box
from tests.validation.comparing import show

FIRST, CLEAN, FAULTY = 1000, 60, 10
SKY, SIDE = SKIES["usual"], 500.0


def outcome(judge, *arguments):
    try:
        return "warned" if judge(*arguments) else "passed"
    except pcov.PcovError:
        return "refused"


def judge_box(positions, side=SIDE):
    checks = CatalogueChecks(Path("box"), len(positions), side)
    checks.add_rows(positions, 0)
    return checks.require_one_box()


@cache
def universe(seed):
    whole = Universe(Recipe(box_size=SIDE, particles=64), linear_today(), [seed])
    return whole.haloes, whole.galaxies


def tally(name, outcomes):
    print(f"{name:55} {dict(Counter(outcomes))}", flush=True)


def clean_surveys():
    for name, sky in SKIES.items():
        randoms = VettedRandoms.of(sky.randoms(seed=FIRST), "")
        tally(name, (outcome(randoms.judge, sky.galaxies(seed)) for seed in range(FIRST, FIRST + CLEAN)))


@dataclass(frozen=True)
class Outcomes:
    """A record of each of a suite's boxes: what the guards make of three clean samples from it."""

    SAMPLES = ("haloes", "the 1,000 heaviest", "galaxies, shifted")

    def path(self, cache, index):
        return cache / "guard-outcomes" / f"{index}.txt"

    def writer(self, cache, pool):
        return self.write

    def write(self, universe, path):
        haloes, galaxies = universe.haloes, universe.galaxies
        heaviest = haloes.positions[np.argsort(-haloes.masses)[:1000]]
        samples = haloes.positions, heaviest, galaxies.positions + galaxies.shifts * [0, 0, 1]
        write_atomically(path, " ".join(outcome(judge_box, each) for each in samples).encode())

    def check(self, cache, count):
        found, rows = np.array([self.path(cache, index).read_text().split() for index in range(count)]), []
        for name, outcomes in zip(self.SAMPLES, found.T, strict=True):
            rows.append((f"{name}: refused", np.sum(outcomes == "refused"), 0, 0))
            rows.append((f"{name}: warned of", np.sum(outcomes == "warned"), 0, count / 100))
        return show(f"The guards on {count:,} clean boxes", rows)


def clean_boxes():
    for side, bias in ((100.0, 1.0), (250.0, 2.0), (500.0, 4.0), (1000.0, 2.0)):
        boxes = (lognormal_box(side, 50_000, bias, seed) for seed in range(FIRST, FIRST + CLEAN))
        tally(f"lognormal, {side:g} Mpc/h, bias {bias:g}", (outcome(judge_box, each, side) for each in boxes))


def thinned(points, chance):
    return points._rows(np.random.default_rng(0).random(len(points.positions)) < chance)


def faulty_surveys():
    def angle_from_centre(points):
        return np.degrees(np.arccos(points.directions[:, 0]))

    faults = {
        **{f"a hole of {a} degrees' radius": lambda g, a=a: thinned(g, angle_from_centre(g) > a) for a in (2, 3, 4)},
        **{
            f"{lost:.0%} lost from the last 30 Mpc/h": lambda g, lost=lost: thinned(g, 1 - lost * (g.distance > 920))
            for lost in (0.3, 0.5, 0.7)
        },
        **{
            f"{lost:.0%} lost from the far half": lambda g, lost=lost: thinned(g, 1 - lost * (g.distance > 750))
            for lost in (0.2, 0.3, 0.4)
        },
        **{
            f"{lost:.0%} lost from a tenth of the sky": lambda g, lost=lost: thinned(
                g, 1 - lost * (angle_from_centre(g) < 9.4)
            )
            for lost in (0.3, 0.5)
        },
        "no FKP weights": lambda g: replace(g, weights=np.ones(len(g.weights))),
    }
    randoms = VettedRandoms.of(SKY.randoms(seed=FIRST), "")
    mocks = [SKY.galaxies(seed) for seed in range(FIRST, FIRST + FAULTY)]
    for name, fault in faults.items():
        tally(name, (outcome(randoms.judge, fault(each)) for each in mocks))


def faulty_boxes():
    def from_diagonal(points):
        return np.hypot(((points[:, 0] - points[:, 1] + SIDE / 2) % SIDE - SIDE / 2) / 2**0.5, points[:, 2] - SIDE / 2)

    faults = {
        **{f"a column {w} Mpc/h square": lambda p, w=w: p[(p[:, :2] > w).any(axis=1)] for w in (50, 70, 100)},
        **{f"a diagonal tube {w} Mpc/h wide": lambda p, w=w: p[from_diagonal(p) > w / 2] for w in (100, 130, 160)},
        **{
            f"a ball {w} Mpc/h wide": lambda p, w=w: p[np.linalg.norm(p - SIDE / 2, axis=1) > w / 2] for w in (150, 200)
        },
        "half lost from an octant": lambda p: p[(p > SIDE / 2).any(axis=1) | (np.arange(len(p)) % 2 == 0)],
    }
    mocks = [universe(seed)[1].positions for seed in range(FIRST, FIRST + FAULTY)]
    for name, fault in faults.items():
        tally(name, (outcome(judge_box, fault(each)) for each in mocks))


def check(cache, outcomes, count):
    for part in (clean_boxes, faulty_boxes, faulty_surveys, clean_surveys):
        part()
    return [outcomes.check(cache, count)]
