"""What the correlation function refuses, and what it takes from the file of one that the user measured."""

from dataclasses import replace

import numpy as np
import pytest

import pcov
from pcov.errors import SettingsError
from tests.statistics.correlation.test_terms import EDGES, SIDE, box, clumped, clumped_boxes, periodic, survey
from tests.support.helpers import LINEAR, assert_close, lognormal
from tests.support.skies import ball


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"s_edges": [0.02, 0.1, 0.2]}, "looks like k.*covariance.k_edges"),
        ({"s_edges": [0, 10, 20]}, "from 8 to 200"),
        ({"s_edges": [-5, 10, 20]}, "below 0"),
        ({"s_edges": [20, 10]}, "must rise"),
        ({"s_edges": []}, "two edges"),
        ({"s_edges": [20, 20.5, 30]}, "only 0.5 Mpc/h wide"),
        ({"s_edges": [20, 160]}, "past half the side of the boxes, 150"),
        ({"volume": 100.0**3}, "past half the side of a box of covariance.volume, 50"),
        ({"window": "cube", "volume": 50.0**3}, "too small or too thin for s = .*end them at"),
        ({"k_edges": [0.1, 0.2]}, "covariance.k_edges is for a power spectrum"),
        ({"wedges": [0, 0.05, 1]}, "covariance.wedges"),
        ({"wedges": 10, "s_edges": range(8, 100)}, "910 rows, and the limit is 600"),
        ({"wedges": 0}, "from 1 to 10 wedges"),
        ({"randoms_per_galaxy": 10}, "periodic box has no randoms"),
        ({"s_edges": None, "wedges": 3}, "set covariance.s_edges too"),
        ({"s_edges": None, "statistic": "correlation"}, "needs its bins"),
    ],
)
def test_keys_that_boxes_cannot_serve(keys, said):
    with pytest.raises(SettingsError, match=said):
        periodic(clumped_boxes(), linear_power=LINEAR, **keys)


def test_measurements_without_pairs_name_the_command_that_adds_them():
    with pytest.raises(SettingsError, match=r"box 1 holds no counts of pairs.*pcov run.*measure_catalogue"):
        periodic([clumped_boxes()[0], replace(clumped_boxes()[1], pair_counts=None)])
    with pytest.raises(SettingsError, match=r"holds no counts of pairs.*pcov run.*measure_survey"):
        pcov.estimate(replace(survey(0), pair_counts=None), LINEAR, s_edges=EDGES)


def test_too_little_was_measured():
    with pytest.raises(SettingsError, match=r"k = 0.12 h/Mpc at least.*bins.hard"):
        periodic(box(clumped(0), hard=[3, 5]))
    with pytest.raises(SettingsError, match="wedges needs measurements in redshift space"):
        periodic(box(clumped(0), line_of_sight=None), wedges=2)


def test_a_mesh_serves_only_bins_that_it_resolves():
    meshes = [pcov.measure(lognormal(48, seed), 400.0, "none", hard=[3, 9, 15, 21]) for seed in range(3)]
    with pytest.raises(SettingsError, match=r"too fine for a mesh.*9.52 Mpc/h wide"):
        periodic(meshes)
    found = periodic(meshes, s_edges=[20, 30, 50, 90])

    # Its xi at each lag of the lattice, where a cell's corners stand for the shell's volume.
    lags = np.mean([np.fft.ifftn(np.abs(np.fft.fftn(lognormal(48, seed))) ** 2).real for seed in range(3)], axis=0)
    s = np.linalg.norm(np.meshgrid(*[400 * np.fft.fftfreq(48)] * 3), axis=0)
    direct = np.histogram(s, found.s_edges, weights=lags / 48**3)[0] / np.histogram(s, found.s_edges)[0]
    assert np.abs((found.mean - direct) / np.sqrt(np.diag(found.total)))[1:].max() < 0.5


def test_a_thin_survey_cannot_hold_wide_pairs_along_its_thinness():
    randoms = SIDE * np.random.default_rng(0).random((60_000, 3)) * [2, 2, 0.2] + [0, 0, 5000]
    slab = pcov.Randoms(randoms, 3e-4, galaxies=3e-4 * 0.8 * SIDE**3)
    with pytest.raises(SettingsError, match=r"too thin for s = .*\|mu\| = 0.9"):
        pcov.estimate(clumped_boxes(), LINEAR, s_edges=np.arange(20, 121, 10), randoms=slab)


def test_an_empty_bin_of_the_randoms_pairs():
    randoms = pcov.Randoms(ball(6000, 3000.0), normalisation="mesh")
    sparse = pcov.measure_survey(ball(3000, 3000.0, 1), randoms, k_max=0.14, s_max=40)
    with pytest.raises(SettingsError, match=r"no pairs of randoms.* from s = 8 to 9 Mpc/h.*more randoms"):
        pcov.estimate(sparse, LINEAR, s_edges=[8, 9, 40])
    assert np.isfinite(pcov.estimate(sparse, LINEAR, s_edges=[8, 25, 40]).mean).all()


def saved_by_pycorr(path, c, scale=1.0, randoms=0):
    """Its multipoles 0 and 2, in even bins from s = 2, as `save_txt` lays them out."""
    sizes = {"D1D2.size1": 1000, "D1R2.size1": 1000, "D1R2.size2": 1000 * randoms, "R1R2.size1": 1000 * randoms}
    sizes = sizes if randoms else {}
    heading = {"mode": "smu", "autocorr": True, **sizes, "los_type": "midpoint" if randoms else "z"}
    columns = [(EDGES[1:] + EDGES[:-1]) / 2, c.s[c.ell == 0], *scale * c.mean.reshape(3, -1)[:2]]
    table = np.vstack([[5, 5.5, np.nan, np.nan], np.transpose(columns)])
    lines = [f"{key} = {value}" for key, value in heading.items()]
    np.savetxt(path, table, header="\n".join([*lines, "smid savg corr0(s) corr2(s)"]))
    return path


def test_the_users_own_file_gives_the_bins_the_multipoles_and_the_randoms(tmp_path):
    expected = pcov.estimate(survey(0), LINEAR, s_edges=EDGES, randoms_per_galaxy=30)
    found = pcov.estimate(survey(0), LINEAR, spectrum=saved_by_pycorr(tmp_path / "xi.txt", expected, randoms=30))
    assert np.allclose(found.s_edges, EDGES) and found.randoms_per_galaxy == 30
    assert_close(found.total, expected.cut(ells=[0, 2]).total, 1e-9)
    with pytest.raises(SettingsError, match=r"1\.800 .* times the amplitude.*same tracers"):
        pcov.estimate(survey(0), LINEAR, spectrum=saved_by_pycorr(tmp_path / "xi.txt", expected, 1.8, randoms=30))
    with pytest.raises(SettingsError, match="is of a survey, but the covariance would be that of a periodic box"):
        pcov.estimate(clumped_boxes(), spectrum=tmp_path / "xi.txt")


def test_a_box_s_own_file_makes_the_window_periodic(tmp_path):
    expected = periodic(clumped_boxes())
    found = pcov.estimate(clumped_boxes(), spectrum=saved_by_pycorr(tmp_path / "xi.txt", expected))
    assert found.estimator == "natural"
    assert_close(found.total, expected.cut(ells=[0, 2]).total, 1e-9)
