"""Matter in real space: gaussian + connected against 3,000 other boxes, and the coverage of the errors."""

from itertools import pairwise

import numpy as np

from pcov.config.fit_keys import FitOptions
from pcov.statistics.box_power.findings import reported_error
from pcov.statistics.box_power.fitting.likelihood import PairJob, fit_pair, soft_linear_power
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics, Estimator
from tests.validation.comparing import allowed_directions, coverage, directions, estimate, pulls, show, spectra
from tests.validation.few_boxes import FEW, THIN

FITTED = 200
SAMPLED_GROUPS = 8  # of the likelihood, which takes seconds for each whole matrix


def accuracy(fitted, others, linear, mapper, method):
    hard, thin, from_first_mode = (
        estimate(fitted, linear, edges, mapper, method=method) if method == "regression" or edges is None else None
        for edges in (None, THIN, np.arange(1, 49))
    )
    power = spectra(others, fitted[0].hard)
    found = directions(hard.total, np.cov(power.T))
    rows = [
        *pulls(hard, power),
        ("chi-square a bin", found.mean(), 0.975, 1.025),
        ("directions", found, *allowed_directions(hard, fitted, power)),
    ]
    for what, result, edges in (
        ("one k_f wide", thin, THIN),
        ("the same from k_f on", from_first_mode, np.arange(1, 49)),
    ):
        if result is not None:
            sample = np.cov(spectra(others, edges).T)
            rows += [
                (f"variances, {what}", np.diag(result.total) / np.diag(sample), None, None),
                (f"chi-square a bin, {what}", directions(result.total, sample).mean(), 0.975, 1.025),
            ]
    return rows


def low_k(fitted, others, linear):
    """The covariance of a low bin with all k above 0.1 h/Mpc, where it matters."""
    edges = [1, 3, 8, 48]
    found, power = estimate(fitted, linear, edges), spectra(others, edges)
    residuals = power - power.mean(axis=0)
    products = residuals[:, :2] * residuals[:, 2:]
    ratios = found.connected[:2, 2] / products.mean(axis=0)
    errors = ratios * products.std(axis=0) / products.mean(axis=0) / len(others) ** 0.5
    edges = [1, *fitted[0].hard]
    whole = directions(estimate(fitted, linear, edges).total, np.cov(spectra(others, edges).T))
    return [("directions, with a bin of theory", whole, None, None)] + [
        (f"{name}: {part}", values[i], None, None)
        for i, name in enumerate(["theory, below the first hard edge", "the first hard bin"])
        for part, values in (("over the truth", ratios), ("its noise", errors))
    ]


def past_the_soft_modes(wide, others, linear):
    """Hard bins that lie among the soft modes, against the same boxes with only the longest of those."""
    sample, longest = np.cov(spectra(others, wide[0].hard).T), estimate(wide, linear, q_max=2)
    rows = []
    for legs in (1, 2):
        found = estimate(wide, linear, legs=legs)
        rows.append((f"legs = {legs}: directions", directions(found.total, sample), None, None))
        for b, (lo, hi) in enumerate(pairwise(wide[0].hard[:3] / wide[0].soft[-1])):
            what = (
                f"legs = {legs}: covariance of k/q_max = {lo:g} to {hi:g} with the last bin, over that from q < 2 k_f"
            )
            rows.append((what, found.total[b, -1] / longest.total[b, -1], None, None))
    return rows


def with_two_legs(groups, others, linear, mapper):
    sample = np.cov(spectra(others, others[0].hard).T)
    rows = []
    for method in ("regression", "likelihood"):
        results = [estimate(group, linear, None, mapper, method=method, legs=2) for group in groups]
        found = np.array([directions(each.total, sample) for each in results])
        rows += [
            (f"{method}: median directions", np.median(found[:, [0, -1]], axis=0), None, None),
            (f"{method}: chi-square a bin", found.mean(), None, None),
        ]
    return rows


def errors(boxes, groups, linear, mapper):
    def fit(some):
        return fit_regression(some, slice(None), Estimator(1))

    pooled, setup = fit(boxes), boxes[0].setup
    singles, by_regression = [fit([box]) for box in boxes], [fit(group) for group in groups]
    expected, bins = soft_linear_power(linear, setup), range(setup.rows.bins)
    statistics = [BinnedStatistics.of(group, Estimator(1)) for group in groups]
    jobs = [
        PairJob((b, b), each.data_vectors(b, b), expected, setup.volume, FitOptions())
        for each in statistics
        for b in bins
    ]
    sampled = np.array([(each.mean[-1], each.width[-1]) for each in mapper(fit_pair, jobs)])
    values, widths = sampled.reshape(len(statistics), -1, 2).transpose(2, 0, 1)
    same_groups = np.array([(np.diag(f.t0), np.diag(f.t0_error)) for f in by_regression])
    reported, truth = reported_error(values, widths, same_groups[:, 0], same_groups[:, 1]), np.diag(pooled.t0)
    variance = np.diag(estimate(boxes, linear).total) * setup.volume
    shift = (values - same_groups[:, 0]).mean(axis=0) / variance

    def covered(fits):
        return coverage([f.t0 for f in fits], [f.t0_error for f in fits], pooled.t0)

    return [
        ("mean of single boxes over pooled T0", np.diag(np.mean([f.t0 for f in singles], axis=0)) / truth, 0.97, 1.03),
        ("coverage of T0, single boxes", covered(singles), 0.55, 0.8),
        ("coverage of a0, single boxes", np.mean([abs(f.a0 - pooled.a0) < f.a0_error for f in singles], 0), 0.55, 0.8),
        (f"coverage, {len(groups)} groups of 25, regression", covered(by_regression), 0.55, 0.8),
        (f"coverage, {len(values)} groups of 25, likelihood", np.mean(abs(values - truth) < reported, 0), 0.55, 0.8),
        ("likelihood less regression, over the variance: first bin", shift[0], None, None),
        ("the same, other bins", shift[1:], None, None),
        ("likelihood's scatter over the regression's", values.std(axis=0) / same_groups[:, 0].std(axis=0), None, None),
    ]


def check(boxes, wide, linear, mapper):
    fitted, others = boxes[:FITTED], boxes[FITTED:]
    groups = [boxes[start : start + FEW] for start in range(0, len(boxes) - FEW + 1, FEW)]
    return [
        *(
            show(
                f"Matter, {FITTED} boxes by {method}, against {len(others):,}",
                accuracy(fitted, others, linear, mapper, method),
            )
            for method in ("regression", "likelihood")
        ),
        show("Low k", low_k(fitted, others, linear)),
        show(f"{len(wide)} boxes with soft modes to 5 k_f", past_the_soft_modes(wide, boxes[len(wide) :], linear)),
        show(
            f"{SAMPLED_GROUPS} groups of 25, with two legs",
            with_two_legs(groups[:SAMPLED_GROUPS], others, linear, mapper),
        ),
        show("Errors", errors(boxes, groups, linear, mapper)),
    ]
