"""Public calls take what a user would try, and refuse all else with a PcovError."""

import contextlib
import inspect
from glob import glob
from pathlib import Path

import numpy as np
import pytest

import pcov
from tests.pipeline.test_survey_runs import assert_same_survey
from tests.support.helpers import LINEAR, assert_close, lognormal
from tests.support.small_surveys import SurveyProject, randoms, seen, seen_randoms

pytestmark = pytest.mark.usefixtures("among_examples")

SLIPS = [None, "nonsense", "", -1, 2.5, np.nan, True, [], [1, "a"], [[1, 2], [3]], {"a": 1}, np.zeros((2, 2)), object()]
BOX = {"box_size": 400.0, "hard": [4, 7, 10]}
READING = {"Omega_m": 0.31, "normalisation": "mesh"}


def matter(growth=1):
    return [pcov.measure(growth * lognormal(24, seed), assignment="none", **BOX) for seed in range(3)]


def sound_calls():
    """Each function, with arguments that it takes and any further keys to try."""
    delta, points, c = np.load("delta.npy"), np.load("sims/0/points.npy"), pcov.load("out")
    box, keys = pcov.load_measurement("box.h5"), dict.fromkeys
    of_files = keys(["redshift", "line_of_sight", "dataset", "columns", "h", "keep_fraction", "length_unit"])
    of_fits = keys(["k_edges", "volume", "q_max", "randoms", "spectrum", "pairs", "window_size", "legs", "method"])
    of_fits |= keys(["blocks", "ell_edges"])
    np.save("map.npy", sky := np.random.default_rng(0).standard_normal(12 * 16**2))
    return {
        "measure": (pcov.measure, {"delta": delta, "assignment": "none"} | BOX),
        "measure_catalogue": (pcov.measure_catalogue, {"positions": points, "s_max": 32} | BOX),
        "measure_fields": (pcov.measure_fields, {"fields": {"a": pcov.Points(points)}} | BOX),
        "Points": (
            lambda **given: pcov.measure_fields({"a": pcov.Points(**given)}, **BOX),
            {"positions": points, "weights": None, "shifts": None},
        ),
        "Mesh": (
            lambda **given: pcov.measure_fields({"a": pcov.Mesh(**given)}, **BOX),
            {"delta": delta, "assignment": "none"},
        ),
        "measure_survey": (
            pcov.measure_survey,
            {"positions": seen(0).positions, "randoms": randoms(), "weights": seen(0).fkp, "k_max": 0.08}
            | {"ells": [0], "s_max": 32, "exact_pairs": False},
        ),
        "measure_samples": (
            pcov.measure_samples,
            {"samples": {"a": pcov.Sample(seen(0).positions, randoms(), seen(0).fkp)}, "k_max": 0.08}
            | {"ells": [0], "s_max": 32},
        ),
        "Randoms": (pcov.Randoms, {"positions": seen_randoms().positions, "normalisation": "mesh"}),
        "read_field": (pcov.read_field, {"path": "delta.npy"} | of_files),
        "read_catalogue": (pcov.read_catalogue, {"path": "sims/0/points.npy", "box_size": 400.0} | of_files),
        "read_survey": (
            pcov.read_survey,
            {"path": "galaxies.fits", "randoms": "randoms.fits", "z_range": None} | READING,
        ),
        "estimate": (pcov.estimate, {"measurements": box, "window": "periodic"} | of_fits),
        "bispectrum": (pcov.bispectrum, {}),
        "measure_maps": (pcov.measure_maps, {"maps": pcov.SkyMap(sky), "ell_max": 24}),
        "SkyMap": (
            lambda **given: pcov.measure_maps(pcov.SkyMap(**given)),
            {"values": sky} | keys(["mask", "noise", "beam", "kind", "redshifts", "already_masked"]),
        ),
        "read_map": (pcov.read_map, {"path": "map.npy"}),
        "linear_power": (pcov.linear_power, {"cosmology": None, "redshift": 0.0}),
        "compare": (pcov.compare, {"cov": c, "other": c.total, "samples": np.inf}),
        "load": (pcov.load, {}),
        "load_measurement": (pcov.load_measurement, {}),
        "save": (pcov.save, {"record": box, "path": "saved.h5"}),
        "export": (pcov.export, {"cov": c, "path": "exported.h5"} | keys(["k_max", "ells", "pairs", "other"])),
        "figures": (pcov.figures, {}),
        "register": (pcov.register, {}),
        "trispectrum": (
            pcov.trispectrum,
            {"delta": delta, "box_size": 400.0, "assignment": "none", "legs": [(4, 6)] * 4, "q": [1, 2]},
        ),
        "trispectrum_at_zero": (pcov.trispectrum_at_zero, {"measurement": matter()[0]}),
        "gaussian_covariance": (pcov.gaussian_covariance, {"measurements": matter()}),
        "sample_covariance": (pcov.sample_covariance, {"runs": matter()}),
        "separate_universe_response": (
            pcov.separate_universe_response,
            {"overdense": matter(1.02), "underdense": matter()},
        ),
        "cut": (c.cut, {}),
        "chi_square": (c.chi_square, {}),
        "window_matrix": (c.window_matrix, {}),
        "window_multipoles": (c.window_multipoles, {}),
        "convolve": (c.convolve, {"model": lambda k: np.outer([1.0, 0.5, 0.05], 1e3 / (0.05 + k))}),
        "power_in": (box.power_in, {}),
        "survey's power_in": (pcov.load_measurement("survey.h5").power_in, {}),
        "trispectrum_with": (matter()[0].trispectrum_with, {}),
    }


CALLS = [name for name in pcov.__all__ if inspect.isfunction(getattr(pcov, name))]
CALLS += ["Points", "Mesh", "Randoms", "cut", "chi_square", "power_in", "survey's power_in", "trispectrum_with"]
CALLS += ["window_matrix", "window_multipoles", "convolve", "SkyMap"]


@pytest.mark.long
@pytest.mark.parametrize("name", CALLS)
def test_any_slip_in_any_argument_works_or_is_a_pcov_error(name):
    function, sound = sound_calls()[name]
    named = [key for key, each in inspect.signature(function).parameters.items() if each.kind != each.VAR_KEYWORD]
    raw = []
    for key, slip in ((key, slip) for key in dict.fromkeys([*named, *sound]) for slip in SLIPS):
        try:
            with contextlib.suppress(pcov.PcovError):
                function(**sound | {key: slip})
        except Exception as error:
            raw.append(f"{key} = {slip!r}: {error!r}"[:160])
    assert not raw, "\n".join(raw)


def test_measurements_come_as_paths_globs_and_single_items():
    paths = sorted(glob("out/measurements/*.h5"))
    boxes = list(map(pcov.load_measurement, paths))
    expected = pcov.estimate(boxes, window="periodic").total
    for given in ("out/measurements/*.h5", "out", Path("out/measurements"), paths, iter(boxes), [boxes[0], *paths[1:]]):
        np.testing.assert_array_equal(pcov.estimate(given, window="periodic").total, expected)
    alone = (pcov.estimate(each, window="periodic").total for each in (boxes[0], paths[0]))
    np.testing.assert_array_equal(*alone)


def test_a_box_may_have_nbodykits_three_sides():
    points = np.load("sims/0/points.npy")
    cube, one_side = (pcov.measure_catalogue(points, size, hard=[3, 7]) for size in (np.full(3, 400.0), 400))
    np.testing.assert_array_equal(cube.power, one_side.power)
    with pytest.raises(pcov.PcovError, match="must be a cube"):
        pcov.measure_catalogue(points, [400, 400, 500])


def test_a_boxs_edges_in_h_per_mpc_are_refused():
    with pytest.raises(pcov.PcovError, match="units of k_f"):
        pcov.load_measurement("box.h5").power_in(pcov.load("out").k_edges)


def test_the_sample_covariance_has_every_multipole_and_the_papers_estimators_refuse_them():
    boxes = list(map(pcov.load_measurement, sorted(glob("out/measurements/*.h5"))))
    found = pcov.sample_covariance(boxes, edges=[3, 5, 11])
    assert_close(found.covariance, np.cov([box.power_in([3, 5, 11]) for box in boxes], rowvar=False), 1e-9)
    for estimator in (pcov.trispectrum_at_zero, pcov.gaussian_covariance):
        with pytest.raises(pcov.PcovError, match="matter in real space"):
            estimator(boxes[0])


def test_a_survey_that_is_read_in_python_is_measured_as_the_command_does(tmp_path, capsys):
    project = SurveyProject(tmp_path, capsys).with_surveys(2)
    project.pcov("measure").succeeded()
    samples = [
        pcov.read_survey(path, tmp_path / "randoms.fits", **READING) for path in sorted(tmp_path.glob("mock*/*"))
    ]
    assert samples[0].randoms is samples[1].randoms
    surveys = [pcov.measure_survey(each, k_max=0.1, s_max=32) for each in samples]
    for found, expected in zip(surveys, project.measurements(), strict=True):
        assert_same_survey(found, expected)
        assert found.redshift == pytest.approx(expected.redshift)
    project.pcov("fit").succeeded()
    assert_close(pcov.estimate(surveys, LINEAR).total, project.covariance().total, 1e-3)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(pcov.PcovWarning) as raised:
        pcov.estimate("box.h5", window="periodic")
    assert {each.filename for each in raised} == {__file__}


def test_what_public_calls_return_has_a_short_repr():
    c, delta = pcov.load("out"), np.load("delta.npy")
    records = [c, c.rows, c.noise, c.details, c.setup, c.observed, c.fits, pcov.compare(c, c.total), randoms()]
    records += [pcov.read_field("delta.npy"), pcov.read_catalogue("sims/0/points.npy", box_size=400.0)]
    records += [pcov.read_survey("galaxies.fits", "randoms.fits", **READING), pcov.sample_covariance("out")]
    records += [pcov.trispectrum_at_zero(pcov.measure(delta, 400.0, "none", hard=range(1, 11))), LINEAR]
    assert not [type(each) for each in records if len(repr(each)) > 600 or repr(each).count("\n") > 7]
