"""A survey as its sky times its depth, which is how shuffled redshifts see it."""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.briefly import briefly
from pcov.jit import compiled

_CENTRES, _AROUND = 2000, 40_000  # randoms. Those around the centres are split in two halves
_EDGES = np.concatenate([[0], np.geomspace(0.01, 0.2, 10, endpoint=False), np.linspace(0.2, 1, 17)])  # of the rings
_LINES_OF_SIGHT = 512
_SHELLS, _SMOOTHING = 400, 2  # in distance, and how many of them a Gaussian's width spans


@dataclass(frozen=True, eq=False)
class Cone:
    """Two directions are apart by the chord χ between their unit vectors."""

    distance: np.ndarray  # even steps, in Mpc/h
    radial: np.ndarray  # p(r) at each: the share of I₁₁ in a Mpc/h
    chord: np.ndarray  # of each ring
    pairs: np.ndarray  # t(χ): the share of the sky's pairs, per χ²
    triples: np.ndarray  # T(χ, χ'): the share of its triples, with the other two at χ and χ' from the first
    lines_of_sight: np.ndarray  # [line, component]: an even sample under W₂₂

    __repr__ = briefly

    def at(self, chord: np.ndarray, in_rings: np.ndarray) -> np.ndarray:
        """A function at any chord, from its means in the rings. It is zero past the last one's outer edge."""
        widest = self.chord[-1] / _ring_middles(_EDGES)[-1]
        return np.interp(chord, self.chord, in_rings) * (chord < widest)

    @classmethod
    def of(cls, positions: np.ndarray, mean: np.ndarray, power: np.ndarray) -> "Cone":
        """From randoms in random order, and what each adds to I₁₁ and to I₂₂."""
        distance = np.linalg.norm(positions, axis=1)
        in_shells, edges = np.histogram(distance, _SHELLS, weights=mean, density=True)
        radial = scipy.ndimage.gaussian_filter1d(in_shells, _SMOOTHING)

        used = np.flatnonzero(mean > 0)[: _CENTRES + _AROUND]
        directions = positions[used] / np.maximum(distance[used], np.finfo(float).tiny)[:, None]
        chord, pairs, triples = _on_the_sky(directions, mean[used])

        running = np.cumsum(power[used])
        evenly = np.searchsorted(running, running[-1] * (np.arange(_LINES_OF_SIGHT) + 0.5) / _LINES_OF_SIGHT)
        return cls((edges[1:] + edges[:-1]) / 2, radial, chord, pairs, triples, directions[evenly])


def _on_the_sky(directions: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equation (W18). The three points of a triple come from three sets of randoms, so their noise does not enter."""
    centres = min(_CENTRES, len(weights) // 3)
    middle = (centres + len(weights)) // 2
    from_middle = np.linalg.norm(directions - np.mean(directions, axis=0), axis=1)
    widest = min(2 * np.quantile(from_middle, 0.998), 2.0)
    edges = widest * _EDGES

    def around_centres(others: slice) -> np.ndarray:
        """[centre, ring]: the share of those randoms, per χ²."""
        shares = weights[others] / weights[others].sum()
        return _in_rings(directions[:centres], directions[others], shares, edges**2) / np.diff(edges**2)

    first = around_centres(slice(centres, middle))
    second = around_centres(slice(middle, None))
    shares = weights[:centres] / weights[:centres].sum()
    pairs = shares @ (first + second) / 2
    triples = (shares * first.T) @ second
    return _ring_middles(edges), pairs, (triples + triples.T) / 2


def _ring_middles(edges: np.ndarray) -> np.ndarray:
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
