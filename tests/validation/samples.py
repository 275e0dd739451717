"""The joint covariance of two samples of one survey, against the scatter of 2,400 mock surveys."""

import warnings

import numpy as np
import scipy

import pcov
from pcov.core.matrices import correlation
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


def of_spectra(suite, folder, is_judged=True):
    """The limits are not for a small survey, in which one sample alone falls short of them too."""
    rows = []
    for name, edges in (("bins of 0.02", WIDE), ("bins of 0.01", FINE)):
        data = suite.spectra(folder, edges).reshape(-1, 9 * (len(edges) - 1))
        few, alone = fits(suite, folder, k_edges=edges)
        rows += accuracy(name, few, alone, data, is_judged)
        if suite.mocks.kind == "tracers":
            rows += [
                ("  the biases' ratio, from 25: error over scatter", [bias_ratio(c, data) for c in few], 0.85, 1.15),
                ("  from one: its median", np.median([bias_ratio(c, data) for c in alone]), 0.85, 1.15),
                ("  from the Gaussian term alone", bias_ratio(few[0], data, few[0].gaussian), None, None),
            ]
    return rows


def of_shuffled(folder):
    """One of these has too few soft modes in the overlap, so they are taken in twos."""
    suite = mocks.SHUFFLED
    measurements, sample = (
        suite.measurements(folder),
        np.cov(suite.spectra(folder, WIDE).reshape(mocks.REFERENCE, -1).T),
    )
    rows = []
    for count in (A_FEW, 2):
        sets = (measurements[start : start + count] for start in range(0, mocks.WHOLE, count))
        found = np.array([directions(estimated(suite, each).total, sample) for each in sets])
        rows += [
            (f"from {count}: chi-square a bin", found.mean(axis=1), None, None),
            ("  the highest direction", found[:, -1], None, None),
        ]
    return rows


def of_halves(count=A_FEW):
    """Each galaxy and each random goes to one of two samples. Their three spectra are summed to the whole's."""
    sky, suite = mocks.TRACERS.mocks.sky, mocks.TRACERS
    every, random = sky.randoms(10, [suite.stream]), np.random.default_rng(suite.stream)

    def parts(seen):
        is_first = random.random(len(seen.fkp)) < 0.5
        return {"whole": (np.ones(len(is_first), bool), 1), "a": (is_first, 0.5), "b": (~is_first, 0.5)}

    randoms = {
        name: pcov.Randoms(every.positions[kept], share * every.density[kept], every.fkp[kept], normalisation="mesh")
        for name, (kept, share) in parts(every).items()
    }
    keys, wholes, halves = {"k_max": WIDE[-1], "redshift": suite.redshift, "s_max": 32}, [], []
    for index in range(count):
        seen = sky.galaxies(None, [suite.stream, index])
        samples = {
            name: pcov.Sample(seen.positions[kept], randoms[name], seen.fkp[kept], seen.systematic[kept])
            for name, (kept, _) in parts(seen).items()
        }
        wholes.append(pcov.measure_survey(samples.pop("whole"), **keys))
        halves.append(pcov.measure_samples(samples, **keys))

    shares = np.mean([[each.of_pair(pair).normalisation for pair in each.pairs] for each in halves], axis=0) * [1, 2, 1]
    rows = []
    for name, bins in (("P", {}), ("xi", {"s_edges": np.arange(20, 141, 8)})):
        whole, joint = estimated(suite, wholes, **bins), estimated(suite, halves, **bins)
        to_whole = np.kron(shares / shares.sum(), np.eye(len(whole.rows)))
        found = directions(whole.total, to_whole @ joint.total @ to_whole.T)
        rows += [
            (f"{name}: the sum over the whole's, in the mean", found.mean(), 0.96, 1.04),
            ("  directions", found, None, None),
        ]
    return rows


def counted_xi(folder, edges):
    """[mock, row]: the monopole and the quadrupole after reconstruction."""
    paths = (mocks.COUNTED.path(folder, mocks.WHOLE + index) for index in range(mocks.REFERENCE))
    first, last = (round(edge / correlation_mocks.WIDTH) for edge in edges[[0, -1]])
    excess, randoms = np.array([np.load(path)[:, first:last] for path in paths]).swapaxes(0, 1)
    return correlation_mocks.multipoles(excess / randoms)[:, : 2 * (last - first)]


def correlations_of_fits(c, data):
    """[(stated, in the mocks), (P's amplitude, P's acoustic scale)]: their correlations with xi's acoustic scale.

    As in a survey's analysis, each is fitted to its own block. A scale has a free factor and a broad band beside it.
    """
    mean, is_power = data.mean(axis=0), c.rows.statistic == "power"

    def for_scale(own, broad_band):
        stretch, others = [], []
        for ell in (0, 2):
            x, template = (each[own & (c.ell == ell)] for each in (c.rows.centre, mean))
            stretch.append(x * scipy.interpolate.CubicSpline(x, template)(x, 1))
            others.append(np.column_stack([template, *((x / x.mean()) ** power for power in broad_band)]))
        return np.column_stack([np.concatenate(stretch), scipy.linalg.block_diag(*others)])

    fitted = (
        (~is_power, for_scale(~is_power, (0, -1, -2))),
        (is_power, mean[is_power, None]),
        (is_power, -for_scale(is_power, (1, 0, -1, -2))),
    )
    estimators = np.zeros((len(fitted), len(mean)))
    for estimator, (own, design) in zip(estimators, fitted, strict=True):
        weighted = np.linalg.solve(c.total[np.ix_(own, own)], design)
        estimator[own] = np.linalg.solve(design.T @ weighted, weighted.T)[0]
    return np.array([correlation(estimators @ c.total @ estimators.T), np.corrcoef(estimators @ data.T)])[:, 0, 1:]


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
            of_few, of_each = (np.array([correlations_of_fits(c, data) for c in each]).T for each in (few, alone))
            for what, (stated, true), of_one in zip(("amplitude", "acoustic scale"), of_few, of_each, strict=True):
                rows += [
                    (f"  P's {what} with xi's scale: correlation in the mocks", true, None, None),
                    ("    from 25, less that", stated - true, -0.07, 0.07),
                    ("    from one, less that: the median", np.median(of_one[0] - of_one[1]), -0.07, 0.07),
                ]

    of_pairs = suite.spectra(folder, WIDE).reshape(-1, 3, 3 * (len(WIDE) - 1))
    few, alone = fits(suite, folder)
    rows += accuracy("P before and after", few, alone, np.hstack([of_pairs[:, 0], of_pairs[:, 2]]), is_judged=False)
    cross = estimated(suite, suite.measurements(folder)[:A_FEW], pairs=[["pre", "post"]])
    over_truth = np.diag(cross.total) / of_pairs[:, 1].var(axis=0, ddof=1)
    return [
        *rows,
        ("  independent directions", few[0].independent_directions, None, None),
        ("their cross spectrum: variances over the truth, where reliable", over_truth[cross.reliable], None, None),
        ("  elsewhere", over_truth[~cross.reliable], None, None),
    ]


def make(task):
    folder, index = task
    for suite in (mocks.TRACERS, mocks.REDSHIFTS, mocks.RECONSTRUCTION, mocks.DENSE, mocks.SHUFFLED):
        suite.write(folder, index)
    if index >= mocks.WHOLE:
        mocks.COUNTED.write(folder, index)


def check(folder, mapper=map):
    list(mapper(make, [(folder, index) for index in range(mocks.WHOLE + mocks.REFERENCE)]))
    against = f"against {mocks.REFERENCE:,}"
    return [
        show(f"Two tracers in unlike footprints, {against}", of_spectra(mocks.TRACERS, folder)),
        show(f"Two dense tracers in one footprint, {against}", of_spectra(mocks.DENSE, folder, is_judged=False)),
        show(f"Two overlapping bins of redshift, {against}", of_spectra(mocks.REDSHIFTS, folder)),
        show(f"Smaller ones with shuffled redshifts, {against}", of_shuffled(folder)),
        show(f"Before and after reconstruction, {against}", of_reconstruction(folder)),
        show(f"One sample split at random, from {A_FEW}", of_halves()),
    ]
