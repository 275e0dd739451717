"""A verdict names only what its reader has, its remedy works, and it does not hide a difference that it found."""

import re
from dataclasses import replace

import numpy as np
import pytest

import pcov
from pcov.config.fit_keys import FitOptions
from pcov.statistics.box_power.checks.box_checks import outliers
from pcov.statistics.box_power.checks.fit_checks import box_scatter
from pcov.statistics.box_power.findings import fit_suite
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.power.window_checks import of_randoms
from tests.pipeline.test_catalogue_runs import project_of
from tests.pipeline.test_field_runs import with_fields
from tests.support.helpers import LINEAR, lognormal, synthetic_boxes
from tests.support.skies import DENSITY, K_EDGES, VOLUME, ball, clumps, verdict

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


def uneven_randoms(density):
    """One side of the ball has twice the other's density."""
    points = ball(40_000)
    points = points[(points[:, 0] > 0) | (np.arange(len(points)) % 2 == 0)]
    return pcov.Randoms(points, density, galaxies=DENSITY * VOLUME, normalisation="mesh")


@pytest.mark.parametrize("density", [None, 0.95 * DENSITY])
def test_a_surveys_own_randoms_are_not_blamed_on_a_column_or_a_key_that_it_lacks(density):
    said = " ".join(check.verdict for check in of_randoms(uneven_randoms(density).window) if not check.passed)
    assert "From place to place" in said and "column" not in said and "`galaxies`" not in said
    assert ("stated density" in said) == (density is not None)


def test_arrays_from_python_are_told_of_no_file_and_no_input_key():
    points = ball(20_000)
    systematic = np.random.default_rng(0).uniform(0.5, 1.5, len(points))
    randoms = pcov.Randoms(points, DENSITY / 2, None, 0.4 * DENSITY * VOLUME, "mesh", systematic=systematic)
    found = pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES)
    assert not any(
        verdict(found, name).passed for name in ("survey's density", "randoms' density", "survey's shot noise")
    )
    assert not re.search(r"input\.|\bfile\b|shifted =|pcov measure", " ".join(d.verdict for d in found.diagnostics))
    mended = pcov.estimate(clumps(), LINEAR, randoms=replace(randoms, galaxy_weights=1.1), k_edges=K_EDGES)
    assert verdict(mended, "survey's shot noise").passed


def test_the_share_to_keep_brings_the_boxes_to_the_surveys_density(tmp_path, capsys):
    project, density = project_of(tmp_path, capsys), 1.5e-5
    np.save(tmp_path / "randoms.npy", np.column_stack([ball(6000), np.full(6000, density)]))
    randoms = {"path": "randoms.npy", "galaxies": density * VOLUME, "normalisation": "mesh"}
    project.set(covariance={"randoms": randoms | {"columns": {"position": [0, 1, 2], "density": 3}}})

    def judged():
        project.pcov("measure").succeeded()
        project.pcov("fit").succeeded()
        return verdict(project.covariance(), "survey's density")

    (share,) = re.findall(r"input\.keep_fraction = (0\.\d+)", judged().verdict)
    project.set(input={"keep_fraction": float(share)})
    assert judged().passed


def test_several_fields_get_more_soft_modes_in_the_way_that_they_are_told(tmp_path, capsys):
    project = with_fields(tmp_path, capsys).set(bins={"soft": [1, 2]})

    def advice():
        project.pcov("measure").succeeded()
        project.pcov("fit").succeeded()
        return " ".join(check.verdict for check in project.covariance().diagnostics if check.name == "soft modes")

    edges = re.search(r"set bins\.soft = \[(.*?)\]", advice())[1]
    project.set(bins={"soft": [int(edge) for edge in edges.split(",")]})
    assert "less noisy" not in advice()


def test_a_mesh_that_is_not_shifted_is_told_of_no_velocities():
    keys = {"soft": [1, 2, 3, 4], "hard": [4, 10, 15], "line_of_sight": "z"}
    boxes = [pcov.measure(lognormal(32, seed, 1000.0), 1000.0, "none", **keys) for seed in range(40)]
    said = verdict(pcov.estimate(boxes, LINEAR, window="periodic"), "line of sight")
    assert not said.passed and "paint the meshes" in said.verdict and "velocities" not in said.verdict


@pytest.fixture(scope="module")
def many():
    boxes = synthetic_boxes(np.random.default_rng(0), 3, [9000.0] * 2, 6e11 * np.eye(2), soft=(1, 2, 3))
    found = pcov.estimate(boxes, LINEAR, window="periodic")
    return found, fit_suite(boxes, FitPlan.checked(boxes[0].setup, 3, FitOptions(), LINEAR))


@pytest.mark.parametrize(
    ("excess", "passed", "words"),
    [(0, True, "they agree"), (0.1, True, "more than chance"), (0.3, False, "they disagree")],
)
def test_a_scatter_that_differs_beyond_chance_is_never_said_to_agree(many, excess, passed, words):
    found, findings = many
    power = np.random.default_rng(0).multivariate_normal(found.power, (1 + excess) * found.observed.in_box, 20_000)
    (said,) = box_scatter(findings, replace(found.observed, box_power=power), np.ones(2, bool))
    assert said.passed == passed and words in said.verdict
    assert all(float(bound) >= 100 * excess for bound in re.findall(r"under (\d+)%", said.verdict))


@pytest.mark.parametrize(
    ("offset", "passed", "words"),
    [(0, True, "they agree"), (0.08, True, "more than chance"), (0.11, False, "box 0 is an outlier")],
)
def test_a_box_that_is_off_in_amplitude_alone_is_never_said_to_agree(many, offset, passed, words):
    """In 100 rows that are each known to 10%, its chi-square passes."""
    found, findings = many
    power = 1 + 0.1 * np.random.default_rng(0).standard_normal((25, 100))
    power[0] += offset
    (said,) = outliers(findings.boxes[:1] * 25, replace(found.observed, box_power=power, in_box=0.01 * np.eye(100)))
    assert said.passed == passed and words in said.verdict
