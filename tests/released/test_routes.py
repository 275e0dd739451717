"""What 0.3.0 stored on each of its routes opens whole, can be fitted again, and can be resumed."""

import json
import pickle

import h5py
import numpy as np
import pytest

import pcov
from pcov.config.request import SOLVED
from pcov.store import files
from pcov.store.records import record_in
from pcov.window.stored import WINDOW
from tests.released.routes import ROUTES
from tests.released.stored import assert_alike, assert_holds, datasets
from tests.support.helpers import assert_close, in_process

BOXES, SURVEYS = ("matter", "tracers", "footprint", "fields"), ("survey", "caps", "reconstructed")
every_route = pytest.mark.parametrize("name", ROUTES)


def measurements(folder):
    return sorted(folder.glob("out/measurements/*.h5"))


def assert_window_records(window, path):
    with h5py.File(path) as file:
        for record, text in file["window"].attrs.items():
            for key, value in json.loads(text).items():
                np.testing.assert_equal(getattr(getattr(window, record), key), value, err_msg=f"{record}.{key}")


@every_route
def test_measurements_open_whole(routes, name):
    assert len(measurements(routes / name)) == ROUTES[name].measurements
    for path in measurements(routes / name):
        loaded, attributes = pcov.load_measurement(path), datasets(path)[1]
        assert (attributes["pcov_version"], attributes["format_version"]) == ("0.3.0", 3)
        assert_holds(loaded, path)
        assert loaded.name == json.loads(attributes["name"])
        if name in SURVEYS:
            assert_window_records(loaded.window, path)
            assert (loaded.bins.ells, loaded.bins.k_max, loaded.bins.q_max) == ((0, 2), 0.1, 0.05)
            assert (loaded.cap, loaded.reconstructed) == (json.loads(attributes["cap"]), name == "reconstructed")
        elif name == "fields":
            assert list(loaded.fields) == ["galaxies", "haloes"] and len(loaded.pairs) == 3
        else:
            assert loaded.shot_noise == attributes.get("shot_noise")
            assert len(loaded.other_axes) == (2 if name == "tracers" else 0)


@every_route
def test_the_result_opens_whole(routes, name):
    path = routes / name / "out/covariance.h5"
    (stored, attributes), loaded = datasets(path), pcov.load(path)
    assert_holds(loaded, path)
    assert [d.verdict for d in loaded.diagnostics] == [d["verdict"] for d in json.loads(attributes["diagnostics"])]
    assert (loaded.settings, list(loaded.boxes)) == tuple(json.loads(attributes[key]) for key in ("settings", "inputs"))
    assert [list(pair) for pair in loaded.pairs] == json.loads(attributes.get("pairs", "[]"))
    assert [cap.name for cap in loaded.caps] == (["NGC", "SGC"] if name == "caps" else [""] * (name in SURVEYS))
    if name in ("footprint", *SURVEYS):
        assert_window_records(loaded.window, path)
    monopole = np.ix_(*[stored["ell"] == 0] * 2)
    np.testing.assert_allclose(loaded.cut(ells=[0]).inverse(), np.linalg.inv(stored["total"][monopole]), rtol=1e-6)


@pytest.mark.parametrize(("kind", "layout"), [("window", WINDOW), ("linear power", SOLVED)])
def test_what_is_kept_for_the_next_fit_opens_whole(routes, kind, layout):
    path = routes / "footprint/out" / f"{kind.replace(' ', '_')}.h5"
    assert_holds(record_in(files.read(path, kind), layout), path)


@every_route
def test_pickles_load_as_the_files_do(routes, name):
    folder = routes / name
    measurement, result = (pickle.loads((folder / f"{x}.pickle").read_bytes()) for x in ("measurement", "covariance"))
    assert_holds(measurement, measurements(folder)[0])
    assert_holds(result, folder / "out/covariance.h5")
    assert_alike(measurement, pcov.load_measurement(measurements(folder)[0]))
    assert_alike(result, pcov.load(folder / "out/covariance.h5"))


@every_route
def test_a_folder_is_reported_exported_and_fitted_again(copy_of, name, capsys, undrawn):
    config = (folder := copy_of(name)) / "pcov.toml"
    before = pcov.load(folder / "out/covariance.h5")
    status = in_process(capsys, "status", config).succeeded().out
    assert f"{ROUTES[name].measurements} done, 0 missing, 0 stale" in status
    # A later release may call the result outdated by its own methods, but not by a change that nobody made.
    assert " changed" not in (said := in_process(capsys, "report", config).succeeded().err)
    assert ("the noise that two catalogues share" in said) == (name == "fields")
    for file in ("c.txt", "c.npz", "c.fits", "c.h5"):
        in_process(capsys, "export", config, "-o", folder / file).succeeded()
    np.testing.assert_array_equal(np.loadtxt(folder / "c.txt"), before.total)
    with h5py.File(folder / "c.h5") as exported:
        np.testing.assert_array_equal(exported["value"], before.total)

    if name == "caps":  # its normalisation is unset, and matters. Stating the old default costs no measurement
        in_process(capsys, "fit", config).refused("normalisation")
        config.write_text(config.read_text().replace("[input]\n", '[input]\nnormalisation = "density"\n'))
    in_process(capsys, "fit", config).succeeded()
    after = pcov.load(folder / "out/covariance.h5")
    assert (after.boxes, after.pairs, after.normalisation) == (before.boxes, before.pairs, before.normalisation)
    for same in ("ell", "k", "k_edges"):
        np.testing.assert_allclose(getattr(after, same), getattr(before, same), rtol=1e-9, err_msg=same)
    (assert_same_boxes if name in BOXES else assert_same_surveys)(after, before)
    # Methods may improve, but no variance should move by more than it was known to, unless it lacked a whole term.
    is_within = np.abs(np.diag(after.total - before.total)) < 2 * before.variance_error
    assert is_within[~is_cross_monopole(after)].all()
    assert "fitted before" not in in_process(capsys, "export", config).succeeded().err


def is_cross_monopole(c):
    return (c.ell == 0) & (c.rows.fields[:, 0] != c.rows.fields[:, 1])


def assert_same_boxes(after, before):
    np.testing.assert_allclose(after.observed.box_power, before.observed.box_power, rtol=1e-9)
    for name in ("a0", "t0"):
        assert_close(*(getattr(each.fits["regression"], name) for each in (after, before)), 1e-9)
    if before.window is None:  # these have `mixing = false`, and the hard bins
        for name in ("power", "gaussian"):
            assert_close(getattr(after, name), getattr(before, name), 1e-6)
        # The central galaxies are at the haloes' places, so their cross monopole has gained one number, from (M15).
        is_cross = is_cross_monopole(after)
        gained = np.max(np.diag(after.connected - before.connected)) * np.outer(is_cross, is_cross)
        assert gained.any() == bool(before.fields)
        assert_close(after.connected - gained, before.connected, 1e-6)
        # Its amplitude moves a little from one release of CLASS to the next.
        assert_close(after.super_sample, before.super_sample, 3e-3)


def assert_same_surveys(after, before):
    np.testing.assert_allclose(after.power, before.power, rtol=1e-9)
    for new, old in zip(after.caps, before.caps, strict=True):
        assert (new.name, new.reconstructed) == (old.name, old.reconstructed)
        for name in ("galaxies", "randoms", "normalisation", "shot_noise"):
            assert getattr(new, name) == pytest.approx(getattr(old, name), rel=1e-9), name


@pytest.mark.parametrize("name", ["matter", "tracers", "fields", "survey", "reconstructed"])
def test_a_job_is_resumed_with_one_more_simulation(copy_of, name, capsys):
    config, route = (folder := copy_of(name)) / "pcov.toml", ROUTES[name]
    stored = {path: path.read_bytes() for path in measurements(folder)}
    route.simulate(folder / "runs", route.simulations)
    assert f"1 to measure, {len(stored)} already" in in_process(capsys, "measure", config).succeeded().err
    assert all(path.read_bytes() == content for path, content in stored.items())
    in_process(capsys, "fit", config).succeeded()
    assert len(pcov.load(folder / "out/covariance.h5").boxes) == len(stored) + 1


def test_the_correlation_function_adds_the_pairs_of_those_boxes_that_remain(copy_of, capsys, undrawn):
    config = (folder := copy_of("tracers")) / "pcov.toml"
    keys = config.read_text().partition("[covariance]")[0]
    config.write_text(keys + '[covariance]\ns_edges = [20, 30, 40, 50]\nwindow = "periodic"\n')
    said = in_process(capsys, "run", config)
    said.refused("runs/boxes/1/galaxies.h5 holds no counts of pairs")  # only the first catalogue was kept
    assert "measuring runs/boxes/0/galaxies.h5 again: it holds no pairs" in said.err

    config.write_text(config.read_text().replace("[input]", '[input]\nexclude = "runs/boxes/[12]/*"'))
    assert "0 to measure, 1 already" in in_process(capsys, "run", config).succeeded().err
    assert pcov.load(folder / "out/covariance.h5").details.mean_from == "pairs"


def test_a_survey_without_its_files_holds_no_pairs_and_still_serves(copy_of, capsys):
    config = (folder := copy_of("survey")) / "pcov.toml"
    assert all(pcov.load_measurement(path).pair_counts is None for path in measurements(folder))
    config.write_text(config.read_text().replace("[bins]", "[bins]\ns_max = 50"))
    assert "1 done, 0 missing, 0 stale" in in_process(capsys, "status", config).out


@pytest.mark.parametrize("name", ["matter", "tracers"])
def test_a_box_measured_again_gives_the_stored_numbers(copy_of, name, capsys):
    first = measurements(folder := copy_of(name))[0]
    before = datasets(first)[0]
    first.unlink()
    assert "1 to measure" in in_process(capsys, "measure", folder / "pcov.toml").succeeded().err
    after = datasets(first)[0]
    for dataset, value in before.items():
        assert_close(after[dataset], value, 1e-4)
