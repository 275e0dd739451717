"""The general tests themselves, against sums and distributions that share no code with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pcov.guards import filling
from pcov.guards.copies import heap_in
from pcov.guards.holes import hole_in
from pcov.guards.tiling import repeat_in

SEEDS = st.integers(0, 10_000)


@settings(max_examples=20)
@given(SEEDS, st.tuples(*[st.integers(0, 11)] * 3), st.permutations([2, 4, 12]))
def test_a_thinned_block_is_found_with_its_own_count_wherever_it_lies(seed, corner, sides):
    mean = np.full((12,) * 3, 200.0)
    mean[: sides[0], : sides[1], : sides[2]] = 40
    fine = np.random.default_rng(seed).poisson(np.kron(np.roll(mean, corner, (0, 1, 2)), np.ones((3,) * 3) / 27))
    counts = fine.reshape((12, 3) * 3).sum(axis=(1, 3, 5))
    block = filling.strangest_in_box(fine, 600.0, 12)
    cells = np.ix_(*(np.remainder(each, 12) for each in block.cells))
    assert block.found == pytest.approx(counts[cells].sum() / counts.sum())
    assert block.is_certain(16, 1.6) and (np.roll(mean, corner, (0, 1, 2))[cells] == 40).mean() >= 0.5


@pytest.mark.parametrize("found", [0, 20, 50])
def test_a_deficits_chance_is_a_close_bound_on_the_negative_binomials(found):
    mean, shape = 200.0, 30.0
    counts = np.append(found, np.full(3, (4 * mean - found) / 3)).reshape(4, 1, 1)
    even = np.full(counts.shape, mean)
    block = filling.strangest_block(filling.Tally(counts, even, even, even**2 / shape), [np.ones(n) for n in (4, 1, 1)])
    exact = -stats.nbinom(shape, shape / (shape + mean)).logcdf(found)
    assert block.cells[0] == range(1) and exact - 3 < block.surprise + np.log(4) <= exact + 1e-9


def test_the_variance_in_cubes_is_that_of_clumps_of_known_size():
    """Clumps of m have a variance of m times the mean, so their correlation is (m − 1)/mean."""
    counts = 5 * np.random.default_rng(0).poisson(4, 100_000)
    found = filling.variance_in_cubes((counts - 20.0) ** 2 - counts, np.full(len(counts), 400.0))
    assert found == pytest.approx(4 / 20, rel=0.03)


@settings(max_examples=20)
@given(SEEDS, st.integers(0, 2), st.sampled_from([2, 3, 4, 6]))
def test_a_tiling_gives_its_axis_and_period_and_one_tile_gives_none(seed, axis, tiles):
    whole = np.random.default_rng(seed).poisson(2, (36,) * 3)
    found = repeat_in(whole.take(np.arange(36) % (36 // tiles), axis))
    assert (found.axis, found.period) == (axis, pytest.approx(1 / tiles)) and repeat_in(whole) is None


@settings(max_examples=10)
@given(SEEDS, st.integers(0, 47))
def test_a_slanting_tube_is_a_hole_though_no_wide_cube_fits_in_it(seed, offset):
    x, y, z = np.indices((48,) * 3)
    tube = ((x - y + offset) % 48 < 7) & (z < 4)
    occupied = np.random.default_rng(seed).random(tube.shape) < 0.6
    assert hole_in(occupied, 7) is None
    assert hole_in(occupied & ~tube, 7).volume == pytest.approx(tube.mean(), rel=0.3)


@given(SEEDS, st.sampled_from([[0], [2], [1, 2], [0, 1, 2]]))
def test_a_heap_gives_its_rows_and_axes_and_rounding_makes_none(seed, axes):
    random = np.random.default_rng(seed)
    points, rows = random.random((3, 3000)), np.sort(random.choice(3000, 60, replace=False))
    assert heap_in(points.round(2), 1e-6) is None
    points[np.ix_(axes, rows)] = -9
    heap = heap_in(points, 1e-9)
    assert heap.axes == axes and (heap.members == rows).all()
