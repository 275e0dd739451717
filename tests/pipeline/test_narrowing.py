"""What is narrowed from a stored measurement is what would have been measured."""

import numpy as np
import pytest
from astropy.table import Table

from tests.support.every_source import OfFields, OfSurveys
from tests.support.helpers import Project, assert_close, lognormal
from tests.support.small_fields import universe


def of_catalogues(folder, capsys):
    project = Project(folder, capsys)
    for seed in range(3):
        _, (positions, shifts), _ = universe(seed)
        Table(np.hstack([positions, 100 * shifts]), names=["x", "y", "z", "vx", "vy", "vz"]).write(
            folder / f"{seed}.fits"
        )
    reading = {"paths": "*.fits", "assignment": "TSC", "nmesh": 32, "line_of_sight": "xyz", "velocity_unit": "km/s"}
    return project.set(input=reading, bins={"soft": [1, 2, 3, 4], "hard": [3, 6, 9, 12]})


def of_fields(folder, capsys):
    project = OfFields(folder, capsys).set(bins={"hard": [3, 6, 8, 10]})
    project.settings["input"]["fields"]["third"] = {"paths": "sims/*/third.npy"}
    for index in range(3):
        delta = np.load(project.simulate(index).file(index))
        np.save(project.file(index).with_name("third.npy"), delta / 2 + 0.2 * lognormal(22, 200 + index))
    return project.set()


def of_surveys(folder, capsys):
    return OfSurveys(folder, capsys).simulate(0).simulate(1).set(bins={"k_max": 0.12, "q_max": 0.06})


TWO_FIELDS = {name: {"paths": f"sims/*/{name}.npy"} for name in ("third", "delta")}


@pytest.mark.parametrize(
    ("make", "narrower", "tolerance"),
    [
        (of_catalogues, {"bins": {"ells": [0, 2], "soft": [1, 2, 3], "hard": [6, 9]}}, 1e-4),
        (of_catalogues, {"input": {"line_of_sight": "x"}}, 1e-4),
        (of_fields, {"input": {"fields": TWO_FIELDS}}, 1e-4),
        (of_surveys, {"bins": {"ells": [0, 2]}}, 1e-4),
        # A survey's own mesh follows k_max and q_max, and so aliases a little differently.
        (of_surveys, {"bins": {"k_max": 0.1, "q_max": 0.05}}, 0.05),
    ],
    ids=["bins", "axis", "fields", "multipoles", "survey's range"],
)
def test_a_narrowed_result_is_that_of_measuring_less(tmp_path, capsys, make, narrower, tolerance):
    project = make(tmp_path, capsys)
    project.pcov("measure").succeeded()
    assert "0 to measure" in project.set(**narrower).pcov("measure").succeeded().err
    project.pcov("fit").succeeded()
    narrowed = project.covariance()
    project.output.rename(tmp_path / "before")
    for command in ("measure", "fit"):
        project.pcov(command).succeeded()
    afresh = project.covariance()
    assert (narrowed.pairs, narrowed.ells) == (afresh.pairs, afresh.ells)
    assert_close(narrowed.k_edges, afresh.k_edges, 1e-9)
    assert_close(narrowed.mean, afresh.mean, tolerance)
    np.testing.assert_allclose(np.diag(narrowed.total), np.diag(afresh.total), rtol=tolerance)
