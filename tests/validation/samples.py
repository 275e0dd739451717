"""The joint covariance of two samples of one survey, against the scatter of 2,400 mock surveys."""

import warnings

import numpy as np
import scipy

import pcov
from tests.validation import correlation_mocks
from tests.validation import mock_samples as mocks
from tests.validation.comparing import directions, show
from tests.validation.mock_surveys import WIDE

A_FEW = 25
FINE = np.linspace(0.02, 0.2, 19)
BAO_EDGES = np.arange(48.0, 153, correlation_mocks.WIDTH)
ALL_EDGES = np.arange(20.0, 153, correlation_mocks.WIDTH)


def estimated(suite, measurements, **keys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(measurements, suite.linear, **keys)


def fits(suite, folder, **keys):
    """From each 25, and from each one."""
    measurements = suite.measurements(folder)
    few = [estimated(suite, measurements[start : start + A_FEW], **keys) for start in range(0, mocks.WHOLE, A_FEW)]
    return few, [estimated(suite, each, **keys) for each in measurements]


def accuracy(name, few, alone, data, is_judged=True):
    sample, noise = np.cov(data.T), np.sqrt(data.shape[1] / len(data))
    of_few, of_each = ([directions(c.total, sample) for c in results] for results in (few, alone))
    of_gaussian = directions(few[0].gaussian, sample)
    limits = [(1 - most, 1 + most) if is_judged else (None, None) for most in (0.04, 0.08)]
    return [
        (f"{name}, {data.shape[1]} rows, from {A_FEW}: chi-square a bin", np.mean(of_few, axis=1), *limits[0]),
        ("  directions", of_few[0], None, None),
        ("  the same from the reference's noise alone", [(1 - noise) ** 2, (1 + noise) ** 2], None, None),
        ("  variances over the truth", np.diag(few[0].total) / np.diag(sample), None, None),
        ("  from one: median chi-square a bin", np.median(np.mean(of_each, axis=1)), *limits[1]),
        ("  its middle 68%", np.quantile(np.mean(of_each, axis=1), [0.16, 0.84]), None, None),
        ("  its median directions", np.median(of_each, axis=0), None, None),
        ("  the Gaussian term alone: chi-square a bin", of_gaussian.mean(), None, None),
        ("  its directions", of_gaussian, None, None),
    ]


def linear_fit(matrix, design, data):
    """The parameters' covariance as this matrix states it, and as the mocks scatter."""
    weighted = np.linalg.solve(matrix, design)
    stated = np.linalg.inv(design.T @ weighted)
    return stated, np.cov((data @ weighted @ stated).T)


def bias_ratio(c, data, matrix=None):
    """Its error over its scatter. Each sample's clustering has a free factor, and each pair a free constant."""
    mean, is_monopole = data.mean(axis=0), c.ell == 0
    of_samples = [mean * np.sum(c.rows.fields == name, axis=1) for name in c.fields]
    design = np.column_stack([*of_samples, *(is_monopole * (c.pair == place) for place in range(len(c.pairs)))])
    ratio = np.append([1, -1], np.zeros(len(c.pairs)))
    stated, found = linear_fit(c.total if matrix is None else matrix, design, data)
    return np.sqrt(ratio @ stated @ ratio / (ratio @ found @ ratio))


def of_spectra(suite, folder):
    rows = []
    for name, edges in (("bins of 0.02", WIDE), ("bins of 0.01", FINE)):
        data = suite.spectra(folder, edges).reshape(-1, 9 * (len(edges) - 1))
        few, alone = fits(suite, folder, k_edges=edges)
        rows += accuracy(name, few, alone, data)
        if suite is mocks.TRACERS:
            rows += [
                ("  the biases' ratio, from 25: error over scatter", [bias_ratio(c, data) for c in few], 0.85, 1.15),
                ("  from one: its median", np.median([bias_ratio(c, data) for c in alone]), 0.85, 1.15),
                ("  from the Gaussian term alone", bias_ratio(few[0], data, few[0].gaussian), None, None),
            ]
    return rows


def counted_xi(folder, edges):
    """[mock, row]: the monopole and the quadrupole after reconstruction."""
    paths = (mocks.COUNTED.path(folder, mocks.WHOLE + index) for index in range(mocks.REFERENCE))
    first, last = (round(edge / correlation_mocks.WIDTH) for edge in edges[[0, -1]])
    excess, randoms = np.array([np.load(path)[:, first:last] for path in paths]).swapaxes(0, 1)
    return correlation_mocks.multipoles(excess / randoms)[:, : 2 * (last - first)]


def amplitude_with_scale(c, data, matrix=None):
    """The correlation of P's amplitude with xi's acoustic scale, as stated and as the mocks have it.

    As in a survey's analysis, each is fitted to its own block. xi has a free factor and a broad band.
    """
    matrix, mean, is_power = c.total if matrix is None else matrix, data.mean(axis=0), c.rows.statistic == "power"
    stretch, others = [], []
    for ell in (0, 2):
        s, template = (each[~is_power & (c.ell == ell)] for each in (c.rows.centre, mean))
        stretch.append(s * scipy.interpolate.CubicSpline(s, template)(s, 1))
        others.append(np.column_stack([template, s**0, 100 / s, (100 / s) ** 2]))
    designs = mean[is_power, None], np.column_stack([np.concatenate(stretch), scipy.linalg.block_diag(*others)])

    estimators = np.zeros((2, len(mean)))
    for estimator, design, own in zip(estimators, designs, (is_power, ~is_power), strict=True):
        weighted = np.linalg.solve(matrix[np.ix_(own, own)], design)
        estimator[own] = np.linalg.solve(design.T @ weighted, weighted.T)[0]
    stated = estimators @ matrix @ estimators.T
    return stated[0, 1] / np.sqrt(np.prod(np.diag(stated))), np.corrcoef(estimators @ data.T)[0, 1]


def canonical_correlations(matrix, is_first):
    roots = [np.linalg.cholesky(matrix[np.ix_(own, own)]) for own in (is_first, ~is_first)]
    return scipy.linalg.svdvals(
        np.linalg.solve(roots[1], np.linalg.solve(roots[0], matrix[np.ix_(is_first, ~is_first)]).T)
    )


def of_reconstruction(folder):
    suite, rows = mocks.RECONSTRUCTION, []
    spectra = suite.spectra(folder, FINE)[:, :, :2].reshape(-1, 3, 2 * (len(FINE) - 1))
    for name, of_power, edges, is_judged in (
        ("P before, xi after", "pre", BAO_EDGES, True),
        ("the same from s = 20", "pre", ALL_EDGES, False),
        ("P and xi, both after", "post", ALL_EDGES, False),
    ):
        blocks = [
            {"statistic": "power", "fields": of_power, "ells": [0, 2], "edges": FINE},
            {"statistic": "correlation", "fields": "post", "ells": [0, 2], "edges": edges},
        ]
        data = np.hstack([spectra[:, 0 if of_power == "pre" else 2], counted_xi(folder, edges)[: len(spectra)]])
        few, alone = fits(suite, folder, blocks=blocks)
        is_power = few[0].rows.statistic == "power"
        strongest = [canonical_correlations(each, is_power)[0] for each in (few[0].total, np.cov(data.T))]
        rows += [
            *accuracy(name, few, alone, data, is_judged),
            ("  independent directions", few[0].independent_directions, None, None),
            ("  the blocks' strongest correlation", strongest[0], None, None),
            ("  the same in the mocks", strongest[1], None, None),
        ]
        if is_judged:
            of_few, of_each = (np.array([amplitude_with_scale(c, data) for c in each]) for each in (few, alone))
            rows += [
                ("  amplitude with acoustic scale: correlation in the mocks", of_few[0, 1], None, None),
                ("  from 25, less that", of_few[:, 0] - of_few[:, 1], -0.07, 0.07),
                ("  from one, less that: the median", np.median(of_each[:, 0] - of_each[:, 1]), -0.07, 0.07),
            ]
    data = suite.spectra(folder, WIDE).reshape(-1, 9 * (len(WIDE) - 1))
    few, alone = fits(suite, folder)
    return [
        *rows,
        *accuracy("all three spectra", few, alone, data, is_judged=False),
        ("  independent directions", few[0].independent_directions, None, None),
    ]


def make(task):
    folder, index = task
    for suite in (mocks.TRACERS, mocks.REDSHIFTS, mocks.RECONSTRUCTION):
        suite.write(folder, index)
    if index >= mocks.WHOLE:
        mocks.COUNTED.write(folder, index)


def check(folder, mapper=map):
    list(mapper(make, [(folder, index) for index in range(mocks.WHOLE + mocks.REFERENCE)]))
    against = f"against {mocks.REFERENCE:,}"
    return [
        show(f"Two tracers in unlike footprints, {against}", of_spectra(mocks.TRACERS, folder)),
        show(f"Two overlapping bins of redshift, {against}", of_spectra(mocks.REDSHIFTS, folder)),
        show(f"Before and after reconstruction, {against}", of_reconstruction(folder)),
    ]
