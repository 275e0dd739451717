"""The connected and super-sample terms of the pseudo-bandpowers, in the hard bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pcov.core.definite import LEAST_OF_DISTINCT, lacking_variance
from pcov.core.fitting.jackknife import WithError
from pcov.core.fitting.shrinkage import Shrunk, shrunk
from pcov.core.matrices import symmetric_part
from pcov.sources.maps.measurement import local_pairs
from pcov.sources.maps.smoothing import band_means
from pcov.spectra.coupling import Coupling
from pcov.statistics.angular.local import LocalScatter
from pcov.statistics.angular.spectra import SuiteSpectra
from pcov.statistics.angular.wick import PseudoBands, Wick, of_soft_modes

LONG_ELL, LONG_MODES = 8, 16  # the longest waves are those to that multipole, or as many more as hold so many modes
FEWEST_SOFT_MODES = 20  # of all the skies. With fewer, nothing is known beyond the Gaussian term
_LEVEL_WIDTH = 0.03  # of ln γ: how well N is known
_NOT_GAUSSIAN = 1.1  # the variance of a direction over its Gaussian one, from which it has a super-sample term


class LowRank(NamedTuple):
    """A term U value Uᵀ, whose entries of `value` have independent errors."""

    directions: np.ndarray  # U, as [local row, direction]
    value: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class NonGaussian:
    connected: LowRank
    super_sample: LowRank
    level: WithError  # γ
    soft_modes: float
    long_ell: int
    long_modes: float

    @property
    def is_measured(self) -> bool:
        return bool(self.long_modes)

    @classmethod
    def of(cls, suite: SuiteSpectra, coupling: Coupling, shrinks: bool) -> "NonGaussian":
        skies, windows = suite.skies, suite.windows
        pairs, soft_ell = local_pairs(suite.setup, windows), windows.soft_ell
        least_share = min(windows.soft_fraction(each, each) for each in range(len(suite.setup.names)))
        long_ell = min(max(LONG_ELL, math.ceil(math.sqrt(LONG_MODES / len(skies) / least_share))), soft_ell)
        disconnected, of_longest = _disconnected(suite, coupling, (soft_ell, long_ell))

        directions = _smoothest_first(suite, disconnected)
        if (modes := len(skies) * (soft_ell + 1) ** 2 * least_share) < FEWEST_SOFT_MODES:
            unknown = LowRank(directions[:, : len(pairs)], np.zeros((len(pairs),) * 2), np.eye(len(pairs)))
            return cls(unknown, unknown, WithError(1.0, _LEVEL_WIDTH), modes, long_ell, 0.0)
        to_directions = np.linalg.inv(directions)
        scatter = LocalScatter.of(skies, soft_ell).along(to_directions)
        found = Shrunk(scatter.matrix, scatter.variances, WithError(1.0, 0.0))
        degrees = np.arange(len(directions)) / len(pairs)
        if shrinks:
            found = shrunk(found.matrix, found.variances, degrees, _LEVEL_WIDTH)
        to_mean_level, its_error = _to_mean_level(suite, coupling)
        to_directions_at_mean = to_directions * to_mean_level
        at_mean_level = to_directions_at_mean @ disconnected @ to_directions_at_mean.T
        excess = symmetric_part(found.matrix - found.level.value * at_mean_level)  # (A13)

        # Equation (A10). In projection the local power is not white, and the mask's own mean has the longest waves'.
        sizes, turns = np.linalg.eigh(excess)
        leading = turns[:, 1 + sizes > _NOT_GAUSSIAN][:, -len(pairs) :]
        weights = leading.T @ to_directions
        longest = LocalScatter.of(skies, long_ell).along(weights)
        at_mean = leading.T @ to_directions_at_mean
        beyond = longest.matrix - found.level.value * at_mean @ of_longest @ at_mean.T - leading.T @ excess @ leading
        sizes, turns = np.linalg.eigh(beyond)
        super_sample = LowRank(directions @ leading, turns * sizes.clip(0) @ turns.T, longest.variances)
        of_disconnected = np.diag(its_error**2 + (_LEVEL_WIDTH / (1 + degrees)) ** 2)
        connected = LowRank(directions, excess, found.variances + of_disconnected)
        return cls(connected, super_sample, found.level, scatter.modes, long_ell, longest.modes)


def _by_modes(suite: SuiteSpectra) -> np.ndarray:
    """[hard band, ℓ]: the weights of a mean over its modes."""
    hard, ell = suite.skies[0].hard, np.arange(suite.setup.ell_max + 1)
    return ((ell >= hard[:-1, None]) & (ell < hard[1:, None])) * (2 * ell + 1) / np.diff(hard**2)[:, None]


def _disconnected(suite: SuiteSpectra, coupling: Coupling, soft_ells: Sequence[int]) -> list[np.ndarray]:
    """N[local row, local row] of equation (A7), for the soft modes up to each multipole."""
    hard, pairs = suite.skies[0].hard, local_pairs(suite.setup, suite.windows)
    wick, spectra = Wick(suite, coupling, [_by_modes(suite)], whitened=True), [PseudoBands(pair, 0) for pair in pairs]
    # Each sky's own scales follow the chance level of its power, as its S does.
    scales = np.array([each.scales.ravel() for each in suite.skies])
    family = np.repeat(range(len(pairs)), len(hard) - 1)
    matrices = (wick.matrix(spectra, of_soft_modes(coupling, each)) for each in soft_ells)
    return [
        (each + lacking_variance(each, each, family, LEAST_OF_DISTINCT)) * (scales.T @ scales) / len(scales)
        for each in matrices
    ]


def _to_mean_level(suite: SuiteSpectra, coupling: Coupling) -> tuple[np.ndarray, float]:
    """[local row]: the root of the factor that takes N from each sky's own power to their mean. And its error.

    The Gaussian term has the square of the mean, so the rest of the mean square belongs to the connected one.
    """
    by_modes, skies = _by_modes(suite), len(suite.skies)
    wick, factors, errors = Wick(suite, coupling, [by_modes], whitened=False), {}, []
    for own in suite.setup.local_components:
        power = np.array([by_modes @ each.pseudo[own, own] for each in suite.skies])
        by_chance = (1 - 1 / skies) * np.diag(wick.matrix([PseudoBands((own, own), 0)]))
        factors[own] = 1 + max(np.median((power.var(axis=0) - by_chance) / power.mean(axis=0) ** 2), 0)
        errors.append(math.sqrt(2 / skies) * np.median(power.var(axis=0) / power.mean(axis=0) ** 2))
    of_pairs = [(factors[one] * factors[other]) ** -0.25 for one, other in local_pairs(suite.setup, suite.windows)]
    return np.repeat(of_pairs, len(by_modes)), float(np.median(errors))


def _smoothest_first(suite: SuiteSpectra, disconnected: np.ndarray) -> np.ndarray:
    """U of equation (F5), from polynomials in ln ℓ times each pair's scale, by degree and then by pair."""
    hard, scales = suite.skies[0].hard, np.mean([each.scales for each in suite.skies], axis=0)
    ln_ell = band_means(np.log(np.arange(hard[-1]).clip(1)), hard)
    polynomials = chebvander(np.interp(ln_ell, ln_ell[[0, -1]], [-1, 1]), len(ln_ell) - 1)  # [band, degree]
    shapes = np.einsum("pb,bd,pq->pbdq", scales, polynomials, np.eye(len(scales))).reshape(disconnected.shape)
    root = np.linalg.cholesky(disconnected)
    return root @ np.linalg.qr(np.linalg.solve(root, shapes)).Q
