"""How well a covariance is known, and what its noise costs an analysis that inverts it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcov.briefly import briefly
from pcov.core.rows import Rows

if TYPE_CHECKING:
    from pcov.core.covariance import Covariance

_REGIONS = 8  # of one survey or box, that differ enough to show its rare clusters


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors of a result's three terms. Those of the Gaussian term are fractions of each row's variance."""

    connected_error: np.ndarray  # [row, row]: one sigma
    of_modes: np.ndarray  # e_modes: of the Gaussian term, from its finite number of modes
    of_level: np.ndarray  # e_level: the same, from what all its bins share
    of_super_sample: np.ndarray  # one sigma on that term's diagonal
    drift: float = 0.0  # e_drift: of the first two terms, from their drift with q
    volumes: float = 1.0  # that of all the measurements, over the result's own
    # The connected term's noise is U ε Uᵀ, where the entries of the symmetric ε are independent.
    directions: np.ndarray | None = None  # U, as [row, direction]
    variances: np.ndarray | None = None  # of ε, as [direction, direction]

    __repr__ = briefly

    @classmethod
    def unknown(cls, rows: int) -> "Noise":
        return cls(np.zeros((rows, rows)), *np.zeros((3, rows)))

    @classmethod
    def of_connected(cls, error: np.ndarray, directions: np.ndarray, variances: np.ndarray) -> "Noise":
        return replace(cls.unknown(len(error)), connected_error=error, directions=directions, variances=variances)

    def cut(self, kept: np.ndarray) -> "Noise":
        return replace(
            self,
            connected_error=self.connected_error[np.ix_(kept, kept)],
            of_modes=self.of_modes[kept],
            of_level=self.of_level[kept],
            of_super_sample=self.of_super_sample[kept],
            directions=None if self.directions is None else self.directions[kept],
        )


class VarianceErrors(NamedTuple):
    """One sigma on each row's variance."""

    without_super_sample: np.ndarray
    total: np.ndarray


class NoiseCost(NamedTuple):
    effective_samples: float
    chi_square_excess: float  # as a fraction
    error_excess: float  # the true error on the amplitude of the mean over the quoted one, less 1


def variance_errors(c: "Covariance") -> VarianceErrors:
    """Equation (N1)."""
    gaussian, connected = np.diag(c.gaussian), np.diag(c.connected)
    from_modes = gaussian * c.noise.of_modes
    # The haloes that raise a box's T₀ raise its power too, so these two errors add as they are.
    from_haloes = gaussian * c.noise.of_level + np.diag(c.noise.connected_error)
    from_drift = (gaussian + connected) * c.noise.drift
    without_super_sample = np.sqrt(from_modes**2 + from_haloes**2 + from_drift**2)
    return VarianceErrors(without_super_sample, np.hypot(without_super_sample, c.noise.of_super_sample))


def noise_cost(c: "Covariance") -> NoiseCost | None:
    """Equation (N2). None if the connected term's noise is not known."""
    if c.noise.directions is None or c.noise.variances is None:
        return None
    precision, mean = c.inverse(), c.normalised_mean
    best_weights = precision @ mean
    with np.errstate(invalid="ignore"):  # there may be no amplitude to fit
        best_weights /= np.sqrt(mean @ best_weights)

    chi_square_excess = error_excess = 0.0
    for directions, variances in ((c.noise.directions, c.noise.variances), _noise_of_gaussian_term(c)):
        # Equation (N5). Each of these is [direction] or [direction, direction].
        metric = directions.T @ precision @ directions
        lengths = np.diag(metric)
        along_fit = best_weights @ directions
        halved = variances / (1 + np.eye(len(variances)))
        chi_square_excess += np.sum(halved * (np.outer(lengths, lengths) + metric**2)) / len(c.rows)
        error_excess += np.sum(halved * (np.outer(along_fit**2, lengths) + np.outer(along_fit, along_fit) * metric))
        error_excess -= 2 * along_fit**2 @ halved @ along_fit**2
    effective_samples = (len(c.rows) + 1) / chi_square_excess
    return NoiseCost(float(effective_samples), float(chi_square_excess), float(error_excess))


def _noise_of_gaussian_term(c: "Covariance") -> tuple[np.ndarray, np.ndarray]:
    """Equation (N4): its U, and the variances of its ε."""
    error = np.sqrt(c.noise.of_modes**2 + c.noise.of_level**2 + c.noise.drift**2)
    variances = c.rows.overlap * np.outer(error, error) * (1 + np.eye(len(error))) / 2
    return np.linalg.cholesky(c.gaussian), variances


def draw_of_connected(noise: Noise, random: np.random.Generator) -> np.ndarray:
    """A random error of that term."""
    if noise.directions is None or noise.variances is None:
        return random.standard_normal() * noise.connected_error
    lower_half = np.tril(random.standard_normal(noise.variances.shape) * np.sqrt(noise.variances))
    epsilon = lower_half + np.tril(lower_half, -1).T
    return noise.directions @ epsilon @ noise.directions.T


def _between_bins(bins: Rows, own_share: np.ndarray) -> np.ndarray:
    """The correlation of their errors, which falls as the shares between them add up."""
    between = np.zeros((len(bins), len(bins)))
    for own in bins.by_observable.values():
        lower, upper = bins.lower[own], bins.upper[own]
        edges = np.union1d(lower, upper)
        # Blocks may bin the same modes in other ways, so each step has the mean of the bins that cover it.
        covers = (lower[:, None] <= edges[:-1]) & (upper[:, None] >= edges[1:])  # [bin, step]
        in_steps = own_share[own] / (upper - lower) @ covers / covers.sum(axis=0).clip(1) * np.diff(edges)
        place = np.interp([lower, upper], edges, np.append(0, np.cumsum(in_steps))).mean(axis=0)
        between[np.ix_(own, own)] = np.exp(-2 * np.abs(place[:, None] - place))
    return between


def noise_sampler(c: "Covariance") -> Callable[[np.random.Generator], np.ndarray]:
    """Draws errors of the whole matrix, whose diagonals have about the sizes of equation (N1)."""
    noise, root = c.noise, np.linalg.cholesky(c.gaussian)
    _, first_row, bin_of_row = np.unique(c.rows.bin, return_index=True, return_inverse=True)

    # A bin that is known better than its own modes allow shares its error with its neighbours.
    own_share = (noise.of_modes**2 * noise.volumes * c.rows.modes / 8)[first_row]
    between_bins = _between_bins(c.rows[first_row], own_share)
    root_between_bins = np.linalg.cholesky(between_bins + 1e-9 * np.eye(len(first_row)))

    of_responses = min(float(np.median(noise.of_super_sample / np.diag(c.super_sample).clip(1e-300))), 1)
    # The connected term's noise is itself measured, on few boxes or regions. So it has Student's tails.
    freedom = max(noise.volumes, _REGIONS) - 1

    def draw(random: np.random.Generator) -> np.ndarray:
        level, drift, responses = random.standard_normal(3)
        of_each_row = noise.of_modes * (root_between_bins @ random.standard_normal(len(first_row)))[bin_of_row]
        of_all_rows = level * noise.of_level + drift * noise.drift
        return (
            draw_of_connected(noise, random) * np.sqrt(freedom / random.chisquare(freedom))
            + (root * of_each_row) @ root.T
            + np.add.outer(of_all_rows, of_all_rows) / 2 * c.total
            + responses * of_responses * c.super_sample
        )

    return draw
