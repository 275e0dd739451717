"""The covariance in 100 square degrees with shuffled redshifts, against the scatter of 2,000 mocks."""

import warnings
from dataclasses import replace

import numpy as np

import pcov
from pcov.parallel.group import SOLO
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms, mesh_plan
from tests.validation import kaiser_surveys as mocks
from tests.validation.comparing import directions

PATCH, SURVEYS = mocks.SHUFFLED.patches[0], 100


def measured(count):
    """Mocks that are not among the 2,000. They share one window and one frame, which saves most of the time."""
    sample = PATCH.ordinary(shuffled=True)
    first = pcov.measure_survey(sample, k_max=mocks.K_MAX, s_max=32)
    plan, surveys = mesh_plan([sample.randoms.sample], first.bins), [first]
    for index in range(mocks.ORDINARY + 1, mocks.ORDINARY + count):
        galaxies = PATCH.galaxies(index)
        points = PATCH.shuffled(PATCH.randoms(index)[0], galaxies, index)
        meshes = painted(points.name, chunks_of(points), plan, normalising=True)
        randoms = PaintedRandoms(points, PATCH.normalisation, plan, meshes, first.window, SOLO)
        surveys.append(SurveyField(galaxies, randoms).measurement(mocks.REDSHIFT))
    return surveys


def estimated(surveys, shuffled, k_edges=None):
    surveys = [replace(each, window=replace(each.window, shuffled=shuffled)) for each in surveys]
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(surveys, lambda k: mocks.matter_amplitude() * mocks.linear_today()(k), k_edges=k_edges)


def report(cache):
    surveys = measured(SURVEYS)
    for width in (0.02, 0.01):
        edges = np.linspace(0.02, 0.14, round(0.12 / width) + 1)
        truth = np.cov(mocks.SHUFFLED.spectra(cache, edges).T)
        for count, shuffled in ((SURVEYS, True), (SURVEYS, False), (12, True), (12, False)):
            result = estimated(surveys[:count], shuffled, edges)
            found = directions(result.total, truth)
            print(
                f"Bins of {width}, from {count} surveys, shuffled = {shuffled}: chi2 {found.mean():.2f}, directions "
                f"{found.min():.2f} to {found.max():.2f}, b = {result.bias:.2f} +- {result.bias_error:.2f}, "
                f"f = {result.growth_rate:.2f} +- {result.growth_rate_error:.2f}. Variances over the mocks':"
            )
            print((np.diag(result.total) / np.diag(truth)).reshape(3, -1).round(2))
    return []
