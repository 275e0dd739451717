"""Equation (B3): each triangle's sum at q = 0 and at the soft modes, as Σ_p R̃(p) δ̃(q−p) over its shortest leg."""

import numpy as np

from pcov.jit import compiled
from pcov.statistics.bispectrum.cells import ModeCells
from pcov.statistics.bispectrum.measuring.modes import ListedModes

MOST_WAITING = 500e6  # bytes of rests, whose sums are then taken together
_MODES_AT_A_TIME = 1024


def _is_near(cells: ModeCells) -> np.ndarray:
    """[bin, layer]: whether any mode of the one is q − p to a mode p of the other, for q = 0 or a soft q."""
    in_cells = cells.overlaps(at_soft_q=True) + cells.overlaps(at_soft_q=False)
    return cells.in_legs(in_cells).reshape(-1, cells.layers, cells.wedges).sum(axis=2) > 0


def wanted_layers(cells: ModeCells) -> list[range]:
    """For each rest: the layers near any shortest leg that it closes."""
    triangles, is_near = cells.triangles, _is_near(cells)
    is_wanted = np.zeros((len(triangles.rests), cells.layers), bool)
    np.logical_or.at(is_wanted, triangles.rest_of(triangles.bins[:, 1:]), is_near[triangles.bins[:, 0]])
    return [range(own[0], own[-1] + 1) if len(own) else range(0) for own in map(np.flatnonzero, is_wanted)]


class LocalTriangles:
    """Rests are added one by one. Their sums are matrix products, a layer at a time."""

    def __init__(self, cube: np.ndarray, modes: ListedModes, cells: ModeCells, soft: np.ndarray) -> None:
        """`soft` is [q, axis], one of each pair (q, −q)."""
        self._cube, self._modes, self._cells, self._triangles = cube, modes, cells, cells.triangles
        self._soft = modes.in_cube(np.vstack([[0, 0, 0], soft, -soft]).T)
        self._starts = modes.starts[:: cells.wedges]  # of the layers
        bins = self._triangles.bins
        self._shortest, self._rest = bins[:, 0], self._triangles.rest_of(bins[:, 1:])

        self._is_near = _is_near(cells)
        # The listed modes that are wanted of each rest.
        self.wanted = [slice(self._starts[each.start], self._starts[each.stop]) for each in wanted_layers(cells)]
        self._sums = np.zeros((len(bins), len(self._soft)), complex)
        self._waiting: dict[int, np.ndarray] = {}

    def add(self, rest: int, values: np.ndarray) -> None:
        """R̃ at the modes that are wanted of it."""
        self._waiting[rest] = values
        if sum(each.nbytes for each in self._waiting.values()) > MOST_WAITING:
            self._sum_those_waiting()

    def sums(self) -> np.ndarray:
        """[q, triangle], with q = 0 first. Only half of the p were listed, and the others give the conjugate at −q."""
        self._sum_those_waiting()
        at_zero, at_q, at_minus_q = np.split(self._sums.T, [1, 1 + len(self._soft) // 2])
        return np.vstack([2 * at_zero.real, at_q + at_minus_q.conj()])

    def _sum_those_waiting(self) -> None:
        is_waiting = np.isin(self._rest, list(self._waiting))
        for layer in range(self._cells.layers):
            triangles = np.flatnonzero(is_waiting & self._is_near[self._shortest, layer])
            if len(triangles):
                rests, rest = np.unique(self._rest[triangles], return_inverse=True)
                legs = range(self._shortest[triangles].min(), self._shortest[triangles].max() + 1)
                sums = self._in_layer(layer, rests.tolist(), legs)
                self._sums[triangles] += sums[rest, self._shortest[triangles] - legs.start]
        self._waiting.clear()

    def _in_layer(self, layer: int, rests: list[int], legs: range) -> np.ndarray:
        """[rest, leg, q]."""
        first, end = self._starts[layer : layer + 2]
        of_rests = np.array([self._waiting[rest][first - self.wanted[rest].start :][: end - first] for rest in rests])
        places = self._modes.in_cube(self._modes.vectors[:, first:end]) - self._cube.size // 2

        sums = np.zeros((len(rests), len(legs) * len(self._soft)), complex)
        room = np.empty((_MODES_AT_A_TIME, len(legs), len(self._soft)), np.complex64)
        for start in range(0, end - first, _MODES_AT_A_TIME):
            some = slice(start, start + _MODES_AT_A_TIME)
            held = room[: len(places[some])]
            _hold_to_bins(self._cube.ravel(), self._modes.legs.ravel(), places[some], self._soft, legs.start, held)
            sums += of_rests[:, some] @ held.reshape(len(held), -1)
        return sums.reshape(len(rests), len(legs), -1)


@compiled
def _hold_to_bins(
    cube: np.ndarray, legs: np.ndarray, p: np.ndarray, q: np.ndarray, first_leg: int, out: np.ndarray
) -> None:
    """out[p, leg, q] = δ̃(q−p) if that lies in the leg's bin, and else zero. Vectors are places in the flat cube."""
    out[:] = 0
    for mode in range(len(p)):
        for soft in range(len(q)):
            place = np.uint64(q[soft] - p[mode])
            leg = legs[place] - first_leg
            if 0 <= leg < out.shape[1]:
                out[mode, leg, soft] = cube[place]
