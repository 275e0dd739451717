"""The correlation function through the command line: which pairs are counted, and when they are counted again."""

import shutil

import numpy as np
import pytest

import pcov
from pcov.pairs.counts import PointSet
from pcov.pairs.direct import on_the_sky
from tests.pipeline.test_catalogue_runs import direct, project_of, rows
from tests.support.every_source import OfFields
from tests.support.helpers import assert_close
from tests.support.small_surveys import SurveyProject, opposite, seen, seen_randoms

S_EDGES, K_MAX = {"start": 20, "stop": 60, "step": 10}, 0.12


def assert_same_pairs(found, expected, tolerance=1e-6):
    for name, value in vars(expected.pair_counts).items():
        if value is None:
            assert getattr(found.pair_counts, name) is None
        else:
            assert_close(getattr(found.pair_counts, name), value, tolerance)


def reaches(project):
    return [each.pair_counts and each.pair_counts.reach for each in project.measurements()]


@pytest.fixture
def surveys(tmp_path, capsys):
    return SurveyProject(tmp_path, capsys).with_surveys(2).set(bins={"s_max": None, "k_max": K_MAX})


@pytest.fixture
def nothing_is_cheap(monkeypatch):
    """Small catalogues are then measured as large ones are."""
    for limit in ("_CHEAP_IN_A_BOX", "_CHEAP_ON_THE_SKY", "_FREE_PAIRS"):
        monkeypatch.setattr(f"pcov.pairs.reach.{limit}", 0)


def test_a_boxs_pairs_are_of_the_selected_objects_in_each_view(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pcov.sources.box.reading.objects.CHUNK", 700)
    table = rows()
    columns = {"position": [0, 1, 2], "velocity": [3, 4, 5], "weight": 6, "mass": 7}
    masses = 1e13 * np.random.default_rng(1).uniform(0.5, 2, len(table))
    keys = {"line_of_sight": "xyz", "columns": columns, "min_mass": 1e13}
    project = project_of(tmp_path, capsys, [np.column_stack([table, masses])], **keys)
    project.pcov("measure").succeeded()
    expected = direct(table[masses >= 1e13], line_of_sight="xyz")
    for found, view in zip(project.measurements()[0].views, expected.views, strict=True):
        assert found.pair_counts.weight_of_pairs == pytest.approx(view.pair_counts.weight_of_pairs)
        for axis in (0, 1):  # the shifts agree only to rounding, which moves a few pairs
            assert_close(found.pair_counts.galaxies.sum(axis), view.pair_counts.galaxies.sum(axis), 2e-3)


def test_ranks_count_a_boxs_pairs_as_one_process_does(tmp_path, capsys, standing_ranks):
    project = project_of(tmp_path, capsys, keep_fraction=0.8)
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).succeeded()
    shared = project.measurements()
    shutil.rmtree(project.output)
    project.pcov("measure").succeeded()
    assert reaches(project) == [200]
    assert_same_pairs(*shared, *project.measurements())


@pytest.mark.every_mpi
def test_ranks_count_a_reconstructed_surveys_pairs_as_one_process_does(surveys, standing_ranks):
    """From positions, since distances from redshifts are rounded otherwise in each share of the rows."""
    files = {"galaxies": seen(0), "randoms0": seen_randoms(), "randoms1": seen_randoms(2, 1), "moved": seen_randoms(1)}
    for name, points in files.items():
        surveys.write(f"xyz/{name}.fits", {"POSITION": points.positions, "WEIGHT_FKP": points.fkp})
    surveys.set(
        input={"paths": "xyz/galaxies.fits", "randoms": "xyz/randoms*.fits", "shifted_randoms": "xyz/moved.fits"},
        bins={"s_max": 100},
    )
    standing_ranks.pcov(surveys, "measure", "--ranks-per-mesh", 2).succeeded()
    shared = surveys.measurements()
    shutil.rmtree(surveys.output)
    surveys.pcov("measure").succeeded()
    assert reaches(surveys) == [100]
    assert_same_pairs(*shared, *surveys.measurements(), 1e-5)


def test_s_max_is_refused_where_it_cannot_be_met(project, tmp_path, capsys):
    project.set(bins={"s_max": 50}).pcov("measure").refused("bins.s_max", "sims/0/delta.npy is a mesh")
    project.set(bins={"s_max": 0.3}).pcov("status").refused("bins.s_max", "from 32 to 200")
    meshes = OfFields(tmp_path / "fields", capsys).simulate(0).set(bins={"s_max": 50})
    meshes.pcov("measure").refused("bins.s_max", "are meshes")
    small = project_of(tmp_path / "small", capsys, [rows() / 2], box_size=200.0).set(bins={"s_max": 120})
    small.pcov("measure").refused("bins.s_max = 120", "half the box's side, 100")


def test_boxes_are_measured_again_only_for_pairs_that_are_asked_for(tmp_path, capsys, nothing_is_cheap, undrawn):
    project = project_of(tmp_path, capsys, [rows(seed) for seed in range(3)]).set(covariance={"window": "periodic"})
    project.pcov("run").succeeded()
    assert reaches(project) == [None] * 3 and "3 done" in project.pcov("status").out

    project.set(covariance={"s_edges": S_EDGES})
    reason = "it holds no pairs, and the correlation function takes them to 32 Mpc/h"
    assert f"stale    cat0: {reason}" in project.pcov("status").out
    assert reason in project.pcov("run").succeeded().err
    assert reaches(project) == [32] * 3 and project.covariance().details.mean_from == "mesh"

    assert "pairs only to 32 Mpc/h, and bins.s_max" in project.set(bins={"s_max": 60}).pcov("measure").succeeded().err
    assert "3 of the boxes changed" in project.pcov("export").err
    project.pcov("fit").succeeded()
    result = project.covariance()
    assert result.details.mean_from == "pairs" and "outdated" not in project.pcov("export").err
    boxes = [direct(rows(seed), s_max=60) for seed in range(3)]
    cosmology = project.settings["theory"]["cosmology"]
    expected = pcov.estimate(boxes, cosmology=cosmology, window="periodic", s_edges=S_EDGES)
    assert_close(result.mean, expected.mean, 2e-3)
    assert_close(result.total, expected.total, 2e-3)

    for keys in ({"covariance": {"s_edges": [10, 30, 50]}}, {"bins": {"s_max": 40}}, {"covariance": {"s_edges": None}}):
        assert "0 to measure, 3 already" in project.set(**keys).pcov("measure").succeeded().err


def test_surveys_gain_their_pairs_while_their_files_remain(surveys, nothing_is_cheap):
    surveys.pcov("measure").succeeded()
    assert reaches(surveys) == [32, 32]
    surveys.set(covariance={"s_edges": S_EDGES})
    assert "pairs only to 32 Mpc/h, and the correlation function takes them to 200" in surveys.pcov("status").out

    (surveys.folder / "randoms.fits").rename(aside := surveys.folder / "aside")
    assert "2 done" in surveys.pcov("status").out
    aside.rename(surveys.folder / "randoms.fits")
    shutil.rmtree(surveys.folder / "mock0")
    assert "1 to measure, 1 already" in surveys.pcov("measure").succeeded().err
    assert sorted(reaches(surveys)) == [32, 200]
    surveys.pcov("fit").succeeded()
    assert surveys.covariance().details.mean_from == "mesh" and len(surveys.covariance().boxes) == 2


def test_every_rank_needs_room_for_all_the_randoms_whose_pairs_are_counted(surveys, monkeypatch):
    monkeypatch.setattr("pcov.pairs.gathering._TO_HOLD", 1e9)
    said = surveys.set(covariance={"s_edges": S_EDGES}).pcov("measure", "--ranks-per-mesh", 1)
    said.refused(f"the pairs of about {len(seen_randoms().positions):,} randoms", "bins.s_max = 32")


def test_two_caps_go_from_their_files_to_the_report_and_a_run_resumes(tmp_path, capsys, undrawn):
    project = SurveyProject(tmp_path, capsys).set(
        input={"paths": "galaxies_?GC.fits", "randoms": "randoms_?GC.fits"},
        bins={"s_max": 60, "k_max": K_MAX},
        covariance={"s_edges": S_EDGES},
    )
    project.write_points("galaxies_NGC.fits", seen(0)).write_points("randoms_NGC.fits", seen_randoms())
    project.write_points("galaxies_SGC.fits", opposite(seen(1)))
    project.write_points("randoms_SGC.fits", opposite(seen_randoms()))
    assert "1 to measure" in project.pcov("measure", "--shard", "0/2").succeeded().err
    assert "1 to measure, 1 already" in project.pcov("run").succeeded().err
    result, counts = project.covariance(), [each.pair_counts for each in project.measurements()]
    assert result.details.mean_from == "pairs" and (project.output / "report.html").exists()

    def summed(name):
        return sum(getattr(each, name)[40:].astype(float) for each in counts).reshape(4, 20, -1).sum(axis=1)

    monopole = np.mean((summed("galaxies") - summed("unclustered")) / summed("randoms"), axis=1)
    assert_close(result.mean[:4], monopole, 1e-5)
    assert "outdated" not in project.pcov("export").succeeded().err


def test_exact_pairs_counts_every_pair_with_a_random_and_is_kept(surveys, monkeypatch):
    for limit in ("_FEW", "_FEW_OF_DR", "_SPARSE"):
        monkeypatch.setattr(f"pcov.pairs.survey_counts.{limit}", 0)
    surveys.set(input={"paths": "mock0/galaxies.fits"}, bins={"s_max": 60})

    def measured(**bins):
        said = surveys.set(bins=bins).pcov("measure", "--workers", 1).succeeded().err
        return said, surveys.measurements()[0].pair_counts

    _, smooth = measured()
    said, exact = measured(exact_pairs=True)
    assert "bins.exact_pairs asks" in said and "0 to measure" in measured(exact_pairs=None)[0]

    sample = pcov.read_survey(
        surveys.folder / "mock0/galaxies.fits", str(surveys.folder / "randoms.fits"), Omega_m=0.31
    )
    galaxies = PointSet(sample.positions, sample.weights * sample.systematic)
    randoms = PointSet(sample.randoms.positions, sample.randoms.points.whole_weights)
    dr = on_the_sky(galaxies, randoms, 60) / (galaxies.weights.sum() * randoms.weights.sum())

    def miss(counts):
        return np.std(((counts.unclustered + counts.randoms) / (2 * counts.weight_of_pairs) / dr.clip(1e-30))[80:])

    assert miss(exact) < miss(smooth) / 10
    surveys.set(bins={"exact_pairs": True, "s_max": 32}).pcov("measure").refused("bins.exact_pairs")
