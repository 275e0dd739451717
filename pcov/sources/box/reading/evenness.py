"""Signs that points are of a box with another size: a gap between its faces, or faces that overlap.

Real samples have voids and clusters, so each sign is weighed against the rest of the same box.
Places are distinct, are in units of the box, and are (3, N).
"""

import math

import numpy as np

from pcov.guards.copies import FEWEST

# An empty region is suspect if it is as large as a cube this wide, in Mpc/h, and should hold this many objects.
_WIDEST_VOID, _MOST_MISSING = 50.0, 200
CELLS_A_HOLE, _MOST_CELLS = 8, 256  # a side
_SLICES, _FINE_SLICES = 512, 8192


def cells_for(count: int, side: float) -> int:
    """A side of the grid on which holes are sought."""
    holes = min(side / _WIDEST_VOID, (count / _MOST_MISSING) ** (1 / 3))
    return min(math.ceil(CELLS_A_HOLE * holes), _MOST_CELLS)


def empty_slab(along: np.ndarray, count: int, side: float) -> float | None:
    """The widest gap along an axis, unless there are many alike, as in a lattice, or the points fade into it."""
    if len(ordered := np.sort(along - np.floor(along))) < 8:
        return None
    gaps = np.diff(ordered, append=ordered[0] + 1)
    gap, start = float(gaps.max()), ordered[gaps.argmax()]
    if gap * count <= _MOST_MISSING or gap * side**3 <= _WIDEST_VOID**3 or gap <= 4 * np.sort(gaps)[-8]:
        return None
    beside = np.mean((ordered - start + gap) % 1 < 3 * gap) / (2 * gap)  # over the mean density
    return gap if beside > 0.25 else None


def on_lattice(places: np.ndarray, count: int, cells: int) -> bool:
    """Whether the points lie in planes, as in initial conditions, so sharply that they beat against a grid."""
    first = max(round(count ** (1 / 3) / 2), 2)
    slices = np.floor(places * _FINE_SLICES).astype(int) % _FINE_SLICES
    waves = np.abs(np.fft.rfft([np.bincount(along, minlength=_FINE_SLICES) for along in slices]))[:, first:]
    amplitude, planes = waves.max(axis=1) / places.shape[1], first + waves.argmax(axis=1)
    # Haloes from a particle mesh keep a trace of its planes, which moves a cell's count by a few percent.
    sharp = amplitude > np.minimum(0.5, 0.11 * planes / cells)
    return bool((sharp & (amplitude > 4 / math.sqrt(places.shape[1]))).all())


def _quarters(places: np.ndarray, axis: int) -> np.ndarray:
    """Which quarter of the face each lies behind. A cluster swells the count of one, and a sheet those of all."""
    first, second = np.floor(2 * np.delete(places, axis, axis=0)).astype(int) & 1
    return 2 * first + second


def overhangs_in_full(places: np.ndarray, axis: int, low: float, high: float) -> bool:
    """Whether the points keep their density out to both ends of a span longer than the box.

    Points that were moved and not wrapped thin out there, and leave as many missing inside the other face.
    """
    along, excess = places[axis], high - low - 1
    if (expected := len(along) * excess / (high - low)) < FEWEST:
        return False
    quarters = _quarters(places, axis)

    def density(depth: float, *faces: np.ndarray) -> float:
        counts = sum(np.bincount(quarters[inward < depth * excess], minlength=4) for inward in faces)
        return float(4 * np.median(counts) / (depth * expected))

    faces = along - low, high - along
    return min(density(0.5, face) for face in faces) > 0.5 and density(1, *faces) > 1.4


def dense_seam(places: np.ndarray, ends: np.ndarray) -> tuple[int, float] | None:
    """The axis and the relative density of a sheet where opposite faces meet, far denser than any other slice.

    This is what is left of an overlap once the points have been wrapped, or shifted in redshift space.
    """
    slices = np.floor((places - ends[0][:, None]) * _SLICES).astype(int) % _SLICES
    counts = [np.bincount(slices[axis] * 4 + _quarters(places, axis), minlength=4 * _SLICES) for axis in range(3)]
    running = np.cumsum(np.tile(np.reshape(counts, (3, _SLICES, 4)), (1, 2, 1)), axis=1)
    for width in (4, 8, 16, 32):
        # Sheet i sums the slices that end with slice i.
        sheets = np.roll(4 * np.median(running[:, width : width + _SLICES] - running[:, :_SLICES], axis=2), width, 1)
        if (typical := np.median(sheets)) < 4 * FEWEST:
            continue
        contrast = np.log(np.maximum(sheets, 1) / typical)
        at_seam = np.arange(_SLICES) < width + np.clip(ends[1] - ends[0] - 1, 0, 0.3)[:, None] * _SLICES
        peaks = np.where(at_seam, contrast, 0).max(axis=1)
        # Every axis's seam is left out, as a box is often too long on all three.
        others = contrast[~(at_seam | np.roll(at_seam, width, 1) | np.roll(at_seam, -width, 1))]
        if peaks.max() > max(math.log(1.3), 5 * others.std(), 1.3 * others.max()):
            return int(peaks.argmax()), math.exp(peaks.max())
    return None
