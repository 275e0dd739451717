"""Another way to the covariance below 28 Mpc/h: how the close pairs' own xi varies from place to place.

It takes the place of the model's block there, and is judged beside that.
"""

from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np

from pcov.core.matrices import symmetric_part
from pcov.painting.slabs import Layer, painted_slabs
from pcov.parallel.group import SOLO
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.meshes import COARSE
from pcov.statistics.blocks.piece import overlap_of
from pcov.statistics.survey_power.fitting.sky_fit import SkyFit
from pcov.statistics.survey_power.fitting.sky_samples import mean_wave, soft_edges
from pcov.window.neighbours import pairs_within
from tests.support.integrals import with_other
from tests.validation import correlation
from tests.validation import correlation_mocks as mocks
from tests.validation.comparing import directions, show
from tests.validation.mock_surveys import painted_alone

EDGES = np.arange(8.0, 29, mocks.WIDTH)
BINS = len(EDGES) - 1


@numba.njit
def _at_both_ends(positions, weights, first, second, separation):
    """[point, (multipole, bin)]: the sum over each point's partners of w w' (2 ell + 1) L_ell."""
    sums = np.zeros((len(positions), 3, BINS))
    for i, j, s in zip(first, second, separation):  # noqa: B905
        if EDGES[0] <= s < EDGES[-1]:
            along = sight = 0.0
            for axis in range(3):
                along += positions[j, axis] ** 2 - positions[i, axis] ** 2
                sight += (positions[j, axis] + positions[i, axis]) ** 2
            mu2, at = along**2 / (s * s * sight), int((s - EDGES[0]) / (EDGES[1] - EDGES[0]))
            for order, pattern in enumerate((1.0, 2.5 * (3 * mu2 - 1), 9 / 8 * (35 * mu2**2 - 30 * mu2 + 3))):
                sums[i, order, at] += weights[i] * weights[j] * pattern
                sums[j, order, at] += weights[i] * weights[j] * pattern
    return sums.reshape(len(positions), -1)


def local_xi(galaxies, painted, survey, pairs_in_bins):
    """[q, row]: its soft modes, with each pair placed at one of its ends."""
    randoms = painted.all_points
    alpha = galaxies.whole_weights.sum() / randoms.whole_weights.sum()
    positions = np.vstack([galaxies.positions, randoms.positions])
    weights = np.append(galaxies.whole_weights, -alpha * randoms.whole_weights)
    order, *pairs = pairs_within(positions, EDGES[-1], 2e7)
    i22 = survey.normalisation * survey.power_scale
    sums = _at_both_ends(positions[order], weights[order], *pairs) / np.tile(i22 * pairs_in_bins, 3)
    plan, layers = painted.meshes.plan, {"": Layer(painted.meshes.plan.coarse, COARSE)}
    fractions = plan.frame.fractions(positions[order])
    slabs = (painted_slabs([(fractions, row.astype("f4"))], layers, SOLO)[""] for row in sums.T)
    return np.concatenate([painted.meshes.at_soft_modes(slab) for slab in slabs]).T


class _Randoms:
    def __init__(self, suite):
        randoms = mocks.randoms(suite.side, 0)
        self.all_points = randoms.points
        self.meshes = painted_alone(randoms, suite.galaxies(0), SurveyBins((0, 2, 4)))


def lost_at_soft_modes(integral, rows, edges):
    """[soft bin, row, row']: what the Gaussian term loses at q, as in the two pairings of equation (G5)."""
    radial, spectrum = rows.kernel.radial, integral.spectrum(rows.pair)

    def over_pairs(own, times=1.0):
        legs = own.legs(rows.kernel, rows.pair)
        return own.over_pairs(legs, legs, times)

    lost = []
    for lower, upper in pairwise(edges):
        wave = mean_wave(lower, upper, radial.s)
        change = radial.to_k(radial.to_s(spectrum) * (wave - 1) / 2)
        lost.append(
            2 * over_pairs(integral) - over_pairs(with_other(integral, spectrum + change)) - over_pairs(integral, wave)
        )
    return np.array(lost)


def check(folder, count=correlation.A_FEW):
    suite = mocks.Surveys()
    surveys, painted = suite.measurements(folder)[:count], _Randoms(suite)
    sample = np.cov(mocks.multipoles(correlation.in_cells(suite, folder)[:, :BINS]).T)
    edges = soft_edges(surveys[0].bins.q_max)

    integral, (pair, kernel), _ = correlation.integral_of(suite, surveys, EDGES)
    window = integral.fields.piece(pair).window
    overlap = kernel.directions.shares @ overlap_of(window, kernel.radial.s, kernel.directions)
    pairs_in_bins = kernel.in_bin @ (overlap * kernel.radial.volumes)
    with_local = [
        replace(each, soft=replace(each.soft, local=local_xi(suite.galaxies(index), painted, each, pairs_in_bins)))
        for index, each in enumerate(surveys)
    ]

    def both_ways(chosen):
        integral, own, found = correlation.integral_of(suite, surveys[chosen], EDGES)
        terms = found.found.terms[0]
        fit = SkyFit.of(with_local[chosen], edges, edges[:-1] > 0, -lost_at_soft_modes(integral, own, edges))
        local = symmetric_part(fit.residual - fit.disconnected) + terms.super_sample
        return [directions(each, sample) for each in (terms.gaussian + terms.connected + terms.super_sample, local)]

    rows = []
    for name, found in ((count, [both_ways(slice(None))]), ("one", [both_ways(slice(i, i + 1)) for i in range(count)])):
        for way, each in zip(("1 + xi", "local xi"), np.swapaxes(found, 0, 1), strict=True):
            rows.append((f"from {name}, {way}: chi-square a bin", np.median(each.mean(axis=1)), None, None))
            rows.append(("  directions", np.median(each, axis=0), None, None))
            rows.append(("  their spread", np.median(np.sqrt(np.mean(np.log(np.abs(each)) ** 2, axis=1))), None, None))
    return show("The correlation function from 8 to 28 Mpc/h, in two ways", rows)
