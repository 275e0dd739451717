"""Mocks of a chosen number density."""

import h5py
import numpy as np
import pytest
from astropy.table import Table

import pcov
from pcov.errors import PcovError
from pcov.mocks.cut_sky import CutSky
from pcov.mocks.linear_today import linear_today
from pcov.mocks.recipe import Recipe, Universe
from pcov.parallel.launcher import open_pool
from pcov.pipeline.mocking import write_mocks
from pcov.pipeline.mocking_surveys import write_surveys

SMALL = Recipe(box_size=250.0, nmesh=32, particles=32, force_mesh=64)


@pytest.fixture
def pool():
    with open_pool(1) as opened:
        yield opened


@pytest.mark.parametrize("density", [3e-5, 9e-4])
def test_boxes_of_galaxies_have_the_density_that_was_asked_for(tmp_path, pool, density):
    write_mocks(tmp_path, SMALL, 1, 0, pool, galaxies=True, density=density)
    with h5py.File(tmp_path / "boxes/0/galaxies.h5") as file:
        positions = file["position"][:]
    expected = density * SMALL.box_size**3
    assert len(positions) == pytest.approx(expected, abs=4 * expected**0.5)
    assert len(np.unique(positions, axis=0)) == len(positions)
    with pytest.raises(PcovError, match="other settings"):
        write_mocks(tmp_path, SMALL, 1, 0, pool, galaxies=True, density=density / 2)


def test_a_denser_sample_holds_the_sparser_one_and_is_less_biased():
    universe = Universe(SMALL, linear_today(), [0, 0])
    usual, dense = universe.galaxies, universe.galaxies_at(9e-4)
    np.testing.assert_array_equal(dense.positions[: len(usual.positions)], usual.positions)
    matter, of_dense, of_usual = (
        pcov.measure_catalogue(each.positions % 250, 250.0, soft=[1, 2], hard=[2, 6], nmesh=32, s_max=32).power[0]
        for each in (universe.evolved, dense, usual)
    )
    assert matter < of_dense < of_usual


@pytest.mark.parametrize("density", [3e-5, 1e-3])
def test_a_survey_has_the_mean_density_that_was_asked_for(tmp_path, pool, density):
    write_surveys(tmp_path, 4, 0, pool, 550.0, density)
    randoms = Table.read(tmp_path / "randoms.fits")
    # A random stands for a volume in inverse proportion to the density there.
    assert 1 / np.mean(1 / randoms["NZ"]) == pytest.approx(density, rel=0.01)
    counts = [Table.read(path)["WEIGHT"].sum() for path in tmp_path.glob("surveys/*/galaxies.fits")]
    # The holes take 5% of the area, and so small a survey's count scatters by as much.
    assert np.mean(counts) == pytest.approx(0.95 * density * CutSky(64).volume, rel=0.08)
    assert len(randoms) > 9 * np.mean(counts)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"galaxies": False, "density": 1e-4}, "these are meshes"),
        ({"density": 3e5}, r"give it in \(h/Mpc\)\^3"),
        ({"density": 0.0}, r"give it in \(h/Mpc\)\^3"),
        ({"density": float("nan")}, r"give it in \(h/Mpc\)\^3"),
        ({"density": 1e-7}, "raise --density or --box-size"),
        ({"density": 2e-3}, "40 a side and not 32: raise --particles"),
    ],
)
def test_an_impossible_density_is_refused_before_anything_is_written(tmp_path, pool, keys, said):
    with pytest.raises(PcovError, match=said):
        write_mocks(tmp_path, SMALL, 1, 0, pool, **({"galaxies": True} | keys))
    assert not list(tmp_path.iterdir())
