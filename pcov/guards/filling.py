"""Whether objects fill a window as they should: the block of a grid whose count clustering can least explain.

Blocks of every size and shape are tried, so slabs, shells, columns and wedges are all among them. The clustering is
the catalogue's own, measured from its counts in cubes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

CUBE = 50.0  # Mpc/h, the side of the cubes in which clustering is measured
# Neighbouring cubes are correlated, so each long side of a block raises its variance, by up to this factor. Its cube
# is the peak of the linear spectrum over the variance in cubes.
_PER_LONG_SIDE = 1.5
_LEAST_CONTRAST = 0.1  # real surveys have systematics below this, which the checks of the soft modes look for
_LEAST_SHIFT = 0.3  # of the scatter of the whole count. A block that is off by less adds under a tenth to any mode
DOUBTFUL = 11.0  # in −ln(chance), over all the blocks of that size


class Tally(NamedTuple):
    """Sums over each cell of a grid, or over each block."""

    found: np.ndarray
    expected: np.ndarray
    shot_variance: np.ndarray  # of their difference
    cube_variance: np.ndarray  # what clustering would add to it, if cubes were independent


class Flaws(NamedTuple):
    """The shares of its objects by which a block of a sound catalogue may be off."""

    stark: float = 0.0  # at any contrast
    faint: float = 0.0  # at up to twice the least contrast


NO_FLAWS = Flaws()


@dataclass(frozen=True)
class OddBlock:
    cells: tuple[range, ...]  # along each axis. On a periodic grid they may run past its end
    found: float  # as a share of all the objects
    expected: float
    surprise: float  # −ln(chance)

    @property
    def ratio(self) -> float:
        return self.found / self.expected

    def is_certain(self, surprise: float, factor: float) -> bool:
        """Whether it is more surprising than this, and off by more than this factor."""
        return self.surprise > surprise and not 1 / factor < self.ratio < factor


def variance_in_cubes(excess: np.ndarray, expected: np.ndarray) -> float:
    """The mean correlation within a cube, from the pairs in each. It errs high, by two standard errors."""
    if expected.sum() <= 0:
        return 0.0
    mean = excess.sum() / expected.sum()
    error = np.linalg.norm(excess - mean * expected) / expected.sum()
    return float(max(mean, 0) + 2 * error)


@cache
def _runs(cells: int, periodic: bool) -> tuple[list[range], np.ndarray]:
    """Runs of 1, 2, 3, 4, 6, 8, ... cells that overlap by half, and the matrix [run, cell] that sums over them."""
    runs = [range(cells)]
    widths = sorted(factor * 2**power for factor in (1, 3) for power in range(cells.bit_length()))
    for width in (width for width in widths if width < cells):
        starts = range(0, cells if periodic else cells - width + 1, max(width // 2, 1))
        runs += [range(start, start + width) for start in starts]
    return runs, np.array([np.bincount(np.remainder(run, cells), minlength=cells) for run in runs], float)


def _in_blocks(grid: np.ndarray, sums: Sequence[np.ndarray]) -> np.ndarray:
    for along_axis in sums:
        grid = np.tensordot(grid, along_axis, (0, 1))
    return grid


def strangest_block(
    cells: Tally, widths: Sequence[np.ndarray], periodic: bool = False, flaws: Flaws = NO_FLAWS
) -> OddBlock | None:
    """`widths` are those of the cells along each axis, in sides of a cube.

    Only a block that matters counts: it is off by a fair part of the scatter of the whole window's count.
    """
    runs, sums = zip(*(_runs(len(each), periodic) for each in widths), strict=True)
    total, scatter = cells.expected.sum(), np.sqrt(cells.shot_variance.sum() + cells.cube_variance.sum())
    surplus, expected = _in_blocks(cells.found - cells.expected, sums), _in_blocks(cells.expected, sums)
    large = np.nonzero(np.abs(surplus) > max(_LEAST_SHIFT * scatter, flaws.stark * total))
    slight = _LEAST_CONTRAST * expected[large]
    marked = np.abs(surplus[large]) > np.clip(flaws.faint * total, slight, 2 * slight)
    matters = tuple(each[marked] for each in large)
    if not len(matters[0]):
        return None

    found = np.maximum(expected[matters] + surplus[matters], 0)
    # Where no random lies, less than one might have.
    least = cells.shot_variance.sum() / total
    shot, clustering = (_in_blocks(each, sums)[matters] for each in (cells.shot_variance, cells.cube_variance))
    for along_axis, width, run in zip(sums, widths, matters, strict=True):
        side = (along_axis @ width)[run]
        clustering *= np.maximum(_PER_LONG_SIDE * side / (side + _PER_LONG_SIDE - 1), 1)
    blocks = Tally(found, np.maximum(expected[matters], least), np.maximum(shot, least**2), clustering)

    places_tried = total / blocks.expected
    surprise = np.where(found < blocks.expected, _of_deficit(blocks), _of_excess(blocks)) - np.log(places_tried)
    worst = surprise.argmax()
    where = tuple(along_axis[run[worst]] for along_axis, run in zip(runs, matters, strict=True))
    return OddBlock(where, found[worst] / total, blocks.expected[worst] / total, float(surprise[worst]))


def _of_deficit(blocks: Tally) -> np.ndarray:
    """−ln(chance) in a negative binomial, whose voids are commoner than real ones."""
    per_object = blocks.shot_variance / blocks.expected
    count, mean = blocks.found / per_object, blocks.expected / per_object
    shape = blocks.expected**2 / np.maximum(blocks.cube_variance, 1e-6 * blocks.shot_variance)
    return xlogy(count, count / mean) - (count + shape) * np.log((count + shape) / (mean + shape))


def _of_excess(blocks: Tally) -> np.ndarray:
    """−ln(chance) in a lognormal, whose long tail allows for superclusters."""
    variance_of_log = np.log1p((blocks.shot_variance + blocks.cube_variance) / blocks.expected**2)
    return np.log(np.maximum(blocks.found / blocks.expected, 1)) ** 2 / (2 * variance_of_log)


def strangest_in_box(fine: np.ndarray, side: float, cells: int) -> OddBlock | None:
    """`fine` are counts on a periodic grid over a box of this side, in Mpc/h. That of the blocks has `cells`."""
    if not fine.any():
        return None
    # Objects that come in tight groups leave gaps as easily as so many fewer would.
    group = max(np.mean(np.diff(fine, axis=0) ** 2.0) / (2 * fine.mean()), 1)
    cubes = min((n for n in range(4, cells + 1) if len(fine) % n == 0), key=lambda n: abs(side / n - CUBE))
    counts, in_cubes = _coarsened(fine, cells), _coarsened(fine, cubes).ravel()
    mean = in_cubes.mean()
    correlation = variance_in_cubes((in_cubes - mean) ** 2 - group * in_cubes, np.full(len(in_cubes), mean**2))
    even = np.full(counts.shape, counts.mean())
    tally = Tally(counts, even, group * even, even * mean * correlation)
    return strangest_block(tally, [np.full(cells, cubes / cells)] * 3, periodic=True)


def _coarsened(counts: np.ndarray, cells: int) -> np.ndarray:
    """On a grid of so many cells a side, which must divide the side of `counts`."""
    return _in_blocks(counts.astype(float), [np.eye(cells).repeat(len(counts) // cells, axis=1)] * 3)
