"""The forecast from P and B, followed as a reader would."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

import pcov
from tests.project.test_docs import BISPECTRUM, blocks, follow, printed_by


@pytest.mark.long
def test_the_forecast_is_the_scatter_of_the_boxes_own_fits_in_that_volume(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(BISPECTRUM, tmp_path / "pcov.toml", capsys)
    names, printed = printed_by(blocks(BISPECTRUM, "python"), capsys)
    assert not names["cov"].warnings
    forecast = np.array(re.findall(r"\+- ([.\d]+)", printed)[:3], float)

    boxes = [pcov.load_measurement(path) for path in tmp_path.glob("out/measurements/*.h5")]
    vectors = np.array([np.append(box.power, pcov.bispectrum(box).value) for box in boxes])
    weights = np.linalg.solve(names["cov"].total, names["slopes"].T)
    fits = np.linalg.solve(names["slopes"] @ weights, (vectors @ weights).T)[:3]
    scatter = fits.std(axis=1, ddof=1) * np.sqrt(boxes[0].box_size ** 3 / 8e9)
    assert ((chances := chi2.cdf(24 * (scatter / forecast) ** 2, 24)) > 0.001).all() and (chances < 0.999).all()
