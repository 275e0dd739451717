import numpy as np
import pytest

import pcov
from pcov.cli import main
from pcov.statistics.registry import registered
from tests.support.helpers import lognormal
from tests.support.small_surveys import SurveyProject, near_and_far, seen, seen_randoms, survey

CONFIG = """[input]
paths = "sims/*/points.npy"
box_size = 400.0
line_of_sight = "z"
shifted = true

[bins]
hard = [3, 7, 11]

[covariance]
window = "periodic"
k_edges = [0.05, 0.075, 0.1, 0.15]
"""


@pytest.fixture(scope="session")
def example_folder(tmp_path_factory):
    """With the files that the docstrings name."""
    folder = tmp_path_factory.mktemp("examples")
    SurveyProject(folder).write_points("galaxies.fits", seen(0)).write_points("randoms.fits", seen_randoms())
    for seed in range(3):
        (folder / f"sims/{seed}").mkdir(parents=True)
        np.save(folder / f"sims/{seed}/points.npy", 400 * np.random.default_rng(seed).random((5000, 3)))
    np.save(folder / "delta.npy", lognormal(24, 0))
    np.save(folder / "other_delta.npy", lognormal(24, 1))
    (folder / "pcov.toml").write_text(CONFIG)
    assert main(["measure", str(folder / "pcov.toml")]) == main(["fit", str(folder / "pcov.toml")]) == 0
    pcov.save(pcov.load_measurement(min(folder.glob("out/measurements/*.h5"))), folder / "box.h5")
    pcov.save(survey(0), folder / "survey.h5")
    samples = near_and_far(folder / "galaxies.fits", folder / "randoms.fits", omega_m=0.3175)
    pcov.save(pcov.measure_samples(samples, k_max=0.1, s_max=32), folder / "samples.h5")
    yield folder  # while `samples` lasts, the example that reads the same need not paint their randoms


@pytest.fixture
def among_examples(example_folder, monkeypatch):
    monkeypatch.chdir(example_folder)
    monkeypatch.setattr("pcov.statistics.registry._STATISTICS", dict(registered()))
