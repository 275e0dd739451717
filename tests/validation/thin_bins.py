"""The route from boxes with its default settings, in wide and in thin bins, against thousands of mock surveys."""

from dataclasses import replace
from functools import partial

import numpy as np

import pcov
from pcov.mocks.light_cone import CELL, Sites, galaxy_density
from pcov.mocks.linear_today import linear_today
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from tests.validation import mock_surveys
from tests.validation.comparing import directions, show, variance_noise
from tests.validation.mock_surveys import PLAIN, REDSHIFT
from tests.validation.own_galaxies import A_FEW, BINNINGS, amplitude_error, estimated

_NO_LATTICE = 1e14  # (Mpc/h)³


def box_like_the_survey(window, index):
    """With the survey's mean redshift and bias, and thinned to its effective density."""
    sky, random, points = mock_surveys.sky(), np.random.default_rng([3, index]), mock_surveys.randoms()
    weights, sites = points.density * points.weights**2, sky.side**3
    fidelity = np.average(sky.fidelity(points.positions), weights=weights)
    box = Sites(sky.side, np.arange(sites), np.full(sites, REDSHIFT), np.full(sites, fidelity))
    galaxies = box.galaxies(linear_today(), [mock_surveys.STREAM + 1, index])
    kept = random.random(len(galaxies.masses)) < window.density / galaxy_density()
    side, hard = sky.side * CELL, np.linspace(3, 38, 8)
    positions, shifts = galaxies.positions[kept] % side, galaxies.shifts[kept]
    return pcov.measure_catalogue(positions, side, None, shifts, "z", hard=hard, s_max=32)


def check(cache, mapper, mocks=PLAIN):
    mapper(mock_surveys.make, [(cache, mocks.whole + index, [mocks]) for index in range(mocks.reference)])
    first = mock_surveys.field_of(mock_surveys.galaxies(0)).measurement(REDSHIFT)
    weighted_count = first.weight / np.average(mock_surveys.randoms().weights)
    randoms = replace(mock_surveys.randoms(), galaxies=weighted_count, shot_noise=first.shot_noise)
    boxes, linear = (
        mapper(partial(box_like_the_survey, randoms.window), range(A_FEW)),
        linear_spectrum(QUIJOTE, REDSHIFT),
    )
    passed = []
    for width, edges in BINNINGS.items():
        power = mocks.spectra(cache, edges)
        found, without = (estimated(linear, edges, boxes, randoms=randoms, box_volume=v) for v in (None, _NO_LATTICE))
        sample = np.cov(power.T)
        each = found.chi_square(power - power.mean(axis=0)) / len(sample)
        rows = [
            ("chi-square a bin", directions(found.total, sample).mean(), 0.93, 1.07),
            ("its noise", each.std() / np.sqrt(len(each)), None, None),
            ("variances over the truth", np.diag(found.total) / np.diag(sample), None, None),
            ("their noise", variance_noise(power) / np.diag(sample), None, None),
            ("amplitude's error over its scatter", amplitude_error(found.total, power), None, None),
            ("chi-square without the lattice term", directions(without.total, sample).mean(), None, None),
        ]
        passed.append(show(f"{A_FEW} boxes in a survey's window, in bins of {width}, against {len(power):,}", rows))
    return passed
