"""The kernels' explicit vectors, against numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcov.jit import compiled
from pcov.vectors import REGISTER, add_to, load, pack, prefetch


@compiled
def _combine(source, start, target, at):
    first, second = load(source, start), load(source, start + 1)
    prefetch(source, -(1 << 40))
    add_to(target, at, 3 * first * second - second + first)
    add_to(target, 0, pack((source[1], source[0])))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@given(start=st.integers(0, 20), at=st.integers(0, 20))
def test_vectors_act_on_their_own_numbers_alone_at_any_alignment(dtype, start, at):
    source, target = np.random.default_rng(0).integers(-99, 99, (2, 30)).astype(dtype)
    count, expected = REGISTER // source.itemsize, target.copy()
    first, second = source[start:][:count], source[start + 1 :][:count]
    expected[at : at + count] += 3 * first * second - second + first
    expected[:2] += source[1::-1]

    _combine(source, start, target, at)
    np.testing.assert_array_equal(target, expected)
