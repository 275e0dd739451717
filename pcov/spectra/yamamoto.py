"""Multipoles about each point's own line of sight, by splitting L_ℓ(k̂·x̂) into harmonics of k̂ and of x̂.

The formulas are in docs/method-surveys.md.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from pcov.jit import compiled
from pcov.painting.frame import Frame
from pcov.parallel.group import Group
from pcov.spectra.band import Band, Lattice, PerAxis
from pcov.spectra.transform import Strip, add_lines, deconvolution, transform_planes

SHELL_WIDTH = 1e-4  # h/Mpc


@cache
def harmonics(ell: int) -> np.ndarray:
    """[m, i, j]: the 𝒴_m of equation (E20), as the coefficients of x^(ℓ−i−j) y^i z^j for unit vectors.

    Over any set of directions, the matrix L_ℓ(a·b) has the rank 2ℓ + 1. Its eigenvectors, times the roots of their
    eigenvalues, are therefore a set of real harmonics at those directions.
    """
    directions = np.random.default_rng(0).standard_normal((3, 100))  # any that are general enough serve
    directions = directions / np.linalg.norm(directions, axis=0)
    eigenvalues, eigenvectors = np.linalg.eigh(eval_legendre(ell, directions.T @ directions))
    nonzero = slice(-(2 * ell + 1), None)
    values = eigenvectors[:, nonzero] * np.sqrt(eigenvalues[nonzero])  # [direction, m]

    # The polynomials that have those values.
    x, y, z = directions
    i, j = np.nonzero(np.add.outer(range(ell + 1), range(ell + 1)) <= ell)
    monomials = x[:, None] ** (ell - i - j) * y[:, None] ** i * z[:, None] ** j  # [direction, monomial]
    coefficients = np.zeros((2 * ell + 1, ell + 1, ell + 1))
    coefficients[:, i, j] = np.linalg.lstsq(monomials, values)[0].T
    return coefficients


@compiled(reorder=True)
def _times_harmonic(
    coefficients: np.ndarray, x: float, y: np.ndarray, z: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """out[y, z] = values times 𝒴_m of the direction of (x, y, z), for ℓ = 2 or 4. At the origin that is 0.

    𝒴_m is a polynomial of degree ℓ, over |x|^ℓ. It is reduced to one in y and z, and then in z alone, by Horner's rule.
    """
    ell = len(coefficients) - 1
    in_plane = np.zeros((5, 5))  # [j, i]: the coefficients of z^j y^i, at this x
    along_z = np.zeros(5, np.float32)  # [j]: those of z^j, at this x and y
    for i in range(ell + 1):
        for j in range(ell + 1 - i):
            in_plane[j, i] = coefficients[i, j] * x ** (ell - i - j)
    for row in range(len(y)):
        at = y[row]
        for j in range(5):
            c = in_plane[j]
            along_z[j] = c[0] + at * (c[1] + at * (c[2] + at * (c[3] + at * c[4])))
        c0, c1, c2, c3, c4 = along_z
        across = np.float32(x * x + at * at + 1e-12)
        source = values[row]
        target = out[row]
        for k in range(len(z)):
            squared_length = across + z[k] * z[k]
            length_to_the_ell = squared_length * squared_length if ell == 4 else squared_length
            polynomial = c0 + z[k] * (c1 + z[k] * (c2 + z[k] * (c3 + z[k] * c4)))
            target[k] = source[k] * polynomial / length_to_the_ell


def _filled_rows(plane: np.ndarray) -> Strip:
    filled = np.flatnonzero(plane.any(axis=1))
    return Strip(int(filled[0]), plane[filled[0] : filled[-1] + 1]) if len(filled) else Strip(0, plane[:0])


def yamamoto_bands(
    slab: np.ndarray,
    ells: Sequence[int],
    assignment: str,
    frame: Frame,
    lattice: Lattice,
    group: Group,
    k_max: float | None = None,
) -> list[Band]:
    """Equation (E10): F_ℓ for each ℓ, by equation (E20), from this rank's planes of the painted field.

    Only the monopole is ever a free leg, so the others need no halo, and no modes beyond `k_max`.
    """
    cells = PerAxis(sum(group.gather(len(slab))), *slab.shape[1:])
    strips = list(map(_filled_rows, slab))
    x, y, z = (each.astype(np.float32) for each in frame.coordinates(cells))
    kx, ky, kz = (np.arange(-n, n + 1, dtype=np.float32) * k for n, k in zip(lattice.reach, lattice.steps, strict=True))
    deconvolving = deconvolution(cells, lattice.reach, assignment)
    ones = np.ones((len(kx), len(ky)), np.float32)

    def field_times_harmonic(harmonic: np.ndarray) -> Iterator[Strip]:
        """F(x) 𝒴_m(x̂), a plane at a time."""
        for at, (first, rows) in zip(x[group.share(cells.x)], strips, strict=True):
            weighted = np.empty_like(rows)
            _times_harmonic(harmonic, at, y[first : first + len(rows)], z, rows, weighted)
            yield Strip(first, weighted)

    def harmonic_of_modes(with_z_first: np.ndarray, nz: int) -> np.ndarray:
        """𝒴_m(p̂) in one plane of modes."""
        values = np.empty_like(ones)
        _times_harmonic(with_z_first, kz[lattice.reach.z + nz], kx, ky, ones, values)
        return values

    bands = [Band.empty(lattice, group) for _ in ells]
    lines = None  # each transform reuses the last one's memory
    for ell, band in zip(ells, bands, strict=True):
        scale = (2 * ell + 1) * np.prod(cells, dtype=float)  # a transform is a mean over the cells, and F_ℓ a sum
        needed = lattice.within(k_max**2) if ell and k_max else None
        for harmonic in harmonics(ell):
            planes = field_times_harmonic(harmonic) if ell else iter(strips)
            lines = transform_planes(planes, cells, lattice.reach, group, needed, lines)
            weight_of_modes = partial(harmonic_of_modes, _with_z_first(harmonic)) if ell else None
            add_lines(lines, deconvolving, scale, band, weight_of_modes)
        if not ell:
            band.fill_halo(group)
    return bands


def _with_z_first(harmonic: np.ndarray) -> np.ndarray:
    """The same polynomial, as the coefficients of z^(ℓ−i−j) x^i y^j."""
    ell = len(harmonic) - 1
    turned = np.zeros_like(harmonic)
    i, j = np.nonzero(np.add.outer(range(ell + 1), range(ell + 1)) <= ell)
    turned[ell - i - j, i] = harmonic[i, j]
    return turned


class ThinShells(NamedTuple):
    """Sums over the modes, k and −k both, in shells `SHELL_WIDTH` wide from k = 0. The zero mode is left out."""

    modes: np.ndarray
    k: np.ndarray
    power: np.ndarray  # [multipole, shell]: of Re F_ℓ F₀*

    def within(self, k_edges: np.ndarray) -> "ThinShells":
        """The same in bins. An edge within a shell takes its share of that."""
        places = np.round(np.asarray(k_edges) / SHELL_WIDTH, 6)

        def binned(values: np.ndarray) -> np.ndarray:
            running_sum = np.append(0, np.cumsum(values))
            below_edges = np.interp(places, np.arange(len(running_sum)), running_sum)
            return np.diff(below_edges)

        return ThinShells(binned(self.modes), binned(self.k), np.array([binned(each) for each in self.power]))


def thin_shells(bands: Sequence[Band], monopole: Band, k_max: float, group: Group) -> ThinShells:
    """The sum over p in equation (E11), at q = 0. The `monopole` is the same field's, or another's."""
    shells = round(k_max / SHELL_WIDTH)
    sums = np.zeros((len(bands), shells, 3))
    for nz in monopole.own:
        for band, own in zip(bands, sums, strict=True):
            _add_products_by_shell(band.plane(nz), monopole.plane(nz), nz, monopole.lattice.steps, own)
    count, k, power = np.moveaxis(group.sum(sums), -1, 0)
    return ThinShells(count[0], k[0], power)


@compiled
def _add_products_by_shell(held: np.ndarray, free: np.ndarray, nz: int, steps: tuple, sums: np.ndarray) -> None:
    """Add 1, |k| and Re held free* to sums[shell], for a plane and its mirror image."""
    rows, columns = held.shape
    weight = 2.0 if nz else 1.0
    for i in range(rows):
        row = (nz * steps[2]) ** 2 + ((i - rows // 2) * steps[0]) ** 2
        for j in range(columns):
            k = np.sqrt(row + ((j - columns // 2) * steps[1]) ** 2)
            if 0 < k < len(sums) * SHELL_WIDTH:
                shell = sums[min(int(k / SHELL_WIDTH), len(sums) - 1)]
                shell[0] += weight
                shell[1] += weight * k
                shell[2] += weight * (held[i, j] * np.conj(free[i, j])).real
