"""Estimates from 25 boxes and from one, with default settings, each against all the other boxes."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import Estimator
from tests.validation.comparing import directions, estimate, show, spectra, variance_noise

FEW, SINGLES, THIN = 25, 200, np.arange(3, 49)
COVERAGE = 0.6, 0.76


def in_sets(boxes, size, most=None):
    return [slice(start, start + size) for start in range(0, len(boxes) - size + 1, size)][:most]


def spread(found):
    return np.sqrt(np.mean(np.log(found) ** 2, axis=-1))


def inverse(name, results, sets, power, limits):
    """`limits` are for chi-square and for the spread."""
    others = (np.cov(np.delete(power, own, axis=0).T) for own in sets)
    found = np.array([directions(each.total, sample) for each, sample in zip(results, others, strict=True)])
    rows = power.shape[1]
    own_spread = np.sqrt(np.median(spread(found)) ** 2 - (rows + 1) / len(power))
    chi_square, widest = ((None, None),) * 2 if limits is None else ((1 - limits[0], 1 + limits[0]), (0, limits[1]))
    return [
        (f"{name}: chi-square a bin", np.median(found.mean(axis=1)), *chi_square),
        (f"{name}: directions", np.median(found[:, [0, -1]], axis=0), None, None),
        (f"{name}: their spread, less the reference's", own_spread, *widest),
        (f"{name}: thousands of brute-force boxes that this is worth", (rows + 1) / own_spread**2 / 1e3, None, None),
        (f"{name}: the same, as quoted", np.median([each.effective_samples for each in results]) / 1e3, None, None),
        (f"{name}: share of results repaired", np.mean([each.repaired > 0 for each in results]), None, None),
    ]


def variances(name, results, power, pooled, limited):
    """`pooled` is from all the boxes, with only their longest modes: it has the least noise and drift."""
    found, truth = np.array([np.diag(each.total) for each in results]), np.diag(pooled.total)
    errors, sample = np.array([each.variance_error for each in results]), power.var(axis=0, ddof=1)
    beyond_noise = np.abs(found.mean(axis=0) / sample - 1) - variance_noise(power) / sample
    rms, bias = np.sqrt(np.mean((found / truth - 1) ** 2, axis=0)), found.mean(axis=0) / truth - 1
    connected = np.array([(np.diag(each.connected), np.diag(each.connected_error)) for each in results])
    covered = np.abs(connected[:, 0] - connected[:, 0].mean(axis=0)) < connected[:, 1]
    return [
        (f"{name}: mean variances over the truth", found.mean(axis=0) / sample, None, None),
        (f"{name}: their largest bias beyond its noise", beyond_noise.max(), *((-1, 0.06) if limited else (None,) * 2)),
        (f"{name}: their rms bias against the pooled ones, in %", 100 * np.sqrt(np.mean(bias**2)), None, None),
        (f"{name}: one sigma covers the variance", np.mean(np.abs(found - truth) < errors), *COVERAGE),
        (f"{name}: the same by row", np.mean(np.abs(found - truth) < errors, axis=0), None, None),
        (f"{name}: one sigma covers the connected term's mean", covered.mean(), None, None),
        (f"{name}: a typical variance's rms error, in %", 100 * np.median(rms), None, None),
        (f"{name}: the same, as quoted", 100 * np.median(errors / found), None, None),
    ]


def amplitude(name, results, pooled):
    weights = np.array([each.inverse() @ each.power for each in results])
    quoted = np.sum(weights * [each.power for each in results], axis=1)
    true_over_quoted = np.sqrt(np.einsum("sa,ab,sb->s", weights, pooled.total, weights) / quoted)
    costs = [each.noise_cost for each in results]
    chi_square = np.mean([directions(each.total, pooled.total).mean() for each in results])
    return [
        (f"{name}: chi-square's excess", chi_square - 1, None, None),
        (f"{name}: as quoted", np.median([each.chi_square_excess for each in costs]), None, None),
        (f"{name}: an amplitude's true error over the quoted, less 1", true_over_quoted.mean() - 1, None, None),
        (f"{name}: as quoted", np.median([each.error_excess for each in costs]), None, None),
    ]


def constraint(name, boxes, sets, linear, tolerance):
    """The tutorial's fit of b and f: its forecast error against the scatter between the other boxes."""
    edges, ratios = np.arange(3, 9), []
    power = spectra(boxes, edges)
    for own in sets:
        found = estimate(boxes[own], linear, edges)
        b, f = found.bias, linear.growth_rate
        kaiser = [[2 * b + 2 * f / 3, 4 * f / 3, 0], [2 * b / 3 + 2 * f / 5, 4 * b / 3 + 8 * f / 7, 16 * f / 35]]
        slopes = np.kron(kaiser, linear(found.k[: len(edges) - 1]))
        errors = np.linalg.inv(slopes @ found.inverse() @ slopes.T)
        fitted = np.delete(power, own, axis=0) @ (errors @ slopes @ found.inverse()).T
        ratios.append(np.sqrt(np.diag(errors)) / fitted.std(axis=0))
    return [
        (f"{name}: errors of b and f over their scatter", np.median(ratios, axis=0), 1 - tolerance, 1 + tolerance),
        (f"{name}: the rms of that less 1", np.sqrt(np.mean((np.array(ratios) - 1) ** 2, axis=0)), 0, tolerance),
    ]


def drift(boxes, pooled):
    """What the soft modes up to each q give, against the longest alone."""
    soft, variance = boxes[0].soft, np.diag(pooled.total) * pooled.volume
    every = np.diag(fit_regression(boxes, slice(None), Estimator(1)).t0 - pooled.fits["regression"].t0) / variance
    rows = [(f"drift of a variance with q < {soft[-1]:g} k_f, in %", 100 * every, None, None)]
    rows.append(("its rms", 100 * np.sqrt(np.mean(every**2)), None, None))
    for row in np.flatnonzero(pooled.ell == 2)[:1]:
        each = [fit_regression(boxes, slice(b, b + 1), Estimator(1)) for b in range(len(soft) - 1)]
        for edge, fit in zip(soft, each, strict=False):
            shares = 100 * (fit.t0[row, row] + np.array([-1, 1]) * fit.t0_error[row, row]) / variance[row]
            rows.append((f"first P2's connected share in %, from q = {edge:g} to {edge + 1:g} k_f", shares, None, None))
    return rows


def three_axes(boxes, along_x, along_y, linear, pooled):
    viewed = [replace(z, other_axes=(x, y)) for z, x, y in zip(boxes, along_x, along_y, strict=False)]
    rows = []
    for size in (FEW, 1):
        one, three = ([estimate(these[own], linear) for own in in_sets(viewed, size, 50)] for these in (boxes, viewed))
        found = [np.median([spread(directions(c.total, pooled.total)) for c in each]) for each in (one, three)]
        covered = [np.abs(np.diag(c.total - pooled.total)) < c.variance_error for c in three]
        rows.append((f"{size}: spread along three axes over that along one", found[1] / found[0], 0, 0.9))
        rows.append((f"{size}: one sigma covers the variance, along three", np.mean(covered), None, None))
    return rows


def check(kind, boxes, linear, mapper, other_axes=()):
    hard, thin, pooled = spectra(boxes, boxes[0].hard), spectra(boxes, THIN), estimate(boxes, linear)
    rows = drift(boxes, pooled)
    for size, most, limits, tolerance in ((FEW, None, (0.02, 0.085), 0.05), (1, SINGLES, (0.12, 0.26), 0.12)):
        name, sets = f"from {size}", in_sets(boxes, size, most)
        results = [estimate(boxes[own], linear) for own in sets]
        rows += inverse(name, results, sets, hard, limits) + variances(name, results, hard, pooled, size == FEW)
        rows += amplitude(name, results, pooled)
        alarms = Counter(check.name for each in results for check in each.diagnostics if not check.passed)
        rows += [(f'{name}: share with the warning "{what}"', n / len(sets), None, None) for what, n in alarms.items()]
        sets = sets[:50]
        rows += inverse(f"{name}, thin", [estimate(boxes[own], linear, THIN) for own in sets], sets, thin, limits)
        unshrunk = [estimate(boxes[own], linear, shrink=False, q_max=3) for own in sets]
        rows += inverse(f"{name}, unshrunk and q < 3 k_f", unshrunk, sets, hard, None)[:3]
        if boxes[0].tracers:
            rows += constraint(name, boxes, sets, linear, tolerance)
        elif size == FEW:
            name, sets = "from 25, by likelihood", sets[:16]
            results = [estimate(boxes[own], linear, None, mapper, method="likelihood") for own in sets]
            rows += inverse(name, results, sets, hard, limits) + variances(name, results, hard, pooled, True)
    if other_axes:
        rows += three_axes(boxes, *other_axes, linear, pooled)
    return show(f"{kind}, from few boxes against {len(boxes) - FEW:,} others", rows)
