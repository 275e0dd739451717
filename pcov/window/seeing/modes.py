"""Equation (W15): the mean of the seen multipoles over the modes of each row's bin."""

from functools import cache

import numpy as np

from pcov.binning import EDGE_TOLERANCE, mean_radius
from pcov.direction import MULTIPOLES
from pcov.jit import compiled
from pcov.window.seeing.transforms import hats
from pcov.window.seeing.view import Wavevectors
from pcov.window.separations import even_legendre

# Modes are summed one by one up to the k that holds this many, and this many pairs of a mode and a line of sight. The
# rest are so dense that they count as a continuum.
_MOST_MODES, _MOST_COSINES = 2_000_000, 60_000_000
_NODES_A_STEP = 2  # of a continuum's quadrature, for each step of the seen multipoles' k


def over_modes(
    seen: np.ndarray, k: np.ndarray, edges: np.ndarray, ell: np.ndarray, lattice: Wavevectors | None
) -> np.ndarray:
    """[row, column], from `seen`[L, k, column]. The rows have `edges`[row, (lower, upper)] and the multipoles `ell`."""
    coupling = _coupling(len(seen))
    bins, bin_of_row = np.unique(edges, axis=0, return_inverse=True)
    products = coupling.shape[-1]
    of_bins = []
    if lattice is not None and (is_summed := bins[:, 1] <= _last_summed(lattice)).any():
        of_bins = _on_lattice(bins[is_summed], lattice, products)
    of_bins += [_in_continuum(lower, upper, k[1], products) for lower, upper in bins[len(of_bins) :]]

    rows = np.empty((len(edges), seen.shape[-1]))
    for index, (wavenumbers, legendre) in enumerate(of_bins):
        on_k = hats(k, wavenumbers).T @ legendre  # [k, J]
        within = np.flatnonzero(on_k[:, 0])
        for row in np.flatnonzero(bin_of_row.ravel() == index):
            weights = coupling[MULTIPOLES.index(ell[row])] @ on_k[within].T  # [L, k]
            rows[row] = np.tensordot(weights, seen[:, within], 2)
    return rows


@cache
def _coupling(orders: int) -> np.ndarray:
    """[ℓ, L, J]: (2ℓ+1) L_ℓ L_L as a sum of the L_J. All three are even."""
    products = orders + len(MULTIPOLES) - 1
    mu, weights = np.polynomial.legendre.leggauss(2 * products)
    legendre = even_legendre(mu, products)
    weighted = (4 * np.arange(products) + 1)[:, None] * legendre  # (2J+1) L_J
    return np.einsum("am,bm,cm,m->abc", weighted[: len(MULTIPOLES)], legendre[:orders], weighted, weights / 2)


def _in_continuum(lower: float, upper: float, k_step: float, products: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node's k, and [node, J]: its share of the bin's modes times their mean L_J, which is zero past J = 0."""
    edges = np.linspace(lower, upper, int(_NODES_A_STEP * (upper - lower) / k_step) + 2)
    mean_k = mean_radius(edges[:-1], edges[1:])
    shares = np.diff(edges**3) / (upper**3 - lower**3)
    return mean_k, np.outer(shares, np.eye(1, products))


def _last_summed(lattice: Wavevectors) -> float:
    modes = min(_MOST_MODES, _MOST_COSINES / len(lattice.lines_of_sight))  # of one half of Fourier space
    return float(np.cbrt(modes * lattice.steps.prod() / (2 * np.pi / 3)))


def _on_lattice(bins: np.ndarray, lattice: Wavevectors, products: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The same for each of these bins, with one of each pair of modes (p, −p) as a node."""
    k, directions = modes_below(bins[:, 1].max(), lattice)
    legendre = _mean_legendre(directions, np.ascontiguousarray(lattice.lines_of_sight.T), products)
    spans = np.searchsorted(k, bins - EDGE_TOLERANCE * lattice.steps.min())
    return [(k[first:end], legendre[first:end] / (end - first)) for first, end in spans]


def modes_below(k_max: float, lattice: Wavevectors) -> tuple[np.ndarray, np.ndarray]:
    """Their rising k, and their directions as [mode, axis]. There is one of each pair (p, −p), and no p = 0."""
    reach = (k_max / lattice.steps).astype(int)
    along_axes = [step * np.arange(-n, n + 1) for step, n in zip(lattice.steps, reach, strict=True)]
    k = np.sqrt(sum(each**2 for each in np.meshgrid(*along_axes, indexing="ij", sparse=True)))
    one_half = np.arange(k.size // 2 + 1, k.size)
    used = one_half[k.ravel()[one_half] < k_max]
    used = used[np.argsort(k.ravel()[used])]

    vectors = np.column_stack([each[at] for each, at in zip(along_axes, np.unravel_index(used, k.shape), strict=True)])
    k = k.ravel()[used]
    return k, vectors / k[:, None]


@compiled(reorder=True)
def _mean_legendre(directions: np.ndarray, lines_of_sight: np.ndarray, products: int) -> np.ndarray:
    """[mode, J]: the mean of L_J(p̂·x̂) over the lines of sight, which are [axis, line]. J is even."""
    lines = lines_of_sight.shape[1]
    means = np.ones((len(directions), products))
    mu, even, odd = np.empty(lines), np.empty(lines), np.empty(lines)
    for mode in range(len(directions)):
        x, y, z = directions[mode, 0], directions[mode, 1], directions[mode, 2]
        for line in range(lines):
            mu[line] = x * lines_of_sight[0, line] + y * lines_of_sight[1, line] + z * lines_of_sight[2, line]
            even[line] = 1.0
            odd[line] = mu[line]
        for index in range(1, products):
            # Bonnet's recurrence, two orders at a time.
            to_even, to_odd = 1 / (2 * index), 1 / (2 * index + 1)
            total = 0.0
            for line in range(lines):
                even[line] = (2 - to_even) * mu[line] * odd[line] - (1 - to_even) * even[line]
                odd[line] = (2 - to_odd) * mu[line] * even[line] - (1 - to_odd) * odd[line]
                total += even[line]
            means[mode, index] = total / lines
    return means
