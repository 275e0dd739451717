"""Fields, projects and launchers that many tests use."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import pcov
from pcov.binning import Bins, first_shells, shell_counts
from pcov.cli import main
from pcov.formats.text.power_table import read_spectrum
from pcov.mocks.random_fields import gaussian_field
from pcov.sources.box.measurement import LocalPower, Measurement, Setup, Shells, SoftModes
from pcov.sources.box.measuring.two_leg import pair_counts
from pcov.statistics.registry import labelled

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared" / "data"
LINEAR_TABLE = DATA / "linear_power_z0.txt"
LINEAR = read_spectrum(LINEAR_TABLE)
TIMEOUT = 240  # seconds
STATISTICS = ("power", "soft_power", "bispectrum", "four_point", "disconnected_dd", "trispectrum")


def unavailable(reason):
    (pytest.fail if os.environ.get("PCOV_NO_SKIPS") else pytest.skip)(reason)


def lognormal(nmesh, seed, box_size=400.0):
    density = np.exp(0.7 * gaussian_field(LINEAR, box_size, nmesh, seed))
    return (density / density.mean() - 1).astype(np.float32)


def assert_close(found, expected, tolerance):
    """To a fraction of the largest entry, since entries that pass through zero have no relative error."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_same_measurement(found, expected, tolerance=1e-5):
    for name in STATISTICS:
        assert_close(getattr(found, name), getattr(expected, name), tolerance)
    for part in ("modes", "shells", "local")[: 2 if expected.local is None else 3]:
        for name, value in vars(getattr(expected, part)).items():
            if value is not None:
                assert_close(getattr(getattr(found, part), name), value, tolerance)


def synthetic_boxes(
    random, count, a0, t0, hard=(20, 26, 32), soft=(1, 2, 3, 4), box_size=1000.0, power=lambda k: 3000.0
):
    """Measurements drawn straight from the model X = a0 d + r, with no mesh behind them."""
    setup = Setup(box_size, 256, "none", Bins.for_mesh(box_size, 256, soft, hard))
    volume, pairs, shells = setup.volume, pair_counts(setup.bins), shell_counts(setup.bins.end_shell)
    q = setup.fundamental * np.linalg.norm(setup.bins.soft_vectors, axis=1)
    power = power(setup.fundamental * np.sqrt(np.arange(len(shells)).clip(1))) + np.zeros(len(shells))
    disconnected = 2 * volume * power[first_shells(hard)[:-1]] ** 2 / pairs
    by_soft_bin = setup.bins.soft_membership @ disconnected / setup.bins.soft_membership.sum(axis=1)[:, None]
    squares = shells * power / volume

    def normal(*shape):
        return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)

    def box():
        d = np.sqrt(LINEAR(q)) * normal(len(q))
        x = np.outer(d, a0) + normal(*pairs.shape) @ np.linalg.cholesky(t0).T
        x += np.sqrt(disconnected) * normal(*pairs.shape)
        modes = SoftModes(d / volume**0.5, x * pairs / volume**1.5, pairs, disconnected)
        response = 3 * squares * 2 * np.sum(np.abs(modes.delta) ** 2)
        sums = Shells(shells, squares, 2 * squares * power / volume, response)
        return Measurement(setup, modes, sums, local=LocalPower(x, np.array([np.diag(row) for row in by_soft_bin])))

    return [box() for _ in range(count)]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def succeeded(self):
        assert self.code == 0, self.err
        return self

    def refused(self, *words):
        """Exit status 2, and one message with these words in it."""
        assert self.code == 2, self.err
        assert "Traceback" not in self.err
        (message,) = (line for line in self.err.splitlines() if "error:" in line)
        for word in words:
            assert word in message


def launch(*arguments, ranks=None, env=None, program=("-m", "pcov"), timeout=TIMEOUT, cwd=ROOT):
    """Run Python in a new process, or under mpiexec. A hang fails the test."""
    return run_command([*mpiexec(ranks), sys.executable, *program, *map(str, arguments)], env, timeout, cwd)


def search_path():
    return os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def mpiexec(ranks):
    if ranks is None:
        return []
    path = shutil.which("mpiexec", path=search_path())
    if path is None:
        unavailable("there is no mpiexec: install the extra `mpich`")
    return [path, "-n", str(ranks)]


def environment():
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_ALLOW_RUN_AS_ROOT": "1",
        "PRTE_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return os.environ | open_mpi | {"PATH": search_path()}


def run_command(command, env=None, timeout=TIMEOUT, cwd=ROOT):
    env = environment() | (env or {})
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=env, cwd=cwd, text=True, start_new_session=True, **pipes) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            pytest.fail(f"{command} hung")
    return Outcome(process.returncode, out, err)


def no_figures():
    """A context in which reports have none. Drawing them is most of a small run."""
    return patch("pcov.report.result_page.drawings_for", return_value=())


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)


class Project:
    """A folder of boxes with its configuration, driven through the command line."""

    def __init__(self, folder, capsys=None):
        self.folder, self.config, self.capsys = folder, folder / "pcov.toml", capsys
        self.output = folder / "out"
        self.settings = {
            "input": {"paths": "sims/*/delta.npy", "box_size": 400.0, "assignment": "none", "redshift": 0.0},
            "bins": {"soft": [1, 2, 3], "hard": [4, 7, 10]},
            "theory": {"linear_power": LINEAR_TABLE},
            "fit": {},
            "covariance": {},
        }
        folder.mkdir(exist_ok=True)
        self.set()

    def box(self, index):
        return self.folder / "sims" / str(index) / "delta.npy"

    def with_boxes(self, count, nmesh=22, first=0):
        for index in range(first, first + count):
            self.box(index).parent.mkdir(parents=True, exist_ok=True)
            np.save(self.box(index), lognormal(nmesh, index))
        return self

    def set(self, **sections):
        """Change keys, by section. None removes one."""
        for section, keys in sections.items():
            self.settings.setdefault(section, {}).update(keys)
        lines = []
        for section, keys in self.settings.items():
            lines += [f"[{section}]", *(f"{k} = {toml_value(v)}" for k, v in keys.items() if v is not None)]
        self.config.write_text("\n".join(lines) + "\n")
        return self

    def pcov(self, command, *options):
        """In this process, which is quick."""
        return in_process(self.capsys, command, self.config, "--verbose", *options)

    def launch(self, command, *options, **how):
        return launch(command, self.config, "--verbose", *options, **how)

    def stored(self):
        return sorted((self.output / "measurements").glob("*.h5"))

    def measurements(self):
        return [pcov.load_measurement(path) for path in self.stored()]

    def covariance(self):
        return pcov.load(self.output / "covariance.h5")


def in_process(capsys, *arguments):
    try:
        code = main([str(argument) for argument in arguments])
    except SystemExit as stop:
        code = stop.code
    return Outcome(code, *capsys.readouterr())


def described(covariance):
    return labelled(covariance.made_by).describe(covariance)


def with_other(covariance, **details):
    return replace(covariance, details=replace(covariance.details, **details))


def with_response(covariance, factor):
    return replace(covariance, responses=covariance.responses._replace(response=factor * covariance.response))
