"""Boxes and meshes that are tiled, holed or mislabelled, on every route that takes one."""

import h5py
import numpy as np
import pytest
from astropy.table import Table
from scipy.ndimage import gaussian_filter

import pcov
from tests.support.clustered_skies import lognormal_box
from tests.support.helpers import Project, assert_close, lognormal

pytestmark = pytest.mark.filterwarnings("error::pcov.errors.PcovWarning")
BOX, BINS = 500.0, {"soft": [1, 2], "hard": [3, 5]}
POINTS, MESH = lognormal_box(BOX, 30_000, 1.5, 0), lognormal(32, 0)
CORNERS = np.indices((2,) * 3).reshape(3, -1).T[:, None]


def changed(array, where, value):
    array = array.copy()
    array[where] = value
    return array


@pytest.fixture(params=["file", "array", "several"])
def take(request, tmp_path):
    def read(values):
        np.save(tmp_path / "box.npy", values)
        if request.param == "file":
            return pcov.read_field(tmp_path / "box.npy", 32, box_size=BOX)
        if request.param == "several":
            field = pcov.Mesh(values, "none") if values.ndim == 3 else pcov.Points(values)
            return pcov.measure_fields({"sound": pcov.Mesh(MESH, "none"), "other": field}, BOX, **BINS)
        if values.ndim == 3:
            return pcov.measure(values, BOX, "none", **BINS)
        return pcov.measure_catalogue(values, BOX, nmesh=24, s_max=32, **BINS)

    return read


def centred(mesh):
    return mesh - mesh.mean()


REFUSED = {
    "tiled points": ((POINTS[:8000] / 2 + BOX / 2 * CORNERS).reshape(-1, 3), "repeats itself every 250 Mpc/h along x"),
    "mirrored points": (np.vstack([POINTS * [1, 0.5, 1], POINTS * [1, -0.5, 1]]), "mirror image along y"),
    "a lost column": (POINTS[(abs(POINTS[:, 1:] - [213, 341]) > 45).any(axis=1)], "do not fill|at y from"),
    "a thinned slab": (POINTS[(POINTS[:, 1] > 100) | (np.arange(len(POINTS)) % 4 == 0)], "at y from .* to 100 Mpc/h"),
    "a placeholder": (changed(POINTS, slice(7, None, 300), -1), r"100 rows at exactly \(-1, -1, -1\), such as row 7\."),
    "a lost coordinate": (changed(POINTS, (slice(600), 2), 250), "600 rows at exactly z = 250"),
    "a NaN": (changed(POINTS, ([70, 90], 1), np.nan), "in row 70, counting from 0, and in 1 more up to row 90"),
    "a tiled mesh": (centred(np.tile(MESH[:, :, :16], (1, 1, 2))), "repeats itself every 16 cells along z"),
    "a mirrored mesh": (centred(np.pad(MESH[:16], ((0, 16), (0, 0), (0, 0)), "symmetric")), "mirror image along x"),
    "a lost plane": (centred(changed(MESH, 9, 0)), "its planes along x, from plane 9"),
    "the same in Fortran's order": (np.asfortranarray(centred(changed(MESH, 9, 0))), "planes along x, from plane 9"),
    "a lost octant": (centred(changed(MESH, np.s_[:16, 16:, :16], -1)), r"12% of the box.* around \(8, 24, 8\)"),
    "a thin lost column": (centred(changed(MESH, np.s_[3:5, :, 8:10], 0)), "one value throughout 0.39% of the box"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_no_whole_box_is_refused_with_its_cause(take, case):
    with pytest.raises(pcov.PcovError, match=REFUSED[case][1]):
        take(REFUSED[case][0])


def test_a_gap_that_a_rare_sound_box_could_have_is_only_warned_of(take):
    with pytest.warns(pcov.PcovWarning, match="at y from 200 to 250 and z from 325 to 375"):
        take(POINTS[(abs(POINTS[:, 1:] - [213, 341]) > 30).any(axis=1)])


def test_sound_meshes_with_blank_cells_raise_no_alarm(take):
    counts = np.histogramdd(POINTS[:3000], 32, [(0, BOX)] * 3)[0]
    bubbles = gaussian_filter(MESH, 1, mode="wrap")
    for density in (counts, (1 + MESH) * (bubbles < np.quantile(bubbles, 0.7))):
        take(density / density.mean() - 1)


def test_a_hole_among_scattered_blank_cells_is_warned_of(take):
    counts = changed(np.random.default_rng(0).poisson(2, (32,) * 3), np.s_[:14, :14, :14], 0)
    with pytest.warns(pcov.PcovWarning, match="one value throughout"):
        take(counts / counts.mean() - 1)


@pytest.mark.parametrize(("side", "bias"), [(100.0, 1.0), (250.0, 2.5), (1000.0, 3.0)])
def test_strongly_clustered_boxes_raise_no_alarm(tmp_path, side, bias):
    for seed in range(4):
        np.save(tmp_path / "box.npy", lognormal_box(side, 30_000, bias, seed))
        pcov.read_catalogue(tmp_path / "box.npy", box_size=side)


def test_weights_of_zero_leave_a_hole_too():
    with pytest.raises(pcov.PcovError, match=r"0\.00 times their mean density"):
        pcov.measure_catalogue(POINTS, BOX, (POINTS[:, :2] > 150).any(axis=1), nmesh=24, **BINS)


def test_ranks_that_share_a_mesh_judge_it_together(tmp_path, capsys, standing_ranks):
    meshes = {"sound": MESH, "tiled": np.tile(MESH[:16], (2, 1, 1)), "lost": changed(MESH, 30, 0)}
    for name, mesh in meshes.items():
        np.save(tmp_path / f"{name}.npy", centred(mesh))
    project = Project(tmp_path, capsys).set(input={"paths": "*.npy"})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).refused()
    said = project.pcov("status").out
    assert "every 16 cells along x" in said and "from plane 30" in said
    assert [found.name for found in project.measurements()] == ["sound.npy"]


def test_a_mesh_of_negative_mean_is_a_density_and_each_remedy_works(tmp_path):
    def read(values, **keys):
        np.save(tmp_path / "brightness.npy", values)
        return pcov.read_field(tmp_path / "brightness.npy", box_size=BOX, assignment="none", **keys).delta

    assert_close(read(-100 * (1 + MESH)), MESH, 1e-5)
    with pytest.raises(pcov.PcovError, match=r'quantity = "density".*subtract the mean'):
        read(both_signs := 30 * MESH - 10)
    assert_close(read(both_signs, quantity="density"), -3 * MESH, 1e-5)
    assert_close(read(centred(both_signs)), 30 * MESH, 1e-5)
    with pytest.raises(pcov.PcovError, match=r"remove input\.quantity"):
        read(MESH, quantity="density")


@pytest.mark.parametrize("keys", [{}, {"columns": {"position": [0, 1, 2]}}])
def test_a_catalogue_that_was_saved_as_rows_is_to_be_transposed(tmp_path, keys):
    np.save(tmp_path / "rows.npy", POINTS[:5000].T)
    with pytest.raises(pcov.PcovError, match=r"3 rows of 5,000 numbers.*transpose"):
        pcov.read_catalogue(tmp_path / "rows.npy", box_size=BOX, **keys)
    np.savez(tmp_path / "rows.npz", position=POINTS[:5000].T, mass=np.ones(5000))
    with pytest.raises(pcov.PcovError, match="transpose"):
        pcov.read_catalogue(tmp_path / "rows.npz", box_size=BOX)


@pytest.fixture
def table(tmp_path):
    def read(columns, /, **keys):
        Table(dict(zip("xyz", POINTS.T, strict=True)) | columns).write(tmp_path / "box.fits", overwrite=True)
        return pcov.read_catalogue(tmp_path / "box.fits", box_size=BOX, **keys)

    return read


def test_halotools_subhaloes_are_known_and_ids_are_no_marks(table):
    ids = 1000 + np.arange(len(POINTS))
    parent = np.where(ids % 5 == 0, ids + 1, -1)
    columns = {"halo_upid": parent, "halo_hostid": np.where(parent < 0, ids, parent), "flag": np.ones(len(ids))}
    with pytest.warns(pcov.PcovWarning, match="includes subhaloes"):
        table(columns)
    assert len(table(columns, hosts_only=True).positions) == np.sum(parent < 0)
    for named, words in (
        ({"host": "halo_hostid"}, "holds IDs"),
        ({"parent": "halo_hostid"}, "none is marked as a host"),
        ({"host": "flag"}, "marks every row as a host"),
    ):
        with pytest.raises(pcov.PcovError, match=words):
            table(columns, hosts_only=True, columns=named)


def test_a_row_that_is_not_kept_may_have_no_place(table):
    light = np.arange(len(POINTS)) % 10 == 0
    columns = {"x": np.where(light, np.nan, POINTS[:, 0]), "mass": np.where(light, 1e11, 1e13)}
    assert (table(columns, min_mass=1e12).positions == POINTS[~light]).all()
    with pytest.raises(pcov.PcovError, match="weights that are NaN or infinite, in row 25,"):
        table(columns | {"weight": changed(np.ones(len(light)), [20, 25], np.nan)}, min_mass=1e12)


def test_a_column_is_not_passed_over_for_its_twin_in_silence(table):
    moved, ones = POINTS[:, 2] + 1, np.ones(len(POINTS))
    with pytest.raises(pcov.PcovError, match="z_rsd beside x, y, z"):
        table({"z_rsd": moved}, line_of_sight="z", shifted=True)
    named = {"line_of_sight": "z", "shifted": True, "columns": {"position": ["x", "y", "z_rsd"]}}
    assert (table({"z_rsd": moved}, **named).positions[:, 2] == moved).all()
    with pytest.warns(pcov.PcovWarning, match="w, which could be the weight"):
        table({"w": ones})
    table({"w": ones}, columns={"weight": []})
    with pytest.warns(pcov.PcovWarning, match="mvir, which could be the mass, but mass is taken"):
        table({"mass": 1e13 * ones, "mvir": 1e12 * ones}, min_mass=5e12)


def test_boxes_of_which_only_some_have_weights_are_refused_before_any_is_measured(tmp_path, capsys):
    for index in range(2):
        with h5py.File(tmp_path / f"{index}.h5", "w") as file:
            file.update({"position": POINTS[index::2]} | ({"weight": POINTS[::2, 0]} if index else {}))
    project = Project(tmp_path, capsys).set(input={"paths": "*.h5", "box_size": BOX, "nmesh": 24, "assignment": None})
    project.pcov("measure").refused("1.h5 has weights", "0.h5 has none", "input.columns.weight = []")
    assert not project.stored()
    project.set(input={"columns": {"weight": []}}).pcov("measure").succeeded()
