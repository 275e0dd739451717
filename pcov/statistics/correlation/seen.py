"""From a model to the mean of the correlation function's rows. The formulas are in docs/method-correlation.md."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from pcov.briefly import briefly
from pcov.core.rows import NO_MULTIPOLE, Rows
from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.pairs.counts import FARTHEST, NEAREST
from pcov.window.convolution import MONOPOLE, K, S, to_correlation, to_spectrum
from pcov.window.seeing import in_pairs
from pcov.window.seeing.matrix import WindowMatrix, checked_edges, checked_ells
from pcov.window.seeing.model import IN_K, IN_S, Model, last_of_table, model_values
from pcov.window.seeing.periodic import LATTICE_ORDERS, lattice_less_continuum
from pcov.window.seeing.smoothing import overlap_at
from pcov.window.seeing.transforms import continued_smoothly, hats
from pcov.window.seeing.view import View
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE, even_legendre

# Of a model's spectrum, in h/Mpc.
_SPACING, _GROWTH, _LAST_K = 0.002, 0.015, 2.0  # a bin is that wide, or that share of its k if that is more
_HIGHEST_START, _LAST_WIGGLE, _COARSEST_SPACING = 0.002, 0.4, 0.0125
_LEAST_K, _LEAST_PHASE = 1.0, 12.0  # the model must reach this, and this over the first edge in s
# Of a model's correlation function, in Mpc/h.
_NODES_IN_S = np.arange(1.0, FARTHEST + 1)
_LATEST_START = NEAREST - 3

_NODES_IN_A_LENGTH, _FEWEST_IN_A_BIN, _NODES_IN_A_WEDGE = 1.0, 4, 32  # of Gauss and Legendre's quadrature
_LEAST_PAIRS = 1e-3  # of Q(0): a series in μ is not to be trusted below that


@dataclass(frozen=True, eq=False)
class CorrelationWindow(WindowMatrix):
    """It takes a model's correlation function too."""

    of_correlation: np.ndarray = field(repr=False)  # [row, column], at `_NODES_IN_S`

    __repr__ = briefly

    def applied_to(self, model: Model, of: str = "k") -> np.ndarray:
        if of == "k":
            return self.value @ model_values(model, self.k, self.ells, IN_K, spare=1).ravel() + self.offset
        if of != "s":
            raise SettingsError(f'of is "k" for a model\'s spectrum, or "s" for its correlation function, not {of!r}')
        values = model_values(model, _NODES_IN_S, self.ells, IN_S, spare=1)
        inwards = last_of_table(values[:, ::-1])
        if inwards < len(_NODES_IN_S) and (first := _NODES_IN_S[-1 - inwards]) > _LATEST_START:
            raise SettingsError(
                f"the model seems to start at s = {first:g} Mpc/h, as it is zero or constant up to there, but it is "
                f"needed from {_LATEST_START:g} at most. {IN_S.if_too_short}"
            )
        return self.of_correlation @ values.ravel() + self.offset


class _RowWeights(NamedTuple):
    """What one row gives to each cap's ξ(s, μ), at the nodes of a quadrature. Equation (X30)."""

    s: np.ndarray
    mu: np.ndarray
    value: np.ndarray  # [cap, s, μ]
    across: np.ndarray  # [cap, s]: the same over dμ, at μ = 0

    @classmethod
    def of(cls, views: Sequence[View], edges: np.ndarray, ell: int, wedge: np.ndarray) -> "_RowWeights":
        s, ds = _gauss(edges, max(_FEWEST_IN_A_BIN, round(_NODES_IN_A_LENGTH * (edges[1] - edges[0]))))
        mu, d_mu = _gauss(wedge, _NODES_IN_A_WEDGE)
        with_zero = np.append(0, mu)
        pairs = np.array([view.share * _overlap(view, s, with_zero) for view in views]) * (s**2 * ds)[:, None]
        shares = pairs / pairs.sum(axis=(0, 1))  # RR divides at each μ
        ell = 0 if ell == NO_MULTIPOLE else ell
        projected = shares * (2 * ell + 1) * scipy.special.eval_legendre(ell, with_zero) / (wedge[1] - wedge[0])
        return cls(s, mu, projected[..., 1:] * d_mu, projected[..., 0] * (wedge[0] == 0))

    @property
    def of_multipoles(self) -> np.ndarray:
        """[s, J], for a ξ that all the caps share."""
        return self.value.sum(axis=0) @ even_legendre(self.mu, LATTICE_ORDERS).T

    def on_nodes(self, cap: int) -> np.ndarray:
        """[s, μ], moved to the nodes of the constraints."""
        return hats(in_pairs.NODES_OF_S, self.s).T @ self.value[cap] @ hats(in_pairs.NODES_OF_MU, self.mu)


def correlation_window(
    views: Sequence[View], rows: Rows, k_edges: Any = None, ells: Any = MULTIPOLES
) -> CorrelationWindow:
    ells = checked_ells(ells)
    k_edges = _usual_edges() if k_edges is None else _checked(k_edges, rows)
    nodes = (k_edges[1:] + k_edges[:-1]) / 2

    weights = [_RowWeights.of(views, *row) for row in zip(rows.edges[:, 0], rows.ell, rows.wedge, strict=True)]
    of_xi = np.array([row.of_multipoles[:, : len(MULTIPOLES)].T @ hats(S, row.s) for row in weights])  # [row, ℓ', S]
    of_xi -= sum(_removed_clustering(view, cap, weights) for cap, view in enumerate(views))
    offset = np.sum([_left_of_noise(view, cap, weights) for cap, view in enumerate(views)], axis=0)
    of_power = _by_lattice(views[0], weights)  # [row, ℓ', K]

    def matrix(xi: np.ndarray, power: np.ndarray) -> np.ndarray:
        """From those of a model that is 1 at one node, as [ℓ', node, S or K]."""
        columns = map(MULTIPOLES.index, ells)
        return np.hstack([of_xi[:, each] @ xi[each].T + of_power[:, each] @ power[each].T for each in columns])

    power = np.array([continued_smoothly(nodes, K).T] * len(MULTIPOLES))
    xi = np.array([_continued_in_s().T] * len(MULTIPOLES))
    of_correlation = matrix(xi, to_spectrum(xi))
    return CorrelationWindow(matrix(to_correlation(power), power), nodes, k_edges, ells, offset, of_correlation)


def _removed_clustering(view: View, cap: int, weights: Sequence[_RowWeights]) -> np.ndarray | float:
    """[row, ℓ', S]: by one cap's integral constraint."""
    if view.overlap is None:
        return 0.0
    on_nodes, widest_pair = np.array([row.on_nodes(cap) for row in weights]), view.overlap.s[-1]
    if view.shuffled and view.cone:
        # Equation (X32). It holds the global constraint too.
        return in_pairs.removed_by_shells(view.cone, widest_pair, on_nodes)
    if not view.local_mean:
        return 0.0

    # Equation (X31).
    removed = np.multiply.outer(on_nodes.sum(axis=(1, 2)), in_pairs.variance_of_mean(view.overlap))
    if view.cone:
        removed += in_pairs.removed_unevenly(view.cone, widest_pair, on_nodes)
    return removed


def _left_of_noise(view: View, cap: int, weights: Sequence[_RowWeights]) -> np.ndarray:
    """[row]: the last term of equation (X32). Without shuffling, the normalisation of the pairs leaves none."""
    if not (view.overlap and view.shuffled and view.cone):
        return np.zeros(len(weights))
    galaxies = view.overlap.integral / view.shot_noise if view.shot_noise else np.inf  # I₁₁²/I₁₂
    everywhere = np.array([row.value[cap].sum() for row in weights])
    in_one_shell = np.array([row.across[cap] @ in_pairs.within_one_shell(view.cone, row.s) for row in weights])
    # Two samples' pairs are over Σw Σw', which holds those of a galaxy with itself.
    return (everywhere * (not view.keeps_noise) - in_one_shell) / galaxies


def _by_lattice(view: View, weights: Sequence[_RowWeights]) -> np.ndarray:
    """[row, ℓ', K]: what a periodic box adds. Pairs on the sky know nothing of any estimator's lattice."""
    if view.overlap or view.lattice is None:
        return np.zeros((len(weights), len(MULTIPOLES), len(K)))
    s = np.unique(np.concatenate([row.s for row in weights]))
    at_every_s = np.array([(s[:, None] == row.s) @ row.of_multipoles for row in weights])
    return lattice_less_continuum(view.lattice, s, at_every_s)


def _overlap(view: View, s: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """[s, μ]: Q(s, μ)/A."""
    if view.overlap is None:
        return np.ones((len(s), len(mu)))
    multipoles = overlap_at(view.overlap, s)[:, :, MONOPOLE] / MEAN_SQUARE_OF_LEGENDRE
    return np.maximum(multipoles @ even_legendre(mu), _LEAST_PAIRS * view.overlap.value[0, MONOPOLE, MONOPOLE])


def _gauss(ends: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = ends
    nodes, weights = scipy.special.roots_sh_legendre(count)
    return lower + (upper - lower) * nodes, (upper - lower) * weights


def _usual_edges() -> np.ndarray:
    even = _SPACING * np.arange(round(1 / _GROWTH))
    start = even[-1] + _SPACING
    return np.append(even, np.geomspace(start, _LAST_K, round(np.log(_LAST_K / start) / _GROWTH)))


def _checked(k_edges: Any, rows: Rows) -> np.ndarray:
    last = max(_LEAST_K, _LEAST_PHASE / rows.lower.min())
    return checked_edges(k_edges, (_HIGHEST_START, last), _COARSEST_SPACING, _LAST_WIGGLE)


def _continued_in_s() -> np.ndarray:
    """[S, node]: ξ from its values at the nodes. s² ξ is a cubic spline. Beyond them ξ is level, or falls as 1/s⁴."""
    nodes = _NODES_IN_S
    within = S.clip(nodes[0], nodes[-1])
    spline = scipy.interpolate.CubicSpline(nodes, np.diag(nodes**2))
    return spline(within) * (np.minimum(within / S, 1) ** 4 / within**2)[:, None]
