"""Multipoles about each point's own line of sight, by splitting L_ℓ(k̂·x̂) into harmonics of k̂ and of x̂."""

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
    """[m, i, j]: the coefficients of x^(ℓ−i−j) y^i z^j, such that Σ_m Y_m(a) Y_m(b) = L_ℓ(a·b) for unit vectors."""
    directions = np.random.default_rng(0).standard_normal((3, 100))  # any that are general enough serve
    x, y, z = directions = directions / np.linalg.norm(directions, axis=0)
    sizes, vectors = np.linalg.eigh(eval_legendre(ell, directions.T @ directions))
    values = vectors[:, -(2 * ell + 1) :] * np.sqrt(sizes[-(2 * ell + 1) :])
    i, j = np.nonzero(np.add.outer(range(ell + 1), range(ell + 1)) <= ell)
    monomials = x[:, None] ** (ell - i - j) * y[:, None] ** i * z[:, None] ** j
    coefficients = np.zeros((2 * ell + 1, ell + 1, ell + 1))
    coefficients[:, i, j] = np.linalg.lstsq(monomials, values)[0].T
    return coefficients


@compiled(reorder=True)
def _times_harmonic(
    coefficients: np.ndarray, x: float, y: np.ndarray, z: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """out[y, z] = values times Y_m of the direction of (x, y, z), for ℓ = 2 or 4. At the origin that is 0."""
    ell, in_plane, along_z = len(coefficients) - 1, np.zeros((5, 5)), np.zeros(5, np.float32)
    for i in range(ell + 1):
        for j in range(ell + 1 - i):
            in_plane[j, i] = coefficients[i, j] * x ** (ell - i - j)
    for row in range(len(y)):
        at = y[row]
        for j in range(5):
            c = in_plane[j]
            along_z[j] = c[0] + at * (c[1] + at * (c[2] + at * (c[3] + at * c[4])))
        c0, c1, c2, c3, c4 = along_z
        across, source, target = np.float32(x * x + at * at + 1e-12), values[row], out[row]
        for k in range(len(z)):
            squared = across + z[k] * z[k]
            length = squared * squared if ell == 4 else squared
            target[k] = source[k] * (c0 + z[k] * (c1 + z[k] * (c2 + z[k] * (c3 + z[k] * c4)))) / length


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
    """Equation (E10): F_ℓ for each ℓ, from this rank's planes of the painted field.

    Only the monopole is ever a free leg, so the others need no halo, and no modes beyond `k_max`.
    """
    cells, strips = PerAxis(sum(group.gather(len(slab))), *slab.shape[1:]), list(map(_filled_rows, slab))
    x, y, z = (each.astype(np.float32) for each in frame.coordinates(cells))
    kx, ky, kz = (np.arange(-n, n + 1, dtype=np.float32) * k for n, k in zip(lattice.reach, lattice.steps, strict=True))
    factors, ones = deconvolution(cells, lattice.reach, assignment), np.ones((len(kx), len(ky)), np.float32)

    def of_place(harmonic: np.ndarray) -> Iterator[Strip]:
        for at, (first, rows) in zip(x[group.share(cells.x)], strips, strict=True):
            _times_harmonic(harmonic, at, y[first : first + len(rows)], z, rows, weighted := np.empty_like(rows))
            yield Strip(first, weighted)

    def of_wavevector(with_z_first: np.ndarray, nz: int) -> np.ndarray:
        _times_harmonic(with_z_first, kz[lattice.reach.z + nz], kx, ky, ones, weight := np.empty_like(ones))
        return weight

    bands, lines = [Band.empty(lattice, group) for _ in ells], None
    for ell, band in zip(ells, bands, strict=True):
        scale, needed = (2 * ell + 1) * np.prod(cells, dtype=float), lattice.within(k_max**2) if ell and k_max else None
        for harmonic in harmonics(ell):
            planes = of_place(harmonic) if ell else iter(strips)
            lines = transform_planes(planes, cells, lattice.reach, group, needed, lines)
            add_lines(lines, factors, scale, band, partial(of_wavevector, _with_z_first(harmonic)) if ell else None)
        if not ell:
            band.fill_halo(group)
    return bands


def _with_z_first(harmonic: np.ndarray) -> np.ndarray:
    """The same polynomial, as the coefficients of z^(ℓ−i−j) x^i y^j."""
    ell, turned = len(harmonic) - 1, np.zeros_like(harmonic)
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
            return np.diff(np.interp(places, np.arange(len(values) + 1), np.append(0, np.cumsum(values))))

        return ThinShells(binned(self.modes), binned(self.k), np.array([binned(each) for each in self.power]))


def thin_shells(bands: Sequence[Band], k_max: float, group: Group) -> ThinShells:
    """The first band is the monopole's."""
    monopole, shells = bands[0], round(k_max / SHELL_WIDTH)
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
