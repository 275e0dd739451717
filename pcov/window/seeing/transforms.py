"""From a model's nodes to its correlation function, and from there back to k. Equation (W14) has both."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from pcov.direction import MULTIPOLES
from pcov.window.separations import i_to_the

_TABLE_STEP = 0.02  # in ks. Interpolation then errs by 5e-5 of a Bessel function's amplitude
_TAIL = 4  # the model fades over this many times its last node
_HANDOVER = 0.2  # the share of the model's reach over which the fine steps in k hand over to the coarse ones
_POWERS = -np.arange(5.0)  # of k, in a smooth tail
_COARSE = 10  # the coarse step over the fine one


def hats(grid: np.ndarray, points: np.ndarray) -> scipy.sparse.csr_array:
    """[point, grid]: linear interpolation."""
    knots = np.concatenate([grid[:1], grid, grid[-1:]])
    return scipy.interpolate.BSpline.design_matrix(points.clip(grid[0], grid[-1]), knots, 1)


def continued(nodes: np.ndarray, k: np.ndarray) -> np.ndarray:
    """[k, node]: a model at `k` from its values at the nodes. It is a cubic spline, and past them it falls as 1/k."""
    spline = scipy.interpolate.CubicSpline(nodes, np.eye(len(nodes)))
    beyond = np.maximum(k / nodes[-1], 1)
    return spline(np.minimum(k, nodes[-1])) * (_fading(beyond) / beyond)[:, None]


def continued_smoothly(nodes: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The same with no kink at the last node, which would ring through ξ. Equation (X34).

    Over the last octave the spline hands over to the sum of powers that fits it there.
    """
    start = nodes[-1] / 2
    is_fitted = nodes > start
    fit = np.zeros((len(_POWERS), len(nodes)))
    fit[:, is_fitted] = np.linalg.pinv((nodes[is_fitted, None] / start) ** _POWERS)
    tail = np.maximum(k[:, None] / start, 1) ** _POWERS @ fit
    handed_over = rising(k, start, nodes[-1])
    fading = _fading(np.maximum(k / nodes[-1], 1))
    return continued(nodes, k) * (1 - handed_over)[:, None] + tail * (handed_over * fading)[:, None]


def rising(x: np.ndarray, start: float, end: float) -> np.ndarray:
    """Smoothly from 0 to 1."""
    return scipy.special.betainc(4, 4, np.clip((x - start) / (end - start), 0, 1))


def _fading(times_last_node: np.ndarray) -> np.ndarray:
    return np.exp(-(((times_last_node - 1) / _TAIL) ** 4))


class Bessel:
    """j_ℓ(ks) as [k, s], read from a table: scipy takes ten times as long for each value."""

    def __init__(self, k: np.ndarray, s: np.ndarray) -> None:
        place = np.outer(k / _TABLE_STEP, s)
        self._below = place.astype(np.int32)
        self._past = (place - self._below).astype(np.float32)
        self._size = 1 << int(self._below.max() + 1).bit_length()

    def __call__(self, ell: int) -> np.ndarray:
        values, differences = _table(ell, self._size)
        return values.take(self._below) + self._past * differences.take(self._below)


@cache
def _table(ell: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    values = scipy.special.spherical_jn(ell, _TABLE_STEP * np.arange(size + 1))
    return values[:-1].astype(np.float32), np.diff(values).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Grids:
    """Even steps of k and of s, fine enough for sums to stand for the integrals."""

    nodes: np.ndarray  # of the model
    spacing: float  # in k, of the finest feature that the model can have
    k_max: float  # of the rows
    reach: float  # up to which the model is followed in detail
    widest_pair: float

    @property
    def _k_step(self) -> float:
        return self.spacing / 3

    @property
    def _last_k(self) -> float:
        """Where the model has faded."""
        return min(self.nodes[-1], 2 * self.reach) * (1 + 1.5 * _TAIL)

    @cached_property
    def k(self) -> np.ndarray:
        """At which the seen multipoles are found. The first is 0."""
        return self._k_step * np.arange(int(self.k_max / self._k_step) + 2)

    @cached_property
    def s(self) -> np.ndarray:
        """A spline with this spacing has no correlation beyond 2π over it."""
        step = min(np.pi / (self._last_k + self.k_max), self.widest_pair / 200)
        return np.arange(step, min(self.widest_pair, 2 * np.pi / self.spacing), step)

    @property
    def s_step(self) -> float:
        return float(self.s[0])

    @cached_property
    def xi(self) -> np.ndarray:
        """[ℓ', s, node]: ξ_ℓ'(s) for a model that is 1 at one node.

        Far beyond the rows only the model's broad shape counts, which gives ξ at small s. So coarse steps do there.
        """
        handed_over = self.reach * (1 + _HANDOVER)
        xi = np.zeros((len(MULTIPOLES), len(self.s), len(self.nodes)))
        for is_fine, step in ((True, self._k_step), (False, _COARSE * self._k_step)):
            k = np.arange(step, handed_over, step) if is_fine else np.arange(self.reach, self._last_k, step)
            coarse_share = rising(k, self.reach, handed_over)
            share = 1 - coarse_share if is_fine else coarse_share
            integrand = continued(self.nodes, k) * (share * k**2 * step / (2 * np.pi**2))[:, None]

            resolved = self.s < np.pi / step
            bessel = Bessel(k, self.s[resolved])
            for index, ell in enumerate(MULTIPOLES):
                xi[index, resolved] += i_to_the(ell) * bessel(ell).T @ integrand
        return xi

    @cached_property
    def _bessel(self) -> Bessel:
        return Bessel(self.k, self.s)

    def to_multipole(self, ell: int) -> np.ndarray:
        """[k, s]: (2ℓ+1) i^ℓ j_ℓ(ks)."""
        return (2 * ell + 1) * i_to_the(ell) * self._bessel(ell)
