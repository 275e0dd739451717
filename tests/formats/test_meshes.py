import h5py
import numpy as np
import pytest

import pcov
from pcov.inputs.options import ReadOptions
from pcov.sources.box.reading.box import Box
from tests.support import writers
from tests.support.helpers import Project, assert_close, assert_same_measurement

COUNTS = np.random.default_rng(0).poisson(np.exp(1 + np.random.default_rng(1).standard_normal((22, 22, 22)) / 2))
DELTA = COUNTS / COUNTS.mean() - 1


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def hdf5(path, values, **layout):
    with h5py.File(path, "w") as file:
        file.create_dataset("fields/df", data=values, **layout)


@pytest.mark.parametrize(
    ("write", "values", "found"),
    [
        (npy, DELTA.astype(">f4"), "a density contrast"),
        (npy, np.asfortranarray(1 + DELTA), "1 + delta"),
        (npy, COUNTS.astype("u1"), "counts"),
        (npy, np.asfortranarray(COUNTS.astype(">i8")), "counts"),
        (npy, COUNTS.astype("f2"), "counts"),
        (npy, COUNTS * 1e45, "a density"),
        (npy, (COUNTS * 1e-30).astype("f4"), "a density"),
        (hdf5, COUNTS.astype(">i2"), "counts"),
        (lambda path, values: hdf5(path, values, chunks=(5, 9, 22), compression="gzip"), DELTA, "a density contrast"),
        (lambda path, values: writers.big_mesh(path, values, box_size=400.0), 1 + DELTA, "1 + delta"),
    ],
)
def test_every_form_of_a_mesh_gives_one_result_and_the_log_says_which(tmp_path, capsys, write, values, found):
    write(tmp_path / "mesh", values)
    assert_close(pcov.read_field(tmp_path / "mesh").delta, DELTA, 1e-6)
    project = Project(tmp_path, capsys).set(input={"paths": "mesh"})
    assert found in project.pcov("measure").succeeded().err
    assert_same_measurement(*project.measurements(), pcov.measure(DELTA, 400.0, "none", [1, 2, 3], [4, 7, 10]))


def test_ambiguous_meshes_ask_for_their_key(tmp_path):
    npy(tmp_path / "odd", 3 * (1 + 2 * DELTA))
    with pytest.raises(pcov.PcovError, match=r"input\.quantity"):
        pcov.read_field(tmp_path / "odd")
    assert_close(pcov.read_field(tmp_path / "odd", quantity="density").delta, 2 * DELTA, 1e-6)
    with h5py.File(tmp_path / "two", "w") as file:
        file["a"], file["b"] = DELTA, -DELTA
    with pytest.raises(pcov.PcovError, match=r"input\.dataset"):
        pcov.read_field(tmp_path / "two")
    assert_close(pcov.read_field(tmp_path / "two", dataset="b").delta, -DELTA, 1e-6)


def test_a_mesh_is_called_a_mesh_where_a_catalogue_is_needed(tmp_path):
    npy(tmp_path / "delta", DELTA)
    with pytest.raises(pcov.PcovError, match="is a mesh, and min_mass can be set only for catalogues"):
        pcov.read_field(tmp_path / "delta", min_mass=1e13)
    with pytest.raises(pcov.PcovError, match="is a mesh, where a table is needed"):
        pcov.read_catalogue(tmp_path / "delta")


def test_a_fourier_mesh_is_refused(tmp_path):
    with pytest.raises(pcov.PcovError, match="Fourier space"):
        pcov.read_field(writers.big_mesh(tmp_path / "modes", np.fft.rfftn(DELTA).astype("c8")))


def test_a_key_that_overrules_the_files_name_is_pointed_out(tmp_path):
    np.save(path := tmp_path / "df_m_22_PCS_z=0.5.npy", DELTA)
    field = pcov.read_field(path)
    assert (field.assignment, field.redshift, field.box_size) == ("PCS", 0.5, None)
    with pytest.warns(pcov.PcovWarning, match="says PCS"):
        assert pcov.read_field(path, assignment="CIC").assignment == "CIC"


@pytest.mark.parametrize(
    ("attributes", "assignment", "interlaced"),
    [
        ({"resampler": "tsc", "compensated": False, "interlaced": True}, "TSC", True),
        ({"window": "cic", "compensated": "json://false", "interlaced": "json://false"}, "CIC", False),
        ({"resampler": "cic", "compensated": True}, "none", False),
        ({"window": "pcs", "compensated": "json://true", "interlaced": 1}, "none", True),
        ({"resampler": "lanczos3", "compensated": False}, None, False),
    ],
)
def test_nbodykits_attributes_give_the_window(tmp_path, attributes, assignment, interlaced):
    box = Box.open(writers.big_mesh(tmp_path / "mesh", 1 + DELTA, **attributes), ReadOptions())
    assert (box.assignment, box.interlaced, box.doubts) == (assignment, interlaced, ())


def test_a_compensated_mesh_keeps_its_power_whatever_the_key(tmp_path, capsys):
    writers.big_mesh(tmp_path / "mesh", 1 + DELTA, box_size=400.0, resampler="cic", compensated=True)
    project = Project(tmp_path, capsys).set(input={"paths": "mesh", "assignment": "CIC"})
    assert "marked compensated" in project.pcov("measure").succeeded().err
    assert_same_measurement(*project.measurements(), pcov.measure(DELTA, 400.0, "none", [1, 2, 3], [4, 7, 10]))


def test_a_key_that_overrules_the_resampler_is_pointed_out(tmp_path):
    with pytest.warns(pcov.PcovWarning, match="resampler.*says CIC"):
        field = pcov.read_field(writers.big_mesh(tmp_path / "mesh", 1 + DELTA, resampler="cic"), assignment="none")
    assert field.assignment == "none"
