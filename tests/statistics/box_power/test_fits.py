from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import pcov
from pcov.config.fit_keys import FitOptions
from pcov.mocks.random_fields import gaussian_field, gaussian_modes, lattice_axes, to_real_space
from pcov.statistics.box_power.fitting import likelihood, sampler
from pcov.statistics.box_power.fitting.likelihood import PairLikelihood
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics, Estimator
from tests.support.helpers import LINEAR, lognormal, synthetic_boxes

A0 = np.array([9000.0, 6000.0])
T0 = np.array([[6e11, 4e11], [4e11, 4e11]])


def boxes(seed, count=25):
    return synthetic_boxes(np.random.default_rng(seed), count, A0, T0)


def estimate(measurements, **keys):
    return pcov.estimate(measurements, LINEAR, window="periodic", **keys)


sampled = partial(estimate, method="likelihood")


@pytest.mark.parametrize(
    ("method", "sets"), [pytest.param("regression", 400, marks=pytest.mark.long), ("likelihood", 80)]
)
def test_fits_recover_known_values_and_their_errors_match_the_scatter(method, sets):
    results = [estimate(boxes(seed), method=method) for seed in range(sets)]
    a0 = [(c.fits[method].a0, np.maximum(c.fits[method].a0_error, c.fits["regression"].a0_error)) for c in results]
    t0 = [(c.connected * c.volume, c.connected_error * c.volume) for c in results]
    for found, truth in ((a0, A0), (t0, T0)):
        values, errors = np.array(found).swapaxes(0, 1)
        scatter = values.std(axis=0, ddof=1)
        assert (np.abs(values.mean(axis=0) - truth) < 3.5 * scatter / np.sqrt(sets)).all()
        np.testing.assert_allclose(errors.mean(axis=0), scatter, rtol=0.3)


@pytest.mark.parametrize("method", ["regression", "likelihood"])
def test_gaussian_fields_have_no_connected_term_at_any_measured_k(method):
    """The power depends on direction, which the boxes are not told of, and the first bin adjoins the soft ones."""
    x, y, z = lattice_axes(32)
    boost = np.sqrt(1 + 3 * x**2 / np.maximum(x**2 + y**2 + z**2, 1)).astype("f4")
    fields = (to_real_space(gaussian_modes(LINEAR, 500.0, 32, seed) * boost) for seed in range(200))
    measurements = [pcov.measure(field, 500.0, "none", [1, 2, 3], [3, 5, 10, 16]) for field in fields]
    found = pcov.estimate(measurements, lambda k: 2 * LINEAR(k), method=method, window="periodic")
    assert found.legs == 1 and not found.theory_weight.any() and found.reliable.all()
    pulls = (found.connected / found.connected_error)[np.triu_indices(3)]
    assert np.abs(pulls).max() < 3.5 and np.mean(pulls**2) > 0.1
    assert (np.diag(found.connected_error) < 0.02 * np.diag(found.gaussian)).all()


@pytest.mark.parametrize("method", ["regression", "likelihood"])
@pytest.mark.parametrize("fiducial", [None, LINEAR])
def test_gaussian_fields_have_no_connected_term_with_two_legs(method, fiducial):
    fields = (gaussian_field(LINEAR, 500.0, 56, seed) for seed in range(30))
    measurements = [pcov.measure(field, 500.0, "none", [1, 2, 3], [12, 17, 22, 27], fiducial) for field in fields]
    found = estimate(measurements, method=method, legs=2)
    pulls = (found.connected / found.connected_error)[np.triu_indices(3)]
    assert np.abs(pulls).max() < 3.5
    assert np.mean(pulls**2) > 0.1
    assert (np.diag(found.connected_error) < 0.1 * np.diag(found.gaussian)).all()


@pytest.mark.parametrize("legs", [1, 2])
def test_regression_and_its_jackknife_follow_their_definitions(legs):
    measurements = boxes(1, 10)

    def by_definition(subset):
        volume = subset[0].setup.volume
        d = volume**0.5 * np.concatenate([m.modes.delta for m in subset])
        x = volume**1.5 * np.concatenate([m.modes.pair_sum / m.modes.pair_count for m in subset])
        d, x = np.concatenate([d, d.conj()]), np.concatenate([x, x.conj()])
        r = x - np.outer(d, (d.conj() @ x).real / np.sum(np.abs(d) ** 2))
        noise = np.mean([m.modes.disconnected_dd for m in subset], axis=(0, 1))
        return (r.T @ r.conj()).real / (len(d) - 1) - np.diag(noise)

    fit = estimate(measurements, method="regression", legs=legs).fits["regression"]
    left_out = [by_definition(measurements[:i] + measurements[i + 1 :]) for i in range(10)]
    np.testing.assert_allclose(fit.t0, by_definition(measurements), rtol=1e-9)
    np.testing.assert_allclose(fit.t0_error, 3 * np.std(left_out, axis=0), rtol=1e-7)


def test_errors_from_three_boxes_are_never_far_too_small():
    """A jackknife alone gives under half the true error one time in five."""
    fits = [estimate(boxes(seed, 3)).fits["regression"] for seed in range(100)]
    errors = np.array([fit.t0_error[0, 0] for fit in fits]) / np.std([fit.t0[0, 0] for fit in fits])
    assert errors.min() > 0.6 and np.median(errors) < 1.4


def pair_likelihood(pair, **options):
    measurements = boxes(2)
    data = BinnedStatistics.of(measurements, Estimator(1)).data_vectors(*pair)
    linear = likelihood.soft_linear_power(LINEAR, measurements[0].setup)
    return data, linear, PairLikelihood(data, linear, 1e9, FitOptions(**options))


@pytest.mark.parametrize("options", [{}, {"likelihood": "gaussian"}, {"soft_power": False}, {"q_covariance": "full"}])
def test_likelihood_and_its_variants_are_scipys_distributions(options):
    data, linear, likelihood = pair_likelihood((0, 1), **options)
    entries = np.arange(12).reshape(3, 4)[:, "soft_power" in options :]

    def by_scipy(a, b, t0):
        total, model = 0, np.ravel([[p, a * p, b * p, a * b * p + t0] for p in linear])
        for block in [entries.ravel()] if "q_covariance" in options else entries:
            values = data.reshape(25, -1)[:, block]
            unit, freedom = values.std(axis=0), 25 - len(block)
            covariance = np.cov((values / unit).T) / 25
            law = stats.multivariate_t(model[block] / unit, covariance * 24 / freedom, df=freedom)
            if "likelihood" in options:
                law = stats.multivariate_normal(model[block] / unit, covariance)
            total += law.logpdf(values.mean(axis=0) / unit)
        return total

    points = np.array([[9000, 6000, 4e11], [8700, 6200, 4.5e11], [9500, 5000, 1e11]])
    np.testing.assert_allclose(np.diff(likelihood(points)), np.diff([by_scipy(*p) for p in points]), rtol=1e-8)
    assert likelihood(np.array([[2e6, 0, 0], [0, 0, 2e18]])).tolist() == [-np.inf, -np.inf]


def test_sampled_posterior_matches_a_grid():
    *_, likelihood = pair_likelihood((0, 0))
    draws = sampler.sample(likelihood, *likelihood.approximation(), likelihood.bounds, [0]).draws
    mean, width = draws.mean(axis=0), draws.std(axis=0)
    grid = mean + width * (np.indices((161, 161)).reshape(2, -1).T - 80) / 10
    weights = np.exp(likelihood(grid))
    exact = np.average(grid, axis=0, weights=weights)
    assert (np.abs(mean - exact) < 0.1 * width).all()
    np.testing.assert_allclose(width**2, np.average((grid - exact) ** 2, axis=0, weights=weights), rtol=0.15)


def test_the_fit_is_repeatable_and_depends_on_its_seed_alone():
    first = sampled(boxes(3))
    np.random.seed(5)
    np.testing.assert_array_equal(sampled(boxes(3)).connected, first.connected)
    other = sampled(boxes(3), seed=1)
    assert 0 < np.abs((other.connected - first.connected) / first.connected_error).max() < 0.2
    assert first.method == "likelihood" and set(first.fits) == {"likelihood", "regression"}


def test_a_posterior_far_from_the_regression_gets_an_error_that_covers_the_truth(monkeypatch):
    fit = estimate(boxes(3), method="regression").fits["regression"]
    sound = {
        "r_minus_one": np.zeros((2, 2)),
        "converged": np.ones((2, 2), bool),
        "at_prior_edge": np.zeros((2, 2), bool),
    }
    astray = replace(fit, t0=fit.t0 + 8 * fit.t0_error, **sound)
    monkeypatch.setattr("pcov.statistics.box_power.findings.fit_likelihood", lambda *arguments: astray)
    found = sampled(boxes(3))
    assert (np.abs(found.connected - T0 / found.volume) < 1.5 * found.connected_error).all()


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(likelihood, "sample", partial(sampler.sample, most_steps=6))
    with pytest.warns(pcov.PcovWarning, match="did not converge"):
        assert not sampled(boxes(3)).reliable.any()


def test_a_fit_cut_off_by_its_prior_says_so():
    extreme = synthetic_boxes(np.random.default_rng(0), 12, A0 * 120, T0 * 1e4)
    with pytest.warns(pcov.PcovWarning, match="prior's edge|did not converge"):
        assert not sampled(extreme).reliable[0]


def test_q_max_selects_the_soft_modes():
    def fitted(soft, **keys):
        measurements = [pcov.measure(lognormal(20, seed), 400.0, "none", soft, [4, 7, 10]) for seed in range(3)]
        return pcov.estimate(measurements, LINEAR, mixing=False, **keys)

    for legs in (1, 2):
        cut, plain = fitted([1, 2, 3, 4], q_max=3, legs=legs), fitted([1, 2, 3], legs=legs)
        for name in ("connected", "response", "response_two_leg", "super_sample"):
            np.testing.assert_allclose(getattr(cut, name), getattr(plain, name), rtol=1e-4)


def test_hard_bins_one_fundamental_wide_give_the_connected_term_of_wide_ones():
    def fitted(hard, **keys):
        measurements = [pcov.measure(lognormal(32, seed), 400.0, "none", [1, 2, 3], hard) for seed in range(6)]
        return estimate(measurements, k_edges=np.array([3, 9, 15]) * 2 * np.pi / 400, **keys)

    wide, thin = fitted([3, 9, 15], shrink=False), fitted(range(3, 16), shrink=False)
    np.testing.assert_allclose(thin.connected, wide.connected, rtol=0.01)
    assert (np.abs(fitted(range(3, 16)).connected - wide.connected) < wide.connected_error).all()
    assert thin.reliable.all()
    with pytest.warns(pcov.PcovWarning, match="thinner than q_max"):
        assert not fitted(range(3, 16), legs=2).reliable.any()


def test_the_papers_disconnected_variants_choose_its_estimator():
    measurements = [pcov.measure(lognormal(20, seed), 400.0, "none", [1, 2], [4, 7], LINEAR) for seed in range(2)]
    assert [estimate(measurements, disconnected=name).legs for name in (None, "data-only", "optimal")] == [1, 1, 2]
    with pytest.raises(pcov.PcovError, match=r"fit\.legs = 2"):
        estimate(measurements, disconnected="optimal", legs=1)


def test_sets_that_cannot_be_combined_are_refused():
    good = boxes(4, 3)
    other_bins = synthetic_boxes(np.random.default_rng(0), 1, A0, T0, hard=(20, 25, 32))
    for bad, words in (
        ([], "no measurements"),
        (good + other_bins, "hard bins"),
        (good + good[1:2], "same box twice"),
    ):
        with pytest.raises(pcov.PcovError, match=words):
            estimate(bad)
