"""Shrinking T₀, and what the noise that is left costs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.core.fitting.shrinkage import shrunk
from pcov.report.summary import summary
from pcov.store.results import save_result
from tests.support.helpers import LINEAR, assert_close, described, lognormal, synthetic_boxes
from tests.validation.comparing import directions

HARD = tuple(range(20, 69, 3))
SHAPE = np.linspace(1, 2, len(HARD) - 1)
T0 = 2e10 * np.outer(SHAPE, SHAPE) + 1e5 * np.eye(len(SHAPE))


def boxes(seed, count=1):
    return synthetic_boxes(np.random.default_rng(seed), count, 9000 * SHAPE, T0, HARD, soft=(1, 2, 3))


def estimate(measurements, **keys):
    return pcov.estimate(measurements, window="periodic", method="regression", **keys)


def shrunk_sample(truth, count, seed):
    draws = np.random.default_rng(seed).multivariate_normal(np.zeros(len(truth)), truth, count)
    sample = draws.T @ draws / count
    variances = (np.outer(np.diag(truth), np.diag(truth)) + truth**2) / count
    return sample, shrunk(sample, variances, np.arange(len(truth)))


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(2, 60), st.floats(-3, 3))
def test_any_sample_gives_a_positive_definite_matrix_even_if_it_is_singular(seed, rows, count, size):
    root = np.eye(rows) + 10**size * np.random.default_rng(seed).standard_normal((rows, rows)) / (1 + np.arange(rows))
    _, found = shrunk_sample(root @ root.T, count, seed)
    np.linalg.cholesky(found.matrix)
    assert (found.variances > 0).all()


def test_pure_noise_is_taken_out_and_rough_structure_that_is_well_measured_stays():
    sample, found = shrunk_sample(np.eye(20), 200, 0)
    assert np.std(found.matrix - np.eye(20)) < 0.2 * np.std(sample - np.eye(20))
    truth = np.eye(20) + 0.3 * np.eye(20, k=1) + 0.3 * np.eye(20, k=-1)
    assert_close(shrunk_sample(truth, 50_000, 0)[1].matrix, truth, 0.03)


def spread_excess_and_samples(count, sets, shrink):
    results = [estimate(boxes(seed, count), shrink=shrink) for seed in range(sets)]
    truth = results[0].gaussian + T0 / results[0].volume
    each = np.array([directions(c.total, truth) for c in results])
    assert results[0].shrunk == shrink
    return np.mean(np.log(each) ** 2) ** 0.5, each.mean() - 1, np.mean([c.effective_samples for c in results])


def test_the_inverse_from_one_box_is_far_better():
    (spread, excess, _), (raw_spread, raw_excess, _) = (
        spread_excess_and_samples(1, 20, each) for each in (True, False)
    )
    assert spread < raw_spread / 2 and abs(excess) < raw_excess / 4


def test_the_quoted_number_of_samples_is_what_the_directions_show():
    spread, _, samples = spread_excess_and_samples(10, 10, shrink=False)
    assert samples == pytest.approx((len(SHAPE) + 1) / spread**2, rel=0.2)


def test_without_shrinkage_the_term_is_the_fit_and_the_papers_methods_have_none():
    measured = boxes(0, 10)
    plain = estimate(measured, shrink=False)
    assert_close(plain.connected * plain.volume, plain.fits["regression"].t0, 1e-9)
    np.testing.assert_array_equal(estimate(measured).fits["regression"].t0, plain.fits["regression"].t0)
    few_bins = synthetic_boxes(np.random.default_rng(0), 10, [9000.0] * 2, 1e11 * np.eye(2))
    for keys in ({"method": "likelihood"}, {"method": "regression", "legs": 2}):
        found = pcov.estimate(few_bins, LINEAR, mixing=False, **keys)
        assert not found.shrunk
        assert_close(found.connected * found.volume, found.fits[keys["method"]].t0, 1e-9)


def test_shrinkage_knows_no_unit():
    fields = [lognormal(24, seed) for seed in range(2)]
    first, second = (
        estimate([pcov.measure(factor * each, 400.0, "none", [1, 2, 3], range(3, 12, 2)) for each in fields])
        for factor in (1, 1 / 64)
    )
    assert_close(second.connected * 64**4, first.connected, 1e-4)


def test_the_noise_of_a_sample_covariance_has_hartlaps_and_dodelsons_cost():
    """Its entries, whitened, scatter by 1/n off the diagonal and by 2/n on it."""
    found, count, rows = estimate(boxes(0, 3)), 500, len(SHAPE)
    noise = replace(found.noise, directions=np.linalg.cholesky(found.total), variances=(1 + np.eye(rows)) / count)
    as_a_sample = replace(found, noise=noise)
    expected = count, (rows + 1) / count, (rows - 1) / count
    np.testing.assert_allclose(as_a_sample.noise_cost, expected, rtol=0.02)
    assert as_a_sample.cut(k_max=found.k[5]).noise_cost.chi_square_excess == pytest.approx(7 / count, rel=0.05)


def test_the_cost_is_stored_and_reported(tmp_path):
    found = estimate(boxes(0))
    save_result(tmp_path / "c.h5", found)
    assert pcov.load(tmp_path / "c.h5").noise_cost == found.noise_cost
    assert f"up to {found.noise_cost.chi_square_excess:.1%} too high" in summary(found, described(found))[-1]
    assert f"about {found.noise_cost.error_excess:.1%} too small" in summary(found, described(found))[-1]
