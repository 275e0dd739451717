"""Surveys cut from mock boxes, and their spectra, by estimators that share no code with pcov's."""

import io
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy import fft
from scipy.special import eval_legendre, sph_harm_y, spherical_jn

import pcov
from pcov.formats.atomic import write_atomically
from pcov.painting.clouds import paint

BOX = 500.0
NORMALISATIONS = ("density", "fixed", "mesh")


def irregular_mask(cells):
    """A tilted lump with a shaft through it, and a weight that falls from 1.4 to 0.6 across it."""
    x, y, z = (np.indices((cells,) * 3) + 0.5) / cells - 0.5
    inside = (x**2 + (y - 0.5 * z) ** 2 + 1.5 * z**2 < 0.26) & ((x - 0.15) ** 2 + (y + 0.1) ** 2 > 0.015)
    return inside * (1 - 0.8 * x)


class Grid:
    """The modes of a real-to-complex transform that fall in some bins."""

    def __init__(self, side, cells, edges):
        self.side, self.cells = side, cells
        full, half = (np.rint(each(cells, 1 / cells)) for each in (np.fft.fftfreq, np.fft.rfftfreq))
        n = np.array(np.meshgrid(full, full, half, indexing="ij"))
        self.window = np.sinc(n / cells).prod(axis=0).astype("f4")
        n, k = n.reshape(3, -1), 2 * np.pi / side * np.linalg.norm(n, axis=0).ravel()
        # A bin of a coarse lattice is a few percent wider or thinner than its edges say. These hold as many modes.
        below = [np.sum((k < edge) * (1 + (n[2] > 0))) for edge in edges]
        self.true_edges = 2 * np.pi / side * np.cbrt(0.75 / np.pi * np.array(below))
        self.used = np.flatnonzero((k >= edges[0]) & (k < edges[-1]))
        self.directions, k = n[:, self.used] / np.linalg.norm(n[:, self.used], axis=0), k[self.used]
        inside = np.array([(lo <= k) & (k < hi) for lo, hi in pairwise(edges)]) * (1 + (self.directions[2] > 0))
        self.averaging = inside / inside.sum(axis=1, keepdims=True)

    def modes(self, field):
        return fft.rfftn(field).ravel()[self.used]


class Masked:
    """The power of a periodic field times a mask, which lies in the box's corner."""

    def __init__(self, weights, repeat, side, cells, edges):
        self.grid, self.w = Grid(side, cells, edges), np.zeros((cells,) * 3, "f4")
        fine = weights.repeat(repeat, 0).repeat(repeat, 1).repeat(repeat, 2)
        self.w[: len(fine), : len(fine), : len(fine)] = fine
        self.normalisation = side**3 / cells**3 / np.sum(self.w**2)
        # The mask is constant in each cell. As mere samples, it would have too much weight at high k.
        self.w = fft.irfftn(fft.rfftn(self.w) * self.grid.window)

    def of_each_mode(self, delta, shift):
        return self.normalisation * np.abs(fft.rfftn(self.w * np.roll(delta, shift, (0, 1, 2))).ravel()) ** 2

    def __call__(self, delta, shift):
        return self.grid.averaging @ self.of_each_mode(delta, shift)[self.grid.used]


def continuous_rows(side, cells, edges, ells):
    """Weights on a transform's lattice that average over whole shells, about x, for a field within half of the box.

    Plain sums over so coarse a lattice would leak a few percent of the monopole into P₄.
    """
    lags = np.array(np.meshgrid(*[np.fft.fftfreq(cells, 1 / side)] * 3, indexing="ij"))
    s, rows = np.linalg.norm(lags, axis=0), []
    radii, place = np.unique(s, return_inverse=True)
    for ell, (lo, hi) in product(ells, pairwise(edges)):
        k = lo + (hi - lo) * (np.arange(50) + 0.5) / 50
        radial = (spherical_jn(ell, np.outer(radii, k)) @ k**2 / np.sum(k**2))[place].reshape(s.shape)
        row = fft.rfftn((2 * ell + 1) * (-1) ** (ell // 2) * radial * eval_legendre(ell, lags[0] / s.clip(1e-9))).real
        row[..., 1:-1] *= 2
        rows.append(row.ravel() / cells**3)
    return np.array(rows, "f4")


def real_harmonics(ell, x, y, z):
    """Scaled so that their products at two directions add up to L_ℓ of the angle between them."""
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    each = [sph_harm_y(ell, m, polar, azimuth) * np.sqrt(4 * np.pi / (2 * ell + 1)) for m in range(ell + 1)]
    return np.array([each[0].real, *(np.sqrt(2) * part for one in each[1:] for part in (one.real, one.imag))], "f4")


class Sky:
    """A patch of 32 by 28 degrees with holes, from 430 to 770 Mpc/h, whose density falls to 0.28 of the boxes'."""

    CENTRE, DENSITY, FKP_POWER = np.array([600.0, 0, 0]), 1.12e-4, 2e4
    SIDE, CELLS, RANDOMS = 720.0, 72, 400_000
    EDGES = np.linspace(0.04, 0.2, 9)

    def __init__(self):
        random = np.random.default_rng(0)
        self.holes = random.uniform([-16, -14, 0.7], [16, 14, 2], (14, 3))
        drawn = self.CENTRE + BOX * (random.random((8 * self.RANDOMS, 3)) - 0.5)
        points = drawn[random.random(len(drawn)) < self.selection(drawn)]
        self.galaxies = self.DENSITY * BOX**3 * self.systematic(points).sum() / len(drawn)
        self.points = points[: self.RANDOMS]
        self.grid, self.corner = Grid(self.SIDE, self.CELLS, self.EDGES), self.CENTRE - self.SIDE / 2
        places = np.indices((self.CELLS,) * 3) * self.SIDE / self.CELLS + self.corner[:, None, None, None]
        self.harmonics = {
            ell: (real_harmonics(ell, *places), real_harmonics(ell, *self.grid.directions)) for ell in (2, 4)
        }
        self.random_weights = self.weights(self.points)
        self.random_field = self.painted(self.points, self.random_weights)
        self.random_cloud = self.painted(self.points, self.random_weights, "CIC")
        self.random_noise = np.sum(self.random_weights**2)
        self.random_norm = np.sum(self.random_weights * self.fkp(self.points) * self.density(self.points))
        self.mean_alpha = self.galaxies / self.systematic(self.points).sum()

    def angles(self, points):
        r = np.linalg.norm(points, axis=1)
        return np.degrees(np.arctan2(points[:, 1], points[:, 0])), np.degrees(np.arcsin(points[:, 2] / r))

    def selection(self, points):
        r, (ra, dec) = np.linalg.norm(points, axis=1), self.angles(points)
        seen = (abs(ra) < 16) & (abs(dec) < 14) & (r > 430) & (r < 770)
        for x, y, radius in self.holes:
            seen &= (ra - x) ** 2 + (dec - y) ** 2 > radius**2
        return seen * self.density(points) / self.DENSITY

    def density(self, points):
        return self.DENSITY * np.exp(-(((np.linalg.norm(points, axis=1) - 430) / 300) ** 2))

    def fkp(self, points):
        return 1 / (1 + self.FKP_POWER * self.density(points))

    def systematic(self, points):
        return np.ones(len(points))

    def weights(self, points):
        return self.systematic(points) * self.fkp(points)

    def randoms(self, normalisation="density"):
        at = self.points
        return pcov.Randoms(
            at, self.density(at), self.fkp(at), self.galaxies, normalisation, systematic=self.systematic(at)
        )

    def observed(self, galaxies, random):
        """From a random place in the box, turned at random, with each shifted along its own line of sight."""
        axes = random.permutation(3)
        points = self.CENTRE + (galaxies.positions[:, axes] + BOX * random.random(3)) % BOX - BOX / 2
        sight = points / np.linalg.norm(points, axis=1, keepdims=True)
        points += sight * np.sum(sight * galaxies.shifts[:, axes], axis=1, keepdims=True)
        return points[random.random(len(points)) < self.selection(points)]

    def painted(self, points, weights, assignment="PCS"):
        mesh = np.zeros((self.CELLS,) * 3, "f4")
        paint(mesh, points - self.corner, self.SIDE, assignment, weights)
        return mesh

    def raw_multipoles(self, points):
        """Yamamoto's P₀, P₂ and P₄ with their shot noise, times the normalisation; and α."""
        weights = self.weights(points)
        alpha = weights.sum() / self.random_weights.sum()
        field, grid = self.painted(points, weights) - np.float32(alpha) * self.random_field, self.grid
        plain = grid.modes(field)
        weighted = [plain] + [
            (2 * ell + 1) * sum(of_k * grid.modes(of_x * field) for of_x, of_k in zip(*each, strict=True))
            for ell, each in self.harmonics.items()
        ]
        return (weighted * plain.conj()).real / grid.window.ravel()[grid.used] ** 8 @ grid.averaging.T, alpha

    def multipoles(self, points):
        """[normalisation, row], less the survey's own shot noise."""
        (raw, alpha), weights = self.raw_multipoles(points), self.weights(points)
        raw[0] -= np.sum(weights**2) + alpha**2 * self.random_noise
        on_mesh = np.sum(self.painted(points, weights, "CIC") * self.random_cloud, dtype=float)
        by_name = {
            "density": alpha * self.random_norm * alpha / self.mean_alpha,  # n̄ is scaled to the survey's own count
            "fixed": alpha * self.random_norm,
            "mesh": alpha * on_mesh / (self.SIDE / self.CELLS) ** 3,
        }
        return np.array([raw.ravel() / by_name[name] for name in NORMALISATIONS])


class VetoedSky(Sky):
    """The same with a quarter of its area in holes of 1 arcmin, and tiles of 4 degrees, 60 to 100% complete."""

    def __init__(self):
        random = np.random.default_rng(1)
        self.open, self.completeness = random.random((2000, 2000)) > 0.25, random.choice([0.6, 0.8, 1], (8, 8))
        super().__init__()

    def on_sky(self, pixels, points):
        place = (np.array(self.angles(points)) + 16) / 32 * len(pixels)
        return pixels[tuple(place.astype(int).clip(0, len(pixels) - 1))]

    def selection(self, points):
        return super().selection(points) * self.on_sky(self.open, points) / self.systematic(points)

    def systematic(self, points):
        return 1 / self.on_sky(self.completeness, points)


MASK_CELLS, MASK_SIDE, MASK_EDGES = 18, 72 / 128 * BOX, np.linspace(0.075, 0.4, 14)
SKIES = {"sky": cache(Sky), "vetoed": cache(VetoedSky)}


@cache
def masked():
    return Masked(irregular_mask(MASK_CELLS), 4, BOX, 128, MASK_EDGES)


@dataclass(frozen=True)
class Cutouts:
    """A record of cut-outs from each box: two of matter in a mask, or some `draws` of galaxies on one of the skies."""

    kind: str
    draws: int = 2

    def path(self, cache, index):
        return cache / f"{self.kind}-cutouts-{self.draws}" / f"{index}.npy"

    def writer(self, cache, pool):
        return self.write

    def write(self, universe, path):
        if self.kind == "matter":
            delta = fft.irfftn(fft.rfftn(universe.field) / masked().grid.window ** 4)
            spectra = [masked()(delta, shift) for shift in (0, 64)]
        else:
            random, sky = np.random.default_rng([*universe.seed, 3]), SKIES[self.kind]()
            spectra = [sky.multipoles(sky.observed(universe.galaxies, random)) for _ in range(self.draws)]
        np.save(content := io.BytesIO(), spectra)
        write_atomically(path, content.getvalue())

    def spectra(self, cache, count):
        """[box, cut-out, ...]"""
        return np.array([np.load(self.path(cache, index)) for index in range(count)])
