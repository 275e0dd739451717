"""The amplitude from lensing, followed as a reader would."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

import pcov
from tests.project.test_docs import MAPS, blocks, follow, printed_by


@pytest.mark.long
def test_the_quoted_error_is_the_skies_scatter_and_the_gaussian_terms_is_not(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(MAPS, tmp_path / "pcov.toml", capsys)
    names, printed = printed_by(blocks(MAPS, "python"), capsys)
    (error, scatter), (of_gaussian, _) = np.array(re.findall(r"\+- (\S+), .* by (\S+)", printed), float)
    assert 0.001 < chi2.cdf(24 * (scatter / error) ** 2, 24) < 0.999 and of_gaussian < 0.6 * error
    np.testing.assert_allclose(names["one"].mean, names["cov"].sky_bandpowers[0], rtol=1e-6)


def test_takahashis_map_has_the_shares_that_the_manual_shows(shared):
    values = pcov.read_map(shared / "sphere/takahashi/allskymap_nres08r081_zs9_mag.fits")
    c = pcov.estimate(pcov.measure_maps(pcov.SkyMap(values)), ell_edges=range(2, 503, 25))
    for name, term in (("connected", c.connected), ("super-sample", c.super_sample)):
        shown = re.findall(r"(\d+)%", re.search(rf"^\| {name} .*", MAPS.read_text(), re.MULTILINE)[0])
        assert 100 * (np.diag(term) / np.diag(c.total))[[1, 3, 9, 19]] == pytest.approx(np.array(shown, float), abs=0.6)
    assert not c.warnings
