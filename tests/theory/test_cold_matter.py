"""Which linear spectrum matter gets, where there are massive neutrinos."""

import numpy as np
import pytest

import pcov
from pcov.theory.cosmology import QUIJOTE
from tests.support import writers
from tests.support.helpers import Project, lognormal
from tests.support.writers import Catalogue

HEAVY = QUIJOTE.stated() | {"m_nu": 0.4, "N_massive": 3}


def test_the_field_chooses_the_spectrum_and_else_there_is_a_doubt():
    unsaid, of_tracers = (pcov.linear_power(HEAVY, 0.0, tracers) for tracers in (False, True))
    matter, cold = (pcov.linear_power(HEAVY | {"field": field}, 0.0) for field in ("matter", "cold"))
    assert (matter(0.1), cold(0.1)) == (unsaid(0.1), of_tracers(0.1))
    # Neutrinos are smooth on small scales.
    assert matter(5.0) / cold(5.0) == pytest.approx((1 - 0.4 / 93.14 / QUIJOTE.h**2 / QUIJOTE.Omega_m) ** 2, rel=1e-3)
    assert 'field = "cold"' in unsaid.doubt and matter.doubt is cold.doubt is of_tracers.doubt is None
    assert pcov.linear_power("abacus", 0.5).doubt is None
    with pytest.raises(pcov.PcovError, match="field"):
        pcov.linear_power(HEAVY | {"field": "cdm"}, 0.0)


def test_a_mesh_is_warned_until_the_cosmology_says_what_it_holds():
    boxes = [pcov.measure(lognormal(22, i), 400.0, "none", [1, 2, 3], [4, 7, 10], redshift=0.0) for i in range(3)]
    unsaid, cold = (pcov.estimate(boxes, cosmology=each, mixing=False) for each in (HEAVY, HEAVY | {"field": "cold"}))
    assert "Say which" in str(unsaid.warnings) and "Say which" not in str(cold.warnings)
    expected = pcov.estimate(boxes, pcov.linear_power(HEAVY, 0.0, tracers=True), mixing=False)
    np.testing.assert_allclose(cold.total, expected.total)
    assert cold.window_variance > 1.005 * unsaid.window_variance


@pytest.mark.parametrize(("types", "cold"), [([1], True), ([1, 2], False)])
def test_a_snapshot_gets_the_spectrum_of_the_particles_that_are_painted(tmp_path, capsys, types, cold):
    for seed in range(3):
        both = Catalogue.make(seed)
        with_neutrinos = Catalogue(
            {1: both.positions[1], 2: both.positions[0]}, {1: both.masses[1], 2: both.masses[0]}, 0
        )
        writers.hdf5(tmp_path / f"snap{seed}", with_neutrinos)
    reading = {"paths": "*.hdf5", "nmesh": 24, "particle_types": types, "box_size": None, "assignment": None}
    project = Project(tmp_path, capsys).set(input=reading, theory={"linear_power": None, "cosmology": HEAVY})
    project.pcov("measure").succeeded()
    said = project.pcov("fit").succeeded().err
    assert ("spectrum without neutrinos" in said) == cold and "Say which" not in said
    assert "outdated" not in project.pcov("export").succeeded().err
