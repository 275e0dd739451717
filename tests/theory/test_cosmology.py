"""Neutrinos, dark energy and curvature, against CLASS, astropy and AbacusSummit's own numbers."""

import dataclasses

import numpy as np
import pytest
from astropy.cosmology import w0waCDM
from classy import Class

import pcov
from pcov.config import Analysis
from pcov.edges import expand_edges
from pcov.sections import validated
from pcov.theory.boltzmann import class_parameters, linear_spectrum
from pcov.theory.cosmology import ABACUS, QUIJOTE

WIDE = dataclasses.replace(QUIJOTE, w0=-0.8, wa=-0.6, Omega_k=-0.04)
REDSHIFTS = np.array([1e-4, 0.1, 0.5, 1.1, 3.0])


def sigma8(spectrum):
    x = 8 * (k := np.geomspace(2e-4, 10, 4000))
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return np.sqrt(np.trapezoid(k**2 * spectrum(k) * window**2, k) / (2 * np.pi**2))


def test_abacus_has_the_amplitudes_of_its_table_and_the_growth_of_its_headers():
    matter, tracers = linear_spectrum(ABACUS, 0.0), linear_spectrum(ABACUS, 0.0, tracers=True)
    assert (sigma8(matter), sigma8(tracers)) == pytest.approx((0.807952, 0.811355), rel=5e-4)
    assert (ABACUS.Omega_m, tracers.growth_rate) == pytest.approx((0.315192, 0.525827), rel=1e-3)


def test_the_spectrum_and_growth_follow_dark_energy_and_curvature():
    spectrum = linear_spectrum(WIDE, 0.0)
    assert sigma8(spectrum) == pytest.approx(WIDE.sigma8, rel=1e-3)
    # df/dln a = 3 Ω_m(a)/2 − f² − (2 + dln E/dln a) f
    steps, f = np.linspace(-5, 0, 5001), 1.0
    rate = np.array([WIDE.expansion_rate(z) for z in np.exp(-steps) - 1])
    for ln_a, e, slope in zip(steps, rate, np.gradient(np.log(rate), steps), strict=True):
        f += 1e-3 * (1.5 * WIDE.Omega_m * np.exp(-3 * ln_a) / e**2 - f**2 - (2 + slope) * f)
    assert spectrum.growth_rate == pytest.approx(f, rel=2e-3)


@pytest.mark.parametrize("c", [QUIJOTE, ABACUS, WIDE, dataclasses.replace(WIDE, m_nu=0.3, N_massive=3, Omega_k=0.1)])
def test_expansion_and_distances(c):
    plain = w0waCDM(100, c.Omega_m, 1 - c.Omega_m - c.Omega_k, w0=c.w0, wa=c.wa)
    rates, distances = [c.expansion_rate(z) for z in REDSHIFTS], c.comoving_distance(REDSHIFTS)
    np.testing.assert_allclose(rates, plain.efunc(REDSHIFTS), rtol=1e-12)
    np.testing.assert_allclose(distances, plain.comoving_distance(REDSHIFTS).value, rtol=1e-7)
    assert c.comoving_distance(0) == 0
    # CLASS has radiation too.
    (solver := Class()).set(
        {key: value for key, value in class_parameters(c).items() if key not in ("sigma8", "A_s", "n_s")}
    )
    solver.compute(["background"])
    np.testing.assert_allclose(rates, [solver.Hubble(z) / solver.Hubble(0) for z in REDSHIFTS], rtol=1e-3)
    np.testing.assert_allclose(distances[1:], solver.z_of_r(REDSHIFTS[1:])[0] * c.h, rtol=3e-4)


@pytest.mark.parametrize("z", [[1e-6], [0.5], [-0.002, 0.01], [[0.4, 0.6], [2.0, 1100.0]]])
def test_distances_hold_for_any_range_of_redshifts(z):
    plain = w0waCDM(100, WIDE.Omega_m, 1 - WIDE.Omega_m - WIDE.Omega_k, w0=WIDE.w0, wa=WIDE.wa, Tcmb0=0)
    expected = plain.comoving_distance(np.array(z)).value
    np.testing.assert_allclose(WIDE.comoving_distance(np.array(z)), expected, rtol=1e-7, strict=True)


def test_only_stated_parameters_are_recorded():
    recorded = validated(Analysis, {"theory": {"cosmology": "quijote"}}).recorded()["theory"]["cosmology"]
    assert recorded == {"Omega_m": 0.3175, "Omega_b": 0.049, "h": 0.6711, "n_s": 0.9624, "sigma8": 0.834}


@pytest.mark.parametrize(
    ("keys", "words"), [({"A_s": 2e-9}, "keep one"), ({"sigma8": None, "A_s": 3.04}, "2e-9"), ({"wa": 2}, r"w0 \+ wa")]
)
def test_impossible_parameters_are_refused(keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        validated(Analysis, {"theory": {"cosmology": QUIJOTE.stated() | keys}})


def test_edges_may_be_spaced_logarithmically():
    assert expand_edges({"start": 0.01, "stop": 1, "bins": 2, "spacing": "log"}) == pytest.approx([0.01, 0.1, 1])
    with pytest.raises(pcov.PcovError, match="above 0"):
        expand_edges({"start": 0, "stop": 1, "bins": 2, "spacing": "log"})
