"""The window matrix of a result's rows. The formulas are in docs/method-window.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pcov.arguments import numbers, one_or_several
from pcov.binning import check_rising
from pcov.briefly import briefly
from pcov.direction import MULTIPOLES
from pcov.edges import listed_edges
from pcov.errors import SettingsError
from pcov.window.convolution import MONOPOLE
from pcov.window.seeing.model import IN_K, Model, model_values
from pcov.window.seeing.modes import over_modes
from pcov.window.seeing.seen import seen_through
from pcov.window.seeing.smoothing import overlap_at
from pcov.window.seeing.transforms import Grids
from pcov.window.seeing.view import View
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE
from pcov.window.window import FINE_HOLE

# In h/Mpc.
_SPACING, _FINEST_SPACING, _COARSEST_SPACING = 0.002, 0.0005, 0.0125  # of the model's nodes
_WITH_THAT_SPACING = 0.6  # the last edge, beyond which the spacing grows with it
_BEYOND, _LEAST_BEYOND = 0.2, 0.05  # how far the model reaches past the last edge, where modes are mixed
_HIGHEST_START = 0.005
_MOST_NODES, _FEWEST_NODES = 3000, 4


class NoWindowError(SettingsError):
    """The result is sound, but it cannot give a window matrix."""


@dataclass(frozen=True, eq=False)
class WindowMatrix:
    """A result's rows are `value @ model + offset`. The model has every `k` of its first multipole, then the next."""

    value: np.ndarray  # [row, column]
    k: np.ndarray  # the middle of each of the model's bins, in h/Mpc
    k_edges: np.ndarray
    ells: tuple[int, ...]  # of the model
    offset: np.ndarray  # [row]: what the estimator leaves of the shot noise, in the rows' unit

    __repr__ = briefly

    def applied_to(self, model: Model, of: str = "k") -> np.ndarray:
        if of != "k":
            raise SettingsError(f"of = {of!r}, but a power spectrum takes its model as a function of k: leave out `of`")
        return self.value @ model_values(model, self.k, self.ells, IN_K, _FEWEST_NODES).ravel() + self.offset


def window_matrix(
    views: Sequence[View], edges: np.ndarray, ell: np.ndarray, k_edges: Any = None, ells: Any = MULTIPOLES
) -> WindowMatrix:
    """For rows with `edges`[row, (lower, upper)] and the multipoles `ell`. Caps are combined as in equation (C5)."""
    require_enough_randoms(views)
    ells = checked_ells(ells)
    k_max, mixes = views[0].k_max, views[0].overlap is not None
    spacing = _SPACING * max(k_max / _WITH_THAT_SPACING, 1)
    reach = k_max + (max(_BEYOND, k_max / 3) if mixes else 2 * spacing)
    if k_edges is None:
        k_edges = spacing * np.arange(np.ceil(reach / spacing - 1e-6) + 1)
    else:
        drawn_on = (_HIGHEST_START, edges.max() + _LEAST_BEYOND) if mixes else (edges.min(), edges.max())
        k_edges = checked_edges(k_edges, drawn_on, _COARSEST_SPACING * spacing / _SPACING, edges.max())
        spacing = float(np.clip(np.median(np.diff(k_edges)), spacing * _FINEST_SPACING / _SPACING, spacing))
    nodes = (k_edges[1:] + k_edges[:-1]) / 2

    columns = [MULTIPOLES.index(each) for each in ells]
    rows = np.zeros((len(edges), len(ells) * len(nodes) + 1))
    for view in views:
        grids = Grids(nodes, spacing, k_max, reach, view.overlap.s[-1] if view.overlap else 0.0)
        seen = seen_through(view, grids)
        of_model = seen.of_model[:, :, columns].reshape(*seen.removed_noise.shape, -1)
        noise = -seen.removed_noise
        noise[MONOPOLE] += 1  # a lattice's modes put some of that into the other multipoles too
        binned = over_modes(np.dstack([of_model, view.shot_noise * noise]), grids.k, edges, ell, view.lattice)
        binned[:, -1] -= view.shot_noise * (ell == 0) * (not view.keeps_noise)
        rows += view.share * binned
    return WindowMatrix(rows[:, :-1], nodes, k_edges, ells, offset=rows[:, -1])


def window_multipoles(views: Sequence[View], s: Any) -> np.ndarray:
    """[L, s]: (2L+1) Q_L0(s)/A, for L = 0 to 8."""
    s = np.atleast_1d(numbers("s", s)).astype(float)
    if s.ndim != 1 or not (s >= 0).all():
        raise SettingsError("s must be a list of separations in Mpc/h, from 0 up")
    if views[0].overlap is None:
        raise NoWindowError("this result is for a window that does not mix modes, so it has no multipoles")
    require_enough_randoms(views)
    overlap = np.sum([view.share * overlap_at(view.overlap, s) for view in views if view.overlap], axis=0)
    return (overlap[:, :, MONOPOLE] / MEAN_SQUARE_OF_LEGENDRE).T


def require_enough_randoms(views: Sequence[View]) -> None:
    """Pairs are counted inwards for as long as there are enough, which must be down to the size of fine holes."""
    for overlap in (view.overlap for view in views):
        if overlap and overlap.is_counted and (nearest := overlap.s[1]) > FINE_HOLE:
            more = np.ceil(1.5 * (nearest / FINE_HOLE) ** 1.5)  # pairs go as N² s³
            raise NoWindowError(
                f"too few randoms for a window matrix: their pairs give the window to half a percent only beyond "
                f"{nearest:.0f} Mpc/h, and it is needed from {FINE_HOLE:.0f}. Run again with {more:.0f} times as "
                "many. The covariance needs no more"
            )


def checked_ells(ells: Any) -> tuple[int, ...]:
    given = one_or_several(ells)
    is_known = all(isinstance(each, Integral) and each in MULTIPOLES for each in given)
    if not (given and is_known and len(set(given)) == len(given)):
        raise SettingsError(f"ells are the model's multipoles: give some of 0, 2 and 4, each once, not {given}")
    return tuple(map(int, given))


def checked_edges(k_edges: Any, drawn_on: tuple[float, float], coarsest: float, up_to: float) -> np.ndarray:
    """The model's bins must cover what the rows draw on, and be no wider than `coarsest` below k = `up_to`."""
    k_edges = listed_edges("k_edges", k_edges)
    check_rising("k_edges", k_edges)
    k_edges = np.array(k_edges, float)
    first, last = drawn_on
    if k_edges[0] > first * (1 + 1e-6) or k_edges[-1] < last * (1 - 1e-6):
        raise SettingsError(
            f"k_edges are the model's bins, and go from {k_edges[0]:.4g} to {k_edges[-1]:.4g} h/Mpc, but the rows draw "
            f"on it from {first:.4g} to {last:.4g} at least: widen them, or cut the rows"
        )
    if not _FEWEST_NODES < len(k_edges) <= _MOST_NODES + 1:
        raise SettingsError(f"k_edges has {len(k_edges) - 1:,} bins: give from {_FEWEST_NODES} to {_MOST_NODES:,}")
    if (widest := np.diff(k_edges)[k_edges[:-1] < up_to].max()) > coarsest * (1 + 1e-6):
        raise SettingsError(
            f"k_edges are the model's bins, and one is {widest:.3g} h/Mpc wide, which cannot follow a spectrum's "
            f"wiggles: make them {coarsest:.3g} or narrower, up to k = {up_to:.3g}"
        )
    return k_edges
