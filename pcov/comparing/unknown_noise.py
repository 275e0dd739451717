"""How few mocks a matrix could be from, if nothing says. The fewer they are, the further apart its directions lie."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

_MOCKS_A_ROW = np.array([0, 0.1, 0.3, 1, 3, 10, 100])  # beyond the fewest that give a matrix with an inverse
_MOST_DRAWS, _FEWEST_DRAWS, _WORK = 150, 6, 3000  # the last is for all draws, in rows
_CAUTION = 2.58  # sigma
_NO_NOISE = 1e7  # any more mocks count as infinitely many


class MockCounts(NamedTuple):
    fewest: float  # with still fewer, the directions would lie further apart 199 times in 200
    likeliest: float


def mocks_behind(directions: np.ndarray, rows: int) -> MockCounts:
    """All the spread of the `directions` is put down to the mocks, which errs towards too few."""
    if len(directions) < 2:
        return MockCounts(rows + 1, np.inf)
    random, counts = np.random.default_rng(0), (rows + 1) * (1 + _MOCKS_A_ROW)
    draws = int(np.clip(_WORK / len(directions), _FEWEST_DRAWS, _MOST_DRAWS))
    spreads = [[_spread(_wishart_directions(random, count, len(directions))) for _ in range(draws)] for count in counts]
    typical, scatter = np.mean(np.log(spreads), axis=1), np.std(np.log(spreads), axis=1)

    def count_with(log_spreads: np.ndarray) -> float:
        """From many mocks on, the spread falls as the root of their number."""
        log_counts = np.log([*counts, _NO_NOISE])
        falling = np.minimum.accumulate([*log_spreads, log_spreads[-1] - np.diff(log_counts)[-1] / 2])
        log_spread = np.log(max(_spread(directions), 1e-300))
        return float(np.exp(np.interp(-log_spread, -falling, log_counts, right=np.inf)))

    return MockCounts(max(count_with(typical - _CAUTION * scatter), rows + 1), count_with(typical))


def _spread(directions: np.ndarray) -> float:
    """Without the extreme ones, so that a term which one side lacks does not pass for noise."""
    ends = (len(directions) + 2) // 6
    return float(np.std(np.log(directions[ends : len(directions) - ends].clip(1e-300))))


def _wishart_directions(random: np.random.Generator, mocks: float, rows: int) -> np.ndarray:
    """The eigenvalues of a sample covariance of independent rows: those of B Bᵀ, for a bidiagonal B of chi variates."""
    diagonal = np.sqrt(random.chisquare(mocks - 1 - np.arange(rows)))
    below = np.sqrt(random.chisquare(np.arange(rows - 1, 0, -1)))
    return eigvalsh_tridiagonal(diagonal**2 + np.append(0, below**2), diagonal[:-1] * below) / (mocks - 1)
