"""Signs that points are no periodic box: holes, faces that overlap, and rows that were copied.

Real samples have voids, clusters and satellites that sit on their centrals, so each sign is weighed against the rest
of the same box. Places are distinct, are in units of the box, and are (3, N).
"""

import math

import numpy as np

# An empty cube is suspect if it is this wide, in Mpc/h, and should hold this many objects.
_WIDEST_VOID, _MOST_MISSING = 50.0, 200
_CELLS_A_HOLE, _MOST_CELLS = 8, 256  # a side
# A cube's chance of being empty is under 1e-10 if, of cubes so many times narrower, no more than this share is.
# The last number is the part of the box that must be left to show it.
_RARE_VOIDS = ((4, 0.2, 0.05), (1.75, 0.002, 0.5))
_SLICES = 512
_FEWEST = 20  # objects that count as evidence


def cells_for(count: int, side: float) -> int:
    """A side of the grid on which holes are sought."""
    holes = min(side / _WIDEST_VOID, (count / _MOST_MISSING) ** (1 / 3))
    return min(math.ceil(_CELLS_A_HOLE * holes), _MOST_CELLS)


def _any_within(marked: np.ndarray, width: int, way: int = -1) -> np.ndarray:
    """Whether a cell is marked in the cube that starts at each cell; or, with `way` 1, that ends there."""
    for axis in range(3):
        reach = 1
        while step := min(reach, width - reach):
            marked, reach = marked | np.roll(marked, way * step, axis), reach + step
    return marked


def empty_cube(occupied: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The width and the centre of one that clustering cannot explain, wherever it lies."""
    cells, width = len(occupied), _CELLS_A_HOLE - 1  # a hole that is off the grid covers one cell fewer
    while width < cells and (empty := ~_any_within(occupied, width)).any():
        holes = _any_within(empty, width, 1)
        for times, most, left in _RARE_VOIDS:
            clear = ~_any_within(holes, narrow := round(width / times))
            if clear.mean() > left and 1 - _any_within(occupied, narrow)[clear].mean() <= most:
                while (wider := ~_any_within(~empty, 2)).any():
                    empty, width = wider, width + 1
                return width / cells, (np.array(np.unravel_index(empty.argmax(), empty.shape)) + width / 2) / cells % 1
        width += width // 4
    return None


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


def _quarters(places: np.ndarray, axis: int) -> np.ndarray:
    """Which quarter of the face each lies behind. A cluster swells the count of one, and a sheet those of all."""
    first, second = np.floor(2 * np.delete(places, axis, axis=0)).astype(int) & 1
    return 2 * first + second


def overhangs_in_full(places: np.ndarray, axis: int, low: float, high: float) -> bool:
    """Whether the points keep their density out to both ends of a span longer than the box.

    Points that were moved and not wrapped thin out there, and leave as many missing inside the other face.
    """
    along, excess = places[axis], high - low - 1
    if (expected := len(along) * excess / (high - low)) < _FEWEST:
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
        # DiskArray i sums the slices that end with slice i.
        sheets = np.roll(4 * np.median(running[:, width : width + _SLICES] - running[:, :_SLICES], axis=2), width, 1)
        if (typical := np.median(sheets)) < 4 * _FEWEST:
            continue
        contrast = np.log(np.maximum(sheets, 1) / typical)
        at_seam = np.arange(_SLICES) < width + np.clip(ends[1] - ends[0] - 1, 0, 0.3)[:, None] * _SLICES
        peaks = np.where(at_seam, contrast, 0).max(axis=1)
        # Every axis's seam is left out, as a box is often too long on all three.
        others = contrast[~(at_seam | np.roll(at_seam, width, 1) | np.roll(at_seam, -width, 1))]
        if peaks.max() > max(math.log(1.3), 5 * others.std(), 1.3 * others.max()):
            return int(peaks.argmax()), math.exp(peaks.max())
    return None


def copied(rows: np.ndarray, digests: np.ndarray) -> tuple[str, bool] | None:
    """How rows repeat, and whether that is certain to be a fault. Equal rows have equal digests.

    Objects that merely share a place come in ones, twos and threes, and at any distance in the file.
    """
    order = np.lexsort((rows, digests))
    rows, repeats = rows[order], digests[order][1:] == digests[order][:-1]
    if repeats.sum() < _FEWEST:
        return None
    times = np.diff(np.flatnonzero(np.r_[True, ~repeats, True]))
    if len(times) >= _FEWEST and (common := np.gcd.reduce(times)) > 1:
        return f"has every row {common} times over", True
    apart = repeats & (np.diff(rows) > 1)
    lags, counts = np.unique(np.diff(rows)[apart], return_counts=True)
    if counts.max(initial=0) >= max(_FEWEST, apart.sum() / 10):
        in_run = apart & (np.diff(rows) == (lag := lags[counts.argmax()]))
        if len(np.unique(digests[order][1:][in_run])) >= _FEWEST:
            return f"has a run of rows, from about row {rows[:-1][in_run].min():,}, again {lag:,} rows later", True
    once, twice, more = (times == 1).sum(), (times == 2).sum(), (times > 2).sum()
    if twice >= max(_FEWEST, len(times) / 100) and 10 * more * once < twice**2 and 10 * more < twice:
        return f"has {twice / len(times):.0%} of its objects twice, alike in all that is read", False
    return None
