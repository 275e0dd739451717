"""The paper's fit: one sampled posterior for each pair of hard bins."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pcov.inference.fit import Fit, FitOptions
from pcov.inference.likelihood import PairLikelihood
from pcov.inference.sampler import TOLERANCE, sample
from pcov.inference.samples import Statistics
from pcov.mapper import Mapper
from pcov.spectra.measurement import Setup
from pcov.theory.spectrum import Spectrum

_KEPT_DRAWS = 3000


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
    posterior = sample(likelihood, *likelihood.approximation(), likelihood.bounds, [job.options.seed, *job.pair])
    draws = posterior.draws
    mean, width = draws.mean(axis=0), draws.std(axis=0)
    kept = draws[np.linspace(0, len(draws) - 1, _KEPT_DRAWS).astype(int)] if job.pair[0] == job.pair[1] else None
    at_edge = bool((np.abs(mean) + 3 * width > likelihood.bounds).any())
    return PairResult(mean, width, posterior.r_minus_one, at_edge, kept)


def fit_likelihood(
    statistics: Statistics, linear: np.ndarray, volume: float, options: FitOptions, mapper: Mapper = map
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
        a0=np.array([result.mean[0] for result in diagonal]),
        a0_error=np.array([result.width[0] for result in diagonal]),
        t0=matrix(lambda result: result.mean[-1]),
        t0_error=matrix(lambda result: result.width[-1]),
        r_minus_one=matrix(lambda result: result.r_minus_one),
        converged=matrix(lambda result: result.r_minus_one < TOLERANCE),
        at_prior_edge=matrix(lambda result: result.at_prior_edge),
        samples=np.array([result.draws for result in diagonal]),
    )
