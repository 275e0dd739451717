"""The paper's fit: one sampled posterior for each pair of hard bins, by default a multivariate t."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy
from scipy.linalg import block_diag

from pcov.config.fit_keys import FitOptions
from pcov.errors import SettingsError
from pcov.parallel.pool import Mapper
from pcov.sources.box.measurement import Setup
from pcov.statistics.box_power.fitting.sampler import TOLERANCE, sample
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics
from pcov.statistics.power.fit import Fit
from pcov.theory.spectrum import Spectrum

A0_PRIOR = 1e6  # |a₀|, in (Mpc/h)³
COVARIANCE_PRIOR = 1e9  # |T₀/V|, in (Mpc/h)⁶
_KEPT_DRAWS = 3000
_A0, _OTHER_A0, _T0 = 0, -2, -1  # among the parameters; on the diagonal the first two are one
_SOFT_POWER, _BISPECTRA, _TRISPECTRUM = 0, slice(1, -1), -1  # among a soft bin's data
# The residual is linear in the features (1, a₀, [a₀',] a₀ a₀', T₀), so one product whitens every walker.
_CONSTANT, _SLOPES, _PRODUCT = 0, slice(1, -2), -2


class PairLikelihood:
    """Equation (F4). Parameters are (a₀, T₀) on the diagonal and (a₀, a₀', T₀) off it.

    `data` is [box, soft bin, (P, B, [B',] T)], and `linear` is P_lin in each soft bin.
    """

    def __init__(self, data: np.ndarray, linear: np.ndarray, volume: float, options: FitOptions) -> None:
        self.boxes, soft_bins, entries = data.shape
        slopes = entries - 2
        self.bounds = np.array([A0_PRIOR] * slopes + [COVARIANCE_PRIOR * volume])
        self._gaussian = options.likelihood == "gaussian"
        mean = data.mean(axis=0)
        self._guess = _rough_parameters(mean)

        # The soft bins are independent blocks of the data's covariance, or else one block.
        self._blocks = soft_bins if options.q_covariance == "block" else 1
        fitted = slice(0 if options.soft_power else 1, None)
        blocks = data[..., fitted].reshape(self.boxes, self._blocks, -1).swapaxes(0, 1)  # [block, box, datum]
        whitening = block_diag(*map(_whitening, blocks))
        terms = _residual_terms(mean, linear)[..., fitted]
        self._whitened = terms.reshape(len(terms), -1) @ whitening  # [feature, datum]

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """[walker, parameter] → whitened [walker, datum]."""
        features = np.empty((len(parameters), len(self._whitened)))
        features[:, _CONSTANT] = 1
        features[:, _SLOPES] = parameters[:, :_T0]
        features[:, _PRODUCT] = parameters[:, _A0] * parameters[:, _OTHER_A0]
        features[:, _T0] = parameters[:, _T0]
        return features @ self._whitened

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """The log posterior of each row."""
        squares = self.residuals(parameters) ** 2
        chi_square = squares.reshape(len(parameters), self._blocks, -1).sum(axis=2)  # [walker, block]
        if self._gaussian:
            log_likelihood = -chi_square.sum(axis=1) / 2
        else:
            log_likelihood = -self.boxes / 2 * np.log1p(chi_square / (self.boxes - 1)).sum(axis=1)  # (F4)
        within_prior = (np.abs(parameters) < self.bounds).all(axis=1)
        return np.where(within_prior, log_likelihood, -np.inf)

    def approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares point and a square root of its covariance, to start the walkers from."""
        of_parameters = np.delete(self._whitened, [_CONSTANT, _PRODUCT], axis=0)
        unit = 1 / np.linalg.norm(of_parameters, axis=1)  # about one sigma of each

        def residuals(step: np.ndarray) -> np.ndarray:
            return self.residuals((self._guess + unit * step)[None])[0]

        best = scipy.optimize.least_squares(residuals, np.zeros(len(unit)))
        covariance = np.linalg.inv(best.jac.T @ best.jac)
        return self._guess + unit * best.x, unit[:, None] * np.linalg.cholesky(covariance)


def _residual_terms(mean: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """[feature, soft bin, entry]: what each feature adds to the model of equation (F14), less the boxes' `mean`."""
    soft_bins, entries = mean.shape
    terms = np.zeros((entries + 1, soft_bins, entries))
    terms[_CONSTANT] = -mean
    # In order, P, B, [B',] and T are P_lin times 1, a₀, [a₀',] and a₀ a₀'.
    for entry in range(entries):
        terms[entry, :, entry] += linear
    terms[_T0, :, _TRISPECTRUM] = 1
    return terms


def _rough_parameters(mean: np.ndarray) -> np.ndarray:
    """Equation (F14) solved without weights, from the boxes' `mean`, [soft bin, entry]."""
    slopes = mean[:, _BISPECTRA].sum(axis=0) / mean[:, _SOFT_POWER].sum()
    from_long_modes = slopes[0] * slopes[-1] * mean[:, _SOFT_POWER]
    t0 = np.mean(mean[:, _TRISPECTRUM] - from_long_modes)
    return np.append(slopes, t0)


def _whitening(block: np.ndarray) -> np.ndarray:
    """The matrix with which residual @ matrix has unit covariance, for the mean over the boxes of [box, entry]."""
    # The entries span 14 orders of magnitude: only their correlation matrix is factorised.
    scatter = block.std(axis=0, ddof=1)
    if (scatter > 1e-6 * np.abs(block).max(axis=0)).all():
        variances, axes = np.linalg.eigh(np.corrcoef(block.T))
        if variances.min() > 1e-12:
            return axes / np.sqrt(variances) / scatter[:, None] * np.sqrt(len(block))
    raise SettingsError(
        "the boxes' scatter in P, B and T is singular, so the likelihood cannot be formed. Runs with fixed "
        "amplitudes do this: use independent runs with Gaussian initial conditions"
    )


@dataclass(frozen=True, eq=False)
class PairJob:
    pair: tuple[int, int]
    data: np.ndarray  # [box, soft bin, entry]
    linear: np.ndarray
    volume: float
    options: FitOptions


@dataclass(frozen=True, eq=False)
class PairResult:
    mean: np.ndarray
    width: np.ndarray
    r_minus_one: float
    at_prior_edge: bool
    draws: np.ndarray | None  # kept on the diagonal only


def soft_linear_power(linear: Spectrum, setup: Setup) -> np.ndarray:
    """P_lin averaged over the lattice modes of each soft bin."""
    membership = setup.bins.soft_membership
    return membership @ linear(setup.soft_q) / membership.sum(axis=1)


def fit_pair(job: PairJob) -> PairResult:
    """The seed depends on the pair alone, so the result does not depend on which rank takes the job."""
    likelihood = PairLikelihood(job.data, job.linear, job.volume, job.options)
    centre, spread = likelihood.approximation()
    posterior = sample(likelihood, centre, spread, likelihood.bounds, [job.options.seed, *job.pair])
    draws = posterior.draws  # [draw, parameter]
    mean = draws.mean(axis=0)
    width = draws.std(axis=0)
    at_prior_edge = bool((np.abs(mean) + 3 * width > likelihood.bounds).any())
    on_diagonal = job.pair[0] == job.pair[1]
    kept = draws[np.linspace(0, len(draws) - 1, _KEPT_DRAWS).astype(int)] if on_diagonal else None
    return PairResult(mean, width, posterior.r_minus_one, at_prior_edge, kept)


def fit_likelihood(
    statistics: BinnedStatistics, linear: np.ndarray, volume: float, options: FitOptions, mapper: Mapper = map
) -> Fit:
    """Fit the first len(linear) soft bins. The errors are the posterior's widths."""
    bins = statistics.bispectrum.shape[-1]
    pairs = list(combinations_with_replacement(range(bins), 2))
    jobs = [PairJob(pair, statistics.data_vectors(*pair)[:, : len(linear)], linear, volume, options) for pair in pairs]
    results = dict(zip(pairs, mapper(fit_pair, jobs), strict=True))
    diagonal = [results[b, b] for b in range(bins)]

    def matrix(entry: Callable[[PairResult], float]) -> np.ndarray:
        return np.array([[entry(results[min(a, b), max(a, b)]) for b in range(bins)] for a in range(bins)])

    return Fit(
        a0=np.array([result.mean[_A0] for result in diagonal]),
        a0_error=np.array([result.width[_A0] for result in diagonal]),
        t0=matrix(lambda result: result.mean[_T0]),
        t0_error=matrix(lambda result: result.width[_T0]),
        r_minus_one=matrix(lambda result: result.r_minus_one),
        converged=matrix(lambda result: result.r_minus_one < TOLERANCE),
        at_prior_edge=matrix(lambda result: result.at_prior_edge),
        samples=np.array([result.draws for result in diagonal]),
    )
