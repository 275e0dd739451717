"""From a model to the mean of the correlation function's rows. The formulas are in docs/method-window.md."""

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
_LEAST_K, _LEAST_PHASE = 0.8, 12.0  # the model must reach this, and this over the first edge in s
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


class _Quadrature(NamedTuple):
    """The nodes of one row."""

    s: np.ndarray
    volumes: np.ndarray  # [s]
    mu: np.ndarray  # [μ]
    projection: np.ndarray  # [μ]: (2ℓ+1) L_ℓ dμ, or a wedge's dμ over its width
    at_zero: float  # that over dμ, at μ = 0

    @classmethod
    def of(cls, edges: np.ndarray, ell: int, wedge: np.ndarray) -> "_Quadrature":
        s, ds = _gauss(*edges, max(_FEWEST_IN_A_BIN, round(_NODES_IN_A_LENGTH * (edges[1] - edges[0]))))
        mu, d_mu = _gauss(*wedge, _NODES_IN_A_WEDGE)
        ell = 0 if ell == NO_MULTIPOLE else ell
        at_nodes = (2 * ell + 1) * scipy.special.eval_legendre(ell, np.append(mu, 0)) / (wedge[1] - wedge[0])
        return cls(s, s**2 * ds, mu, at_nodes[:-1] * d_mu, at_nodes[-1] * (wedge[0] == 0))

    def shares(self, views: Sequence[View], mu: np.ndarray) -> np.ndarray:
        """[cap, s, μ]: of the randoms' pairs in the bin of s, at each μ."""
        pairs = np.array([view.share * _overlap(view, self.s, mu) for view in views]) * self.volumes[:, None]
        return pairs / pairs.sum(axis=(0, 1))


def correlation_window(
    views: Sequence[View], rows: Rows, k_edges: Any = None, ells: Any = MULTIPOLES
) -> CorrelationWindow:
    ells = checked_ells(ells)
    k_edges = _usual_edges() if k_edges is None else _checked(k_edges, rows)
    nodes = (k_edges[1:] + k_edges[:-1]) / 2
    of_xi, of_power, offset = _seen(views, rows)

    def matrix(xi: np.ndarray, power: np.ndarray) -> np.ndarray:
        """From those of a model that is 1 at one node, as [ℓ', node, S or K]."""
        columns = map(MULTIPOLES.index, ells)
        return np.hstack([of_xi[:, each] @ xi[each].T + of_power[:, each] @ power[each].T for each in columns])

    power = np.array([continued_smoothly(nodes, K).T] * len(MULTIPOLES))
    xi = np.array([_continued_in_s().T] * len(MULTIPOLES))
    of_correlation = matrix(xi, to_spectrum(xi))
    return CorrelationWindow(matrix(to_correlation(power), power), nodes, k_edges, ells, offset, of_correlation)


def _seen(views: Sequence[View], rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What multiplies ξ as [row, ℓ', S], what multiplies P as [row, ℓ', K], and the offset."""
    bins = list(map(_Quadrature.of, rows.edges[:, 0], rows.ell, rows.wedge))
    weights = [each.shares(views, each.mu) * each.projection for each in bins]  # each is [cap, s, μ]

    # Equation (X30).
    of_multipoles = [
        of_row.sum(axis=0) @ even_legendre(each.mu, LATTICE_ORDERS).T
        for each, of_row in zip(bins, weights, strict=True)
    ]  # each is [s, J]
    of_xi = np.array(
        [of_row[:, : len(MULTIPOLES)].T @ hats(S, each.s) for each, of_row in zip(bins, of_multipoles, strict=True)]
    )

    offset = np.zeros(len(rows))
    for cap, view in enumerate(views):
        on_nodes = np.array([_on_nodes(each, of_row[cap]) for each, of_row in zip(bins, weights, strict=True)])
        of_constant = on_nodes.sum(axis=(1, 2))
        if view.overlap and view.shuffled and view.cone:
            # Equation (X32). It holds the global constraint too.
            of_xi -= in_pairs.removed_by_shells(view.cone, view.overlap.s[-1], on_nodes)
            across = np.array([each.at_zero * _across(each, views, cap) for each in bins])
            offset -= view.shot_noise / view.overlap.integral * (across - of_constant)
        elif view.overlap and view.local_mean:
            # Equation (X31).
            of_xi -= np.multiply.outer(of_constant, in_pairs.variance_of_mean(view.overlap))
            if view.cone:
                of_xi -= in_pairs.removed_unevenly(view.cone, view.overlap.s[-1], on_nodes)

    of_power = np.zeros((len(rows), len(MULTIPOLES), len(K)))
    if views[0].overlap is None and views[0].lattice is not None:
        s, place = np.unique(np.concatenate([each.s for each in bins]), return_inverse=True)
        at_all_s = np.zeros((len(rows), len(s), LATTICE_ORDERS))
        at_all_s[np.repeat(np.arange(len(rows)), list(map(len, of_multipoles))), place] = np.vstack(of_multipoles)
        of_power = lattice_less_continuum(views[0].lattice, s, at_all_s)
    return of_xi, of_power, offset


def _on_nodes(row: _Quadrature, weights: np.ndarray) -> np.ndarray:
    """Weights as [s, μ], moved to the nodes of the constraints."""
    return hats(in_pairs.NODES_OF_S, row.s).T @ weights @ hats(in_pairs.NODES_OF_MU, row.mu)


def _across(row: _Quadrature, views: Sequence[View], cap: int) -> float:
    """One cap's pairs within single shells, over all the caps' pairs across the line of sight."""
    cone = views[cap].cone
    assert cone is not None
    return float(row.shares(views, np.zeros(1))[cap, :, 0] @ in_pairs.within_one_shell(cone, row.s))


def _overlap(view: View, s: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """[s, μ]: Q(s, μ)/A."""
    if view.overlap is None:
        return np.ones((len(s), len(mu)))
    multipoles = overlap_at(view.overlap, s)[:, :, MONOPOLE] / MEAN_SQUARE_OF_LEGENDRE
    return np.maximum(multipoles @ even_legendre(mu), _LEAST_PAIRS * view.overlap.value[0, MONOPOLE, MONOPOLE])


def _gauss(lower: float, upper: float, count: int) -> tuple[np.ndarray, np.ndarray]:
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
