import tomllib
from dataclasses import replace

import h5py
import numpy as np
import pytest

import pcov
from tests.support import writers
from tests.support.helpers import in_process, lognormal


@pytest.fixture
def quijote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = ["fiducial/0", "fiducial/1", "fiducial/10", "fiducial/NCV_0_0", "s8_p/0"]
    for seed, run in enumerate(runs):
        for number, redshift in (("004", 0), ("003", 0.5)):
            (folder := tmp_path / "Snapshots" / run / f"snapdir_{number}").mkdir(parents=True)
            catalogue = replace(writers.Catalogue.make(seed, 40**3).dark(), redshift=redshift)
            writers.hdf5(folder / f"snap_{number}", catalogue, "quijote", parts=3)
            (folder := tmp_path / "3D_cubes" / run).mkdir(parents=True, exist_ok=True)
            np.save(folder / f"df_m_32_PCS_z={redshift}.npy", lognormal(32, seed, 1000.0))
    return tmp_path


@pytest.mark.parametrize(
    ("product", "pattern", "box_size"),
    [
        ("Snapshots", "Snapshots/fiducial/[0-9]*/snapdir_004/snap_004.0.hdf5", 384),
        ("3D_cubes", "3D_cubes/fiducial/[0-9]*/df_m_32_PCS_z=0.npy", 1000),
    ],
)
def test_init_then_run_on_a_tree_like_quijotes(quijote, capsys, product, pattern, box_size, undrawn):
    outcome = in_process(capsys, "init", product).succeeded()
    assert "NCV" in outcome.err and "s8_p" in outcome.err and "fill in" not in outcome.out
    written = tomllib.loads((quijote / "pcov.toml").read_text())
    assert (written["input"]["paths"], written["theory"]) == (pattern, {"cosmology": "quijote"})
    in_process(capsys, "run", "pcov.toml").succeeded()
    found = pcov.load("out/covariance.h5")
    assert [name.split("/")[2] for name in found.boxes] == ["0", "1", "10"]
    assert (found.setup.box_size, found.setup.redshift) == (box_size, 0)
    in_process(capsys, "init", product).refused("already exists")


def test_paired_fixed_runs_are_refused_unless_allowed(quijote, capsys):
    in_process(capsys, "init", "3D_cubes/fiducial/*/*z=0.npy").succeeded()
    config = quijote / "pcov.toml"
    config.write_text(config.read_text().replace("[0-9]*", "*"))
    in_process(capsys, "run", config).refused("NCV_0_0", "allow_paired_fixed")
    config.write_text(config.read_text().replace("[input]", "[input]\nallow_paired_fixed = true"))
    assert "4 to measure" in in_process(capsys, "measure", config).succeeded().err


def test_another_cosmology_is_not_taken_for_the_fiducial_one(quijote, capsys):
    outcome = in_process(capsys, "init", "Snapshots/s8_p").succeeded()
    assert "cosmology" in outcome.out.partition("fill in")[2]
    assert "Omega_m = 0.3175" in (quijote / "pcov.toml").read_text()


def test_borrowed_file_names_do_not_give_quijotes_box_and_odd_paths_stay_text(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    odd = tmp_path / 'my "runs" [a]\\\nbox_size = 1'
    for run, nmesh in ((1, 24), (2, 24), (3, 16)):
        (odd / str(run)).mkdir(parents=True)
        np.save(odd / str(run) / "df_m_24_CIC_z=0.npy", lognormal(nmesh, run))
    outcome = in_process(capsys, "init", odd.name, "-o", "configs/a.toml").succeeded()
    assert "box_size" in outcome.out.partition("fill in")[2]
    config = tmp_path / "configs/a.toml"
    in_process(capsys, "measure", config).refused("input.box_size")
    config.write_text(config.read_text().replace("# box_size = ...", "box_size = 400") + "\n")
    config.write_text(config.read_text().replace("[bins]", "[bins]\nhard = [3, 6]"))
    assert "2 to measure" in in_process(capsys, "measure", config).succeeded().err


def test_init_leaves_out_tracers_and_says_why(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    catalogue = writers.Catalogue.make(count=32**3)
    writers.hdf5(tmp_path / "snap", catalogue, "arepo")
    with h5py.File("snap.hdf5", "r+") as file:
        counts, masses = [32**3, 32**3, 0, 50, 0, 0], [0, catalogue.masses[1], 0, 1e9, 0, 0]
        file["Header"].attrs.update(NumPart_ThisFile=counts, NumPart_Total=counts, MassTable=masses)
        file["PartType3/TracerID"] = np.arange(50)
    assert "tracers" in in_process(capsys, "init", ".").succeeded().out
    assert tomllib.loads((tmp_path / "pcov.toml").read_text())["input"]["particle_types"] == [0, 1]
    assert "times the mass" not in in_process(capsys, "measure", "pcov.toml").succeeded().err


def test_init_asks_for_the_size_of_a_box_whose_header_has_the_wrong_unit(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writers.plain("snap.hdf5", np.random.default_rng(0).uniform(0, 75000, (32**3, 3)), BoxSize=75000.0)
    assert "not plausible" in in_process(capsys, "init", ".").succeeded().out.partition("fill in")[2]
    config = tmp_path / "pcov.toml"
    config.write_text(
        config.read_text().replace("# box_size = ...", "box_size = 75").replace("[bins]", "[bins]\nhard = [3, 6]")
    )
    assert "75 Mpc/h" in in_process(capsys, "measure", config).succeeded().err
