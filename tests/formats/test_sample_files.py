"""Files written by other programs. The expected values are those recorded with the files."""

import h5py
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import pcov
from pcov.formats.text.power_table import read_spectrum
from pcov.window.shapes import shaped_window
from tests.support import writers


def test_fastpm_snapshot_paints_to_nbodykits_mesh(shared):
    painted, mesh = pcov.read_field(shared / "fastpm/fastpm_1.0000", 64, "CIC"), pcov.read_field(shared / "fastpm/mesh")
    np.testing.assert_allclose(painted.delta, mesh.delta, atol=1e-4, rtol=0)
    assert (painted.box_size, painted.redshift, painted.shot_noise, mesh.box_size) == (384, 0, 216, 384)


@pytest.mark.parametrize(
    ("name", "cause", "keys", "box_size", "redshift", "masses"),
    [
        ("gadget1/simu_32_id.gad", "length_unit", {"length_unit": "kpc/h"}, 50, 0, {32768: [1]}),
        ("gadget1/lcdm_gas_bigendian.dat", "no box size", {"length_unit": "kpc/h", "box_size": 50}, 50, 10,
         {32768: [4.235076, 27.527997]}),
        ("gadget2/test_g2_snap", None, {}, 3, 2.6, {4096: [0.0406161, 0.0082147]}),
        ("gadget4/snapshot_004.hdf5", None, {}, 50, 0, {32768: [4.235076, 27.527997]}),
        ("monofonic/test_2lpt_sc_gadget.hdf5", None, {}, 100, 50, {32768: [1]}),
        ("monofonic/test_3lpt_bcc_swift.hdf5", "input.h", {"h": 0.67742}, 100, 50, {65536: [1]}),
        ("monofonic/test_3lpt_bcc_swift.hdf5", "box_size", {"box_size": 100}, 100, 50, {65536: [1]}),
    ],
)  # fmt: skip
def test_snapshots_are_read_or_ask_for_the_key_that_settles_them(shared, name, cause, keys, box_size, redshift, masses):
    if cause:
        with pytest.raises(pcov.PcovError, match=cause):
            pcov.read_field(shared / name, 16)
    field = pcov.read_field(shared / name, 16, **keys)
    ((count, each),) = masses.items()
    assert (field.box_size, field.redshift) == (box_size, pytest.approx(redshift, abs=1e-6))
    assert field.shot_noise == pytest.approx(box_size**3 * np.sum(np.square(each)) / sum(each) ** 2 / count, rel=1e-5)
    assert field.delta.std() > 1 if redshift < 3 else field.delta.std() < 0.4


def test_a_subsample_that_does_not_say_so_is_read_with_a_warning(shared):
    with pytest.warns(pcov.PcovWarning, match="0.0156 times the mass"):
        pcov.read_field(shared / "gadget1/simu_32_id.gad", 16, length_unit="kpc/h")


def test_the_members_of_halos_are_refused_but_as_many_random_particles_are_read(shared, tmp_path):
    with h5py.File(shared / "gadget4/snapshot_004.hdf5") as file:
        positions = np.concatenate([file[f"PartType{kind}/Coordinates"] for kind in (0, 1)]).astype(float) / 1e3
    tree, count = KDTree(positions, boxsize=50), len(positions)
    friends = tree.sparse_distance_matrix(tree, 0.2 * 50 / count ** (1 / 3), output_type="coo_matrix")
    groups = connected_components(friends, directed=False)[1]
    members, mass = np.bincount(groups)[groups] >= 20, 27.7537 * writers.OMEGA_M * 50**3 / count
    with pytest.raises(pcov.PcovError, match="not a whole periodic box"):
        pcov.read_field(writers.plain(tmp_path / "halos", positions[members], mass, BoxSize=50.0), 16)
    drawn = positions[np.random.default_rng(0).permutation(members)]
    field = pcov.read_field(writers.plain(tmp_path / "drawn", drawn, mass, BoxSize=50.0), 16)
    assert field.shot_noise == pytest.approx(50**3 / members.sum())


@pytest.mark.parametrize("order", ["big", "little"])
def test_a_gas_sphere_is_no_periodic_box(shared, order):
    path = shared / f"gadget1/gassphere_{order}endian.dat"
    with pytest.raises(pcov.PcovError, match="periodic box"):
        pcov.read_field(path, 16)
    with pytest.raises(pcov.PcovError, match="do not fill"):
        pcov.read_field(path, 16, box_size=50, length_unit="kpc/h")


@pytest.mark.parametrize(
    ("name", "sigma8"),
    [
        ("tables/planckDR2_5may2016b_matterpower.dat", 0.826),
        ("tables/explanatory00_pk.dat", 0.825),
        ("tables/quijote/CAMB_matterpow_0.dat", 0.8340),
        ("tables/quijote/CAMB_matterpow_1.dat", 0.5051 * 1.00119**0.5),
        ("response/datacamb_test_matterpower_wagneretal.dat", 0.801),
    ],
)
def test_linear_tables_have_their_sigma8(shared, name, sigma8):
    spectrum = read_spectrum(shared / name)
    variance = shaped_window("sphere", 4 / 3 * np.pi * 8**3).long_modes.covariance(spectrum)[0, 0]
    assert variance**0.5 == pytest.approx(sigma8, abs=6e-4)
    assert not spectrum.looks_nonlinear()


def test_quijotes_table_is_multiplied_by_its_normalisation(shared):
    k, power = np.loadtxt(path := shared / "tables/quijote/CAMB_matterpow_0.dat").T
    np.testing.assert_allclose(read_spectrum(path)(k), 1.00119 * power)


@pytest.mark.parametrize(
    "name",
    [
        "tables/quijote/Pk_m_z=0.txt",
        "tables/quijote/expected_CAMB_matterpow_0.dat",
        "fastpm/test_power_grid_1d.dat",
        "fastpm/test_power_fastpm_1d.dat",
    ],
)
def test_measured_tables_are_read(shared, name):
    k, power = np.loadtxt(shared / name, usecols=(0, 1))[1:].T
    np.testing.assert_allclose(read_spectrum(shared / name)(k), power)


def test_a_table_in_megaparsecs_is_converted_and_known_for_nonlinear(shared):
    path, k = shared / "response/data_pkemulator_wagneretal.dat", np.array([0.007, 0.01, 0.02])
    linear = read_spectrum(shared / "response/datacamb_test_matterpower_wagneretal.dat")
    np.testing.assert_allclose(read_spectrum(path, h=0.7)(k), linear(k), rtol=0.02)
    assert read_spectrum(path).looks_nonlinear()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("response/rebin_mean_20_seed10_Pk_fits_JK6_z0.dat_8", "13 columns"), ("tables/quijote/Normfac.txt", "no rows")],
)
def test_tables_that_are_not_spectra_are_refused(shared, name, cause):
    with pytest.raises(pcov.PcovError, match=cause):
        read_spectrum(shared / name)
