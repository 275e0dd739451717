"""A sample of a mesh's cells, taken as its planes pass, and whether it shows one whole box."""

import math

import numpy as np

from pcov.errors import InputError
from pcov.guards.copies import FEWEST
from pcov.guards.holes import hole_in, lone_hole
from pcov.guards.tiling import CELLS, repeat_in
from pcov.parallel.group import Group

_BLANKS = 2  # values are tried: a contrast of haloes is mostly −1, and may have lost a part to 0
_LEAST_HOLE = 4  # sampled cells a side
_WIDEST_CLOUD = 3  # cells that PCS fills along an axis, beside a point's own
_COMPACT = 15  # a region's surface over its volume to the 2/3, which is 6 for a cube
_MOST_RUNS = 3  # of blank planes. A lattice of particles leaves more


class MeshSample:
    """A region that was lost holds one value throughout, so cells with that value count as empty."""

    def __init__(self, nmesh: int) -> None:
        side = min(nmesh, CELLS)
        self._nmesh, self._taken = nmesh, (2 * np.arange(side) + 1) * nmesh // (2 * side)
        self._in_plane = self._taken[:, None] * nmesh + self._taken
        self._planes: list[np.ndarray] = []

    def add(self, plane: np.ndarray) -> None:
        self._planes.append(plane.take(self._in_plane))

    def require_whole_box(self, name: str, transposed: bool, group: Group) -> list[str]:
        """Returns any doubts. Every rank calls this, once it has added its share of the planes."""
        planes = np.array([plane for share in group.gather(self._planes) for plane in share])
        planes, cube = (each.T if transposed else each for each in (planes, planes[self._taken]))
        doubts = []
        if lost := self._lost_planes(planes) or self._lost_region(cube):
            where, certain = lost
            doubts.append(
                f"{name} has one value throughout {where}, as where a part was lost or never written. It must be one "
                "whole periodic box: make this mesh again, from every part"
            )
            if certain:
                raise InputError(doubts[0])
        if repeated := repeat_in(cube):
            raise InputError(f"{name} {repeated.described(self._nmesh, 'cells')}")
        return doubts

    def _lost_planes(self, sample: np.ndarray) -> tuple[str, bool] | None:
        for axis, name in enumerate("xyz"):
            planes = np.moveaxis(sample, axis, 0)
            varied = np.count_nonzero(planes != planes[:, :1, :1], axis=(1, 2))
            blank = varied == 0
            beside = ~blank & (np.roll(blank, 1) | np.roll(blank, -1))
            # Sparse points fade into a void, but a loss has sharp edges.
            if 0 < beside.sum() <= 2 * _MOST_RUNS and np.median(varied[beside]) > 2 * FEWEST:
                index = np.flatnonzero(blank) if len(planes) == self._nmesh else self._taken[blank]
                return f"{100 * blank.mean():.2g}% of its planes along {name}, from plane {index[0]}", True
        return None

    def _lost_region(self, cube: np.ndarray) -> tuple[str, bool] | None:
        """It is certain if that value has no scattered cells, as voids and ionised bubbles would give it."""
        even = np.logical_and.reduce([cube == np.roll(cube, 1, axis) for axis in range(3)])
        values, times = np.unique(cube[even], return_counts=True)
        common = np.flatnonzero(times >= (_LEAST_HOLE - 1) ** 3)
        cloud = math.ceil(_WIDEST_CLOUD * len(cube) / self._nmesh)
        for blank in values[common[np.argsort(-times[common])[:_BLANKS]]]:
            if hole := (lone := lone_hole(occupied := cube != blank)) or hole_in(occupied, _LEAST_HOLE, cloud):
                faces = sum(np.count_nonzero(occupied != np.roll(occupied, 1, axis)) for axis in range(3))
                compact = bool(lone or faces < _COMPACT * np.count_nonzero(~occupied) ** (2 / 3))
                return hole.described(self._nmesh, "cells", hole.centre * self._nmesh), compact
        return None
