import numpy as np
import pytest
from scipy.integrate import quad

import pcov
from pcov.mocks.growth import Growth
from pcov.mocks.linear_today import linear_today
from pcov.mocks.particle_mesh import ParticleMesh, displacements, painted_contrast
from pcov.mocks.random_fields import gaussian_field
from tests.support.helpers import LINEAR


def test_the_mocks_table_is_the_spectrum_that_their_fits_take():
    k, from_class = np.geomspace(1e-3, 10, 300), pcov.linear_power("quijote", 0.0)
    np.testing.assert_allclose(linear_today()(k), from_class(k), rtol=2e-3)
    assert linear_today().growth_rate == pytest.approx(from_class.growth_rate, rel=2e-3)


def test_growth_matches_its_closed_forms():
    def by_quadrature(a):
        hubble = lambda a: np.sqrt(0.3175 / a**3 + 0.6825)  # noqa: E731
        return hubble(a) * quad(lambda b: (b * hubble(b)) ** -3, 0, a)[0]

    assert Growth(0.3175).first_order(0.5)[0] == pytest.approx(by_quadrature(0.5) / by_quadrature(1), rel=1e-6)
    assert Growth(1.0).second_order(0.5)[0] == pytest.approx(-3 / 7 * 0.25, rel=1e-6)
    over, under = (Growth(1.0, background).first_order(1.0)[0] for background in (0.01, -0.01))
    assert np.log(over / under) / 0.02 == pytest.approx(13 / 21, rel=1e-3)


def test_second_order_displacement_of_two_crossed_waves():
    phase = 2 * np.pi * np.arange(8) / 8
    x, y, _ = (axis.ravel() for axis in np.meshgrid(phase, phase, phase, indexing="ij"))
    delta = (np.cos(x) + np.cos(y)).reshape(8, 8, 8)
    first, second = displacements((np.fft.rfftn(delta) / 512).astype(np.complex64))
    np.testing.assert_allclose(first[:, 0], -np.sin(x) / (2 * np.pi), atol=1e-6)
    np.testing.assert_allclose(second[:, 0], np.sin(x) * np.cos(y) / (4 * np.pi), atol=1e-6)


def power(delta, box_size, assignment, edges):
    return pcov.measure(delta, box_size, assignment, [1, 2], edges).power


@pytest.mark.parametrize(("redshift", "growth"), [(0.0, 1.0), (1.0, 0.606)])
def test_large_scales_grow_linearly(redshift, growth):
    """A particle lattice holds growth back, by an amount that falls as the square of its spacing."""

    def shortfall(side):
        positions = ParticleMesh(4000.0, side, side, 0.3175, redshift=redshift).run(LINEAR, 1)
        evolved = power(painted_contrast(positions, 4000.0, 64, "PCS"), 4000.0, "PCS", [1, 3])
        return 1 - evolved[0] / power(gaussian_field(LINEAR, 4000.0, side, 1), 4000.0, "none", [1, 3])[0] / growth**2

    assert abs(shortfall(64)) < min(0.01, shortfall(32) / 2.5)


@pytest.mark.long
def test_nonlinear_power_is_that_of_another_code():
    """PySCo's 25 runs of this box give 3231 and 2080, where linear theory has 1686 in the second bin."""
    code = ParticleMesh(400.0, 128, 128, 0.3175)
    fields = (painted_contrast(code.run(LINEAR, seed), 400.0, 64, "PCS") for seed in range(6))
    found = [power(field, 400.0, "PCS", [8, 12, 16]) for field in fields]
    np.testing.assert_allclose(np.mean(found, axis=0), [3231.2, 2080.3], rtol=0.06)
