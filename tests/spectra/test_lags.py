"""The tiled sums over lags, against plain ones."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pcov.spectra.lags import LaggedSums
from pcov.spectra.ring import Ring, passes
from tests.support.helpers import assert_close


@given(
    start=st.integers(0, 20),
    planes=st.integers(1, 30),
    behind=st.integers(0, 7),
    ahead=st.integers(0, 7),
    fields=st.integers(1, 3),
    side=st.sampled_from([5, 23, 33]),
    uniform=st.booleans(),
)
def test_any_planes_and_lags_give_the_plain_sum(start, planes, behind, ahead, fields, side, uniform):
    random, own, lags = np.random.default_rng(0), range(start, start + planes), range(-ahead, behind + 1)
    held = range(own.start - behind, own.stop + ahead)
    values = random.standard_normal((len(held), fields + 1, side, 2 * side), "f4").view("c8")
    f, g = (dict(zip(held, part, strict=True)) for part in (values[:, 1:], values[:, 0]))
    weights = np.full((len(lags), own.stop), 0.7) if uniform else random.random((len(lags), own.stop))

    left = Ring(lambda z, slot: np.copyto(slot, f[z]), own.start, 0, (fields, side, side), np.complex64)
    right = Ring(lambda z, slot: np.copyto(slot, g[z]), held.start, behind + ahead, (side, side), np.complex64)
    sums = LaggedSums(fields, lags, (side, side), np.float32)
    for batch in passes(own, own.stop):
        sums.add(left.up_to(batch.stop), right.up_to(batch.stop + ahead), batch, weights[:, batch])

    expected = np.zeros((max(behind, ahead) + 1, fields, 5, 3), complex)
    for lag, weight in zip(lags, weights, strict=True):
        cells = sum(weight[z] * f[z] * g[z - lag].conj() for z in own)
        soft = np.fft.ifft2(cells)[:, range(-2, 3)][..., range(-1, 2)]
        expected[abs(lag)] += soft if lag >= 0 else soft[:, ::-1, ::-1].conj()
    assert_close(sums.at_soft_modes(2, 1), np.moveaxis(expected, 1, -1), 1e-5)


def test_the_mean_power_leaves_no_rounding_in_the_soft_modes():
    """Whole numbers make each cell's product exact, so any error is from the sum over the cells."""
    side = 270
    field = np.random.default_rng(0).integers(1000, 1010, (side, side)).astype("c8")
    ring = Ring(lambda _, slot: np.copyto(slot, field), 0, 0, field.shape, np.complex64).up_to(1)
    sums = LaggedSums(1, range(1), field.shape, np.float32)
    sums.add(ring, ring, range(1), np.ones((1, 1)))

    expected = np.fft.ifft2(field.real.astype(float) ** 2)[np.ix_(range(-2, 3), range(-2, 3))]
    np.testing.assert_allclose(sums.at_soft_modes(2, 2)[0, ..., 0], expected, rtol=1e-8)
