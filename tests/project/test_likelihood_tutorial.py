"""The tutorial that ends in a chain, followed as a reader would."""

import re

import numpy as np
import pytest
from scipy.special import eval_legendre
from scipy.stats import chi2

import pcov
from tests.project.test_docs import LIKELIHOOD, blocks, follow, printed_by
from tests.validation.boss import randoms_table


def posterior_on_a_grid(c, sigmas):
    """The means and the errors of b and f, from the result itself and with no chain. Its model has three templates."""
    linear, mu = pcov.linear_power("abacus", c.setup.redshift, tracers=True), np.linspace(0, 1, 401)[:, None]

    def seen(power, sigma):
        def model(k):
            damped = mu**power * linear(k) / (1 + (k * mu * sigma) ** 2)
            return [(2 * ell + 1) * np.trapezoid(eval_legendre(ell, mu) * damped, mu, axis=0) for ell in (0, 2, 4)]

        return c.convolve(model) - c.window_matrix().offset

    b, f = (each.ravel() for each in np.meshgrid(np.linspace(1.8, 2.2, 81), np.linspace(0.3, 1.1, 81)))
    weights = np.zeros(len(b))
    for sigma in sigmas:
        model = np.column_stack([b**2, 2 * b * f, f**2]) @ [seen(power, sigma) for power in (0, 2, 4)]
        weights += np.exp(-c.chi_square(c.mean - model - c.window_matrix().offset) / 2)
    return np.average([b, f], axis=1, weights=weights), np.sqrt(np.diag(np.cov([b, f], aweights=weights, ddof=0)))


@pytest.mark.long
def test_the_chain_gives_the_posterior_of_the_result_itself_and_the_figures_in_the_text(
    shared, tmp_path, monkeypatch, capsys, undrawn
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "galaxies_NGC.fits").symlink_to(shared / "boss/galaxies_NGC.fits")
    randoms_table("NGC", 10).write("randoms_NGC.fits")
    text = follow(LIKELIHOOD, tmp_path / "pcov.toml", capsys)
    c = pcov.load("out").cut(0.02, 0.1, [0, 2])
    (tmp_path / "out").rename("hidden")  # the chain has only the exported file

    printed = printed_by(blocks(LIKELIHOOD, "python"), capsys)[1]
    values, errors = np.array(re.findall(r"^[bf] = (\S+) \+- (\S+)", printed, re.MULTILINE), float).T
    # The chain has several hundred independent draws, so it knows a mean to about a twentieth of its error.
    means, widths = posterior_on_a_grid(c, np.arange(0.125, 10, 0.25))
    assert (np.abs(values - means) < 0.2 * widths).all() and errors == pytest.approx(widths, rel=0.15)

    stated = np.array(re.search(r"b = (\S+) ± (\S+) and f = (\S+) ± (\S+),", text).groups(), float)
    assert stated == pytest.approx(np.column_stack([means, widths]).ravel(), abs=0.01)
    best, freedom = map(float, re.search(r"chi-square = (\S+) for (\d+)", printed).groups())
    assert 0.001 < chi2.cdf(best, freedom) < 0.999
    assert float(re.search(rf"χ² = (\S+) for {freedom:.0f} degrees", text)[1]) == pytest.approx(best, abs=0.2)
