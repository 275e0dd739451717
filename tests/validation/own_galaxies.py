"""Covariances from a survey's own galaxies, and from 25 surveys, against thousands of other mock surveys."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import pcov
from pcov.mocks.cut_sky import angles
from pcov.sources.survey.measuring.meshes import MeshPlan
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from tests.validation import comparisons, mock_surveys
from tests.validation.comparing import directions, largest_pull, show, variance_noise
from tests.validation.mock_surveys import HALF_SATELLITES, PLAIN, RECONSTRUCTED, REDSHIFT, THIN, WIDE

A_FEW, ALONE, PLANTED = 25, 100, 20
BINNINGS = {"0.02": WIDE, "0.005": THIN}


def estimated(linear, edges, surveys, **keys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(surveys, linear, k_edges=edges, **keys)


def amplitude_error(matrix, power):
    """The quoted error on the spectrum's amplitude, over the true scatter of the same fit."""
    mean = power.mean(axis=0)
    weights = np.linalg.solve(matrix, mean)
    return np.sqrt(weights @ mean) / np.std(power @ weights)


def _beside(name, matrix, power):
    sample = np.cov(power.T)
    return [
        (f"{name}: chi-square a bin", directions(matrix, sample).mean(), None, None),
        (f"{name}: variances over the truth", np.diag(matrix) / np.diag(sample), None, None),
        (f"{name}: amplitude's error over its scatter", amplitude_error(matrix, power), None, None),
    ]


def _from_a_few(results, power):
    sample, first = np.cov(power.T), results[0]
    ratios = np.diag(first.total) / np.diag(sample)
    noise = np.hypot(variance_noise(power), first.variance_error) / np.diag(sample)
    return [
        (
            f"{A_FEW}: chi-square a bin, in {len(results)} sets",
            [directions(c.total, sample).mean() for c in results],
            0.97,
            1.03,
        ),
        (f"{A_FEW}: directions", directions(first.total, sample), None, None),
        (f"{A_FEW}: variances over the truth", ratios, None, None),
        (f"{A_FEW}: their noise", noise, None, None),
        largest_pull(f"{A_FEW}: the largest error beyond 5%", (abs(ratios - 1) - 0.05).clip(0) / noise),
        (
            f"{A_FEW}: amplitude's error over its scatter",
            [amplitude_error(c.total, power) for c in results],
            None,
            None,
        ),
        *_beside("Gaussian term alone", first.gaussian, power),
    ]


def _from_one(results, power):
    sample = np.cov(power.T)
    each = np.array([directions(c.total, sample) for c in results])
    errors = np.array([amplitude_error(c.total, power) for c in results])
    pulls = np.array([np.diag(c.total - sample) / np.hypot(c.variance_error, variance_noise(power)) for c in results])
    middle = partial(np.quantile, q=[0.16, 0.84])
    return [
        ("one: median chi-square a bin", np.median(each.mean(axis=1)), 0.93, 1.07),
        ("one: its middle 68%", middle(each.mean(axis=1)), None, None),
        ("one: median amplitude's error over its scatter", np.median(errors), 0.9, 1.1),
        ("one: its middle 68%", middle(errors), None, None),
        (
            "one: rms error of a variance",
            np.sqrt(np.mean([(np.diag(c.total / sample) - 1) ** 2 for c in results])),
            None,
            None,
        ),
        ("one: one sigma covers", np.mean(np.abs(pulls) < 1), 0.6, 0.76),
        ("one: share with any warning", np.mean([bool(c.warnings) for c in results]), 0, 0.05),
    ]


def with_a_wave(size, index):
    """Weights that vary across the sky with a wavelength of 35 degrees, which the randoms lack."""
    seen = mock_surveys.galaxies(index)
    ra, dec = np.radians(angles(seen.positions))
    wrong = replace(seen, systematic=seen.systematic * (1 + size * np.cos(8 * ra + 6 * dec)))
    return mock_surveys.field_of(wrong).measurement(REDSHIFT)


def _planted(linear, mapper):
    def caught(surveys):
        return any("left out" in verdict for verdict in estimated(linear, WIDE, surveys).warnings)

    rows = []
    for size in (0.1, 0.2, 0.3):
        surveys = mapper(partial(with_a_wave, size), range(PLANTED))
        alone = np.mean([caught([each]) for each in surveys])
        rows.append(
            (f"a wave of {size:.0%}: share caught in one survey", alone, *((0.9, 1) if size > 0.2 else (None,) * 2))
        )
        rows.append((f"a wave of {size:.0%}: caught in {PLANTED} together", float(caught(surveys)), None, None))
    return show("A planted angular systematic", rows)


def _against_triumvirate():
    """On pcov's own lattice, so that both have the same modes."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.dataobjs import Binning
    from triumvirate.twopt import compute_powspec

    galaxies, randoms = mock_surveys.galaxies(0), mock_surveys.randoms()
    fixed = replace(randoms, normalisation="fixed")
    ours = pcov.measure_survey(
        galaxies.positions, fixed, galaxies.weights, galaxies.systematic, k_max=WIDE[-1], s_max=32
    )
    binning = Binning("fourier", "lin", bin_min=WIDE[0], bin_max=WIDE[-1], num_bins=len(WIDE) - 1)
    cells = [2 * round(0.75 * side) for side in MeshPlan(ours.frame, ours.bins).fine]
    sampling = {"boxsize": ours.frame.sides.tolist(), "ngrid": cells, "assignment": "pcs", "interlace": False}
    theirs = []
    for ell in ours.bins.ells:
        # With the whole weight as its sample weight, its α is pypower's and pcov's. Its A then needs n̄ w as n̄.
        both = [
            ParticleCatalogue(*(ours.frame.axes @ each.positions.T), nz=density, ws=each.weights * each.systematic)
            for each, density in ((galaxies, 1.0), (randoms.points, randoms.density * randoms.weights))
        ]
        found = compute_powspec(*both, degree=ell, binning=binning, sampling_params=sampling)
        theirs.append((found["pk_raw"] - (ell == 0) * found["pk_shot"]).real)
    errors = (ours.power.reshape(len(theirs), -1) - theirs) / theirs[0]
    return show("The survey's estimator", [("difference from triumvirate, over P0", errors.ravel(), -0.005, 0.005)])


def check(cache, mapper):
    sets = [PLAIN, RECONSTRUCTED]
    mapper(
        mock_surveys.make, [(cache, index, [*sets, HALF_SATELLITES]) for index in range(PLAIN.whole + PLAIN.reference)]
    )
    linear, passed = linear_spectrum(QUIJOTE, REDSHIFT), [_against_triumvirate()]
    for mocks in sets:
        surveys = mocks.measurements(cache)
        for width, edges in BINNINGS.items():
            power, estimate = mocks.spectra(cache, edges), partial(estimated, linear, edges)
            rows = _from_a_few(mapper(estimate, [surveys[i : i + A_FEW] for i in range(0, len(surveys), A_FEW)]), power)
            rows += _from_one(mapper(estimate, [[each] for each in surveys[:ALONE]]), power)
            passed.append(show(f"{mocks.name.capitalize()} surveys in bins of {width}, against {len(power):,}", rows))
    passed += comparisons.check(cache, mapper, partial(estimated, linear))
    return [*passed, _planted(linear, mapper)]
