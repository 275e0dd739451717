"""A program written against 0.1.0, which uses every function, argument, key and flag that it had.

It passes on that release, and imports nothing but its public names. Add to it; never change what it calls.
"""

import pickle
import runpy
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pcov

TABLE = Path(__file__).parents[1] / "data" / "linear_power_z0.txt"
K, POWER = np.loadtxt(TABLE).T
COSMOLOGY = {"Omega_m": 0.3175, "Omega_b": 0.049, "h": 0.6711, "n_s": 0.9624, "sigma8": 0.834}
PER_BIN = "k power modes response response_error response_two_leg theory_weight reliable"
PER_PAIR = "gaussian connected connected_error connected_source super_sample total"
EVERY_KEY = """output = "results"
[input]
paths = ["{folder}/boxes/*/*.npy"]
box_size = 400.0
assignment = "none"
redshift = 0.0
quantity = "contrast"
allow_paired_fixed = true
[bins]
soft = [1, 2, 3]
hard = {{ start = 4, stop = 12, step = 4 }}
[theory]
linear_power = {{ path = "in_mpc.txt", units = "Mpc", h = 0.7 }}
fiducial_power = "{table}"
[fit]
method = "likelihood"
q_max = 2
seed = 1
disconnected = "realization-independent"
likelihood = "gaussian"
soft_power = false
q_covariance = "full"
[covariance]
k_edges = [0.07, 0.1, 0.14, 0.18]
window = "mask.npy"
window_size = [1000, 1000, 2000]
mean_density = "local"
"""


def command(*arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["pcov", *map(str, arguments)])
        runpy.run_module("pcov", run_name="__main__")
    return stop.value.code


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    assert command("mock", "gaussian", folder, "--count", 10, "--box-size", 400, "--nmesh", 28, "--workers", 1) == 0
    return folder


@pytest.fixture(scope="module")
def boxes(fields):
    deltas = [np.load(path) for path in sorted(fields.glob("boxes/*/*.npy"))]
    keys = {"soft": [1, 2, 3], "hard": [4, 8, 12], "fiducial_power": (K, POWER), "redshift": 0}
    return [pcov.measure(delta=delta, box_size=400.0, assignment="none", **keys) for delta in deltas]


def test_a_measurement(fields):
    delta = np.load(next(fields.glob("boxes/0/*.npy")))
    box = pickle.loads(pickle.dumps(pcov.measure(delta, 400.0, "none", [1, 2, 3], [4, 8, 12], TABLE, 0.0)))
    assert isinstance(box, pcov.Measurement)
    assert (box.box_size, box.redshift, box.shot_noise, box.name) == (400, 0, None, "")
    assert (box.soft.tolist(), box.hard.tolist()) == ([1, 2, 3], [4, 8, 12])
    radius = np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(28, 1 / 28).round()] * 3), axis=0)
    power = 400.0**3 * np.abs(np.fft.fftn(delta) / delta.size) ** 2
    np.testing.assert_allclose(box.power_in(edges=[4, 8]), power[(radius >= 4) & (radius < 8)].mean(), rtol=1e-5)
    shapes = {
        (2,): "power soft_power",
        (2, 2): "bispectrum disconnected_dd disconnected_pd disconnected_pp",
        (2, 2, 2): "four_point trispectrum",
    }
    assert all(getattr(box, name).shape == shape for shape, names in shapes.items() for name in names.split())
    np.testing.assert_array_equal(box.trispectrum_with(estimator="optimal"), box.trispectrum)
    assert box.modes.pair_sum.shape == box.modes.pair_count.shape == (len(box.modes.delta), 2)
    assert box.shells.count.shape == box.shells.squares.shape == box.shells.fourths.shape == box.shells.response.shape


def test_a_covariance(boxes):
    keys = {"k_edges": {"start": 0.07, "stop": 0.16, "step": 0.03}, "volume": 8e9, "window": "sphere"}
    c = pcov.estimate(measurements=boxes, linear_power=TABLE, method="regression", mean_density="global", **keys)
    assert isinstance(c, pcov.Covariance)
    assert all(getattr(c, name).shape == (3,) for name in PER_BIN.split())
    assert all(getattr(c, name).shape == (3, 3) for name in PER_PAIR.split())
    assert (c.volume, c.method, len(c.boxes), c.shot_noise, c.setup.box_size) == (8e9, "regression", 10, None, 400)
    np.testing.assert_allclose(np.diag(c.gaussian), 2 * c.power**2 / c.modes, rtol=0.15)
    np.testing.assert_allclose(c.super_sample, c.window_variance * np.outer(c.response, c.response))
    np.testing.assert_allclose(c.inverse() @ c.total, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(np.diag(c.correlation()), 1)
    assert c.chi_square(residual=c.power) == pytest.approx(c.power @ np.linalg.solve(c.total, c.power))
    np.testing.assert_allclose(c.cut(k_min=0.1, k_max=0.13).k_edges, [0.1, 0.13])
    assert c.warnings == [d.verdict for d in c.diagnostics if d.name and not d.passed]
    fit = c.fits["regression"]
    assert fit.a0.shape == fit.a0_error.shape == fit.t0.shape[1:] == fit.t0_error.shape[1:] == (2,)
    assert c.settings["covariance"]["volume"] == 8e9
    assert set(pcov.figures(covariance=c)) >= {"soft_limits", "variances", "correlation", "response"}


def test_every_form_of_a_spectrum_gives_one_result(boxes):
    forms = [
        {"linear_power": str(TABLE)},
        {"linear_power": (K, POWER)},
        {"linear_power": lambda k: np.interp(k, K, POWER)},
        {"cosmology": "quijote"},
        {"cosmology": COSMOLOGY},
    ]
    variances = [pcov.estimate(boxes, method="regression", **form).window_variance for form in forms]
    np.testing.assert_allclose(variances, 2.901e-4, rtol=0.005)


def test_mistakes_and_warnings(boxes):
    assert issubclass(pcov.PcovError, ValueError) and isinstance(pcov.__version__, str)
    with pytest.raises(pcov.PcovError):
        pcov.estimate([])
    with pytest.warns(pcov.PcovWarning):
        pcov.estimate(boxes[:1], window="periodic")


def test_the_papers_other_estimators_and_references(fields, boxes):
    delta = np.load(next(fields.glob("boxes/0/*.npy")))
    keys = {"box_size": 400.0, "assignment": "none", "legs": [(4, 8)] * 4, "q": [1, 2, 3], "fiducial_power": TABLE}
    general = pcov.trispectrum(delta=delta, **keys)
    at_zero = pcov.trispectrum_at_zero(measurement=boxes[0], fiducial_power=TABLE)
    np.testing.assert_allclose(general.four_point, boxes[0].four_point[:, 0, 0], rtol=1e-4)
    for found in (general, at_zero):
        expected = found.four_point - found.disconnected_pd + found.disconnected_pp
        np.testing.assert_allclose(found.trispectrum, expected)
        np.testing.assert_allclose(found.trispectrum_with("data-only"), found.four_point - found.disconnected_dd)
    assert pcov.gaussian_covariance(measurements=boxes, q_max=2).shape == (2, 2)
    sample = pcov.sample_covariance(runs=boxes, edges=[4, 8, 12], box_size=400.0, seed=1)
    np.testing.assert_allclose(sample.covariance, np.cov(sample.power.T))
    assert sample.k.shape == sample.error.shape[1:] == (2,)
    keys = {"edges": [4, 12], "fiducial": boxes, "redshift": 0, "delta_b": 0.035, "omega_m": 0.3175}
    response = pcov.separate_universe_response(overdense=boxes, underdense=boxes, **keys)
    assert (
        response.growth_only == 0
        and response.k.shape == response.error.shape == (response.response / response.power).shape
    )


def test_the_keys_for_snapshots_and_meshes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("snap.hdf5", "w") as file:
        file.create_group("Header").attrs.update(BoxSize=500.0, NumPart_ThisFile=[0, 4000], MassTable=[0, 1.0])
        file["PartType1/Coordinates"] = np.random.default_rng(0).uniform(0, 500, (4000, 3))
    keys = {"length_unit": "Mpc", "h": 0.7, "particle_types": [1], "interlace": True, "redshift": 0.5}
    field = pcov.read_field(path="snap.hdf5", nmesh=16, assignment="TSC", box_size=350.0, **keys)
    assert isinstance(field, pcov.Field)
    assert (field.delta.shape, field.box_size, field.assignment, field.redshift) == ((16,) * 3, 350, "TSC", 0.5)
    assert field.shot_noise == pytest.approx(350**3 / 4000)
    with h5py.File("meshes.h5", "w") as file:
        file["a"], file["b"] = field.delta, 3 * (1 + field.delta)
    np.testing.assert_allclose(
        pcov.read_field("meshes.h5", dataset="b", quantity="density").delta, field.delta, atol=1e-4
    )

    inputs = {
        "snap.hdf5": 'nmesh = 16\nlength_unit = "Mpc"\nh = 0.7\nparticle_types = [1]\ninterlace = true\nredshift = 0',
        "meshes.h5": 'dataset = "a"\nbox_size = 350\nassignment = "CIC"\nredshift = 0',
    }
    for index, (name, text) in enumerate(inputs.items()):
        rest = '[bins]\nhard = [3, 7]\n[theory]\ncosmology = "quijote"\n[covariance]\nvolume = 1e9\nwindow = "cube"'
        Path("pcov.toml").write_text(f'output = "{index}"\n[input]\npaths = "{name}"\n{text}\n{rest}')
        assert command("measure", "pcov.toml") == command("fit", "pcov.toml") == 0
        assert pcov.load(path=f"{index}/covariance.h5").volume == 1e9


def test_every_other_key_and_the_commands_that_take_them(fields, boxes, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("in_mpc.txt", np.column_stack([K * 0.7, POWER / 0.7**3]))
    np.save("mask.npy", np.ones((2, 2, 4)))
    Path("a.toml").write_text(EVERY_KEY.format(folder=fields, table=TABLE))
    assert command("measure", "a.toml", "--shard", "0/2", "--workers", 1, "--ranks-per-mesh", 1) == 0
    assert command("fit", "a.toml") == 2
    assert command("run", "a.toml", "--workers", 1, "--ranks-per-mesh", 1) == 0
    assert command("fit", "a.toml", "--allow-incomplete", "--workers", 1) == 0
    assert command("report", "a.toml") == command("status", "a.toml") == 0
    assert "10 done" in capsys.readouterr().out and Path("results/report.html").exists()
    stored = pcov.load_measurement(path=min(Path("results/measurements").iterdir()))
    np.testing.assert_allclose(stored.trispectrum, boxes[0].trispectrum, rtol=1e-6)
    c = pcov.load("results/covariance.h5")
    assert (c.volume, c.method) == (pytest.approx(2e9), "likelihood")
    sampled = c.fits["likelihood"]
    assert sampled.r_minus_one.shape == sampled.converged.shape == sampled.at_prior_edge.shape == (2, 2)
    assert sampled.samples.shape[::2] == (2, 2)

    assert command("export", "a.toml", "--format", "text") == 0
    np.testing.assert_array_equal(np.loadtxt("results/covariance.txt"), c.total)
    columns = [c.k, c.power, c.k_edges[:-1], c.k_edges[1:], c.modes, c.response, c.reliable]
    np.testing.assert_array_equal(np.loadtxt("results/covariance_bins.txt").T[:7], columns)
    assert command("export", "results/covariance.h5", "-o", "c.npz", "--k-min", 0.1, "--k-max", 0.14) == 0
    with np.load("c.npz") as exported:
        assert set(exported) >= {*PER_BIN.split(), *PER_PAIR.split(), "k_edges", "volume", "window_variance"}
        assert exported["total"] == c.total[1, 1]
    assert command("export", "a.toml", "--output", "c.fits", "--format", "sacc") == 0
    assert b"matter_density_pk" in Path("c.fits").read_bytes()


def test_init_mock_and_validate(fields, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command("init", fields / "boxes", "-o", "new.toml") == 0
    assert command("init", fields / "boxes", "--output", "new.toml", "--force") == 0
    flags = ["--box-size", 400, "--nmesh", 28, "--particles", 14, "--force-mesh", 28, "--steps", 2, "--workers", 1]
    assert command("mock", "nbody", "runs", "--count", 3, "--redshift", 0, "--seed", 2, *flags) == 0
    assert command("mock", "separate-universe", "pairs", "--count", 3, *flags) == 0
    pairs = [f"pairs/DC_{sign}/*/Pk_m_z=0.txt" for sign in "pm"]
    references = ["--spectra", pairs[0], "--separate-universes", *pairs]
    assert command("validate", "runs/pcov.toml", "--size", "quick", *references, "-o", "v", "--workers", 1) == 0
    assert Path("v/validation.html").exists()
    # These take minutes, and have tests of their own. --help comes last, so the other arguments are parsed.
    assert command("demo", "folder", "--workers", 1, "--help") == 0
    assert command("validate", "--size", "full", "--output", "v", "--help") == 0
    text = capsys.readouterr().out
    assert "[DIR]" in text and text.count("--workers W") >= 2 and "--output DIR" in text
    assert command("--version") == 0 and pcov.__version__ in capsys.readouterr().out
