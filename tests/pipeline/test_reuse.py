"""A second fit repeats neither the sampling nor the CLASS run, unless what they came from has changed."""

import numpy as np
from astropy.table import Table

from pcov.config import request
from tests.support.helpers import Project


def test_a_kept_fit_is_the_one_that_would_be_made(tmp_path, capsys, monkeypatch):
    runs, solve = [], request.solve
    monkeypatch.setattr(request, "solve", lambda *given: runs.append(given) or solve(*given))
    project = Project(tmp_path, capsys).with_boxes(10).set(theory={"linear_power": None, "cosmology": "quijote"})
    project.set(fit={"method": "likelihood"})

    def samples(**sections):
        project.set(**sections).pcov("measure").succeeded()
        return "fitting: " in project.pcov("fit").succeeded().err

    assert samples() and not samples(covariance={"k_edges": [0.07, 0.1, 0.15], "volume": 1e9})
    kept = project.covariance().total
    assert len(runs) == 1
    for name in ("sampled_fit.h5", "linear_power.h5"):
        (project.output / name).write_bytes(b"cut short")
    assert samples() and len(runs) == 2
    np.testing.assert_array_equal(project.covariance().total, kept)

    assert samples(fit={"seed": 1}) and samples(fit={"q_max": 2}) and samples(fit={"legs": 2})
    project.with_boxes(1, first=10)
    assert samples() and len(runs) == 2
    other = {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8}
    assert samples(theory={"cosmology": other}) and len(runs) == 3


def test_a_second_fit_loads_none_of_the_slow_libraries(tmp_path, capsys):
    project = Project(tmp_path, capsys).set(input={"paths": "*.fits", "assignment": "TSC", "nmesh": 24})
    for seed in range(3):
        positions = 400 * np.random.default_rng(seed).random((2000, 3))
        Table(positions, names=list("xyz")).write(tmp_path / f"{seed}.fits")
    project.pcov("measure").succeeded()
    log = project.launch("fit", program=("-X", "importtime", "-m", "pcov")).succeeded().err
    loaded = {line.split()[-1] for line in log.splitlines() if line.startswith("import time:")}
    assert "h5py" in loaded and not loaded & {"astropy", "emcee", "matplotlib", "numba", "scipy.optimize._optimize"}
