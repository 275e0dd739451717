"""Judging an estimate by the spectra of other boxes: by its variances, and by its inverse."""

import numpy as np
from scipy import linalg, stats

from pcov.config.fit_keys import FitOptions
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import Estimator
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.statistic import analyse
from pcov.window.target import Target
from tests.benchmarks.timing import table


def estimate(
    boxes, linear, edges=None, mapper=map, survey="periodic", local_mean=False, method="regression", **options
):
    """`edges` are in k_f."""
    setup = boxes[0].setup
    wanted = Target(survey, None if edges is None else np.asarray(edges) * setup.fundamental, local_mean=local_mean)
    plan = FitPlan.checked(setup, len(boxes), FitOptions(method, **options), linear)
    return analyse(boxes, CovariancePlan.checked(plan, wanted), mapper)


def spectra(boxes, edges):
    return np.array([box.power_in(edges) for box in boxes])


def variance_noise(power, from_one_box=1):
    """The error of each row's sample variance. Neighbouring spectra that come from one box are not independent."""
    squares = ((power - power.mean(axis=0)) ** 2).reshape(-1, from_one_box, power.shape[1]).mean(axis=1)
    return squares.std(axis=0) / np.sqrt(len(squares))


def directions(matrix, sample):
    """The true variance of each combination of rows over the estimated one. Their mean is the chi-square a bin."""
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return linalg.eigh(sample / scale, matrix / scale, eigvals_only=True)


def allowed_directions(found, boxes, power, trials=200):
    """The range that the two samples' noise leaves the directions of a right estimate, 99 times in 100."""
    random, sample, fit = np.random.default_rng(0), np.cov(power.T), found.fits["regression"]
    extremes, soft_bins = [], slice(len(found.setup.bins.soft) - 1)
    for _ in range(trials):
        again = [boxes[index] for index in random.integers(len(boxes), size=len(boxes))]
        shift = (fit_regression(again, soft_bins, Estimator(found.legs)).t0 - fit.t0) / found.volume
        resampled = np.cov(power[random.integers(len(power), size=len(power))].T)
        extremes.append(directions(sample + shift, resampled)[[0, -1]])
    return np.quantile(extremes, 0.005, axis=0)[0], np.quantile(extremes, 0.995, axis=0)[1]


def largest_pull(what, pulls):
    """A row for `show`. Noise alone passes its limit in one run of 100, whatever the number of pulls."""
    return f"{what}, over the noise", np.abs(pulls).max(), 0, stats.norm.isf(0.005 / len(pulls))


def pulls(found, power):
    """Rows for `show`: the variances' errors over the noise of both sides, by their rms and their largest."""
    sample = np.cov(power.T)
    each = np.diag(found.total - sample) / np.hypot(variance_noise(power), found.variance_error)
    # Rows that are correlated by r have errors that are correlated by r², and so count as fewer.
    freedom = len(each) ** 2 / np.sum(np.corrcoef(power.T) ** 4)
    return [
        ("variances over the truth", np.diag(found.total) / np.diag(sample), None, None),
        (
            "their rms error, over the noise",
            np.sqrt(np.mean(each**2)),
            0,
            np.sqrt(stats.chi2.isf(0.01, freedom) / freedom),
        ),
        largest_pull("their largest error", each),
    ]


def coverage(values, errors, truth):
    """How often one sigma covers the truth, for each variance."""
    return np.diag(np.mean(np.abs(np.array(values) - truth) < errors, axis=0))


def show(title, rows):
    """Rows are (what, values, lowest allowed, highest allowed). Returns whether all hold."""
    lines, passed = [], True
    for what, values, lowest, highest in rows:
        values = np.atleast_1d(values)
        holds = lowest is None or lowest <= values.min() <= values.max() <= highest
        found = f"{values[0]:.3f}" if len(values) == 1 else f"{values.min():.3f} to {values.max():.3f}"
        required = "" if lowest is None else f"{lowest:.3g} to {highest:.4g}: {'ok' if holds else 'FAILED'}"
        lines.append([what, found, required])
        passed &= holds
    table(title, ["check", "found", "required"], lines)
    return passed
