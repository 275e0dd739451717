"""Haloes and galaxies in redshift space: the multipoles' covariance against 3,000 other boxes."""

import numpy as np

from pcov.mocks.random_fields import gaussian_modes
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import Estimator, SoftSamples
from pcov.window.shapes import shaped_window
from tests.validation.comparing import coverage, directions, estimate, pulls, show, spectra
from tests.validation.few_boxes import COVERAGE, FEW, THIN
from tests.validation.matter import FITTED


def accuracy(fitted, others, linear):
    hard, thin = (estimate(fitted, linear, edges) for edges in (None, THIN))
    power = spectra(others, fitted[0].hard)
    coarse, fine = np.cov(power.T), np.cov(spectra(others, THIN).T)
    found, alone = directions(hard.total, coarse), directions(hard.gaussian, coarse)
    return [
        *pulls(hard, power),
        ("chi-square a bin", found.mean(), 0.97, 1.03),
        ("directions", found, 0.75, 1.3),
        ("chi-square a bin, one k_f wide", directions(thin.total, fine).mean(), 0.975, 1.025),
        ("the Gaussian term alone: variances", np.diag(hard.gaussian) / np.diag(coarse), None, None),
        ("the Gaussian term alone: chi-square a bin", alone.mean(), None, None),
        ("the Gaussian term alone: directions", alone, None, None),
    ]


def initial_modes(suite, count):
    """√V δ̃_lin at the soft vectors of each box, where the particles have it: they start half a force cell along."""
    recipe, vectors, linear = suite.recipe, suite.bins.soft_vectors, suite.recipe.input_spectrum()
    each = (gaussian_modes(linear, recipe.box_size, recipe.particles, [suite.stream, i]) for i in range(count))
    phase = np.exp(-1j * np.pi * vectors.sum(axis=1) / recipe.force_mesh)
    return recipe.box_size**1.5 * phase * np.array([modes[tuple(vectors.T)] for modes in each])


def responses(boxes, initial, linear):
    """Against a regression on the boxes' own initial modes, as a share of a cube's total variance."""
    longest = boxes[0].setup.bins.first(boxes[0].setup.bins.needed)  # the term is for modes that are longer still
    boxes, initial = [box.with_bins(longest) for box in boxes], initial[:, : len(longest.soft_vectors)]
    setup, fitted = boxes[0].setup, boxes[:FITTED]
    samples = [SoftSamples.of(box, slice(None), Estimator(1)) for box in boxes[: len(initial)]]
    local = np.concatenate([np.column_stack([each.density, each.local]) for each in samples])
    patterns = (setup.soft_patterns[:, None] * initial).reshape(2, -1)
    slopes = np.linalg.solve((patterns.conj() @ patterns.T).real, (patterns.conj() @ local).real)
    cube = shaped_window("cube", setup.volume, mixing=False)  # so that its bins hold the boxes' own modes
    variances = np.diag(cube.long_modes.covariance(linear))[[0, 2]]
    rows = []
    for name, is_local in (("local", True), ("global", False)):
        found = estimate(fitted, linear, survey=cube, local_mean=is_local)
        truth = variances @ (slopes[:, 1:] + 2 * np.outer(slopes[:, 0], found.power) * (not is_local)) ** 2
        truth += 4 * found.power**2 * found.shot_noise / setup.volume * (not is_local)  # from the count's own noise
        error = (np.diag(found.super_sample) - truth) / np.diag(found.total)
        rows.append((f"error of the super-sample term over the total variance, {name} mean", error, -0.035, 0.035))
    return rows


def errors(boxes, linear):
    def fit(some):
        return fit_regression(some, slice(None), Estimator(1))

    def covered(name, fits):
        by_row = coverage([f.t0 for f in fits], [f.t0_error for f in fits], pooled.t0)
        return [(f"coverage of T0 as fitted, {name}", by_row.mean(), *COVERAGE), ("by row", by_row, None, None)]

    pooled, groups = fit(boxes), [boxes[start : start + FEW] for start in range(0, len(boxes) - FEW + 1, FEW)]
    results = [estimate(group, linear) for group in groups]
    slopes = np.array([(each.response, each.response_tidal) for each in results])
    slope_errors = np.array([(each.response_error, each.response_tidal_error) for each in results])
    return [
        *covered("single boxes", [fit([box]) for box in boxes[:1000]]),
        *covered(f"{len(groups)} groups of 25", [each.fits["regression"] for each in results]),
        (
            "the same for the two responses, over all rows",
            np.mean(abs(slopes - slopes.mean(0)) < slope_errors, (0, 2)),
            0.55,
            0.8,
        ),
    ]


def sparse(boxes, linear):
    """Estimates from 25 boxes each, against all the boxes' scatter."""
    sample = np.cov(spectra(boxes, boxes[0].hard).T)
    results = [estimate(boxes[start : start + FEW], linear) for start in range(0, len(boxes) - FEW + 1, FEW)]
    found = np.array([directions(each.total, sample) for each in results])
    count = f"{np.mean([box.tracers.count for box in boxes]):.0f} galaxies a box"
    mean = np.mean([np.diag(each.total) for each in results], axis=0) / np.diag(sample)
    return [
        (f"{count}: mean variances over the truth", mean, None, None),
        (f"{count}: chi-square a bin", found.mean(), None, None),
        (f"{count}: median directions", np.median(found[:, [0, -1]], axis=0), None, None),
    ]


def check(name, boxes, initial, linear):
    fitted, others = boxes[:FITTED], boxes[FITTED:]
    return [
        show(f"{name}, {FITTED} boxes against {len(others):,}", accuracy(fitted, others, linear)),
        show(f"{name}: responses", responses(boxes, initial, linear)),
        show(f"{name}: errors", errors(boxes, linear)),
    ]
