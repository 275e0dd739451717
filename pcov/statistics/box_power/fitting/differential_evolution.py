"""Differential evolution for several independent ensembles in one emcee sampler.

emcee's own move loops over the walkers in Python, which costs far more than this likelihood does.
"""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

_JITTER = 0.1


class EnsemblesMove(emcee.moves.Move):
    def __init__(self, log_posterior: Callable[[np.ndarray], np.ndarray], ensembles: int) -> None:
        self._log_posterior, self._ensembles = log_posterior, ensembles

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, np.ndarray]:
        """Each half of an ensemble steps along the differences of pairs from its other half."""
        random, dimensions = model.random, state.coords.shape[1]
        places = state.coords.reshape(self._ensembles, 2, -1, dimensions)
        heights = state.log_prob.reshape(places.shape[:3])
        accepted, count = np.zeros(heights.shape, bool), places.shape[2]
        first = random.randint(count, size=heights.shape)
        second = (first + random.randint(1, count, size=heights.shape)) % count
        lengths = 2.38 / np.sqrt(2 * dimensions) * (1 + _JITTER * random.standard_normal((*heights.shape, 1)))
        thresholds, each = -random.standard_exponential(heights.shape), np.arange(self._ensembles)[:, None]
        for half in (0, 1):
            steps = places[each, 1 - half, first[:, half]] - places[each, 1 - half, second[:, half]]
            tried = places[:, half] + lengths[:, half] * steps
            found = self._log_posterior(tried.reshape(-1, dimensions)).reshape(-1, count)
            accepted[:, half] = moved = found > heights[:, half] + thresholds[:, half]
            places[:, half][moved], heights[:, half][moved] = tried[moved], found[moved]
        state.coords, state.log_prob = places.reshape(-1, dimensions), heights.ravel()
        return state, accepted.ravel()
