"""Transforms and couplings on the sphere, against ducc0's whole matrices and closed forms."""

import numpy as np
import pytest
from ducc0 import misc
from hypothesis import given, settings
from hypothesis import strategies as st

from pcov.spectra.coupling import Coupling, SpinKernel
from pcov.spectra.sphere import ExactGrid, Sphere, as_complex, as_real, cross_spectra, cut_to, real_multipoles
from tests.support.helpers import assert_close


@settings(max_examples=10)
@given(st.integers(4, 40), st.integers(0, 80), st.integers(0, 1000))
def test_sums_over_bands_are_those_of_the_whole_matrices(ell_max, window_max, seed):
    random = np.random.default_rng(seed)
    window, bands = random.random(window_max + 1), random.random((3, ell_max + 1))
    matrices = np.zeros((4, ell_max + 1, ell_max + 1))
    misc.experimental.coupling_matrix_rect(np.tile(window, (4, 1)), (0, 1, 2, 3), matrices)
    coupling = Coupling(ell_max, window_max)
    for kernel, matrix in zip(SpinKernel, matrices, strict=True):
        found = coupling.rows(bands, coupling.correlation(window), kernel)
        np.testing.assert_allclose(found, bands @ matrix, atol=1e-12 * matrices.max() * ell_max)


@settings(max_examples=10)
@given(st.integers(1, 20), st.integers(0, 1000))
def test_real_harmonics_come_back_and_their_products_are_integrals(ell_max, seed):
    one, other = np.random.default_rng(seed).standard_normal((2, (ell_max + 1) ** 2))
    grid = ExactGrid(2 * ell_max)
    assert_close(as_real(as_complex(one), ell_max), one, 1e-13)
    assert_close(grid.analysis(grid.of_real(one), ell_max), one, 1e-12)
    assert np.sum(grid.areas * grid.of_real(one) * grid.of_real(other)) == pytest.approx(one @ other, abs=1e-10)
    by_ell = np.bincount(real_multipoles(ell_max), one * other) / (2 * np.arange(ell_max + 1) + 1)
    assert_close(cross_spectra(as_complex(np.array([one, other])), ell_max)[0, 1], by_ell, 1e-12)
    assert_close(as_real(cut_to(as_complex(one), ell_max, 1), 1), one[:4], 1e-13)


def test_a_dipole_has_its_closed_form():
    sphere = Sphere(8, 6)
    modes = sphere.analysis(sphere.directions()[:, 2][None], iterations=3)
    assert_close(cross_spectra(modes, 6)[0, 0], np.eye(7)[1] * 4 * np.pi / 9, 1e-5)
