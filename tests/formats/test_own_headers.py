"""A snapshot's own expansion rate, h and names, and a table's own heading."""

import struct

import h5py
import numpy as np
import pytest
from astropy.cosmology import w0waCDM
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.formats.text.cells import names_in
from pcov.inputs.options import ReadOptions
from pcov.redshift import same_redshift
from pcov.sources.box.reading.box import Box
from pcov.theory.cosmology import QUIJOTE, Cosmology
from tests.released.stored import as_format_3, box_origin
from tests.support import writers
from tests.support.helpers import Project, assert_close
from tests.support.writers import BOX, OMEGA_M, REDSHIFT, Catalogue, H

PARTICLES = Catalogue.make()
BACKGROUNDS = [{"w0": -0.8}, {"w0": -0.7, "wa": -0.5}, {"Omega_k": 0.05}]


def swift(base, w0=-1.0, wa=0.0, Omega_k=0.0, particles=PARTICLES):
    """The path, and E(z)."""
    rate = float(w0waCDM(100 * H, OMEGA_M, 1 - OMEGA_M - Omega_k, w0=w0, wa=wa).efunc(REDSHIFT))
    path = writers.hdf5(base, particles, "swift").with_suffix(".hdf5")
    with h5py.File(path, "r+") as file:
        file["Cosmology"].attrs.update({"w_0": [w0], "w_a": [wa], "Omega_k": [Omega_k]})
        file["Cosmology"].attrs.update({"H0 [internal units]": [100 * H], "H [internal units]": [100 * H * rate]})
    return path, rate


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_swift_shifts_by_its_own_expansion_rate(tmp_path, background):
    path, rate = swift(tmp_path / "snap", **background)
    own = Cosmology(**QUIJOTE.stated() | background)
    for cosmology in (None, own):
        shifts = Box.open(path, ReadOptions(line_of_sight="z"), cosmology).shifts
        assert shifts.factor == pytest.approx((1 + REDSHIFT) / (100 * rate), rel=1e-6)
    with pytest.raises(pcov.PcovError, match=f"contradicts theory.cosmology: it has {next(iter(background))} = "):
        Box.open(path, ReadOptions(), QUIJOTE)


def test_gadgets_curvature_follows_from_its_two_densities(tmp_path):
    def header(omega_lambda):
        path = writers.plain(tmp_path / "snap.hdf5", PARTICLES.positions[1], OmegaLambda=omega_lambda)
        return Box.open(path, ReadOptions()).source.header

    assert header(0.6).contradicts(QUIJOTE) == "Omega_k = 0.0825, not 0"
    assert header(0.68).contradicts(QUIJOTE) is None
    # Its Omega0 may leave out the neutrinos.
    heavy = Cosmology(**QUIJOTE.stated() | {"Omega_m": OMEGA_M + 0.0143, "m_nu": 0.6})
    assert header(1 - heavy.Omega_m).contradicts(heavy) is None


def test_a_snapshot_that_an_earlier_release_shifted_by_another_rate_is_stale(tmp_path, capsys):
    project = Project(tmp_path, capsys).set(input={"paths": "*.hdf5", "nmesh": 24, "line_of_sight": "z"})
    project.set(input=dict.fromkeys(["box_size", "assignment", "redshift"]))
    swift(tmp_path / "flat"), swift(tmp_path / "other", w0=-0.8, particles=Catalogue.make(1))
    project.pcov("measure").succeeded()

    def as_it_was_stored(read):
        points = read.reading["points"]
        for key in ("expansion_rate", "omega_k", "w0", "wa"):
            del points["motion"]["header"][key]
        points["factor"] = (1 + REDSHIFT) / (100 * QUIJOTE.expansion_rate(REDSHIFT))
        return box_origin(read, reading=read.reading)

    for path in project.stored():
        as_format_3(path, as_it_was_stored)
    said = project.pcov("status").out
    assert "1 done, 0 missing, 1 stale" in said and "passed over the expansion rate" in said
    assert "1 to measure" in project.pcov("measure").succeeded().err
    assert "2 done" in project.pcov("status").out


def test_eagles_names_and_its_expansion_rate(tmp_path):
    path = writers.hdf5(tmp_path / "snap", PARTICLES).with_suffix(".hdf5")
    expected = [pcov.read_field(path, 16, line_of_sight=axis).delta for axis in (None, "z")]
    with h5py.File(path, "r+") as file:
        for kind in (0, 1):
            file.move(f"PartType{kind}/Velocities", f"PartType{kind}/Velocity")
        file.move("PartType0/Masses", "PartType0/Mass")
    for axis, delta in zip((None, "z"), expected, strict=True):
        np.testing.assert_array_equal(pcov.read_field(path, 16, line_of_sight=axis).delta, delta)
    with h5py.File(path, "r+") as file:
        file["Header"].attrs["E(z)"] = 1.5
    assert Box.open(path, ReadOptions(line_of_sight="z")).shifts.factor == pytest.approx((1 + REDSHIFT) ** 0.5 / 150)


def without_h(path, megaparsecs, hubble, order="<"):
    """Gadget-4's binary snapshot with HubbleParam = 1: lengths in Mpc or kpc, and masses in 1e10 Msun."""
    in_solar_masses = Catalogue(PARTICLES.positions, {kind: mass / H for kind, mass in PARTICLES.masses.items()})
    writers.gadget(path, in_solar_masses, order=order, unit=megaparsecs * H)
    with path.open("r+b") as file:
        file.seek(4 + 152)
        file.write(struct.pack(f"{order}2d", 1.0, hubble))
    return path


@pytest.mark.parametrize(("unit", "megaparsecs", "order"), [("Mpc", 1.0, "<"), ("kpc", 1e-3, ">")])
def test_gadget_4_keeps_h_in_hubble(tmp_path, unit, megaparsecs, order):
    expected = pcov.read_field(writers.gadget(tmp_path / "usual", PARTICLES), 16, line_of_sight="z")
    path = without_h(tmp_path / "snap", megaparsecs, 100 * H * megaparsecs, order)
    for keys in ({}, {"length_unit": unit}, {"length_unit": unit, "h": H}, {"box_size": BOX}):
        assert not Box.open(path, ReadOptions(**keys)).doubts
        found = pcov.read_field(path, 16, line_of_sight="z", **keys)
        assert found.box_size == pytest.approx(BOX)
        assert_close(found.delta, expected.delta, 1e-4)
    with pytest.raises(pcov.PcovError, match="masses bear out"):
        pcov.read_field(path, 16, length_unit=f"{unit}/h")


def test_a_hubble_parameter_of_one_is_never_taken_for_h(tmp_path):
    path = without_h(tmp_path / "snap", 1.0, hubble=0.0)
    with pytest.raises(pcov.PcovError, match=r"does not record h.*set input\.h"):
        pcov.read_field(path, 16, length_unit="Mpc")
    assert pcov.read_field(path, 16, length_unit="Mpc", h=H).box_size == pytest.approx(BOX)


@pytest.mark.parametrize("scale_factor", [1.00035, 1.00109, 1.00231])
def test_an_output_that_overshoots_the_present_is_at_redshift_zero(tmp_path, scale_factor):
    redshift = 1 / scale_factor - 1
    path = writers.plain(tmp_path / "snap.hdf5", PARTICLES.positions[1], Redshift=redshift, Time=scale_factor)
    assert Box.open(path, ReadOptions(redshift=0.0)).redshift == 0
    assert pcov.linear_power("quijote", redshift)(0.1) == pcov.linear_power("quijote", 0.0)(0.1)


def test_the_future_is_still_refused():
    assert not same_redshift(-0.01, 0.0) and not same_redshift(0.003, 0.0)
    with pytest.raises(pcov.PcovError, match="check the redshift"):
        pcov.linear_power("quijote", -0.01)


@given(
    st.lists(st.from_regex(r"[a-z]{1,6}(\[Mpc/h\])?", fullmatch=True), min_size=2, max_size=8),
    st.sampled_from([" ", ", ", ",", " ,", " , ", "; ", " | ", ",\t"]),
    st.sampled_from([" ", "\t", ","]),
)
def test_a_heading_may_be_punctuated_otherwise_than_its_rows(names, between_names, between_numbers):
    assert names_in("# " + between_names.join(names), between_numbers, len(names)) == names


def test_a_heading_with_commas_keeps_its_weights(tmp_path):
    random = np.random.default_rng(0)
    table = np.column_stack([500 * random.random((2000, 3)), random.uniform(0.1, 1, (2000, 2))])
    np.savetxt(tmp_path / "galaxies.dat", table, header="x[Mpc/h], y[Mpc/h], z[Mpc/h], weight, ndens[(h/Mpc)^3]")
    found = pcov.read_catalogue(tmp_path / "galaxies.dat", box_size=500.0)
    np.testing.assert_allclose(np.column_stack([found.positions, found.weights]), table[:, :4], rtol=1e-6)
