import shutil
import struct
from dataclasses import replace

import bigfile
import h5py
import numpy as np
import pytest

import pcov
from pcov.inputs.parts import open_source
from pcov.painting.assignment import ORDER
from tests.support import writers
from tests.support.helpers import Project, assert_close, assert_same_measurement
from tests.support.writers import BOX, VARIANTS, Catalogue, painted_by_hand

CATALOGUE = Catalogue.make()
SCHEMES = ["NGP", "CIC", "TSC", "PCS"]
SNAPSHOT_KEYS = {"paths": "*/snap*", "box_size": None, "redshift": None, "nmesh": 24, "assignment": "PCS"}


def refused(path, *words, **keys):
    with pytest.raises(pcov.PcovError) as error:
        pcov.read_field(path, **{"nmesh": 8} | keys)
    for word in words:
        assert word in str(error.value)


def write(folder, variant):
    """FastPM's old layout holds one species only."""
    catalogue = CATALOGUE.dark() if variant == "fastpm-old" else CATALOGUE
    folder.mkdir(exist_ok=True)
    return VARIANTS[variant](folder / "snap", catalogue), catalogue


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("nmesh", [5, 24])
def test_painting_follows_the_kernels_and_wraps(tmp_path, monkeypatch, scheme, nmesh):
    monkeypatch.setattr("pcov.sources.box.reading.particles.CHUNK", 1999)  # leaves a chunk of one particle
    path = writers.gadget(tmp_path / "snap", CATALOGUE, real="f8", unit=1.0)
    assert_close(pcov.read_field(path, nmesh, scheme).delta, painted_by_hand(CATALOGUE, nmesh, ORDER[scheme]), 1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_format_gives_the_same_field(tmp_path, variant):
    path, catalogue = write(tmp_path, variant)
    field = pcov.read_field(path, 24, "cic")
    assert_close(field.delta, painted_by_hand(catalogue, 24, 2), 1e-5)
    assert (field.box_size, field.assignment, field.redshift) == (BOX, "CIC", pytest.approx(0.5))
    masses = np.concatenate([np.broadcast_to(mass, 2000) for mass in catalogue.masses.values()])
    assert field.shot_noise == pytest.approx(BOX**3 * np.sum(masses**2) / masses.sum() ** 2)


@pytest.mark.parametrize("ranks", [1, 3, 4])
def test_every_format_gives_one_measurement_on_any_number_of_ranks(tmp_path, ranks, standing_ranks):
    catalogues = {variant: write(tmp_path / variant, variant)[1] for variant in VARIANTS}
    project = Project(tmp_path).set(input=SNAPSHOT_KEYS)
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", ranks).succeeded()
    assert len(project.stored()) == len(VARIANTS)
    for found in project.measurements():
        delta = painted_by_hand(catalogues[found.name.split("/")[0]], 24, 4)
        assert_same_measurement(found, pcov.measure(delta, BOX, "PCS", [1, 2, 3], [4, 7, 10]))


@pytest.mark.parametrize("scheme", ["NGP", "TSC"])
def test_interlacing_is_the_same_in_slabs_as_in_memory(tmp_path, scheme, standing_ranks):
    path, _ = write(tmp_path / "a", "format-2-in-mpc")
    project = Project(tmp_path).set(input=SNAPSHOT_KEYS | {"assignment": scheme, "interlace": True})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 4).succeeded()
    field = pcov.read_field(path, 24, scheme, interlace=True)
    assert_same_measurement(*project.measurements(), pcov.measure(field.delta, BOX, scheme, [1, 2, 3], [4, 7, 10]))
    assert project.measurements()[0].shot_noise == pytest.approx(field.shot_noise)


def test_interlacing_brings_the_modes_nearer_the_direct_sum(tmp_path):
    path, n = writers.gadget(tmp_path / "snap", CATALOGUE.dark()), np.array([[10, 0, 0], [0, -9, 3], [2, 3, 10]])
    exact = np.exp(-2j * np.pi * CATALOGUE.positions[1] @ n.T / BOX).mean(axis=0)

    def error(**keys):
        modes = np.fft.fftn(pcov.read_field(path, 24, "PCS", **keys).delta, norm="forward")[tuple(n.T)]
        return np.abs(modes / np.sinc(n / 24).prod(axis=1) ** 4 - exact).max()

    assert error(interlace=True) < error() / 10


def test_a_snapshot_in_hundreds_of_parts_is_one_box_however_it_is_named(tmp_path):
    folder = tmp_path / "snapdir [1]"
    folder.mkdir()
    base = writers.gadget(folder / "snap", CATALOGUE, parts=300)
    for name in (base, folder, f"{base}.17", tmp_path / "*" / "snap.*", tmp_path / "*" / "snap"):
        assert_close(pcov.read_field(name, 12).delta, painted_by_hand(CATALOGUE, 12, 2), 1e-5)


def test_numbered_snapshots_of_one_file_each_are_separate_boxes(tmp_path):
    for index in range(2):
        writers.hdf5(tmp_path / f"run.{index}", Catalogue.make(index))
    refused(tmp_path / "run.*", "names 2 boxes")


def test_particle_types_can_be_chosen(tmp_path):
    path, _ = write(tmp_path, "gadget-hdf5")
    assert_close(pcov.read_field(path, 12, particle_types=[1]).delta, painted_by_hand(CATALOGUE.dark(), 12, 2), 1e-5)
    refused(path, "[0, 1]", "particle_types", particle_types=[2])
    with h5py.File(f"{path}.hdf5", "r+") as file:
        del file["PartType0/Masses"]
    refused(path, "no masses", "particle_types")


def test_bigfiles_old_binary_attributes_are_read(tmp_path):
    path, _ = write(tmp_path, "fastpm-old")
    (path / "attr-v2").unlink()
    entries = [(b"BoxSize", BOX), (b"ScalingFactor", 0.5)]
    (path / "attr").write_bytes(
        b"".join(struct.pack("<ii8s", 1, len(k), b"<f8") + k + struct.pack("<d", v) for k, v in entries)
    )
    assert bigfile.File(str(path))["."].attrs["BoxSize"] == BOX  # the library agrees on the layout
    field = pcov.read_field(path, 8)
    assert (field.box_size, field.redshift) == (BOX, 1.0)


def test_units_are_never_guessed(tmp_path):
    path = writers.gadget(tmp_path / "snap", CATALOGUE, omega_m=0.0)
    refused(path, "length unit", "input.length_unit")
    assert pcov.read_field(path, 8, length_unit="KPC/h").box_size == BOX
    assert pcov.read_field(path, 8, length_unit="kpc").box_size == pytest.approx(BOX * writers.H, rel=1e-5)
    assert pcov.read_field(path, 8, box_size=BOX).box_size == BOX
    refused(path, "contradicts box_size", box_size=500.0)
    refused(path, "not plausible", length_unit="Mpc/h")


@pytest.mark.parametrize("keys", [{"box_size": 1000 * BOX}, {"redshift": 0.0}, {"length_unit": "Mpc/h"}, {"h": 0.7}])
def test_a_header_that_contradicts_a_key_is_refused(tmp_path, keys):
    refused(write(tmp_path, "gadget4")[0], "snap.hdf5", "contradicts", next(iter(keys)), **keys)


def test_mixed_redshifts_and_another_cosmology_are_refused(tmp_path, capsys):
    for index, redshift in enumerate([0.0, 0.5]):
        (tmp_path / str(index)).mkdir()
        writers.hdf5(tmp_path / str(index) / "snap", replace(Catalogue.make(index), redshift=redshift))
    project = Project(tmp_path, capsys).set(input=SNAPSHOT_KEYS)
    project.pcov("run").refused("differ in redshift", "1/snap.hdf5")
    cosmology = {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.6711, "n_s": 0.96, "sigma8": 0.8}
    project.set(theory={"linear_power": None, "cosmology": cosmology}).pcov("run").refused(
        "0/snap.hdf5", "Omega_m = 0.3175"
    )


@pytest.mark.parametrize(
    ("variant", "part"),
    [
        ("format-2-big-parts", "snap.0"),
        ("format-2-big-parts", "snap.3"),
        ("quijote", "snap.7.hdf5"),
        ("swift-virtual", "snap.2.hdf5"),
        ("mp-gadget", "snap/1/Position/00000A"),
    ],
)
def test_a_cut_or_missing_part_is_named(tmp_path, variant, part):
    path, _ = write(tmp_path, variant)
    (tmp_path / part).write_bytes((tmp_path / part).read_bytes()[:-100])
    refused(path, part, "cut short")
    (tmp_path / part).unlink()
    refused(path, part)


def test_a_part_of_another_snapshot_is_refused(tmp_path):
    path, _ = write(tmp_path, "arepo")
    writers.hdf5(tmp_path / "other", replace(CATALOGUE, redshift=1.0), "arepo", parts=3)
    shutil.move(tmp_path / "other.2.hdf5", tmp_path / "snap.2.hdf5")
    refused(path, "snap.2.hdf5", "another header", "not of that snapshot")


def test_claims_beyond_the_file_or_the_memory_are_refused(tmp_path, capsys):
    path, _ = write(tmp_path / "a", "gadget-hdf5")
    refused(path, "past the memory", nmesh=50_000)
    Project(tmp_path, capsys).set(input=SNAPSHOT_KEYS | {"nmesh": 50_000}).pcov("run").refused("memory")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        file["Header"].attrs["NumPart_ThisFile"] = [2000, 10**11, 0, 0, 0, 0]
    refused(path, "100,000,000,000 particles")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        del file["PartType1/Coordinates"]
        file.create_dataset("PartType1/Coordinates", (10**11, 3), "f4", chunks=(1000, 3))
    refused(path, "not all of it was written")


@pytest.mark.parametrize(("column", "value", "words"), [("Coordinates", np.nan, "NaN"), ("Masses", -1, "negative")])
def test_damaged_particles_are_refused(tmp_path, column, value, words):
    path, _ = write(tmp_path, "gadget4")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        file[f"PartType0/{column}"][5] = value
    refused(path, "snap.hdf5", words)


@pytest.mark.parametrize(
    ("variant", "file", "header_bytes"),
    [
        ("format-1", "snap", 272),
        ("format-2-big-parts", "snap.0", 304),
        ("gadget4", "snap.hdf5", 4000),
        ("mp-gadget", "snap/1/Position/header", 300),
        ("mp-gadget", "snap/Header/attr-v2", 600),
        ("npy", "snap.npy", 128),
    ],
)
def test_a_damaged_header_gives_a_field_or_a_message(tmp_path, variant, file, header_bytes):
    target = tmp_path / file
    if variant == "npy":
        np.save(path := target, painted_by_hand(CATALOGUE, 8, 2))
    else:
        path, _ = write(tmp_path, variant)
    whole, random, refusals = target.read_bytes(), np.random.default_rng(0), 0
    for trial in range(250):
        damaged, place = bytearray(whole), random.integers(min(header_bytes, len(whole)))
        size = random.choice([1, 4, 8])
        damaged[place : place + size] = random.bytes(size) if trial % 2 else b"\xff" * size
        target.write_bytes(whole[:place] if trial % 5 == 0 else damaged)
        try:
            assert np.isfinite(pcov.read_field(path, 8).delta).all()
        except pcov.PcovError as error:
            assert "snap" in str(error)
            refusals += 1
    assert refusals > 40


@pytest.mark.parametrize("count", [768**3, 1024**3])
def test_a_gadget_block_above_four_gigabytes_is_read(tmp_path, count):
    path = writers.sparse_gadget(tmp_path / "snap", count, [0, count, 0, 0, 0, 0], first=[0, 2, 3], last=[4, 5, 6])
    (run,) = open_source(path).particles
    assert run.count == count
    assert [*run.positions.read(0, 1)[0], *run.positions.read(count - 1, count)[0]] == [0, 2, 3, 4, 5, 6]


def test_a_total_above_32_bits_may_keep_its_high_word_in_type_two(tmp_path):
    for index in range(8):
        writers.sparse_gadget(tmp_path / f"snap.{index}", 2**30, [0, 0, 2, 0, 0, 0], parts=8)
        writers.sparse_gadget(tmp_path / f"bad.{index}", 2**30, [0, 0, 3, 0, 0, 0], parts=8)
    assert open_source(tmp_path / "snap.0").count(1) == 2048**3
    refused(tmp_path / "bad.0", "3 particles of type 2")


def test_a_second_header_record_is_passed_over(tmp_path):
    whole = (path := write(tmp_path, "format-1")[0]).read_bytes()
    path.write_bytes(whole[:264] + whole[:4] + bytes(256) + whole[260:])
    assert_close(pcov.read_field(path, 12).delta, painted_by_hand(CATALOGUE, 12, 2), 1e-5)


def as_integers(positions, bits):
    return (positions % BOX / BOX * 2.0**bits).astype(f"<u{bits // 8}")


@pytest.mark.parametrize("bits", [32, 64])
def test_integer_coordinates_span_the_box(tmp_path, bits):
    path, _ = write(tmp_path, "gadget4")
    with h5py.File(f"{path}.hdf5", "r+") as file:
        for kind, positions in CATALOGUE.positions.items():
            del file[f"PartType{kind}/Coordinates"]
            file[f"PartType{kind}/IntCoordinates"] = as_integers(positions, bits)
    binary = writers.gadget(tmp_path / "binary", CATALOGUE, labelled=True, real=f"f{bits // 8}")
    content = bytearray(binary.read_bytes().replace(b"POS ", b"IPOS", 1))
    integers, start = as_integers(np.concatenate([*CATALOGUE.positions.values()]), bits), content.index(b"IPOS") + 16
    content[start : start + integers.nbytes] = integers.tobytes()
    binary.write_bytes(content)
    for each in (path, binary):
        assert_close(pcov.read_field(each, 12).delta, painted_by_hand(CATALOGUE, 12, 2), 1e-5)


@pytest.mark.parametrize(("unit", "claimed", "key"), [(1e-3, 1.0, "kpc/h"), (1.0, 1e-3, "Mpc/h")])
def test_a_headers_wrong_unit_is_noticed_and_either_key_overrules_it(tmp_path, unit, claimed, key):
    dark, header = CATALOGUE.dark(), {"BoxSize": BOX / unit, "UnitLength_in_cm": 1e3 * writers.KPC * claimed}
    path = writers.plain(tmp_path / "snap.hdf5", dark.positions[1] / unit, dark.masses[1], **header)
    refused(path, "masses fit one of 384", key, "input.length_unit")
    for keys in ({"length_unit": key}, {"box_size": BOX}, {"length_unit": key, "box_size": BOX}):
        field = pcov.read_field(path, 12, **keys)
        assert field.box_size == BOX
        assert_close(field.delta, painted_by_hand(dark, 12, 2), 1e-5)
    writers.plain(path, dark.positions[1] / unit, **header)
    with pytest.warns(pcov.PcovWarning, match=f"length_unit = {key} is used"):
        assert pcov.read_field(path, 12, length_unit=key).box_size == BOX


@pytest.mark.parametrize(
    ("variant", "part"),
    [("format-1", "snap"), ("arepo", "snap.2.hdf5"), ("mp-gadget", "snap/0/Mass"), ("mp-gadget", "snap/Header")],
)
def test_a_symbolic_link_to_nowhere_is_named(tmp_path, variant, part):
    write(tmp_path, variant)
    (link := tmp_path / part).rename(tmp_path / "moved")
    for target, words in (("gone", "link to .*gone, which is missing"), (link.name, "in a loop")):
        link.symlink_to(target)
        with pytest.raises(pcov.PcovError, match=f"{part} .*{words}"):
            open_source(tmp_path / ("snap.0.hdf5" if variant == "arepo" else "snap"))
        link.unlink()
