"""What a release stored opens, whole, in every later one. The fixtures were written by the releases themselves."""

import json
import pickle
import shutil

import h5py
import numpy as np
import pytest

import pcov
from pcov.inputs.marks import fingerprint
from pcov.store import files
from pcov.store.records import record_in
from pcov.window.stored import WINDOW
from tests.released.stored import datasets, reached
from tests.support.helpers import ROOT, in_process

RELEASES = MESHES, GALAXIES = [ROOT / "tests" / "released" / release for release in ("0.1.0", "0.2.0")]
BOXES = {MESHES: 10, GALAXIES: 5}
# The box's size, its redshift, assignment, multipoles and line of sight, and whether it is a catalogue.
SETUPS = {MESHES: (400, 0, "PCS", (0,), None, False), GALAXIES: (350, 0.5, "TSC", (0, 2, 4), "z", True)}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_each_release_is_pinned_in_its_own_format():
    versions = {release.name: datasets(release / "out/covariance.h5")[1]["format_version"] for release in RELEASES}
    assert versions == {"0.1.0": 1, "0.2.0": 2}


@every_release
def test_measurements_open_whole(release):
    paths = sorted(release.glob("out/measurements/*.h5"))
    assert len(paths) == BOXES[release]
    for path in paths:
        (stored, attributes), loaded = datasets(path), pcov.load_measurement(path)
        for name, value in stored.items():
            np.testing.assert_allclose(reached(loaded, name), value, rtol=1e-9, err_msg=name)
        assert loaded.name == json.loads(attributes["name"])
        assert loaded.shot_noise == attributes.get("shot_noise")
        keys = ("box_size", "redshift", "assignment", "ells", "line_of_sight", "tracers")
        assert tuple(getattr(loaded.setup, key) for key in keys) == SETUPS[release]


@every_release
def test_the_covariance_opens_whole(release):
    (stored, attributes), loaded = datasets(release / "out/covariance.h5"), pcov.load(release / "out/covariance.h5")
    for name, value in stored.items():
        np.testing.assert_array_equal(reached(loaded, name), value, err_msg=name)
    assert [d.verdict for d in loaded.diagnostics] == [d["verdict"] for d in json.loads(attributes["diagnostics"])]
    assert (loaded.settings, list(loaded.boxes)) == tuple(json.loads(attributes[key]) for key in ("settings", "inputs"))
    kept = np.ix_(*[stored["k"] > 0.15] * 2)
    np.testing.assert_allclose(loaded.cut(0.15).inverse(), np.linalg.inv(stored["total"][kept]), rtol=1e-6)


def test_a_kept_window_opens_whole():
    stored = datasets(GALAXIES / "out/window.h5")[0]
    loaded = record_in(files.read(GALAXIES / "out/window.h5", "window"), WINDOW)
    assert {"volume", "long_modes/spectra", "overlaps/noise", "footprint/image"} < set(stored)
    for name, value in stored.items():
        np.testing.assert_array_equal(reached(loaded, name), value, err_msg=name)


def test_a_pickled_covariance_loads_with_its_window():
    unpickled = pickle.loads((GALAXIES / "covariance.pickle").read_bytes())
    for name, value in datasets(GALAXIES / "out/covariance.h5")[0].items():
        expected = value[::100] if name.startswith("window/long_modes") else value  # as make.py thinned it
        np.testing.assert_array_equal(reached(unpickled, name), expected, err_msg=name)
    np.testing.assert_array_equal(unpickled.cut(ells=[2]).total, unpickled.total[6:12, 6:12])
    assert not any("survey" in verdict for verdict in unpickled.warnings) and "survey" in pcov.figures(unpickled)


@every_release
def test_a_pickled_measurement_loads_and_can_be_fitted(release):
    unpickled = pickle.loads((release / "measurement.pickle").read_bytes())
    first, *others = map(pcov.load_measurement, sorted(release.glob("out/measurements/*.h5")))
    for name in datasets(min(release.glob("out/measurements/*.h5")))[0]:
        np.testing.assert_array_equal(reached(unpickled, name), reached(first, name), err_msg=name)
    assert (unpickled.setup, unpickled.shot_noise) == (first.setup, first.shot_noise)
    fits = (pcov.estimate([box, *others], method="regression", window="periodic") for box in (unpickled, first))
    np.testing.assert_array_equal(*(fit.total for fit in fits))


def test_a_survey_folder_goes_on_working_without_its_catalogues(tmp_path, capsys):
    config = shutil.copytree(GALAXIES, tmp_path / "copy") / "pcov.toml"
    before = pcov.load(GALAXIES / "out/covariance.h5")
    assert "5 done, 0 missing, 0 stale" in in_process(capsys, "status", config).succeeded().out
    # A later release may call the result outdated by its own windows, but not by a change that nobody made.
    assert " changed" not in in_process(capsys, "report", config).succeeded().err
    for name in ("c.txt", "c.npz", "c.fits"):
        in_process(capsys, "export", config, "-o", tmp_path / name).succeeded()
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "c.txt"), before.total)
    with np.load(tmp_path / "c.npz") as exported:
        np.testing.assert_array_equal(exported["total"], before.total)

    in_process(capsys, "fit", config).refused("normalisation")  # it is unset, and matters
    config.write_text(config.read_text().replace("galaxies = ", 'normalisation = "density", galaxies = '))
    in_process(capsys, "fit", config).succeeded()
    after = pcov.load(config.parent / "out/covariance.h5")
    # The data fix b and f times the linear amplitude, which moves a little from one release of CLASS to the next.
    amplitude = np.sqrt(np.mean(after.observed.linear / before.observed.linear))
    assert amplitude == pytest.approx(1, abs=1e-3)
    for name, factor in {"ell": 1, "k": 1, "shot_noise": 1, "bias": amplitude, "growth_rate": amplitude}.items():
        np.testing.assert_allclose(factor * getattr(after, name), getattr(before, name), rtol=1e-4, err_msg=name)
    # The power is carried from the lattice to these bins by a smooth model, which a later release may improve.
    assert (np.abs(after.power - before.power) < 0.1 * np.sqrt(np.diag(before.total))).all()
    np.testing.assert_allclose(after.observed.box_power, before.observed.box_power, rtol=1e-9)
    for name in ("a0", "a2", "t0"):
        np.testing.assert_allclose(*(getattr(c.fits["regression"], name) for c in (after, before)), rtol=1e-9)
    assert after.window is not None and after.boxes == before.boxes
    assert "fitted before" not in in_process(capsys, "export", config).succeeded().err


def test_a_folder_of_meshes_goes_on_working_without_its_simulations(tmp_path, capsys):
    config = shutil.copytree(MESHES, tmp_path / "copy") / "pcov.toml"
    before = pcov.load(MESHES / "out/covariance.h5")
    assert "10 done, 0 missing, 0 stale" in in_process(capsys, "status", config).succeeded().out
    said = in_process(capsys, "export", config).succeeded().err
    assert 'fit.method became "regression"' in said and "covariance.mixing became true" in said
    config.write_text(config.read_text() + '[fit]\nmethod = "likelihood"\n[covariance]\nmixing = false\n')
    assert "fitted before" not in in_process(capsys, "report", config).succeeded().err
    in_process(capsys, "export", config).succeeded()
    np.testing.assert_array_equal(np.loadtxt(config.parent / "out/covariance.txt"), before.total)

    in_process(capsys, "fit", config).succeeded()
    after = pcov.load(config.parent / "out/covariance.h5")
    for name in ("k", "power", "modes", "gaussian", "window_variance"):
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-9)
    for name in ("a0", "t0"):
        old, new = ({method: getattr(fit, name) for method, fit in c.fits.items()} for c in (before, after))
        np.testing.assert_allclose(new["regression"], old["regression"], rtol=1e-9)
        error = getattr(before.fits["likelihood"], f"{name}_error")
        assert (np.abs(new["likelihood"] - old["likelihood"]) < 0.2 * error).all()


def test_first_release_boxes_fit_with_two_legs_beside_new_ones_until_they_are_measured_again(tmp_path, capsys):
    config = shutil.copytree(MESHES, tmp_path / "copy") / "pcov.toml"
    config.write_text(config.read_text() + '[fit]\nmethod = "regression"\n')

    def simulate(count):
        options = ["--count", count, "--box-size", 400, "--nmesh", 40, "--workers", 1]
        in_process(capsys, "mock", "nbody", config.parent / "runs", *options).succeeded()

    def legs():
        return pcov.load(config.parent / "out/covariance.h5").legs

    assert "was deleted, so it keeps" in in_process(capsys, "measure", config, "--upgrade").succeeded().err
    simulate(11)
    for path in config.parent.glob("out/measurements/*.h5"):
        with h5py.File(path, "r+") as file:  # as if the boxes had been on disk all along
            origin = json.loads(file.attrs["origin"])
            origin["fingerprint"] = fingerprint([config.parent / name for name in origin["files"]])
            file.attrs["origin"] = json.dumps(origin)
    assert "1 to measure, 10 already" in in_process(capsys, "measure", config).succeeded().err
    assert "10 boxes hold only the two-leg" in in_process(capsys, "status", config).out
    assert "pcov measure --upgrade" in in_process(capsys, "fit", config).succeeded().err and legs() == 2
    mixed = list(map(pcov.load_measurement, config.parent.glob("out/measurements/*.h5")))
    with pytest.raises(pcov.PcovError, match="10 boxes, such as"):
        pcov.estimate(mixed, window="periodic", method="regression", legs=1)
    assert "10 to measure, 1 already" in in_process(capsys, "measure", config, "--upgrade").succeeded().err
    assert "two-leg" not in in_process(capsys, "fit", config).succeeded().err and legs() == 1
