"""Painting weighted points onto a mesh that ranks share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from pcov.painting.assignment import ORDER
from pcov.painting.clouds import first_planes, paint, sorted_by_plane
from pcov.parallel.group import Group

CHUNK = 1 << 19  # points
INTERLACING_SHIFT = 0.5  # cells
_PLANES_AT_A_TIME = 8

Points = tuple[np.ndarray, np.ndarray]  # positions, and a weight for each or one for all
_Sorted = tuple[np.ndarray, np.ndarray, np.ndarray]  # those, and the row at which each first plane starts


def in_step(chunks: Iterable[Points], group: Group) -> Iterator[Points]:
    """A rank that runs out of chunks gets empty ones until every rank has, so that it can go on receiving."""
    chunks = iter(chunks)
    while any(group.gather((chunk := next(chunks, None)) is not None)):
        yield chunk or (np.empty((0, 3), "f4"), np.empty(0, "f4"))


@dataclass(frozen=True)
class Canvas:
    """Each rank reads a share of the points, and sends each to the ranks whose planes it touches."""

    box_size: float  # in the unit of the positions
    nmesh: int
    assignment: str
    group: Group

    def slab(self, chunks: Iterable[Points], wanted: range, shift: float) -> np.ndarray:
        """The planes `wanted`, from this rank's chunks. Raises FloatingPointError for a position that is not finite."""
        return self._painted(self._arriving(chunks, shift), wanted, shift)

    def planes(self, chunks: Iterable[Points], wanted: range, shift: float) -> Iterable[np.ndarray]:
        """The same, with every chunk read before it returns. Points that take far less memory than the planes are
        held in their place, and painted a few planes at a time, in the cache."""
        arriving, held, room = self._arriving(chunks, shift), [], len(wanted) * self.nmesh**2
        for positions, weights in arriving:
            first = first_planes(positions, self.box_size, self.nmesh, self.assignment, shift)
            held.append(sorted_by_plane(first, positions, weights, self.nmesh))
            if (room := room - positions.nbytes - weights.nbytes) < 0:
                return self._painted(chain((held.pop()[:2] for _ in range(len(held))), arriving), wanted, shift)
        return self._plane_by_plane(held, wanted, shift)

    def _plane_by_plane(self, held: list[_Sorted], wanted: range, shift: float) -> Iterator[np.ndarray]:
        for start in wanted[::_PLANES_AT_A_TIME]:
            some, first = range(start, min(start + _PLANES_AT_A_TIME, wanted.stop)), start + 1 - ORDER[self.assignment]
            # Stencils that start on the last planes wrap onto the first.
            spans = (max(first, 0), some.stop), (max(self.nmesh + min(first, 0), some.stop), self.nmesh)
            rows = ((each, slice(*each[2][list(span)])) for each in held for span in spans)
            points = ((x[at], w if len(w) == 1 else w[at]) for (x, w, _), at in rows)
            yield from self._painted(points, some, shift)

    def _painted(self, points: Iterable[Points], wanted: range, shift: float) -> np.ndarray:
        slab = np.zeros((len(wanted), self.nmesh, self.nmesh), np.float32)
        for positions, weights in points:
            paint(slab, positions, self.box_size, self.assignment, weights, wanted.start, shift)
        return slab

    def _arriving(self, chunks: Iterable[Points], shift: float) -> Iterator[Points]:
        for chunk in in_step(chunks, self.group):
            yield from self._delivered(shift, *chunk)

    def _delivered(self, shift: float, positions: np.ndarray, weights: np.ndarray) -> list[Points]:
        group, nmesh = self.group, self.nmesh
        if group.size == 1:
            return [(positions, weights)]
        owner = np.repeat(np.arange(group.size), [len(group.share(nmesh, rank)) for rank in range(group.size)])
        # reaches[rank, plane]: whether a stencil that starts on that plane touches the rank's slab
        reaches = np.zeros((group.size, nmesh), bool)
        for step in range(ORDER[self.assignment]):
            reaches[np.roll(owner, -step), np.arange(nmesh)] = True
        first = first_planes(positions, self.box_size, nmesh, self.assignment, shift)
        chosen = (np.flatnonzero(touched.take(first)) for touched in reaches)
        parcels = [(positions.take(each, axis=0), weights if len(weights) == 1 else weights[each]) for each in chosen]
        return group.deliver(parcels)
