"""Snapshots that hold only some of a box's particles."""

from dataclasses import replace

import bigfile
import h5py
import numpy as np
import pytest

import pcov
from tests.support import writers
from tests.support.helpers import Project, assert_close
from tests.support.writers import BOX, OMEGA_M, Catalogue, painted_by_hand

without_warning = pytest.mark.filterwarnings("error::pcov.errors.PcovWarning")

UNIFORM = np.random.default_rng(0).uniform(0, BOX, (40**3, 3))
MASS = 27.7537 * OMEGA_M * BOX**3 / len(UNIFORM)
REGIONS = {
    "corner": (UNIFORM < BOX / 2).all(axis=1),
    "slab across the edge": np.abs(UNIFORM[:, 2] - BOX / 2) > BOX / 10,
    "sphere": np.linalg.norm(UNIFORM - BOX / 2, axis=1) < 0.45 * BOX,
    "all but an octant": (UNIFORM > BOX / 2).any(axis=1),
}


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("header", [{"mass": MASS}, {}, {"mass": MASS, "Omega0": None}])
def test_a_cut_out_is_refused_with_or_without_masses(tmp_path, region, header):
    with pytest.raises(pcov.PcovError, match=r"snap.* not a whole periodic box"):
        pcov.read_field(writers.plain(tmp_path / "snap", UNIFORM[REGIONS[region]], **header), 8)


def test_halo_members_are_refused_though_halos_are_everywhere(tmp_path):
    members = np.repeat(UNIFORM[:1000], 100, axis=0) + np.random.default_rng(1).standard_normal((100_000, 3)) / 2
    with pytest.raises(pcov.PcovError, match=r"members of haloes do, and hold 0\.4 of the mass"):
        pcov.read_field(writers.plain(tmp_path / "snap", members, 0.4 * MASS * 40**3 / len(members)), 8)


def test_mp_gadgets_halo_folder_is_refused(tmp_path):
    path = writers.big(tmp_path / "PIG_004", Catalogue.make())
    with bigfile.File(str(path)) as file, file["Header"] as header:
        header.attrs["NumPartInGroupTotal"] = [2000, 2000, 0, 0, 0, 0]
    with pytest.raises(pcov.PcovError, match="halo catalogue"):
        pcov.read_field(path, 8)


def test_ranks_that_each_read_one_region_count_the_box_together(tmp_path, standing_ranks):
    in_order = UNIFORM[np.argsort(UNIFORM[:, 0])]
    for name, positions in (("a", in_order), ("b", in_order[: len(in_order) // 2])):
        writers.plain(tmp_path / f"{name}.hdf5", positions)
    project = Project(tmp_path).set(input={"paths": "*.hdf5", "box_size": None, "nmesh": 24, "assignment": "CIC"})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).refused("b.hdf5 is not a whole periodic box")
    assert [found.name for found in project.measurements()] == ["a.hdf5"]


@pytest.mark.parametrize("side", [4, 11, 16, 32, 50])
@without_warning
def test_a_lattice_without_masses_is_a_whole_box(tmp_path, side):
    lattice = np.indices((side,) * 3).reshape(3, -1).T * BOX / side
    assert np.abs(pcov.read_field(writers.plain(tmp_path / "snap", lattice)).delta).max() < 1e-4


@without_warning
def test_a_chosen_type_need_not_fill_the_box_or_hold_its_mass(tmp_path):
    catalogue = Catalogue({0: UNIFORM[REGIONS["corner"]], 1: UNIFORM}, {0: MASS / 10, 1: 0.9 * MASS})
    path = writers.hdf5(tmp_path / "snap", catalogue, "arepo")
    assert pcov.read_field(path, 8, particle_types=[0]).shot_noise == pytest.approx(BOX**3 / REGIONS["corner"].sum())


@without_warning
def test_swifts_subsample_is_weighted_up_type_by_type(tmp_path):
    whole = Catalogue.make()
    fractions = [0.5, 0.125, 1, 1, 1, 1, 1]
    thinned = replace(whole, masses={kind: mass * fractions[kind] for kind, mass in whole.masses.items()})
    path = writers.hdf5(tmp_path / "snap", thinned, "swift", real="f8")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        file["Header"].attrs["SubSampleFractions"] = np.float32(fractions)
        file["Units"].attrs["Unit mass in cgs (U_M)"] = [1.98841e43 / writers.H]
    assert_close(pcov.read_field(path, 12).delta, painted_by_hand(whole, 12, 2), 1e-5)


def test_a_type_that_swift_was_told_not_to_write_is_no_damage(tmp_path):
    path = writers.hdf5(tmp_path / "snap", dark := Catalogue.make().dark(), "swift", real="f8")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        file["Header"].attrs.update(SelectOutput="Dark", NumPart_Total=[0, 2000, 0, 0, 0, 0, 500])
    assert_close(pcov.read_field(path, 12).delta, painted_by_hand(dark, 12, 2), 1e-5)


@without_warning
def test_fastpms_subsample_is_read_if_its_count_fits_its_fraction(tmp_path):
    drawn = UNIFORM[np.random.default_rng(2).random(len(UNIFORM)) < 0.1]
    path = writers.big(tmp_path / "snap", Catalogue({1: drawn}, {1: MASS}), "fastpm")

    def read(fraction):
        with bigfile.File(str(path)) as file, file["Header"] as header:
            for key, value in {"TotNumPart": [0, 40**3], "ParticleFraction": fraction, "OmegaM": OMEGA_M}.items():
                header.attrs[key] = value
        return pcov.read_field(path, 8)

    assert read(0.1).shot_noise == pytest.approx(BOX**3 / len(drawn))
    with pytest.raises(pcov.PcovError, match="claims 12,800 particles"):
        read(0.2)
