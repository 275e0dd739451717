"""A mock survey: a patch of sky with holes, patchy completeness and fibre collisions, and a density that falls with
distance while the bias rises."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pcov.mocks.light_cone import CELL, Sites, galaxy_density, redshift_at, site_places
from pcov.theory.spectrum import Spectrum

FKP_POWER = 1e4
_HALF_RA, _HALF_DEC = 31.0, 26.0  # degrees
_NEAR, _FAR, _OBSERVER = 0.41, 0.87, (-0.13, 0.5, 0.5)  # in sides of the box
_FIDELITY = 0.5, 0.7  # at the near and the far end
_FIDELITY_OF_BLUE = 0.25  # times that
_FALL = 0.9  # in ln n, between the two
_HOLES, _HOLE_RADII = 60, (0.3, 1.5)  # degrees
_TILES, _COMPLETENESS = 12, (0.7, 1.0)
_COLLISION = np.radians(100 / 3600)
_FARTHEST_MOVE = 50.0  # Mpc/h, from a site to its galaxies in redshift space
_SEED = list(b"the mock sky")


class Seen(NamedTuple):
    """Galaxies or randoms. Their whole weight is the product of the last two."""

    positions: np.ndarray  # Mpc/h from the observer
    density: np.ndarray
    fkp: np.ndarray
    systematic: np.ndarray


def angles(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA, from −180 degrees, and Dec."""
    x, y, z = positions.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@dataclass(frozen=True)
class CutSky:
    """It is cut from a box of `side` cells a side. With 128 it holds 0.24 (Gpc/h)³, from z = 0.16 to 0.34."""

    side: int = 128
    satellites: float = 1.0  # times the usual number. The survey's density stays as it is
    mean_density: float | None = None  # over its volume, in (h/Mpc)³. By default, 2.4e-4
    is_blue: bool = False  # other galaxies in the same matter: less biased, and densest at the far end

    @property
    def _population(self) -> tuple[int, ...]:
        return (1,) * self.is_blue

    @property
    def box_size(self) -> float:
        return self.side * CELL

    @property
    def volume(self) -> float:
        """With its holes filled."""
        solid_angle = 4 * np.radians(_HALF_RA) * np.sin(np.radians(_HALF_DEC))
        return float(solid_angle * (_FAR**3 - _NEAR**3) / 3 * self.box_size**3)

    def depth(self, positions: np.ndarray) -> np.ndarray:
        """0 at the near end, and 1 at the far one."""
        return (np.sqrt(np.einsum("pi,pi->p", positions, positions)) / self.box_size - _NEAR) / (_FAR - _NEAR)

    @cached_property
    def peak_density(self) -> float:
        """By default, every halo there has a galaxy in the survey."""
        if self.mean_density is None:
            return galaxy_density(satellites=0)
        depth = (np.arange(1000) + 0.5) / 1000
        shell_volume = (_NEAR + depth * (_FAR - _NEAR)) ** 2
        from_peak = 1 - depth if self.is_blue else depth
        return self.mean_density / float(np.average(np.exp(-_FALL * from_peak**2), weights=shell_volume))

    def density(self, positions: np.ndarray) -> np.ndarray:
        from_peak = 1 - self.depth(positions) if self.is_blue else self.depth(positions)
        return self.peak_density * np.exp(-_FALL * from_peak**2)

    def fidelity(self, positions: np.ndarray) -> np.ndarray:
        return np.interp(self.depth(positions), (0, 1), _FIDELITY) * (_FIDELITY_OF_BLUE if self.is_blue else 1)

    @cached_property
    def sites(self) -> Sites:
        """Those from which a galaxy may move into the survey."""
        places = site_places(self.side) - self.box_size * np.array(_OBSERVER)
        distance, depth, (ra, dec) = np.linalg.norm(places, axis=1), self.depth(places), angles(places)
        beyond = np.radians(np.maximum(np.abs(ra) - _HALF_RA, np.abs(dec) - _HALF_DEC)) * distance
        beyond = np.maximum(beyond, (np.abs(depth - 0.5) - 0.5) * (_FAR - _NEAR) * self.box_size)
        used = np.flatnonzero(beyond < _FARTHEST_MOVE)
        return Sites(self.side, used, redshift_at(distance[used]), self.fidelity(places[used]), self._population)

    @cached_property
    def _holes(self) -> np.ndarray:
        """[hole, (RA, Dec, radius)]."""
        lowest, highest = (-_HALF_RA, -_HALF_DEC, _HOLE_RADII[0]), (_HALF_RA, _HALF_DEC, _HOLE_RADII[1])
        return np.random.default_rng(_SEED).uniform(lowest, highest, (_HOLES, 3))

    def _completeness(self, positions: np.ndarray) -> np.ndarray:
        tiles = np.random.default_rng([*_SEED, 1]).uniform(*_COMPLETENESS, (_TILES, _TILES))
        return tiles[tuple(((np.array(angles(positions)) / _HALF_RA + 1) / 2 * _TILES).astype(int))]

    def _selected(self, positions: np.ndarray, parent_density: float, random: np.random.Generator) -> np.ndarray:
        depth, (ra, dec) = self.depth(positions), angles(positions)
        inside = np.flatnonzero((depth > 0) & (depth < 1) & (np.abs(ra) < _HALF_RA) & (np.abs(dec) < _HALF_DEC))
        inside = inside[parent_density * random.random(len(inside)) < self.density(positions[inside])]
        ra, dec, in_hole = ra[inside], dec[inside], np.zeros(len(inside), bool)
        for hole_ra, hole_dec, radius in self._holes:
            in_hole |= (ra - hole_ra) ** 2 + (dec - hole_dec) ** 2 < radius**2
        return positions[inside[~in_hole]]

    def _seen(self, positions: np.ndarray, systematic: np.ndarray) -> Seen:
        density = self.density(positions)
        return Seen(positions, density, 1 / (1 + FKP_POWER * density), systematic)

    def galaxies(self, today: Spectrum, seed: list[int]) -> Seen:
        """Weights make up for those that were missed, as in BOSS, so the randoms need none."""
        in_haloes = galaxy_density(self.satellites)
        faint = max(self.peak_density - in_haloes, 0.0)
        random = np.random.default_rng([*seed, 2, *self._population])
        parent = self.sites.galaxies(today, seed, self.satellites, faint)
        real = parent.positions - self.box_size * np.array(_OBSERVER)
        shifted = real * (1 + np.sum(real * parent.shifts, axis=1) / np.sum(real**2, axis=1))[:, None]
        targets = self._selected(shifted, in_haloes + faint, random)
        completeness = self._completeness(targets)
        observed = random.permutation(np.flatnonzero(random.random(len(targets)) < completeness))
        weights = _after_collisions(targets[observed], 1 / completeness[observed])
        return self._seen(targets[observed[weights > 0]], weights[weights > 0])

    def randoms(self, each: float, seed: list[int]) -> Seen:
        """With `each` times the galaxies' density."""
        random, parent_density = np.random.default_rng([*seed, 3, *self._population]), self.peak_density
        points = self.box_size * (random.random((round(each * parent_density * self.box_size**3), 3)) - _OBSERVER)
        positions = self._selected(points, parent_density, random)
        return self._seen(positions, np.ones(len(positions)))


def _after_collisions(positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of a group too close on the sky for a fibre each, the first takes the weight of all."""
    directions, count = positions / np.linalg.norm(positions, axis=1, keepdims=True), len(positions)
    pairs = scipy.spatial.KDTree(directions, balanced_tree=False).query_pairs(_COLLISION, output_type="ndarray")
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    _, group = scipy.sparse.csgraph.connected_components(links, directed=False)
    return np.bincount(np.unique(group, return_index=True)[1][group], weights, count)
