"""A survey as its sky times its depth, which is how shuffled redshifts see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from pcov.briefly import briefly
from pcov.jit import compiled
from pcov.window.weighted_points import distances

_CENTRES, _AROUND = 2000, 40_000  # randoms. Those around the centres are split in two halves
_EDGES = np.concatenate([[0], np.geomspace(0.01, 0.2, 10, endpoint=False), np.linspace(0.2, 1, 17)])  # of the rings
_LINES_OF_SIGHT = 512
_SHELLS, _SMOOTHING = 400, 2  # in distance, and how many of them a Gaussian's width spans


class Sky(NamedTuple):
    """Some randoms' directions, in random order, and what each adds to I₁₁."""

    directions: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, weights: np.ndarray) -> "Sky":
        used = np.flatnonzero(weights > 0)[: _CENTRES + _AROUND]
        distance = np.linalg.norm(positions[used], axis=1, keepdims=True)
        return cls(positions[used] / np.maximum(distance, np.finfo(float).tiny), weights[used])

    def centres(self, most: int = _CENTRES) -> "Sky":
        return self._part(slice(min(most, len(self.weights) // 3)))

    @property
    def halves(self) -> tuple["Sky", "Sky"]:
        """Of those that are never centres."""
        first = len(self.centres().weights)
        middle = (first + len(self.weights)) // 2
        return self._part(slice(first, middle)), self._part(slice(middle, None))

    def _part(self, places: slice) -> "Sky":
        return Sky(self.directions[places], self.weights[places] / self.weights[places].sum())


@dataclass(frozen=True, eq=False)
class Cone:
    """Two directions are apart by the chord χ between their unit vectors."""

    distance: np.ndarray  # even steps, in Mpc/h
    radial: np.ndarray  # p(r) at each: the share of I₁₁ in a Mpc/h
    chord: np.ndarray  # of each ring
    pairs: np.ndarray  # t(χ): the share of the sky's pairs, per χ²
    triples: np.ndarray  # T(χ, χ'): the share of its triples, with the other two at χ and χ' from the first
    lines_of_sight: np.ndarray  # [line, component]: an even sample under W₂₂
    # Of two samples, whose `radial` is that of the part that both cover:
    of_each: np.ndarray | None = None  # [sample, distance]: their own p(r)
    noise_pairs: np.ndarray | None = None  # the t(χ) of their shared noise

    __repr__ = briefly

    def at(self, chord: np.ndarray, in_rings: np.ndarray) -> np.ndarray:
        """A function at any chord, from its means in the rings. It is zero past the last one's outer edge."""
        widest = self.chord[-1] / ring_middles(_EDGES)[-1]
        return np.interp(chord, self.chord, in_rings) * (chord < widest)

    @property
    def at_both_ends(self) -> np.ndarray:
        """[end of a pair, distance]: p(r)."""
        return np.array([self.radial] * 2) if self.of_each is None else self.of_each

    def of_noise_at(self, chord: np.ndarray) -> np.ndarray:
        """The t(χ) of equation (W19)."""
        return self.at(chord, self.pairs if self.noise_pairs is None else self.noise_pairs)

    @classmethod
    def of(
        cls, positions: np.ndarray, mean: np.ndarray, power: np.ndarray, on_the_sky: Sequence[np.ndarray] = ()
    ) -> "Cone":
        """From randoms in random order, and what each adds to I₁₁ and to I₂₂.

        `on_the_sky` are the chords, the pairs and the triples, if they are not those of these randoms.
        """
        distance, radial = radial_profile(positions, mean)
        sky = Sky.of(positions, mean)
        if not on_the_sky:
            rings = rings_for(sky.directions)
            on_the_sky = ring_middles(rings), *pairs_and_triples(sky.centres(), sky, rings)
        chord, pairs, triples = on_the_sky

        running = np.cumsum(power[mean > 0][: len(sky.weights)])
        evenly = np.searchsorted(running, running[-1] * (np.arange(_LINES_OF_SIGHT) + 0.5) / _LINES_OF_SIGHT)
        return cls(distance, radial, chord, pairs, triples, sky.directions[evenly])


def radial_profile(positions: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances that span these randoms, and p(r) at each."""
    in_shells, edges = np.histogram(distances(positions), _SHELLS, weights=mean, density=True)
    return (edges[1:] + edges[:-1]) / 2, scipy.ndimage.gaussian_filter1d(in_shells, _SMOOTHING)


def rings_for(directions: np.ndarray) -> np.ndarray:
    """Their edges, out to the widest chord."""
    from_middle = np.linalg.norm(directions - np.mean(directions, axis=0), axis=1)
    return min(2 * np.quantile(from_middle, 0.998), 2.0) * _EDGES


def around(centres: Sky, others: Sky, rings: np.ndarray) -> np.ndarray:
    """m(χ), as [centre, ring]: the share of the `others`, per χ²."""
    return _in_rings(centres.directions, others.directions, others.weights, rings**2) / np.diff(rings**2)


def pairs_and_triples(centres: Sky, sky: Sky, rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (W18). The three points of a triple come from three sets of randoms, so their noise does not enter."""
    first, second = (around(centres, half, rings) for half in sky.halves)
    triples = (centres.weights * first.T) @ second
    return centres.weights @ (first + second) / 2, (triples + triples.T) / 2


def ring_middles(edges: np.ndarray) -> np.ndarray:
    """The mean chord in each."""
    return 2 / 3 * np.diff(edges**3) / np.diff(edges**2)


@compiled
def _in_rings(centres: np.ndarray, others: np.ndarray, weights: np.ndarray, squared_edges: np.ndarray) -> np.ndarray:
    """[centre, ring]: the summed weights."""
    sums = np.zeros((len(centres), len(squared_edges)))
    outside = np.empty(len(others), np.int32)
    x, y, z = others[:, 0].copy(), others[:, 1].copy(), others[:, 2].copy()
    for centre in range(len(centres)):
        cx, cy, cz = centres[centre]
        squared_chord = (2 - 2 * (cx * x + cy * y + cz * z)).astype(np.float32)
        outside[:] = 0
        for edge in squared_edges[1:].astype(np.float32):
            for other in range(len(others)):
                outside[other] += squared_chord[other] >= edge
        for other in range(len(others)):
            sums[centre, outside[other]] += weights[other]
    return sums[:, :-1]
