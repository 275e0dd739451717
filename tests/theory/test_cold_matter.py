"""Which linear spectrum matter gets, where there are massive neutrinos."""

import pytest

import pcov
from pcov.theory.cosmology import QUIJOTE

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
