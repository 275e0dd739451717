"""The correlation function's covariance, against the pair counts of thousands of mock surveys and boxes."""

import warnings

import numpy as np
import scipy

import pcov
from pcov.config import Analysis
from pcov.config.request import Request
from pcov.sections import validated
from pcov.statistics.registry import statistic_for
from tests.support.integrals import integral_in, with_other
from tests.validation import correlation_mocks as mocks
from tests.validation.comparing import directions, show

SUITES = mocks.Surveys(), mocks.Reconstructed(), mocks.Boxes()
A_FEW, FIRST_EDGE = 25, 8
UNSEEN = 1000  # the last mocks, which had no part in choosing the form of the connected term
BAO = 50, 150  # Mpc/h


def keys_of(suite):
    edges = np.arange(FIRST_EDGE, suite.reach + 1, mocks.WIDTH).tolist()
    return {"s_edges": edges} | ({"window": "periodic"} if isinstance(suite, mocks.Boxes) else {})


def estimated(suite, measurements, **keys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(measurements, suite.linear, **keys_of(suite), **keys)


def in_cells(suite, folder):
    """[mock, s, |mu|]"""
    excess, randoms = suite.counts(folder)[:, :, FIRST_EDGE // mocks.WIDTH :].swapaxes(0, 1)
    return excess / randoms


def judged(matrix, sample, rows):
    return directions(matrix[np.ix_(rows, rows)], sample[np.ix_(rows, rows)])


def integral_of(suite, measurements, edges=None):
    """That of the Gaussian term."""
    keys = keys_of(suite) | ({} if edges is None else {"s_edges": list(edges)})
    request = Request(validated(Analysis, {"covariance": keys}), table=suite.linear)
    found = statistic_for("correlation", type(measurements[0])).infer(measurements, request)
    return *integral_in(found), found


def with_best_shot_noise(suite, measurements, sample, rows):
    """The factor on the shot noise under which these very mocks are likeliest, and the Gaussian term with it."""
    integral, own, _ = integral_of(suite, measurements)
    piece = integral.fields.piece(own.pair)
    terms = [with_other(integral, noise=factor * piece.noise).gaussian(own, own) for factor in (0, 1, 2)]
    gaussian = scipy.interpolate.make_interp_spline([0, 1, 2], piece.level * np.array(terms), 2)  # it is a parabola

    def divergence(factor):
        found = judged(gaussian(factor), sample, rows)
        return np.sum(found - np.log(found))

    factor = scipy.optimize.minimize_scalar(divergence, bounds=(0.5, 2)).x
    return factor, gaussian(factor)


def scale_error(c, matrix, xi):
    """The quoted error of the acoustic scale, over its scatter.

    The fit is linear about the mocks' mean, in xi0 and xi2, each with a free amplitude and three powers of 1/s.
    """
    rows = np.flatnonzero((c.s > BAO[0]) & (c.s < BAO[1]) & (c.ell < 4))
    mean, stretch, others = xi.mean(axis=0), [], []
    for ell in (0, 2):
        s, template = c.s[c.ell == ell], mean[c.ell == ell]
        fitted = (s > BAO[0]) & (s < BAO[1])
        stretch.append((s * scipy.interpolate.CubicSpline(s, template)(s, 1))[fitted])
        others.append(np.column_stack([template, s**0, 100 / s, (100 / s) ** 2])[fitted])
    design = np.column_stack([np.concatenate(stretch), scipy.linalg.block_diag(*others)])
    weighted = np.linalg.solve(matrix[np.ix_(rows, rows)], design)
    of_parameters = np.linalg.inv(design.T @ weighted)
    return np.sqrt(of_parameters[0, 0]) / np.std(xi[:, rows] @ weighted @ of_parameters[0])


def _accuracy(suite, folder):
    measurements, cells = suite.measurements(folder), in_cells(suite, folder)
    xi = mocks.multipoles(cells)
    sample = np.cov(xi.T)
    few = [estimated(suite, measurements[start : start + A_FEW]) for start in range(0, len(measurements), A_FEW)]
    alone, first, rows = [estimated(suite, each) for each in measurements], few[0], []
    for least, of_one in ((20, 0.05), (8, 0.08)):
        kept, name = np.flatnonzero(first.s > least), f"s > {least}"
        of_few, of_each = ([judged(c.total, sample, kept) for c in results] for results in (few, alone))
        factor, rescaled = with_best_shot_noise(suite, measurements[:A_FEW], sample, kept)
        rows += [
            (f"{name}, from {A_FEW}: chi-square a bin", np.mean(of_few, axis=1), 0.97, 1.03),
            ("  directions", of_few[0], None, None),
            (f"  against the last {UNSEEN:,}", judged(first.total, np.cov(xi[-UNSEEN:].T), kept).mean(), None, None),
            ("  variances over the truth", (np.diag(first.total) / np.diag(sample))[kept], None, None),
            (f"{name}, from one: median chi-square a bin", np.median(np.mean(of_each, axis=1)), 1 - of_one, 1 + of_one),
            ("  its middle 68%", np.quantile(np.mean(of_each, axis=1), [0.16, 0.84]), None, None),
        ]
        for what, matrix in (
            ("the Gaussian term alone", first.gaussian),
            (f"with {factor:.2f} of its noise", rescaled),
        ):
            found = judged(matrix, sample, kept)
            rows += [
                (f"{name}, {what}: chi-square a bin", found.mean(), None, None),
                ("  directions", found, None, None),
            ]
        noise = np.sqrt(len(kept) / len(xi))
        rows.append(
            (f"{name}: directions from the reference's noise alone", [(1 - noise) ** 2, (1 + noise) ** 2], None, None)
        )

    in_wedges = estimated(suite, measurements[:A_FEW], wedges=3)
    wedges = cells.reshape(*cells.shape[:2], 3, -1).mean(axis=-1).swapaxes(1, 2).reshape(len(cells), -1)
    of_wedges = directions(in_wedges.total, np.cov(wedges.T))
    return [
        *rows,
        (f"three wedges, s > 8, from {A_FEW}: chi-square a bin", of_wedges.mean(), 0.97, 1.03),
        ("  directions", of_wedges, None, None),
        (f"acoustic scale, from {A_FEW}: error over scatter", [scale_error(c, c.total, xi) for c in few], 0.95, 1.05),
        ("acoustic scale, from one: its median", np.median([scale_error(c, c.total, xi) for c in alone]), 0.95, 1.05),
        ("one sigma covers a variance, from one", _coverage(alone, sample, len(xi)), None, None),
        *_mean_of_mesh(suite, alone, np.sqrt(np.diag(sample))),
    ]


def _coverage(results, sample, count):
    noise = np.diag(sample) * np.sqrt(2 / count)
    return np.mean([np.abs(np.diag(c.total - sample)) < np.hypot(c.variance_error, noise) for c in results])


def _mean_of_mesh(suite, alone, error, count=8):
    """These measurements hold only the close pairs."""
    counts = np.array([suite.counted(index, own_randoms=True) for index in range(count)])
    direct = mocks.multipoles((counts[:, 0] / counts[:, 1])[:, FIRST_EDGE // mocks.WIDTH :])
    apart = ([c.mean for c in alone[:count]] - direct) / error
    return [
        ("the mesh's mean less the counts, in sigma: rms", np.sqrt(np.mean(apart**2)), None, None),
        (f"  the mean of {count}", apart.mean(axis=0), None, None),
    ]


def make(task):
    suite, folder, index = task
    suite.write(folder, index)


def check(folder, mapper=map, suites=SUITES):
    for suite in suites:
        suite.path(folder, 0).parent.mkdir(parents=True, exist_ok=True)
        list(mapper(make, [(suite, folder, index) for index in range(mocks.WHOLE + mocks.REFERENCE)]))
    return [
        show(f"The correlation function of {suite.name}, against {mocks.REFERENCE:,}", _accuracy(suite, folder))
        for suite in suites
    ]
