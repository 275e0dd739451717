"""Streaming a catalogue's objects onto a mesh, in real or in redshift space."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from pcov.binning import Edges
from pcov.errors import InputError
from pcov.painting.canvas import INTERLACING_SHIFT, Canvas, Points
from pcov.painting.clouds import paint
from pcov.painting.coarse import COARSE_ASSIGNMENT, CoarseMeshes, coarse_side
from pcov.painting.mesh_stream import MeshStream, working_unit
from pcov.pairs.gathering import PairsOfBox

ASSIGNMENT = "TSC"  # up to half of Nyquist its images add under 0.2%, even to white noise
_CELL = 2000 / 512  # Mpc/h, which puts half of Nyquist at 0.4 h/Mpc
_FEWEST_CELLS = 48
FIRST_WEIGHTS = 4096  # rows, from which their scale is taken


def default_nmesh(box_size: float, hard: Edges | None) -> int:
    """A mesh on which the last hard edge is at most half of Nyquist."""
    cells = box_size / _CELL if hard is None or not len(hard) else 4 * hard[-1]
    return fft.good_size(max(round(cells), _FEWEST_CELLS), True) if 0 < cells < 1e6 else _FEWEST_CELLS


def weight_unit(weights: Iterable[np.ndarray]) -> float:
    """A divisor that keeps weights and their squares within single precision. As a power of 2, it rounds nothing."""
    return 2.0 ** math.floor(math.log2(working_unit(weights)))


@dataclass(frozen=True, eq=False)
class Objects:
    """Some rows of a catalogue that `CatalogueChecks` has passed, with lengths in Mpc/h."""

    positions: np.ndarray
    weights: np.ndarray | None = None
    shifts: np.ndarray | None = None  # v/(aH), as (N, 3)


class TracerPainter:
    """`chunks` gives this rank's share of the objects, afresh at each call.

    They are moved by their shifts along `axis`, if that is not None. Their shifts also give the momentum.
    `check` is called on every rank once all have been read. `pairs` is given them just as they are painted.
    """

    def __init__(
        self,
        name: str,
        chunks: Callable[[], Iterable[Objects]],
        canvas: Canvas,
        axis: int | None,
        soft_reach: int,
        weight_unit: float,
        check: Callable[[], None] = lambda: None,
        pairs: PairsOfBox | None = None,
    ) -> None:
        self._name, self._chunks, self._canvas, self._axis = name, chunks, canvas, axis
        self._check_whole, self._weight_unit, self._pairs = check, weight_unit, pairs
        self._sums = np.zeros(3)  # of 1, w and w²
        self._own_meshes: dict[str, np.ndarray] = {}
        self._coarse_shape = (coarse_side(soft_reach),) * 3
        self._coarse_meshes: CoarseMeshes | None = None

    def stream(self, interlace: bool) -> MeshStream:
        return MeshStream(
            self._name,
            self._canvas.nmesh,
            self._slab,
            quantity="particles",
            shifts=(0.0, INTERLACING_SHIFT) if interlace else (0.0,),
            shot_noise=lambda: float(self._canvas.box_size**3 * self._sums[2] / self._sums[1] ** 2),
            tracers=lambda: self._coarse_meshes,
            pairs=self._pairs,
            group=self._canvas.group,
        )

    def _slab(self, wanted: range, shift: float) -> Iterable[np.ndarray]:
        try:
            slab = self._canvas.planes(self._points(), wanted, shift)
        except FloatingPointError:
            raise InputError(
                f"{self._name} has positions that are NaN, infinite or far out of range: remove or mend those rows"
            ) from None
        if self._coarse_meshes is None:
            self._coarse_meshes = self._summed_over_ranks()
            self._check_whole()
        return slab

    def _points(self) -> Iterator[Points]:
        for chunk in (chunk for chunk in self._chunks() if len(chunk.positions)):
            positions: np.ndarray = chunk.positions.astype(np.float64 if chunk.positions.itemsize > 4 else "f4", "C")
            if chunk.shifts is not None and self._axis is not None:
                positions[:, self._axis] += chunk.shifts[:, self._axis]
            weights = np.ones(1) if chunk.weights is None else chunk.weights.astype(float) / self._weight_unit
            if self._coarse_meshes is None:
                self._add(positions, weights, chunk)
            yield positions, weights.astype(np.float32)

    def _add(self, positions: np.ndarray, weights: np.ndarray, chunk: Objects) -> None:
        self._sums += len(positions) * np.array([1, weights.mean(), np.mean(weights**2)])
        if self._pairs:
            self._pairs.add(positions, weights)
        fields = {} if chunk.weights is None else {"w": weights, "w2": weights**2}
        if chunk.shifts is not None:
            fields |= {name: weights * along for name, along in zip("xyz", chunk.shifts.T, strict=True)}
        for name, values in fields.items():
            mesh = self._own_meshes.setdefault(name, np.zeros(self._coarse_shape, np.float32))
            paint(mesh, positions, self._canvas.box_size, COARSE_ASSIGNMENT, values)

    def _summed_over_ranks(self) -> CoarseMeshes:
        group = self._canvas.group
        self._sums = count, total, squares = group.sum(self._sums)
        if total == 0:
            cause = "objects of weight zero alone" if count else "no objects"
            raise InputError(f"{self._name} has {cause}: check the catalogue, and any selection")
        # A rank that had no objects has no meshes of its own.
        names = sorted(set().union(*group.gather(set(self._own_meshes))))
        meshes = {
            name: group.sum(self._own_meshes.get(name, np.zeros(self._coarse_shape, np.float32))) for name in names
        }
        return CoarseMeshes(
            round(count),
            meshes["w2"] / squares - meshes["w"] / total if "w" in meshes else None,
            np.array([meshes[name] for name in "xyz"]) / total if "x" in meshes else None,
        )
