import h5py
import numpy as np
import pytest

import pcov
from pcov.errors import printable
from pcov.formats.text.toml import read_toml
from tests.support.helpers import LINEAR_TABLE, Project, assert_same_measurement, in_process, lognormal


def test_pysco_suite_matches_an_independent_calculation_serially_and_under_mpi(
    shared, tmp_path, capsys, standing_ranks, undrawn
):
    settings = {
        "input": {"paths": f"{shared}/pysco/*/df_m_64_PCS_z=0.npy", "assignment": "PCS"},
        "bins": {"hard": {"start": 8, "stop": 28, "step": 4}},
        "fit": {"method": "likelihood", "legs": 2},
        "covariance": {"mixing": False},
    }
    serial, parallel = (Project(tmp_path / name, capsys).set(**settings) for name in ("serial", "parallel"))
    assert "Aliasing will affect 1 of the hard bins" in serial.pcov("run").succeeded().err
    standing_ranks.pcov(parallel, "run").succeeded()
    found = serial.covariance()
    np.testing.assert_array_equal(parallel.covariance().total, found.total)
    assert found.method == "likelihood"
    assert (
        np.abs(found.fits["likelihood"].t0 - found.fits["regression"].t0) < found.connected_error * found.volume
    ).all()

    serial.set(fit={"method": "regression"}).pcov("fit").succeeded()
    found = serial.covariance()
    np.testing.assert_allclose(found.power, [3231.2, 2080.3, 1509.7, 1172.0, 955.9], rtol=5e-3)
    np.testing.assert_allclose(np.diag(found.connected), [7331, 3167, 1663, 1133, 765], rtol=5e-3)
    np.testing.assert_allclose(found.response_two_leg / found.power, [2.98, 3.03, 3.06, 3.11, 3.12], rtol=5e-3)


def test_files_hold_what_python_computes(project):
    assert "covariance.h5" in project.pcov("run").succeeded().out
    measurements = [pcov.measure(lognormal(22, i), 400.0, "none", [1, 2, 3], [4, 7, 10]) for i in range(4)]
    for stored, expected in zip(project.measurements(), measurements, strict=True):
        assert_same_measurement(stored, expected, 0)
    expected = pcov.estimate(measurements, linear_power=LINEAR_TABLE)
    names = "k_edges k power modes response response_error reliable gaussian connected connected_error"
    with h5py.File(project.output / "covariance.h5") as file:
        assert file.attrs["format_version"] == 4
        for name in [*names.split(), "super_sample", "total"]:
            assert file[name].attrs["units"]
            np.testing.assert_array_equal(file[name], getattr(expected, name))
            np.testing.assert_array_equal(getattr(project.covariance(), name), getattr(expected, name))
    assert "data:image/png" in (project.output / "report.html").read_text()


def test_a_run_prints_a_few_lines_and_its_report_only_the_settings_that_applied(project, capsys, undrawn):
    said = in_process(capsys, "run", project.config).succeeded()
    result, page = project.covariance(), (project.output / "report.html").read_text()
    lines = [line for line in (said.err + said.out).splitlines() if "warning" not in line]
    assert len(lines) < 10 and lines[-1].endswith("report.html") and "from 4 boxes" in said.out
    assert result.warnings and len(result.warnings) < len(result.diagnostics)
    for check in result.diagnostics:
        assert (check.verdict in said.err) != check.passed
    verbose = project.pcov("fit").succeeded()
    assert all(check.verdict in verbose.err for check in result.diagnostics) and "super-sample  " in verbose.out
    assert "fit.shrink" in page and not [key for key in ("fit.seed", "fit.likelihood", "interlace") if key in page]


def test_local_workers_need_no_mpi_library_and_give_the_serial_numbers(project, tmp_path_factory, capsys, undrawn):
    project.with_boxes(10).pcov("run").succeeded()
    other = Project(tmp_path_factory.mktemp("workers"), capsys).with_boxes(10)
    other.launch("run", "--workers", 2, env={"MPI4PY_LIBMPI": "/no/such/libmpi.so"}).succeeded()
    np.testing.assert_array_equal(other.covariance().total, project.covariance().total)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"input": {"paths": "nowhere/*.npy"}}, ["no file matches", "nowhere/*.npy"]),
        ({"input": {"boxsize": 400, "box_size": None}}, ["unknown key input.boxsize", "input.box_size?"]),
        ({"fit": {"window": "cube"}}, ["unknown key fit.window", "covariance.window?"]),
        ({"input": {"box_size": None}}, ["set input.box_size"]),
        ({"input": {"box_size": -1}}, ["box_size must be"]),
        ({"input": {"assignment": None}}, ["set input.assignment"]),
        ({"input": {"assignment": "SPH"}}, ["SPH", "CIC"]),
        ({"bins": {"hard": [4, 9, 7]}}, ["bins.hard", "must rise"]),
        ({"bins": {"hard": [4, 12]}}, ["bins.hard", "Nyquist"]),
        ({"bins": {"soft": [1, 1.1, 1.2, 3]}}, ["bins.soft", "empty"]),
        ({"bins": {"hard": {"start": 4, "stop": 10, "step": 4}}}, ["bins.hard", "use 8 or 12"]),
        ({"fit": {"method": "likelihood"}}, ["too few boxes", "regression"]),
        ({"fit": {"method": "best"}}, ["fit.method", "'best'"]),
        ({"fit": {"q_max": 0.03}}, ["fit.q_max", "k_f"]),
        ({"fit": {"disconnected": "optimal"}}, ["theory.fiducial_power"]),
        ({"theory": {"linear_power": None}}, ["super-sample", "theory.linear_power"]),
        ({"theory": {"linear_power": "absent.txt"}}, ["absent.txt"]),
        ({"theory": {"linear_power": "short.txt"}}, ["short.txt", "covers k = 0.08"]),
        ({"theory": {"fiducial_power": "short.txt"}}, ["short.txt", "disconnected"]),
        ({"theory": {"cosmology": "quijote"}}, ["keep one"]),
        (
            {"theory": {"cosmology": "quijote", "linear_power": None}, "input": {"redshift": None}},
            ["input.redshift"],
        ),
    ],
)
def test_bad_settings_are_refused_before_any_box_is_measured(project, settings, words):
    np.savetxt(project.folder / "short.txt", [[0.08, 8000], [1, 70]])
    project.set(**settings).pcov("run").refused(*words)
    assert not project.stored()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: np.save(path, np.load(path)[:-1]), "not a cube"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8]), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:40]), "cut short"),
        (lambda path: np.save(path, np.load(path) * np.nan), "NaN"),
        (lambda path: np.save(path, lognormal(24, 0)), "differ in mesh size"),
    ],
)
def test_a_bad_mesh_is_named(project, damage, words):
    damage(project.box(2))
    project.pcov("run").refused("sims/2/delta.npy", words)
    assert not (project.output / "covariance.h5").exists()


def test_under_mpi_a_mistake_gives_one_message(project):
    project.set(bins={"hard": [9, 4]}).launch("run", ranks=3).refused("must rise")


def test_a_missing_or_malformed_configuration_is_named(project, capsys):
    in_process(capsys, "run", project.folder / "absent.toml").refused("absent.toml")
    project.config.write_text("[input\n")
    project.pcov("run").refused("pcov.toml", "line 1")


def test_a_file_from_a_later_release_is_refused(project):
    project.pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    with h5py.File(project.output / "covariance.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(pcov.PcovError, match="upgrade pcov"):
        project.covariance()


@pytest.mark.parametrize("command", ["measure", "run"])
def test_bins_that_cannot_be_reliable_are_pointed_out_before_measuring(project, command, undrawn):
    ahead, _, _ = project.set(fit={"legs": 2}).pcov(command).succeeded().err.partition("4 to measure")
    assert "will be reliable" in ahead


def test_bins_that_can_be_reliable_raise_no_such_warning(tmp_path, capsys):
    project = Project(tmp_path, capsys).with_boxes(1, nmesh=44).set(bins={"hard": [4, 16, 20]}, fit={"legs": 2})
    assert "will be reliable" not in project.pcov("measure").succeeded().err
    project.set(fit={"q_max": 0.03}, covariance={"k_edges": []}).pcov("measure").succeeded()


@pytest.mark.parametrize("odd", ["\xa0", "\u202f", "\u3000", "\u200b ", " \u2060", "\u200e "])
def test_an_invisible_character_outside_strings_is_named_and_shown(project, odd):
    project.config.write_text(f"# “it's” fine{odd}\n[bins]\nk_max{odd}= 0.3\n")
    letter = odd.strip(" ")
    project.pcov("status").refused(f"line 3 has the character U+{ord(letter):04X}", f"k_max{ascii(odd)[1:-1]}= 0.3")


def test_a_configuration_keeps_its_letters_however_it_was_saved(project):
    for name, encoding in [("Ω_m/σ8", "utf-8"), ("Ω_m/σ8", "utf-16"), ("données", "utf-8-sig"), ("Müller", "cp1252")]:
        project.config.write_bytes(f'[input]\r\npaths = "{name}/*.npy"\r\n'.encode(encoding))
        assert read_toml(project.config) == {"input": {"paths": f"{name}/*.npy"}}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("window = “cube”", "U+201C (left double quotation mark)"),
        ('window = "cube”', "U+201D"),
        ('k_edges = ["a”, "b"]', "U+201D"),
        ("window = ‘cube’", "straight quote"),
        ("volume = 1e−9", "minus sign"),
        ("volume = 8\xa0000", "no-break space"),
        ("[bins]", "a second time"),
    ],
)
def test_a_character_that_toml_cannot_take_is_named_with_its_line(project, line, cause):
    text = project.config.read_text()
    project.config.write_text(f"{text}{line}\n")
    project.pcov("status").refused(f"line {len(text.splitlines()) + 1} ", cause, printable(line))


def test_an_invisible_character_in_a_string_is_kept_and_pointed_out(project):
    outcome = project.set(input={"paths": "sims/*/delta.npy\u200b"}).pcov("status")
    outcome.refused("no file matches")
    assert "line 2 has the character U+200B (zero width space)" in outcome.err


def test_names_cannot_steer_the_terminal(tmp_path, capsys, undrawn):
    odd = "e\x1b[2J\nfake"
    project = Project(tmp_path / odd, capsys).with_boxes(1).set(input={"paths": "sims/*/*.npy"})
    project.box(0).rename(project.box(0).with_name(f"{odd}.npy"))
    for command in ("status", "run", "export"):
        shown = project.pcov(command).succeeded().out
        assert "e\\x1b[2J\\nfake" in shown and "\x1b" not in shown
