"""The weight that each row gives to a pair, by its separation and its direction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcov.core.assemble import Weighting
from pcov.edges import all_edges
from pcov.errors import SettingsError
from pcov.statistics.blocks.piece import Piece, overlap_of
from pcov.statistics.correlation.binning import SeparationBins
from pcov.statistics.correlation.past_the_mesh import ORDERS_OF_PAIRS
from pcov.statistics.correlation.transforms import Directions, RadialTransform

# In Mpc/h.
_STEP = 0.5  # of s, within the bins and just past them
_PAST, _TAILS = 20.0, 400.0  # how far past the last bin the steps stay fine, and how far ξ is followed
_WIDEST_STEP = 5.0
_ORDERS_IN_A_WEDGE = 6.0  # times its width in μ. The multipoles beyond hold 3% of its shot noise, which needs none
_LEAST_PAIRS = 0.05  # in any direction, over the mean of the bin. The window's multipoles cannot follow fewer


class Grid(NamedTuple):
    """The nodes in μ and in s, which all the kernels of one result share."""

    directions: Directions
    edges: np.ndarray  # of the thin shells
    radial: RadialTransform

    @classmethod
    def for_all(cls, bins: Sequence[SeparationBins]) -> "Grid":
        orders, wedges = ORDERS_OF_PAIRS, [each.mu_edges for each in bins if each.mu_edges is not None]
        if wedges:
            orders += math.ceil(_ORDERS_IN_A_WEDGE / min(np.diff(each).min() for each in wedges))
        edges = _shell_edges(all_edges([each.s_edges for each in bins]))
        directions = Directions.for_orders(orders, all_edges(wedges) if wedges else None)
        return cls(directions, edges, RadialTransform(edges, orders))


@dataclass(frozen=True, eq=False)
class Kernel:
    """Equation (X7): K_a(s, μ) is `in_bin`[bin, s] times `of_direction`[μ, projection, bin]."""

    bins: SeparationBins
    directions: Directions
    edges: np.ndarray  # of the thin shells
    radial: RadialTransform
    in_bin: np.ndarray
    of_direction: np.ndarray
    mean_s: np.ndarray  # [bin], under RR

    @classmethod
    def of(cls, bins: SeparationBins, pieces: Sequence[Piece], grid: Grid) -> "Kernel":
        """`pieces` has one for each cap."""
        directions, edges, radial = grid
        in_bin = np.digitize(radial.s, bins.s_edges) - 1 == np.arange(bins.count)[:, None]

        # The caps' counts are summed.
        overlaps = [overlap_of(each.window, radial.s, directions) for each in pieces]
        in_shells = Weighting([each.weight for each in pieces]).mean(overlaps) * radial.volumes  # [μ, s]
        randoms = in_shells @ in_bin.T  # [μ, bin]
        patterns = bins.patterns(directions.mu).T  # [μ, projection]
        is_used = np.count_nonzero(patterns, axis=1) > 0
        _require_pairs(randoms / (in_bin @ radial.volumes), is_used, directions, bins)

        is_weighted = (patterns != 0)[:, :, None]
        of_direction = patterns[:, :, None] / np.where(is_weighted, randoms[:, None], 1)
        mean_s = (directions.shares @ in_shells * radial.s) @ in_bin.T / (directions.shares @ randoms)
        return cls(bins, directions, edges, radial, in_bin.astype(float), of_direction, mean_s)

    def __len__(self) -> int:
        return self.bins.projections * self.bins.count

    def along(self, direction: int) -> np.ndarray:
        """[row, s], at one of the nodes of μ."""
        return (self.of_direction[direction, :, :, None] * self.in_bin).reshape(len(self), -1)

    def applied_to(self, values: np.ndarray) -> np.ndarray:
        """[row]: ∫ d³s K f, for f as [μ, s]."""
        in_bins = (values * self.radial.volumes) @ self.in_bin.T  # [μ, bin]
        return np.einsum("m,mpb,mb->pb", self.directions.shares, self.of_direction, in_bins).ravel()

    @cached_property
    def in_k(self) -> np.ndarray:
        """[J, row, k]."""
        return self.transform(self.radial)

    def transform(self, radial: RadialTransform, times: np.ndarray | float = 1.0) -> np.ndarray:
        """[J, row, k], at the wavenumbers of `radial`, for K `times` a function of [μ, bin]."""
        angular = self.directions.multipoles(self.of_direction * np.atleast_2d(times)[:, None])  # [J, projection, bin]
        of_shells = radial.to_k(np.broadcast_to(self.in_bin, (len(angular), *self.in_bin.shape)))  # [J, bin, k]
        return (angular[..., None] * of_shells[:, None]).reshape(len(of_shells), len(self), -1)


def _shell_edges(s_edges: np.ndarray) -> np.ndarray:
    """Each edge of a bin is among them."""
    marks = [0, *s_edges, s_edges[-1] + _PAST]
    edges = [0.0]
    for lower, upper in pairwise(marks):
        edges += np.linspace(lower, upper, math.ceil((upper - lower) / _STEP - 1e-6) + 1)[1:].tolist()
    while edges[-1] < s_edges[-1] + _TAILS:
        edges.append(edges[-1] + min(_WIDEST_STEP, 1.1 * (edges[-1] - edges[-2])))
    return np.array(edges)


def _require_pairs(overlap: np.ndarray, is_used: np.ndarray, directions: Directions, bins: SeparationBins) -> None:
    """`overlap` is [μ, bin]."""
    usual = np.maximum(directions.shares @ overlap, _LEAST_PAIRS)
    is_scarce = (overlap <= _LEAST_PAIRS * usual) & is_used[:, None]
    if is_scarce.any():
        first = int(is_scarce.any(axis=0).argmax())
        mu = directions.mu[is_scarce[:, first]]
        way = "in any direction" if len(mu) == is_used.sum() else f"at |mu| = {mu.min():.2f} to {mu.max():.2f}"
        remedy = f"end them at {bins.s_edges[first]:g}" if first else "start them lower, or check the survey's size"
        raise SettingsError(
            f"covariance.s_edges: the survey is too small or too thin for s = {bins.s_edges[first]:g} to "
            f"{bins.s_edges[first + 1]:g} Mpc/h, where it holds almost no pairs {way}. The estimator divides by "
            f"their number: {remedy}"
        )
