"""The three terms, against closed forms and the scatter of other skies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from tests.support.helpers import assert_close
from tests.support.plain_angular import PlainPair, averaging, harmonics, kernels
from tests.support.small_skies import (
    DIRECTIONS,
    EDGES,
    MIRRORED,
    PIXELS,
    SPECTRUM,
    SPHERE,
    cap,
    gaussian,
    peaked,
    result_of,
    skies,
    with_spin,
)
from tests.validation.comparing import directions

OTHERS = range(1000, 2000)  # their chi-square has a noise of 2%


def fitted(maps_of, count=25, **keys):
    return pcov.estimate(
        [pcov.measure_maps(maps_of(seed), iterations=0, **keys) for seed in range(count)], ell_edges=EDGES
    )


def scatter(values_of, mask, spins=0):
    pair = PlainPair((mask, mask), spins, EDGES, 64)
    return np.cov([pair(*[harmonics(values_of(seed) * mask, 64)] * 2)[0] for seed in OTHERS], rowvar=False)


def test_the_full_sky_has_cosmic_variance_and_no_other():
    found = fitted(lambda seed: pcov.SkyMap(gaussian(seed)))
    cosmic_variance = averaging(EDGES, 80) ** 2 @ (2 * SPECTRUM**2 / (2 * np.arange(81) + 1))
    np.testing.assert_allclose(np.diag(found.gaussian), cosmic_variance, rtol=0.1)  # 3 sigma in the first band
    assert directions(found.gaussian, found.total) == pytest.approx(1, abs=0.1)
    assert (np.abs(np.diag(found.connected)) < 3 * np.diag(found.connected_error)).all()


def test_white_noise_under_a_mask_has_the_exact_gaussian_term():
    mask = cap(0.5) * (1.2 + DIRECTIONS[:, 1])
    found = fitted(lambda seed: pcov.SkyMap(np.random.default_rng(seed).standard_normal(PIXELS), mask), 60)
    decoupling = PlainPair((mask, mask), 0, EDGES, 64).decoupling
    exact = 2 * SPHERE.pixel_area**2 * decoupling @ kernels(mask**2, mask**2, 64)[0] @ decoupling.T
    assert directions(exact, found.gaussian) == pytest.approx(1, abs=0.1)


def test_poisson_points_have_the_connected_term_of_their_number():
    """For n points of one weight, C varies by C²/n, less the scatter of the pairs."""
    points, mask = 150, cap(0.6)

    def counts(seed):
        return pcov.SkyMap(np.random.default_rng(seed).poisson(points / PIXELS, PIXELS) / SPHERE.pixel_area, mask)

    found = fitted(counts, 40)
    expected = (points / (4 * np.pi)) ** 2 / (points * mask.mean())
    beyond_gaussian = found.connected + found.super_sample
    assert np.median(beyond_gaussian) == pytest.approx(expected, rel=0.2)


def test_the_inverse_suits_a_thousand_other_skies_where_the_gaussian_terms_does_not():
    found, sample = pcov.estimate(skies(100), ell_edges=EDGES), scatter(peaked, cap(0.6))
    assert directions(found.total, sample).mean() == pytest.approx(1, abs=0.12)
    assert directions(found.gaussian, sample).max() > 2 > directions(found.total, sample).max()
    assert not found.warnings


@pytest.mark.parametrize("is_stated", [True, False])
def test_uneven_noise_is_no_connected_term(is_stated):
    """Its weights are one over its variance, which the local power shows if the user does not say."""
    depth = 1.25 + np.sin(5 * DIRECTIONS[:, 0]) * np.cos(4 * DIRECTIONS[:, 1])
    mask, variance = cap(0.6) * depth, 0.5 / depth

    def noisy(seed):
        return with_spin(seed, 0) + np.sqrt(variance) * np.random.default_rng([seed, 2]).standard_normal((2, PIXELS))

    found = fitted(lambda seed: pcov.SkyMap(noisy(seed), mask, variance if is_stated else None))
    assert directions(found.total, scatter(noisy, mask, 2)).mean() == pytest.approx(1, abs=0.1)
    assert directions(found.gaussian, found.total).max() < 1.2


@settings(max_examples=5)
@given(st.floats(-18, 12), st.floats(-6, 6))
def test_no_unit_of_the_map_or_of_its_weights_matters(of_map, of_mask):
    values, mask = peaked(0).astype(float), cap(0.6) * (1.5 + DIRECTIONS[:, 0])
    plain, scaled = (
        result_of(pcov.SkyMap(values, mask)),
        result_of(pcov.SkyMap(values * 10**of_map, mask * 10**of_mask)),
    )
    assert plain.connected[-1, -1] > 0.05 * plain.gaussian[-1, -1]
    for name in ("gaussian", "connected", "super_sample", "variance_error"):
        assert_close(getattr(scaled, name) / 10 ** (4 * of_map), getattr(plain, name), 1e-4)


def test_turning_the_sky_over_changes_nothing():
    values, mask = peaked(1), cap(0.6)
    plain, turned = result_of(pcov.SkyMap(values, mask)), result_of(pcov.SkyMap(values[MIRRORED], mask[MIRRORED]))
    assert_close(turned.total, plain.total, 1e-3)


def test_the_order_of_the_maps_only_orders_the_rows():
    maps = {"a": pcov.SkyMap(peaked(0), cap(0.6)), "b": pcov.SkyMap(with_spin(0) + with_spin(1), cap(0.7))}
    one, other = (result_of(dict(each), shrink=False) for each in (maps.items(), reversed(maps.items())))
    order = np.concatenate(other.rows.blocks[::-1])
    assert_close(other.mean[order], one.mean, 1e-10)
    assert directions(one.total, other.total[np.ix_(order, order)]) == pytest.approx(1, abs=1e-3)


def test_wide_bands_are_the_means_of_narrow_ones_on_the_full_sky():
    sky = pcov.measure_maps(pcov.SkyMap(peaked(2)))
    narrow, wide = (pcov.estimate(sky, ell_edges=range(10, 59, step)) for step in (6, 12))
    means = np.kron(np.eye(4), [0.5, 0.5])
    assert_close(means @ narrow.total @ means.T, wide.total, 1e-4)


def test_maps_that_do_not_overlap_have_no_cross_spectrum_and_no_gaussian_covariance():
    masks = cap(0.4, (0, 0, 1)), cap(0.4, (0, 0, -1))
    found = result_of({name: pcov.SkyMap(peaked(0), mask) for name, mask in zip("ns", masks, strict=True)})
    assert list(found.pairs) == [("n", "n"), ("s", "s")]
    assert not found.gaussian[:5, 5:].any()


def test_the_errors_of_the_variances_are_their_scatter_between_suites():
    results = [pcov.estimate(skies(100)[start : start + 5], ell_edges=EDGES) for start in range(0, 100, 5)]
    between = np.std([np.diag(each.total) for each in results], axis=0, ddof=1)
    quoted = np.sqrt(np.mean([each.variance_error**2 for each in results], axis=0))
    assert np.abs(np.log(quoted / between)).max() < np.log(1.7)  # 3 sigma for 20 suites
