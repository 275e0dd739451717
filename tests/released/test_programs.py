"""The programs in the manual of 0.3.0, word for word, on small stand-ins for the folders in which it ran them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import pcov
from tests.released.routes import mock
from tests.released.test_interface import command

PROGRAMS = Path(__file__).parent / "0.3.0/programs"
# The galaxy tutorial's configuration, and what it adds for a survey.
GALAXIES = """[input]
paths = "runs/boxes/*/galaxies.h5"
line_of_sight = "z"
[bins]
hard = { start = 3, stop = 28, step = 5 }
[theory]
cosmology = "quijote"
[covariance]
"""
SURVEY = """randoms = { path = "randoms.fits", galaxies = 20944, normalisation = "mesh" }
k_edges = { start = 0.04, stop = 0.3, step = 0.02 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs programs one after another, and gives their variables and what they printed."""

    def programs(*names, folder=tmp_path):
        monkeypatch.chdir(folder)
        capsys.readouterr()
        variables = {}
        for name in names:
            exec((PROGRAMS / f"{name}.txt").read_text(), variables)
        return variables, capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    return programs


def estimates(printed):
    """Each "value +- error"."""
    return np.array(re.findall(r"(\S+) \+- ([0-9.]+)", printed), float).T


def test_a_constraint_and_a_forecast(run, routes):
    found, printed = run("constraint", "forecast", folder=routes / "matter")
    assert abs(found["amplitude"] - 1) < 3 * found["error"] and "for 1 degrees of freedom" in printed
    survey = found["survey"]
    assert found["forecast"] == pytest.approx(survey.total[0, 0] ** 0.5 / survey.power[0]) and len(survey.k) == 1


def test_a_likelihood_with_emcee(run, routes, tmp_path):
    for folder in ("out", "mocks/out"):
        shutil.copytree(routes / "survey/out", tmp_path / folder)
    values, errors = estimates(run("emcee")[1])
    assert (np.abs(values - [1, 1, 0]) < 0.3 * errors).all()


def test_several_fields(run):
    cov = run("several_fields")[0]["cov"]
    assert len(cov.pairs) == 3
    # Each galaxy sits by one of the 20,000 haloes, whose shot noise is therefore their cross power.
    cross = cov.cut(pairs=[("haloes", "galaxies")])
    assert cross.power[0] == pytest.approx(500**3 / 20_000, rel=0.1)


@pytest.mark.long
def test_from_meshes_to_a_covariance_and_the_other_estimators(run):
    mock("nbody", ".", 3, "--steps", 3)
    assert command("measure", "pcov.toml") == 0
    found, printed = run("fields", "estimators")
    assert "46 bins from k = 0.02 to 0.48" in printed and found["cov"].volume == 8e9
    spectra = [pcov.load_measurement(path).power for path in Path("out/measurements").iterdir()]
    np.testing.assert_allclose(found["brute_force"].covariance, np.cov(spectra, rowvar=False), rtol=1e-6)
    assert np.isfinite(found["general"].trispectrum).all()


@pytest.mark.long
def test_the_galaxy_tutorial(run):
    mock("galaxies", "runs", 3, "--redshift", 0.5, "--steps", 5)
    Path("pcov.toml").write_text(GALAXIES)
    assert command("measure", "pcov.toml") == 0
    values, errors = estimates(run("kaiser")[1])
    assert (np.abs(values - [2.08, 0.76]) < 4 * errors).all()
    assert run("randoms")[1] == "20944 galaxies\n"
    Path("pcov.toml").write_text(GALAXIES + SURVEY)
    assert command("fit", "pcov.toml") == 0
    assert pcov.load("out/covariance.h5").total.shape == (39, 39)


@pytest.mark.long
def test_a_surveys_own_galaxies(run):
    mock("survey", ".", 1)
    found = run("own_galaxies")[0]
    assert found["survey"].galaxies == len(Table.read("surveys/0/galaxies.fits"))
    np.testing.assert_allclose(found["cov"].power, found["survey"].power_in(np.linspace(0.02, 0.2, 19)))
