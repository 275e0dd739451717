"""Passing a mesh's planes on in single precision, and learning on the way what its values are."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pcov.errors import InputError
from pcov.guards.mesh_sample import MeshSample
from pcov.jit import compiled
from pcov.painting.coarse import CoarseMeshes
from pcov.pairs.gathering import PairsOfBox
from pcov.parallel.group import SOLO, Group


@compiled(reorder=True)
def _add_moments(plane: np.ndarray, moments: np.ndarray) -> None:
    for i in range(plane.shape[0]):
        total, squares, negatives, positives = np.float32(0), np.float32(0), np.float32(0), np.float32(0)
        for j in range(plane.shape[1]):
            value = plane[i, j]
            total += value
            squares += value * value
            negatives += np.float32(1) if value < 0 else np.float32(0)
            positives += np.float32(1) if value > 0 else np.float32(0)
        moments[0] += total
        moments[1] += squares
        moments[2] += negatives
        moments[3] += positives


class MeshStream:
    """A mesh as the transform takes it. `found` says what it held, once it has been read.

    `quantity` is "contrast", "density" (anything proportional to it), "particles" (painted) or None,
    to tell from the values.
    """

    def __init__(
        self,
        name: str,
        nmesh: int,
        read: Callable[[range, float], Iterable[np.ndarray]],
        *,
        quantity: str | None = None,
        unit: float = 1.0,
        transposed: bool = False,
        shifts: tuple[float, ...] = (0.0,),
        shot_noise: Callable[[], float | None] = lambda: None,
        tracers: Callable[[], CoarseMeshes | None] = lambda: None,
        pairs: PairsOfBox | None = None,
        group: Group = SOLO,
    ) -> None:
        self.name, self.nmesh, self.transposed, self.shifts = name, nmesh, transposed, shifts
        self.found = ""
        self.account = ""  # of a catalogue's objects, once they have been read
        self.doubts: list[str] = []
        self.shot_noise, self.tracers, self.pairs = shot_noise, tracers, pairs
        self._is_contrast = False
        self._read, self._quantity, self._unit, self._group = read, quantity, unit, group
        self._moments = np.zeros(4)
        self._sample: MeshSample | None = None

    def slab(self, shift: float) -> Iterator[np.ndarray]:
        return self._passed_on(self._read(self._group.share(self.nmesh), shift))

    def _passed_on(self, planes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        self._moments[:] = 0
        # Points are judged before they are painted.
        self._sample = None if self._quantity == "particles" else MeshSample(self.nmesh)
        for plane in planes:
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = plane if self._unit == 1 else np.divide(plane, self._unit, dtype=float)
                single = np.ascontiguousarray(scaled, np.float32)
            _add_moments(single, self._moments)
            if self._sample:
                self._sample.add(single)
            yield single

    def contrast(self, shift: float) -> np.ndarray:
        """The whole of δ. A painted mesh is turned into it in place."""
        planes = self._read(range(self.nmesh), shift)
        delta = planes if isinstance(planes, np.ndarray) else np.empty((self.nmesh,) * 3, np.float32)
        for target, plane in zip(delta.T if self.transposed else delta, self._passed_on(planes), strict=True):
            target[:] = plane
        delta *= np.float32(self.contrast_scale())
        if not self._is_contrast:
            delta -= 1
        return delta

    def contrast_scale(self) -> float:
        cells = self.nmesh**3
        mean, mean_square, negative_share, positive_share = self._group.sum(self._moments) / cells
        if not math.isfinite(mean + mean_square):
            raise InputError(f"{self.name} holds NaN or infinite values: make this mesh again")
        if mean_square == 0:
            raise InputError(f"{self.name} is zero everywhere: make this mesh again")
        if self._sample:
            self.doubts = self._sample.require_whole_box(self.name, self.transposed, self._group)
        mean_in_file = mean * self._unit
        both_signs = negative_share > 0 and positive_share > 0
        # A drawn field's mean is not exactly zero: allow five standard errors of white noise.
        centred = both_signs and abs(mean) <= math.sqrt(mean_square) * max(0.01, 5 / math.sqrt(cells))
        if self._quantity in (None, "contrast") and centred:
            self.found, self._is_contrast = "a density contrast", True
            return self._unit
        if self._quantity == "contrast":
            raise InputError(
                f"{self.name} has mean {mean_in_file:.4g} and is not a density contrast, whose mean is 0: "
                "divide by the mean and subtract 1, as pcov.read_field does"
            )
        unit_mean = abs(mean_in_file - 1) < 0.01
        # A field that is nowhere positive, as 21 cm brightness is in absorption, is a density with a negative unit.
        if both_signs and not unit_mean and self._quantity is None:
            raise InputError(
                f"{self.name} has mean {mean_in_file:.4g} and values of both signs, so it is neither a contrast nor "
                'plainly a density. To divide it by its mean, set input.quantity = "density"; to keep its own units, '
                "subtract the mean"
            )
        if centred and self._quantity == "density":
            raise InputError(
                f"{self.name} has a mean of next to 0, so it cannot be divided by it. If it is a density contrast, "
                "remove input.quantity"
            )
        if self._quantity == "particles":
            self.found = f"particles, with a shot noise of {self.shot_noise():.4g} (Mpc/h)^3"
        else:
            self.found = "1 + delta" if unit_mean else f"a density or counts, of mean {mean_in_file:.6g}"
        return 1 / mean


def working_unit(planes: Iterable[np.ndarray]) -> float:
    """A divisor that keeps a mesh's values, and their squares, within single precision."""
    with np.errstate(invalid="ignore"):
        largest = next((size for plane in planes if (size := float(np.abs(plane.astype(float)).max()))), 1.0)
    return largest if largest < math.inf and not 1e-6 < largest < 1e9 else 1.0
