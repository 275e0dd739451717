"""What the radial integral constraint takes from the Gaussian term. The formulas are in docs/method-surveys.md."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from pcov.window.overlap_integral import NodesOfBin
from pcov.window.seeing.cone import Cone
from pcov.window.seeing.shells import BetweenShells, as_products, held_distance, pairs_of_shells
from pcov.window.separations import ORDERS
from pcov.window.shuffling.lost_power import under_w22

_STEP_IN_PHASE, _FEWEST_STEPS = 2.0, 60  # between shells
_FINE = 4  # steps of s in each of those
_PAIRS_AT_ONCE = 64
_CHORDS = np.linspace(0, 1.1, 1000)  # over that of the last ring, and to beyond its edge
_NEGLIGIBLE = 250.0  # k times the sky's width, beyond which a bin has under 10⁻⁴ of its modes along the line of sight
_MOST_LOST = 0.9  # of any combination's variance. The term's own errors are too large to tell a smaller remainder


def left_by_shuffling(
    gaussian: np.ndarray, cone: Cone, spectrum: np.ndarray, k_edges: np.ndarray, ells: tuple[int, ...]
) -> np.ndarray:
    """The matrix `left` of equation (G25), as [row, row']. `spectrum` is on the grid `K`, with its shot noise."""
    return left_of(gaussian, lost_variance(cone, spectrum, k_edges, ells))


def left_of(gaussian: np.ndarray, lost: np.ndarray) -> np.ndarray:
    # In very thin bins the term may be singular within its errors, which (G12) mends later.
    variances = np.diag(np.diag(gaussian))
    least = scipy.linalg.eigvalsh(gaussian, variances)[0]
    definite = gaussian + max(1e-6 - least, 0) * variances

    shares, combinations = scipy.linalg.eigh(lost, definite)
    return definite @ (combinations * np.sqrt(1 - shares.clip(0, _MOST_LOST))) @ combinations.T


def lost_variance(cone: Cone, spectrum: np.ndarray, k_edges: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
    """Equation (G23), as [row, row']."""
    weighted = under_w22(cone)
    area = np.pi / cone.pairs.max() / np.average(held_distance(weighted, cone.distance) ** -2, weights=weighted.radial)
    bins = int(np.count_nonzero(k_edges[:-1] * np.sqrt(area) < _NEGLIGIBLE))
    rows = np.flatnonzero(np.tile(np.arange(len(k_edges) - 1) < bins, len(ells)))
    lost = np.zeros((len(ells) * (len(k_edges) - 1),) * 2)
    if bins:
        step = min(_STEP_IN_PHASE / k_edges[bins], np.ptp(cone.distance) / _FEWEST_STEPS)
        transforms = partial(_transforms, spectrum, k_edges[: bins + 1], ells, step)
        lost[np.ix_(rows, rows)] = lost_over_shells(cone, transforms, step)
    return lost


def lost_over_shells(
    cone: Cone, in_steps: Callable[[np.ndarray], np.ndarray], step: float, reach: float = np.inf
) -> np.ndarray:
    """The same for any rows. `in_steps` gives their ξ_aJ between edges in s, as [order, s, row]; it ends at `reach`."""
    cone = under_w22(cone)
    # Shells are apart by a whole number of the fine steps, so that each sum over s starts where it should.
    r1, r2, shares = pairs_of_shells(cone, np.arange(0, min(np.ptp(cone.distance), reach) + step, step))
    chords = cone.chord[-1] * _CHORDS
    widest = np.sqrt((r2 - r1) ** 2 + r1 * r2 * chords[-1] ** 2).clip(0, reach)  # [pair of shells]
    edges = np.arange(0, widest.max() + step, step / _FINE)
    s = (edges[1:] + edges[:-1]) / 2
    xi = in_steps(edges)

    # 2T − tt is a sum of products. Each of their patterns is integrated over χ², from 0 to each chord.
    strengths, patterns = zip(*as_products(2 * cone.triples - np.outer(cone.pairs, cone.pairs)), strict=True)
    at_chords = [cone.at(chords, each) for each in patterns]
    within_chords = scipy.integrate.cumulative_trapezoid(at_chords, chords**2, initial=0)

    lost = np.zeros((xi.shape[-1],) * 2)
    for start in range(0, len(shares), _PAIRS_AT_ONCE):
        some = slice(start, start + _PAIRS_AT_ONCE)
        near, far = r1[some], r2[some]
        first, last = np.searchsorted(s, [np.min(far - near), widest[some].max()])
        squared_chords = (edges[first : last + 1] ** 2 - (far - near)[:, None] ** 2) / (near * far)[:, None]
        ends = BetweenShells.of(near, far, s[first:last], range(0, 2 * ORDERS, 2)).ends  # 𝓛_J, as [pair, J, s]
        xi_here = xi[:, first:last].reshape(-1, xi.shape[-1])
        for strength, within in zip(strengths, within_chords, strict=True):
            of_steps = np.diff(np.interp(squared_chords, chords**2, within)).astype(np.float32)  # [pair, s]
            over_sky = (ends * of_steps[:, None]).reshape(len(near), -1) @ xi_here  # of (G24), as [pair, row]
            lost += 2 * strength * (shares[some] * over_sky.T) @ over_sky
    return (lost + lost.T) / 2


def _transforms(
    spectrum: np.ndarray, k_edges: np.ndarray, ells: tuple[int, ...], step: float, edges: np.ndarray
) -> np.ndarray:
    """Equation (G15), as [order, s, row]. It is splined from coarser steps, over which it is even about 0."""
    s = (edges[1:] + edges[:-1]) / 2
    coarse = step * np.arange(-_FINE, s[-1] / step + _FINE)
    xi = np.zeros((len(ells), len(k_edges) - 1, len(coarse), ORDERS))
    for index, (lower, upper) in enumerate(pairwise(k_edges)):
        nodes = NodesOfBin.of(lower, upper, np.abs(coarse))
        xi[:, index, : len(nodes.s)] = nodes.transforms([spectrum], ells)[0]
    by_row = xi.reshape(-1, len(coarse), ORDERS).T
    return np.ascontiguousarray(scipy.interpolate.make_interp_spline(coarse, by_row, 5, axis=1)(s), np.float32)
