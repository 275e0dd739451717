"""A program written against 0.2.0, which uses every function, argument, attribute, key and flag that it added.

It imports nothing of pcov but its public names. Add to it, and change it only by a step in docs/upgrading.md: so far,
it states its normalisation, and a cube has a window.
"""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

import pcov
from tests.released.test_interface import COSMOLOGY, TABLE, command

SIDE, K_F = 300.0, 2 * np.pi / 300
BINS = {"soft": [1, 2, 3], "hard": [3, 7, 11]}
PER_ROW = "ell k power modes response response_error response_tidal response_tidal_error theory_weight reliable"
SCALARS = (
    "legs least_variance repaired shot_noise local_mean bias bias_error growth_rate growth_rate_error independence"
)
EVERY_KEY = """[input]
paths = "sims/*/table.npy"
exclude = ["sims/3"]
box_size = 300.0
redshift = 0.5
nmesh = 24
assignment = "pcs"
interlace = true
line_of_sight = "y"
shifted = true
velocity_unit = "Mpc/h"
columns = { position = [0, 1, 2], velocity = [3, 4, 5], mass = 6, weight = 7, parent = 8 }
min_mass = 1e13
hosts_only = true
keep_fraction = 0.9
[bins]
hard = [3, 7, 11]
ells = [0, 2]
[theory]
cosmology = "quijote"
[fit]
legs = 1
[covariance]
k_edges = { start = 0.07, stop = 0.22, bins = 3, spacing = "log" }
[covariance.randoms]
path = "randoms.h5"
dataset = "north"
normalisation = "density"
galaxies = GALAXIES
z_range = [0.4, 0.6]
Omega_m = 1.0
shot_noise = 11000.0
columns = { ra = "a", dec = "d", z = "r", density = "n", weight = ["u", "v"], systematic = "s" }
"""


@pytest.fixture(scope="module")
def mocks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("galaxies")
    flags = ["--box-size", SIDE, "--nmesh", 64, "--steps", 3, "--redshift", 0.5, "--workers", 1]
    assert command("mock", "galaxies", folder, "--count", 4, *flags) == 0
    return folder


@pytest.fixture(scope="module")
def catalogues(mocks):
    return [pcov.read_catalogue(path=path, cosmology="quijote") for path in sorted(mocks.glob("boxes/*/galaxies.h5"))]


@pytest.fixture(scope="module")
def boxes(catalogues):
    return [
        pcov.measure_catalogue(each.positions, SIDE, None, each.shifts, "z", redshift=0.5, **BINS)
        for each in catalogues
    ]


def wedge(count=8000, density=1e-4):
    """Uniform randoms, 30 degrees square, from z = 0.4 to 0.6 where Omega_m = 1; and the galaxies that they hold."""
    random, (near, far) = np.random.default_rng(0), 5995.85 * (1 - np.array([1.4, 1.6]) ** -0.5)
    ra, sine = random.uniform(0, np.pi / 6, count), random.uniform(0, 0.5, count)
    distance = np.cbrt(random.uniform(near**3, far**3, count))
    sight = np.column_stack([np.cos(ra) * np.sqrt(1 - sine**2), np.sin(ra) * np.sqrt(1 - sine**2), sine])
    sky = {"a": np.degrees(ra), "d": np.degrees(np.arcsin(sine)), "r": (1 - distance / 5995.85) ** -2 - 1}
    return sight * distance[:, None], sky, density * np.pi / 12 * (far**3 - near**3) / 3


def test_a_catalogue(mocks, catalogues):
    found = catalogues[0]
    assert isinstance(found, pcov.Catalogue)
    assert (found.box_size, found.redshift, found.shifted, found.weights) == (SIDE, 0.5, False, None)
    with h5py.File(mocks / "boxes/0/galaxies.h5") as file:
        for name, values in (("position", found.positions), ("velocity", found.velocities), ("mass", found.masses)):
            np.testing.assert_array_equal(values, file[name])
    np.testing.assert_allclose(found.shifts, found.velocities * 1.5 / (100 * (0.3175 * 1.5**3 + 0.6825) ** 0.5), 1e-5)
    heavy = pcov.read_catalogue(mocks / "boxes/0/galaxies.h5", min_mass=5e14, line_of_sight="z", shifted=True)
    assert len(heavy.positions) == np.sum(found.masses >= 5e14) and heavy.shifted and heavy.shifts is None
    assert pcov.read_catalogue(mocks / "boxes/0/haloes.h5", columns={"velocity": []}).velocities is None
    keys = {"nmesh": 24, "line_of_sight": "z", "cosmology": "quijote"}
    field = pcov.read_field(mocks / "boxes/0/galaxies.h5", **keys)
    assert (field.assignment, field.shot_noise) == ("TSC", pytest.approx(SIDE**3 / len(found.positions)))


def test_a_table_that_marks_its_hosts(catalogues, tmp_path):
    positions = catalogues[0].positions
    np.savez(tmp_path / "table.npz", place=positions, central=np.arange(len(positions)) % 2)
    keys = {"columns": {"position": "place", "host": "central"}, "hosts_only": True, "box_size": SIDE}
    np.testing.assert_array_equal(pcov.read_catalogue(tmp_path / "table.npz", **keys).positions, positions[1::2])


def test_a_measurement_of_tracers(catalogues):
    found = catalogues[0]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(found.positions))
    keys = {"weights": weights, "shifts": found.shifts, "line_of_sight": "x", "ells": [0, 2], "nmesh": 48}
    keys |= {"assignment": "PCS", "interlace": True, "redshift": 0.5, **BINS}
    box = pcov.measure_catalogue(positions=found.positions, box_size=SIDE, **keys)
    in_order = pickle.loads(
        pickle.dumps(pcov.measure_catalogue(found.positions, SIDE, *list(keys.values())[:7], **BINS))
    )
    np.testing.assert_array_equal(in_order.power, box.power)
    assert (box.setup.ells, box.setup.line_of_sight, box.setup.tracers, box.setup.interlaced) == ((0, 2), "x", 1, 1)
    assert box.shot_noise == pytest.approx(SIDE**3 * np.sum(weights**2) / weights.sum() ** 2)

    n = np.indices((13,) * 3).reshape(3, -1).T - 6
    n = n[((n**2).sum(axis=1) >= 9) & ((n**2).sum(axis=1) < 49)]
    waves = np.exp(-1j * K_F * n @ (found.positions + found.shifts * [1, 0, 0]).T)
    power = SIDE**3 * np.abs(waves @ weights / weights.sum()) ** 2
    quadrupole = 5 * np.mean(power * (1.5 * n[:, 0] ** 2 / (n**2).sum(axis=1) - 0.5))
    np.testing.assert_allclose(box.power_in([3, 7]), [power.mean() - box.shot_noise, quadrupole], rtol=1e-3)
    assert (box.power.shape, box.local.modes.shape, box.local.disconnected.shape) == ((4,), (46, 4), (2, 4, 4))
    assert box.tracers.count == len(weights) and box.tracers.momentum.shape == box.tracers.squared_weights.shape
    assert (len(box.shells.angular_squares), len(box.shells.angular_fourths)) == (2, 4)


def test_meshes_in_redshift_space_and_with_either_estimator(mocks):
    delta = pcov.read_field(mocks / "boxes/0/galaxies.h5", nmesh=24).delta
    box = pcov.measure(delta, SIDE, "TSC", [1, 2, 3], [3, 7, 11], None, 0.5, "z", [0, 4])
    by_name = pcov.measure(delta, SIDE, "tsc", line_of_sight="z", ells=[0, 4], **BINS)
    np.testing.assert_array_equal(box.power, by_name.power)
    real = pcov.measure(delta, SIDE, "TSC", **BINS)
    np.testing.assert_allclose(box.power[:2], real.power, rtol=1e-5)
    assert [pcov.estimate([real], window="periodic", legs=legs).legs for legs in (1, 2)] == [1, 2]


def test_linear_theory():
    plain = pcov.linear_power(cosmology="quijote", redshift=0.5, tracers=False)
    assert plain.growth_rate == pytest.approx((0.3175 * 1.5**3 / (0.3175 * 1.5**3 + 0.6825)) ** 0.55, rel=0.005)
    assert plain(np.array([0.02, 0.1])).shape == (2,)
    extended = {key: value for key, value in COSMOLOGY.items() if key != "sigma8"}
    extended |= {"A_s": 2.1e-9, "m_nu": 0.1, "N_massive": 3, "w0": -0.9, "wa": -0.3, "Omega_k": 0.01}
    # Reading a catalogue checks the parameters, and spares a run of CLASS.
    with pytest.raises(pcov.PcovError, match=r"absent\.h5"):
        pcov.read_catalogue("absent.h5", cosmology=extended)
    assert pcov.linear_power("abacus", 0.5, True)(0.5) > pcov.linear_power("abacus", 0.5)(0.5)


def test_a_covariance_of_multipoles(boxes):
    edges = {"start": 0.07, "stop": 0.22, "bins": 3, "spacing": "linear"}
    c = pcov.estimate(boxes, pcov.linear_power("quijote", 0.5, True), k_edges=edges, volume=1e9, legs=1)
    assert all(getattr(c, name).shape == (9,) for name in PER_ROW.split())
    assert all(np.isfinite(getattr(c, name)) for name in SCALARS.split())
    assert (c.ells, c.ell.tolist(), c.legs, c.local_mean) == ((0, 2, 4), [0] * 3 + [2] * 3 + [4] * 3, 1, True)
    assert c.window.footprint is None and c.response_two_leg is None
    assert c.shot_noise == pytest.approx(np.mean([box.shot_noise for box in boxes]))
    np.testing.assert_array_equal(c.cut(0.12, 0.22, ells=[0, 4]).total, c.total[np.ix_([1, 2, 7, 8], [1, 2, 7, 8])])
    assert c.fits["regression"].a2.shape == c.fits["regression"].a2_error.shape == (6,)
    assert {"bias and growth", "velocities", "line of sight"} < {d.name for d in c.diagnostics}
    assert all(d.conclusive in (True, False) for d in c.diagnostics)
    assert set(pcov.figures(c)) >= {"power", "variances", "shares", "correlation", "response", "soft_limits"}


def test_randoms_from_python(boxes, tmp_path):
    positions, sky, galaxies = wedge()
    ones = np.ones(len(positions))
    keys = {
        "systematic": ones,
        "shot_noise": 1e4,
        "redshifts": sky["r"],
        "name": "the wedge",
        "normalisation": "density",
    }
    randoms = pcov.Randoms(positions=positions, density=1e-4 * ones, weights=ones, galaxies=galaxies, **keys)
    c = pcov.estimate(boxes, cosmology="quijote", randoms=randoms)
    assert c.volume == pytest.approx(galaxies / 1e-4, rel=0.1) and 0 < c.independence <= 1
    assert (c.window.density, c.window.shot_noise) == pytest.approx((1e-4, 1e4), rel=0.1)
    assert c.window.redshift == pytest.approx(sky["r"].mean(), rel=0.01)
    assert "survey" in pcov.figures(c) and pickle.loads(pickle.dumps(c)).window.volume == c.volume
    assert pcov.Randoms(positions, 1e-4, 1.0, galaxies).galaxies == galaxies

    np.save(tmp_path / "randoms.npy", np.column_stack([positions, 1e-4 * ones]))
    keys = {"path": tmp_path / "randoms.npy", "galaxies": galaxies, "columns": {"position": [0, 1, 2], "density": 3}}
    keys["normalisation"] = "density"
    np.testing.assert_allclose(
        np.diag(pcov.estimate(boxes, cosmology="quijote", randoms=keys).total), np.diag(c.total), rtol=0.1
    )


def test_a_mask_in_hdf5(boxes, tmp_path):
    with h5py.File(tmp_path / "mask.h5", "w") as file:
        file["weights"] = np.ones((2, 2, 4))
    c = pcov.estimate(boxes, TABLE, window=tmp_path / "mask.h5", window_size=[400, 400, 800])
    assert c.window.volume == pytest.approx(400 * 400 * 800) and c.gaussian[0, 1] > 0


def test_every_key_and_the_commands_that_take_them(catalogues, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for index, each in enumerate(catalogues):
        Path(f"sims/{index}").mkdir(parents=True)
        weights, parents = np.ones(len(each.masses)), np.where(np.arange(len(each.masses)) % 10, -1, 7)
        table = [each.positions + each.shifts * [0, 1, 0], each.shifts, each.masses, weights, parents]
        np.save(f"sims/{index}/table.npy", np.column_stack(table))
    positions, sky, galaxies = wedge()
    with h5py.File("randoms.h5", "w") as file:
        constant = {"n": 1e-4, "u": 0.5, "v": 0.8, "s": 1.0}
        file.create_group("north").update(sky | {name: np.full(len(positions), x) for name, x in constant.items()})
    Path("a.toml").write_text(EVERY_KEY.replace("GALAXIES", f"{galaxies:.0f}"))
    assert command("measure", "a.toml", "--upgrade") == command("fit", "a.toml") == command("status", "a.toml") == 0
    assert "3 done" in capsys.readouterr().out and Path("out/window.h5").exists()
    c = pcov.load("out/covariance.h5")
    assert (c.ells, c.setup.line_of_sight, c.window.shot_noise) == ((0, 2), "y", pytest.approx(11000, rel=0.1))
    np.testing.assert_allclose(c.k_edges, np.geomspace(0.07, 0.22, 4))
    assert "provenance" in c.settings

    assert command("export", "a.toml") == 0
    columns = [c.k, c.power, *np.tile([c.k_edges[:-1], c.k_edges[1:]], 2), c.modes, c.response, c.reliable]
    np.testing.assert_array_equal(np.loadtxt("out/covariance_bins.txt").T[:9], [*columns, c.ell, c.response_tidal])
    conventions = ("line_of_sight", "mean_density", "subtracted_shot_noise")
    assert all(f"{key} = " in Path("out/covariance.txt").read_text() for key in conventions)
    assert command("export", "a.toml", "-o", "c.npz", "--ells", 2) == 0
    with np.load("c.npz") as exported:
        assert set(exported) >= {*PER_ROW.split(), *SCALARS.split()}
        np.testing.assert_array_equal(exported["total"], c.total[3:, 3:])
    assert command("export", "a.toml", "-o", "c.fits", "--ells", 0, 2) == 0
    content = Path("c.fits").read_bytes()
    assert all(word.encode() in content for word in ("catalogue_density_pk_multipole", *conventions))


def test_init_and_the_demo(mocks, tmp_path, capsys):
    assert command("init", *mocks.glob("boxes/*/galaxies.h5"), "-o", tmp_path / "new.toml") == 0
    assert command("status", mocks / "pcov.toml") == 0 and "4 missing" in capsys.readouterr().out
    # It takes a minute, and has a test of its own. --help comes last, so the other arguments are parsed.
    assert command("demo", "--galaxies", "--help") == 0 and "--galaxies" in capsys.readouterr().out
