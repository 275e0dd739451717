"""Whatever goes wrong reaches the terminal as a line that it can only show."""

import errno
import io
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcov.errors import printable
from pcov.progress import tracked
from tests.support.helpers import in_process, launch, run_command

HOSTILE = "e\x1b[2J\x9b\nfake line"


def assert_harmless(text):
    for line in text.split("\n"):
        assert line.isprintable() and not line.startswith(("fake", "pcov: fake"))


@given(st.text(st.characters(exclude_categories=())))
def test_any_text_becomes_printable_and_plain_text_stays(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()


def test_no_command_passes_on_control_characters(project, undrawn):
    project.box(0).parent.rename(project.folder / "sims" / f"0{HOSTILE}")
    outcomes = [
        project.pcov("status"),
        in_process(project.capsys, "init", project.folder / "sims", "-o", project.folder / f"{HOSTILE}.toml"),
        project.pcov("status", HOSTILE),
        project.set(input={"paths": "sims/0*/delta.npy"}).pcov("measure"),
        project.set(input={"paths": "sims/*/delta.npy"}).pcov("run"),
        project.pcov("export", "-o", project.folder / f"{HOSTILE}.txt"),
    ]
    for outcome in outcomes:
        assert_harmless(outcome.out + outcome.err)
    assert all(printable(HOSTILE) in outcomes[i].out + outcomes[i].err for i in (0, 1, 2, 3, 5))


def test_a_traceback_passes_on_no_control_characters(project, monkeypatch):
    def fail(*arguments):
        raise ZeroDivisionError(HOSTILE)

    for place, command in [
        ("pcov.sources.box.job.measure_along", "measure"),
        ("pcov.cli.commands.status", "status"),
    ]:
        monkeypatch.setattr(place, fail)
        outcome = project.pcov(command)
        assert outcome.code == 1 and "Traceback" in outcome.err
        assert_harmless(outcome.err)


def test_a_progress_bar_shows_its_title_as_text(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert list(tracked([1], 1, f"[/red] {HOSTILE}")) == [1]
    assert f"[/red] {printable(HOSTILE)}" in terminal.getvalue()


def test_any_system_error_is_one_message(project, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ESTALE, "Stale file handle", "out/manifest.json")

    monkeypatch.setattr("pcov.cli.commands.status", fail)
    project.pcov("status").refused("out/manifest.json", "Stale file handle")


def test_a_full_disk_under_standard_output_is_one_message(project):
    command = ["sh", "-c", '"$@" > /dev/full', "sh", sys.executable, "-m", "pcov", "status", project.config]
    outcome = run_command(command, {"PYTHONUNBUFFERED": ""})
    outcome.refused("make room")
    assert len(outcome.err.splitlines()) == 1


def hiding(package, folder):
    """An environment in which no process, worker or not, finds the package."""
    (folder / "sitecustomize.py").write_text(f"import sys; sys.modules[{package!r}] = None")
    return {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize(
    ("package", "options", "remedy"),
    [("numpy", [], "numpy"), ("pydantic_core", [], "pydantic"), ("numba", ["--workers", 2], "numba")],
)
def test_a_missing_package_is_one_line_and_no_box_is_blamed(project, package, options, remedy):
    project.launch("measure", *options, env=hiding(package, project.folder)).refused(package, f"`pip install {remedy}`")
    assert "4 missing" in project.pcov("status").out


def test_missing_mpi4py_is_not_called_a_missing_library(tmp_path):
    launch("measure", "x.toml", env=hiding("mpi4py", tmp_path) | {"PMI_SIZE": "2"}).refused("`pip install mpi4py`")
