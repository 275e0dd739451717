"""Seeded emcee runs, continued until independent ensembles agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

TOLERANCE = 0.01  # on the Gelman-Rubin |R − 1|
ENSEMBLES = 4
WALKERS = 48
FIRST_STEPS = 120
MOST_STEPS = 3840
_BURN_IN = 0.375


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: np.ndarray  # [draw, parameter]
    r_minus_one: float


def gelman_rubin(chains: np.ndarray) -> np.ndarray:
    """R for each parameter of [chain, draw, parameter]: the width of all the chains together, over that of one."""
    draws = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    between = chains.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt((draws - 1) / draws + between / within)


def sample(
    log_posterior: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    spread: np.ndarray,
    bounds: np.ndarray,
    seed: Sequence[int],
    most_steps: int = MOST_STEPS,
) -> Posterior:
    """Sample within ±bounds. `spread` is roughly a square root of the posterior's covariance."""
    import emcee

    from pcov.statistics.box_power.fitting.differential_evolution import EnsemblesMove

    dimensions = len(centre)

    # Walkers move in units of the spread, so rounding in the data does not grow along the chains.
    def scaled(offsets: np.ndarray) -> np.ndarray:
        return log_posterior(centre + offsets @ spread.T)

    random = np.random.RandomState(np.random.MT19937(np.random.SeedSequence(seed)))
    offsets = _starting_offsets(centre, spread, bounds, random)
    sampler = emcee.EnsembleSampler(len(offsets), dimensions, scaled, moves=EnsemblesMove(scaled, ENSEMBLES))
    state = emcee.State(offsets, scaled(offsets), random_state=random.get_state())
    wanted = min(FIRST_STEPS, most_steps)
    while True:
        state = sampler.run_mcmc(state, wanted - sampler.iteration, skip_initial_state_check=True)
        steps = sampler.get_chain(discard=int(_BURN_IN * wanted)).reshape(-1, ENSEMBLES, WALKERS, dimensions)
        chains = steps.swapaxes(0, 1).reshape(ENSEMBLES, -1, dimensions)  # one for each ensemble
        r_minus_one = float(np.abs(gelman_rubin(chains) - 1).max())
        if r_minus_one < TOLERANCE or wanted >= most_steps:
            return Posterior(centre + chains.reshape(-1, dimensions) @ spread.T, r_minus_one)
        wanted = min(2 * wanted, most_steps)


def _starting_offsets(
    centre: np.ndarray, spread: np.ndarray, bounds: np.ndarray, random: np.random.RandomState
) -> np.ndarray:
    """[walker, parameter], from the centre and in units of the spread.

    Each ensemble starts bunched at its own distant point: their agreement then has to be earned.
    """
    offsets = 2 * random.standard_normal((ENSEMBLES, len(centre))).repeat(WALKERS, axis=0)
    offsets += 0.5 * random.standard_normal(offsets.shape)
    start = centre + offsets @ spread.T
    outside = np.abs(start) >= bounds
    if not outside.any():
        return offsets
    just_inside = np.sign(start) * bounds * random.uniform(0.9, 1, start.shape)
    start[outside] = just_inside[outside]
    return np.linalg.solve(spread, (start - centre).T).T
