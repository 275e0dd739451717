"""A survey of DESI's size, from FITS: 3 million galaxies and 100 million randoms, in 20 (Gpc/h)³ and one piece."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.table import Table

import pcov
from pcov.theory.cosmology import QUIJOTE
from tests.benchmarks.timing import CACHE, table
from tests.support.helpers import LINEAR_TABLE, Project, launch

GALAXIES, FILES, IN_A_FILE = 3_000_000, 20, 5_000_000
ROUNDS = 3
_Z, _RA, _SINES = np.linspace(0.4, 1.1, 2000), (90, 300), np.sin(np.radians([-15, 70]))
_WITH_PEAK = """
import os, sys
from pcov.cli import main
assert main(sys.argv[1:]) == 0
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print("peak", peak, os.times().system)
"""


def _shells():
    return np.radians(np.ptp(_RA)) * np.ptp(_SINES) / 3 * np.gradient(QUIJOTE.comoving_distance(_Z) ** 3)


def catalogue(name, count, seed):
    """Unclustered, which costs the same. The density falls by 4 from the near end to the far one."""
    if not (path := CACHE / "desi" / f"{name}.fits").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        random, density = np.random.default_rng(seed), np.exp(-2 * _Z)
        density *= GALAXIES / (density @ _shells())
        z = np.interp(random.uniform(0, GALAXIES, count), np.cumsum(density * _shells()), _Z)
        columns = {"RA": random.uniform(*_RA, count), "DEC": np.degrees(np.arcsin(random.uniform(*_SINES, count)))}
        columns |= {"Z": z, "WEIGHT_FKP": 1 / (1 + 1e4 * np.interp(z, _Z, density))}
        Table({key: values.astype("f4") for key, values in columns.items()}).write(
            path.with_stem("partial"), overwrite=True
        )
        path.with_stem("partial").rename(path)
    return path


def timed(project, command, ranks=None):
    """Seconds; the most of them that a process spent in the kernel; and the largest process's peak in GB."""
    start = time.perf_counter()
    said = launch(command, project.config, ranks=ranks, program=("-c", _WITH_PEAK), timeout=3600).succeeded()
    printed = [line.split()[1:] for line in said.out.splitlines() if line.startswith("peak")]
    peak, kernel = np.array(printed, float).max(axis=0)
    return time.perf_counter() - start, kernel, peak * 1024 / 1e9


def summary(runs):
    """The best run's times, the slowest run's seconds, and the highest peak."""
    seconds, kernel, peaks = np.transpose(runs)
    return seconds.min(), kernel[seconds.argmin()], seconds.max(), peaks.max()


def run():
    randoms = [catalogue(f"randoms-{seed}", IN_A_FILE, seed) for seed in range(FILES)]
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        keys = {"paths": catalogue("galaxies", GALAXIES, FILES), "Omega_m": QUIJOTE.Omega_m, "normalisation": "mesh"}
        project.settings = {"input": keys, "theory": {"linear_power": LINEAR_TABLE}}
        project.set(covariance={"k_edges": {"start": 0.02, "stop": 0.3, "step": 0.005}})
        runs = {(FILES // 10, None): [], (FILES, None): [], (FILES, 2): []}
        for (files, ranks), of_case in ROUNDS * list(runs.items()):
            shutil.rmtree(project.output, ignore_errors=True)
            project.set(input={"randoms": randoms[:files]})
            of_case.append(timed(project, "measure", ranks))
        rows = [
            ["measure", f"{files * IN_A_FILE:,}", ranks or 1, *summary(of_case)]
            for (files, ranks), of_case in runs.items()
        ]
        rows.append(["fit", "", 1, *summary([timed(project, "fit")])])
        volume = pcov.load(project.output / "covariance.h5").volume
    title = f"{GALAXIES:,} galaxies in {_shells().sum() / 1e9:.1f} (Gpc/h)^3, of which {volume / 1e9:.1f} are effective"
    measured = ["seconds", "of those, in the kernel", "slowest run", "GB, largest process"]
    table(title, ["command", "randoms", "ranks", *measured], rows)
