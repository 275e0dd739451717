"""The shot noise that two catalogues share: that of the objects which lie at one place in both."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
import scipy

from pcov.parallel.group import SOLO, Group

SAME_OBJECT = 0.05  # Mpc/h, which covers a redshift with five decimals. Any two so close act as one at every k
_CELL = 8.0  # Mpc/h
_STRIDES = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # which spread cells most evenly
_ENOUGH = 200_000  # objects

Chunk = TypeVar("Chunk", bound=tuple)


class Probe:
    """The objects of a catalogue in an even `share` of all the cells of space. Every catalogue has the same cells."""

    def __init__(self, share: float) -> None:
        self.share = share
        self._found: list[np.ndarray] = [np.zeros((0, 4))]

    @staticmethod
    def share_for(objects: float) -> float:
        return min(_ENOUGH / objects, 1.0)

    def add(self, positions: np.ndarray, weights: np.ndarray) -> "Probe":
        kept = (np.floor(positions / _CELL) @ _STRIDES % 1 < self.share) & (weights > 0)
        self._found.append(np.column_stack([positions[kept], weights[kept]]))
        return self

    def watching(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Passes them on. Each starts with its positions and its weights."""
        for chunk in chunks:
            self.add(chunk[0], chunk[1])
            yield chunk

    def gathered(self, group: Group = SOLO) -> np.ndarray:
        """[object, (x, y, z, weight)], from every rank."""
        return np.concatenate(group.gather(np.concatenate(self._found)))


def shared_share(first: np.ndarray, second: np.ndarray) -> float:
    """Equation (J3), from two gathered probes: Σ w w' over the objects that they share, over √(Σw² Σw'²)."""
    if not (len(first) and len(second)):
        return 0.0
    one, other = (scipy.spatial.KDTree(each[:, :3], balanced_tree=False) for each in (first, second))
    pairs = one.sparse_distance_matrix(other, SAME_OBJECT, output_type="ndarray")
    w, other_w = first[:, 3], second[:, 3]
    return float(min(w[pairs["i"]] @ other_w[pairs["j"]] / np.sqrt((w @ w) * (other_w @ other_w)), 1))
