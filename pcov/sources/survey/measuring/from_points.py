"""What a survey's measurement takes from the points themselves, and not from their meshes."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcov.painting.canvas import CHUNK
from pcov.pairs.counts import CLOSE, PointSet
from pcov.pairs.gathering import Pieces
from pcov.pairs.reach import Reach
from pcov.pairs.survey_counts import CountedRandoms, survey_counts
from pcov.parallel.group import SOLO, Group
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints


class RandomPoints(NamedTuple):
    """A survey's randoms. All but the sample that was vetted are read only if their pairs are counted."""

    vetted: VettedRandoms
    counted: Callable[[], CountedRandoms]  # the same object, for surveys that share them
    shifted: Callable[[], PointSet] | None = None  # after reconstruction


def with_pairs_and_shuffling(
    field: SurveyField, randoms: RandomPoints, wanted: Reach, shuffled: bool | None, local: np.ndarray
) -> SurveyMeasurement:
    """The whole measurement, but for its labels. Every rank of the field's group calls this."""
    pairs = None
    if (reach := wanted.on_the_sky(field.galaxies.positions, field.most_randoms)) > CLOSE:
        shifted = randoms.shifted() if randoms.shifted else None
        pairs = survey_counts(field.catalogue, randoms.counted(), shifted, reach, field.group, wanted.is_exact)
    found = field.measurement(pairs=pairs, local=local)
    redshifts = randoms.vetted.distances.redshifts(None if randoms.shifted else field.galaxies)
    return replace(found, window=found.window.with_shuffling(redshifts, shuffled))


def catalogue_of(shares: Iterable[tuple[int, WeightedPoints]], group: Group = SOLO) -> PointSet:
    """From this rank's rows of each numbered file. Their order is the files', however many ranks read them."""
    pieces = Pieces()
    for file, points in shares:
        first_row = int(points.row[0]) if len(points.row) else 0
        for start in range(0, len(points.positions), CHUNK):
            rows = slice(start, start + CHUNK)
            weights = points.weights[rows] * points.systematic[rows]
            used = slice(None) if weights.all() else weights > 0
            pieces.add((file, first_row + start), points.positions[rows][used], weights[used])
    return pieces.gathered(group)
