"""Differential evolution for several independent ensembles in one emcee sampler.

emcee's own move loops over the walkers in Python, which costs far more than this likelihood does.
"""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

_BEST_LENGTH = 2.38  # of a step in a Gaussian posterior, over its width, in one dimension
_JITTER = 0.1  # of that length


class EnsemblesMove(emcee.moves.Move):
    def __init__(self, log_posterior: Callable[[np.ndarray], np.ndarray], ensembles: int) -> None:
        self._log_posterior = log_posterior
        self._ensembles = ensembles

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, np.ndarray]:
        """Each half of an ensemble steps along the differences of pairs from its other half."""
        random = model.random
        dimensions = state.coords.shape[1]
        places = state.coords.reshape(self._ensembles, 2, -1, dimensions)  # [ensemble, half, walker, parameter]
        shape = places.shape[:3]
        walkers = shape[2]
        log_posterior = state.log_prob.reshape(shape)

        # For each walker: two different ones of the other half, a step's length, and the logarithm of a uniform number.
        first = random.randint(walkers, size=shape)
        second = (first + random.randint(1, walkers, size=shape)) % walkers
        lengths = _BEST_LENGTH / np.sqrt(2 * dimensions) * (1 + _JITTER * random.standard_normal((*shape, 1)))
        log_uniform = -random.standard_exponential(shape)

        ensemble = np.arange(self._ensembles)[:, None]
        accepted = np.zeros(shape, bool)
        for half, other in ((0, 1), (1, 0)):
            difference = places[ensemble, other, first[:, half]] - places[ensemble, other, second[:, half]]
            tried = places[:, half] + lengths[:, half] * difference
            at_tried = self._log_posterior(tried.reshape(-1, dimensions)).reshape(-1, walkers)
            moved = at_tried > log_posterior[:, half] + log_uniform[:, half]  # Metropolis's rule
            places[:, half][moved] = tried[moved]
            log_posterior[:, half][moved] = at_tried[moved]
            accepted[:, half] = moved
        state.coords = places.reshape(-1, dimensions)
        state.log_prob = log_posterior.ravel()
        return state, accepted.ravel()
