"""The ways in which HDF5 gives fill values, or the wrong cause, for data that are not there."""

import os
import resource
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.formats.hdf5.dataset import array_of
from pcov.formats.hdf5.links import reading
from tests.support import writers
from tests.support.helpers import assert_close, launch
from tests.support.writers import BOX, Catalogue, painted_by_hand

DARK = Catalogue.make().dark()
POSITIONS, NAME = DARK.positions[1], "PartType1/Coordinates"
DELTA = painted_by_hand(DARK, 8, 2)


@pytest.fixture
def snapshot(tmp_path):
    """Open, and with its positions still to be put in."""
    with h5py.File(writers.plain(tmp_path / "snap.hdf5", POSITIONS, DARK.masses[1]), "r+") as file:
        del file[NAME]
        yield file


def read(file):
    path = file.filename
    file.close()
    return pcov.read_field(path, 8).delta


def source(path, values):
    with h5py.File(path, "w") as file:
        return h5py.VirtualSource(file.create_dataset("x", data=values))


def test_a_virtual_snapshot_is_read_whole_under_a_low_limit_on_open_files(tmp_path, snapshot):
    layout = h5py.VirtualLayout(POSITIONS.shape, "f8")
    for start in range(0, 2000, 40):
        layout[start : start + 40] = source(tmp_path / f"{start}.h5", POSITIONS[start : start + 40])
    snapshot.create_virtual_dataset(NAME, layout)
    assert_close(read(snapshot), DELTA, 1e-5)
    limits, lowest_free = resource.getrlimit(resource.RLIMIT_NOFILE), os.open(os.devnull, os.O_RDONLY)
    os.close(lowest_free)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free + 10, limits[1]))
        delta = pcov.read_field(tmp_path / "snap.hdf5", 8).delta
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free + 1, limits[1]))
        with pytest.raises(pcov.PcovError, match="ulimit -n"):
            pcov.read_field(tmp_path / "snap.hdf5", 8)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_close(delta, DELTA, 1e-5)


@given(
    axis=st.integers(0, 2),
    halves=st.sampled_from([(np.s_[:2], np.s_[2:]), (np.s_[::2], np.s_[1::2]), ([0, 1, 4], [2, 3, 5])]),
    stored=st.sampled_from(["as it is", "flat", "every other row"]),
    rows=st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True).map(sorted),
)
def test_virtual_layouts_read_as_hdf5_reads_them(tmp_path_factory, axis, halves, stored, rows):
    folder, values = tmp_path_factory.mktemp("virtual"), np.arange(216.0).reshape(6, 6, 6)
    layout = h5py.VirtualLayout(values.shape, "f4")
    for number, half in enumerate(halves):
        piece, path = values[index := (slice(None),) * axis + (half,)], folder / f"{number}.h5"
        if stored == "every other row":
            layout[index] = source(path, np.repeat(piece, 2, axis=0))[1::2]
        else:
            layout[index] = source(path, piece.ravel() if stored == "flat" else piece)
    with h5py.File(path := folder / "top.h5", "w") as file:
        np.testing.assert_array_equal(file.create_virtual_dataset("v", layout), values)
    with reading(path) as file:
        column, _ = array_of(path, file["v"])
    np.testing.assert_array_equal(column.read(*rows), values[slice(*rows)])


def test_overlapping_sources_do_not_hide_a_hole(tmp_path, snapshot):
    layout = h5py.VirtualLayout(POSITIONS.shape, "f8")
    layout[:1000] = layout[990:1990] = source(tmp_path / "a.h5", POSITIONS[:1000])
    snapshot.create_virtual_dataset(NAME, layout)
    with pytest.raises(pcov.PcovError, match="has no source"):
        read(snapshot)


def test_a_source_that_ends_before_its_piece_does_is_refused(tmp_path, snapshot):
    source(tmp_path / "a.h5", POSITIONS)
    layout = h5py.VirtualLayout(POSITIONS.shape, "f8")
    layout[:] = h5py.VirtualSource("a.h5", "x", (2010, 3))[10:]
    snapshot.create_virtual_dataset(NAME, layout)
    with pytest.raises(pcov.PcovError, match=r"a\.h5 lacks its piece"):
        read(snapshot)


def test_a_short_file_of_raw_bytes_is_refused(tmp_path, snapshot):
    snapshot.create_dataset(NAME, data=POSITIONS, external=str(tmp_path / "raw"))
    assert_close(read(snapshot), DELTA, 1e-5)
    os.truncate(tmp_path / "raw", POSITIONS.nbytes - 24)
    with pytest.raises(pcov.PcovError, match="raw is cut short"):
        pcov.read_field(tmp_path / "snap.hdf5", 8)


def test_space_that_was_set_aside_and_not_filled_is_refused(tmp_path, snapshot):
    snapshot.create_dataset(NAME, POSITIONS.shape, "f4", fillvalue=0)[:1800] = POSITIONS[:1800]
    with pytest.raises(pcov.PcovError, match="never written"):
        read(snapshot)
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file.create_dataset("density", DELTA.shape, "f4", fillvalue=0)[:6] = 1 + DELTA[:6]
    with pytest.raises(pcov.PcovError, match=r"plane 6 .* never written"):
        pcov.read_field(tmp_path / "mesh.h5")


def test_an_external_link_is_followed_and_a_broken_one_named(tmp_path, snapshot):
    source(tmp_path / "positions.h5", POSITIONS)
    snapshot[NAME] = h5py.ExternalLink("positions.h5", "x")
    assert_close(read(snapshot), DELTA, 1e-5)
    source(tmp_path / "values.h5", DELTA)
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file["delta"] = h5py.ExternalLink("values.h5", "x")
    assert_close(pcov.read_field(tmp_path / "mesh.h5").delta, DELTA, 1e-5)
    for path, target in (("snap.hdf5", "positions.h5"), ("mesh.h5", "values.h5")):
        (tmp_path / target).unlink()
        with pytest.raises(pcov.PcovError, match=f"link into .*{target}, which is missing"):
            pcov.read_field(tmp_path / path, 8)


@pytest.mark.parametrize("name", ["PartType1/Masses", "PartType0", "Units"])
@pytest.mark.parametrize("loop", [False, True])
def test_a_soft_link_to_nowhere_is_not_taken_for_an_absence(snapshot, name, loop):
    snapshot[NAME], snapshot[name] = POSITIONS, h5py.SoftLink(f"/{name}" if loop else "/gone")
    with pytest.raises(pcov.PcovError, match=f"{name}.* leads nowhere"):
        read(snapshot)


def test_a_file_that_is_open_for_writing_is_not_called_damaged(tmp_path):
    with h5py.File(path := tmp_path / "mesh.h5", "w", libver="latest") as file:
        file["delta"] = DELTA
    holder = [
        sys.executable,
        "-c",
        "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); input()",
        path,
    ]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(pcov.PcovError, match="open for writing in another process"):
            pcov.read_field(path, box_size=BOX)
        writer.communicate(b"\n")


def test_hdf5plugin_is_needed_only_for_its_filters(tmp_path):
    lattice = np.indices((16,) * 3).reshape(3, -1).T * BOX / 16
    for code in ("gadget", "quijote"):
        writers.hdf5(tmp_path / code, Catalogue({1: lattice}, {1: 1.0}), code)
    without = "import sys; sys.modules['hdf5plugin'] = None; from pcov.cli import main; sys.exit(main(sys.argv[1:]))"
    outcome = launch("init", tmp_path, "-o", tmp_path / "a.toml", program=("-c", without)).succeeded()
    assert "gadget.hdf5" in outcome.out
    assert "quijote.hdf5" in outcome.err and "pip install hdf5plugin" in outcome.err
