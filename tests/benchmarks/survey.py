"""From randoms over a footprint as large as BOSS's to a matrix of 3 x 80 rows, and then to other bins."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

from tests.benchmarks.timing import CACHE, table
from tests.support.helpers import Project

_FIT = """
import sys
from pcov.cli import main
assert main(["fit", sys.argv[1]]) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def randoms_file(count):
    """9,400 square degrees in two caps, from z = 0.2 to 0.75; and the number of galaxies."""
    z, caps = np.linspace(0.2, 0.75, 5000), np.array([[110, 260, -2, 50], [-40, 40, -8, 25]])
    n, heights = 4e-4 * np.exp(-(((z - 0.45) / 0.18) ** 2)), np.sin(np.radians(caps[:, 2:]))
    areas = np.radians(caps[:, 1] - caps[:, 0]) * (heights[:, 1] - heights[:, 0])
    shells = FlatLambdaCDM(100, 0.3175).differential_comoving_volume(z).value * areas.sum() * (z[1] - z[0])
    galaxies = np.cumsum(n * shells)
    if not (path := CACHE / f"randoms-{count}.fits").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        random = np.random.default_rng(0)
        cap = (random.random(count) > areas[0] / areas.sum()).astype(int)
        drawn = np.interp(random.uniform(0, galaxies[-1], count), galaxies, z)
        density = np.interp(drawn, z, n)
        columns = {
            "RA": random.uniform(*caps[cap, :2].T) % 360,
            "DEC": np.degrees(np.arcsin(random.uniform(*heights[cap].T))),
            "Z": drawn,
            "NZ": density,
            "WEIGHT_FKP": 1 / (1 + 1e4 * density),
        }
        Table(columns).write(path.with_stem("partial"), overwrite=True)
        path.with_stem("partial").rename(path)
    return path, float(galaxies[-1])


def fitted(project, step):
    project.set(covariance={"k_edges": {"start": 0.0, "stop": 0.4, "step": step}})
    start = time.perf_counter()
    said = subprocess.run([sys.executable, "-c", _FIT, project.config], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    return time.perf_counter() - start, int(said.stdout.split()[-1]) * 1024 / 1e9


def run():
    rows, random = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder)).set(
            input={"paths": "*.npy", "box_size": 1000.0, "assignment": None, "redshift": 0.5},
            bins={"soft": [1, 2, 3, 4, 5], "hard": list(range(5, 66, 10))},
            theory={"linear_power": None, "cosmology": "quijote"},
        )
        for index in range(25):
            centres = random.random((100_000, 3)) * 1000
            np.save(project.folder / f"{index}.npy", centres[random.integers(len(centres), size=300_000)])
        project.set(input={"line_of_sight": "z", "shifted": True}).launch("measure", "--workers", 2).succeeded()
        for count in (10**6, 10**7):
            path, galaxies = randoms_file(count)
            project.set(covariance={"randoms": {"path": path, "galaxies": galaxies, "normalisation": "mesh"}})
            rows.append([f"{count:,}", *fitted(project, 0.005), fitted(project, 0.004)[0]])
    table("A survey", ["Randoms", "Seconds, 3 x 80 rows", "GB", "Seconds, then 3 x 100"], rows)
