"""Catalogues that are not what they seem, and sound ones that look odd, from files and from arrays alike."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from tests.support import writers
from tests.support.helpers import Project, assert_close, lognormal

pytestmark = pytest.mark.filterwarnings("error::pcov.errors.PcovWarning")
BOX, COUNT, QUICK = 400.0, 24_000, {"soft": [1, 2], "hard": [3, 5], "nmesh": 24, "s_max": 32}
RANDOM = np.random.default_rng(0)
UNIFORM, STEPS = RANDOM.random((COUNT, 3)) * BOX, RANDOM.normal(0, 5, (COUNT, 3))
LATTICE = np.indices((16,) * 3).reshape(3, -1).T * BOX / 16


def clustered(power):
    density = (1 + lognormal(32, 0, BOX).astype(float).ravel()) ** power
    cells = np.unravel_index(RANDOM.choice(len(density), COUNT, p=density / density.sum()), (32,) * 3)
    return (np.transpose(cells) + UNIFORM / BOX) * BOX / 32


CLUSTERED = clustered(1)


def without_cube(positions, corner, width):
    return positions[((positions - corner) % BOX > width).any(axis=1)]


@pytest.fixture(params=["file", "field", "array"])
def take(request, tmp_path):
    def read(positions):
        np.save(tmp_path / "box.npy", positions)
        if request.param == "field":
            return pcov.read_field(tmp_path / "box.npy", nmesh=16, box_size=BOX)
        return pcov.read_catalogue(tmp_path / "box.npy", box_size=BOX)

    return read if request.param != "array" else lambda positions: pcov.measure_catalogue(positions, BOX, **QUICK)


REFUSED = {
    "1% longer": (CLUSTERED * 1.01, "Along x, y, z they would wrap"),
    "2% longer on y, and centred": ((CLUSTERED - BOX / 2) * [1, 1.02, 1], "Along y they would wrap"),
    "a third longer": (UNIFORM * 1.3, "would wrap"),
    "twice as long": (UNIFORM * 2, "by 800 Mpc.h, which is not a periodic box of 400"),
    "2% shorter": (UNIFORM * [1, 1, 0.98], "a slab of 8.* along z"),
    "in units of the box": (UNIFORM / BOX - 0.5, "in units of the box"),
    "a hole across the faces": (without_cube(CLUSTERED, [350, 370, 130], 120), r"a cube of 1[012]\d Mpc/h"),
    "a ball": (UNIFORM[np.linalg.norm(UNIFORM - BOX / 2, axis=1) < BOX / 2], "a cube"),
    "every other octant": (UNIFORM[(UNIFORM // 200).sum(axis=1) % 2 == 0], "a cube"),
    "a part twice": (UNIFORM[np.r_[:5000, 4500:COUNT]], "from about row 4,500, again 500 rows later"),
    "each row twice": (np.repeat(UNIFORM, 2, axis=0), "every row 2 times"),
    "each row thrice, shuffled": (RANDOM.permutation(np.tile(UNIFORM, (3, 1))), "every row 3 times"),
    "rows never filled": (np.vstack([UNIFORM, np.zeros((50, 3))]), r"50 rows at exactly \(0, 0, 0\)"),
}
DOUBTED = {
    "longer, and wrapped": (UNIFORM * [1.02, 1, 1] % BOX, "a sheet of .* along x"),
    "longer, and shifted": (UNIFORM * [1, 1, 1.03] + STEPS * [0, 0, 1], "a sheet of .* along z"),
    "a part twice, shuffled": (RANDOM.permutation(UNIFORM[np.r_[:COUNT, :2400]]), "10% of its objects twice"),
}
SOUND = {
    "shifted and not wrapped": CLUSTERED + STEPS,
    "deep voids": clustered(4),
    "sparse": CLUSTERED[:300],
    "a lattice": LATTICE,
    "initial conditions": LATTICE + STEPS[: len(LATTICE)],
    "point-like clumps": UNIFORM[RANDOM.integers(300, size=60_000)],
    "drawn with replacement": UNIFORM[RANDOM.integers(COUNT, size=5000)],
    "satellites after each central": np.repeat(UNIFORM, 1 + RANDOM.poisson(0.5, COUNT), axis=0),
    "satellites after all centrals": np.vstack([UNIFORM, np.repeat(UNIFORM, RANDOM.poisson(0.5, COUNT), axis=0)]),
    "a rich cluster on a face": np.vstack([UNIFORM, STEPS[:2000] / 3 + [0, 100, 100]]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_no_box_is_refused_with_its_cause(take, case):
    with pytest.raises(pcov.PcovError, match=REFUSED[case][1]):
        take(REFUSED[case][0])


@pytest.mark.parametrize("case", DOUBTED)
def test_what_may_be_no_box_is_warned_of(take, case):
    with pytest.warns(pcov.PcovWarning, match=DOUBTED[case][1]):
        take(DOUBTED[case][0])


@pytest.mark.parametrize("case", SOUND)
def test_sound_boxes_raise_no_alarm(take, case):
    take(SOUND[case])


@settings(max_examples=25)
@given(st.tuples(*[st.floats(0, BOX)] * 3), st.integers(3000, COUNT))
def test_the_least_hole_of_the_manual_is_found_wherever_it_lies(corner, count):
    with pytest.raises(pcov.PcovError, match="a cube"):
        # It should hold 220, as the density is judged from the objects that are left.
        pcov.measure_catalogue(without_cube(UNIFORM[:count], corner, BOX * (220 / count) ** (1 / 3)), BOX, **QUICK)


def test_objects_that_share_places_but_not_velocities_are_no_copies():
    pcov.measure_catalogue(np.tile(UNIFORM[: COUNT // 2], (2, 1)), BOX, shifts=STEPS, **QUICK)


def test_ranks_that_each_read_one_region_judge_a_large_box_together(tmp_path, capsys, standing_ranks):
    many = np.random.default_rng(1).random((300_000, 3), "f4") * BOX
    many = many[np.argsort(many[:, 0])]
    boxes = {"sound": many, "holed": without_cube(many, 175, 51), "copied": many[np.r_[:300_000, :3000]]}
    for name, positions in (boxes | {"long": many * [1.01, 1, 1]}).items():
        np.save(tmp_path / f"{name}.npy", positions)
    project = Project(tmp_path, capsys).set(input={"paths": "*.npy", "box_size": BOX, "nmesh": 24, "assignment": None})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).refused()
    said = project.pcov("status").out
    assert all(words in said for words in ("around (200, 200, 200)", "again 300,000 rows later", "Along x they would"))
    assert [found.name for found in project.measurements()] == ["sound.npy"]


def test_a_snapshot_without_a_box_size_may_not_overlap_itself(tmp_path):
    path, keys = writers.plain(tmp_path / "snap", UNIFORM + STEPS / 5, BoxSize=0.0), {"length_unit": "Mpc/h"}
    assert pcov.read_field(path, 8, box_size=BOX, **keys).box_size == BOX
    with pytest.raises(pcov.PcovError, match="would wrap"):
        pcov.read_field(writers.plain(tmp_path / "long", UNIFORM * 1.02, BoxSize=0.0), 8, box_size=BOX, **keys)


@pytest.mark.parametrize("stated", [{}, {"BoxSize": 1.0}, {"BoxSize": BOX}])
def test_positions_may_be_fractions_of_the_box(tmp_path, capsys, stated):
    with h5py.File(path := tmp_path / "box.h5", "w") as file:
        file["position"] = UNIFORM / BOX
        file.attrs.update(stated)
    np.testing.assert_allclose(pcov.read_catalogue(path, box_size=BOX, length_unit="Box").positions, UNIFORM)
    with pytest.raises(pcov.PcovError, match=r"set input\.box_size"):
        pcov.read_catalogue(path, length_unit="box")
    with pytest.raises(pcov.PcovError, match='length_unit = "box"'):
        pcov.read_catalogue(path, box_size=BOX)
    keys = {"paths": "box.h5", "box_size": BOX, "length_unit": "box", "nmesh": 24, "assignment": None}
    project = Project(tmp_path, capsys).set(input=keys, bins={"soft": [1, 2], "hard": [3, 5]})
    project.pcov("measure").succeeded()
    assert_close(project.measurements()[0].power, pcov.measure_catalogue(UNIFORM, BOX, **QUICK).power, 1e-4)
    assert "1 done" in project.pcov("status").out
    assert "1 stale" in project.set(input={"length_unit": "Mpc/h"}).pcov("status").out


@pytest.mark.parametrize("scale", [1e-200, 1e-25, 1e-5, 1e8, 1e20, 1e200])
def test_the_scale_of_the_weights_does_not_matter(tmp_path, scale):
    weights = np.abs(STEPS[:, 0]) * (np.arange(COUNT) > 5000)
    found, expected = (pcov.measure_catalogue(CLUSTERED, BOX, weights * each, STEPS, **QUICK) for each in (scale, 1))
    assert_close(found.power, expected.power, 1e-5)
    assert_close(found.tracers.squared_weights, expected.tracers.squared_weights, 1e-5)
    assert_close(found.tracers.momentum, expected.tracers.momentum, 1e-5)
    np.savez(tmp_path / "box.npz", position=CLUSTERED, weight=weights * scale)
    assert pcov.read_field(tmp_path / "box.npz", 24, box_size=BOX).shot_noise == pytest.approx(expected.shot_noise)


def test_two_columns_that_could_each_be_the_weight_are_not_both_passed_over(tmp_path):
    with h5py.File(tmp_path / "box.h5", "w") as file:
        file["position"], file["Weight"], file["WEIGHT"] = UNIFORM, np.ones(COUNT), np.full(COUNT, 2.0)
    with pytest.raises(pcov.PcovError, match="could each be the weight"):
        pcov.read_catalogue(tmp_path / "box.h5", box_size=BOX)
    assert (pcov.read_catalogue(tmp_path / "box.h5", box_size=BOX, columns={"weight": "WEIGHT"}).weights == 2).all()
