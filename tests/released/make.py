"""Write a release's fixtures: `python make.py FOLDER`, with that release installed. They are never made again.

The folder's name is the release. Each pins what its release added.
"""

import contextlib
import os
import pickle
import shutil
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from routes import ROUTES

import pcov
from pcov.cli import main

MESHES = """[input]
paths = "runs/boxes/*/*.npy"
box_size = 400.0

[bins]
soft = [1, 2, 3]
hard = [3, 9, 15]

[theory]
linear_power = "power.txt"
fiducial_power = "power.txt"
"""
GALAXIES = """[input]
paths = "runs/boxes/*/galaxies.h5"
line_of_sight = "z"

[theory]
cosmology = "quijote"

[covariance]
randoms = {{ path = "randoms.fits", galaxies = {galaxies:.0f} }}
k_edges = {{ start = 0.06, stop = 0.3, step = 0.04 }}
"""


def meshes():
    Path("pcov.toml").write_text(MESHES)
    np.savetxt("power.txt", np.loadtxt(Path(__file__).parents[1] / "data/linear_power_z0.txt")[::4], "%.6e")
    return ["nbody", "runs", "--box-size", "400", "--nmesh", "40", "--count", "10"]


def galaxies():
    """The survey is 30 degrees square, and its randoms follow their density exactly."""
    random, count = np.random.default_rng(0), 10_000
    z = np.linspace(0.4, 0.6, 10_001)
    density = 1.13e-4 * np.exp(-2 * (z - 0.4))
    per_redshift = density * FlatLambdaCDM(100, 0.3175).differential_comoving_volume(z).value * np.radians(30) * 0.5
    nearer = np.append(0, np.cumsum((per_redshift[1:] + per_redshift[:-1]) / 2 * np.diff(z)))
    drawn = np.interp(random.uniform(0, nearer[-1], count), nearer, z)
    n = np.interp(drawn, z, density)
    columns = {"RA": random.uniform(150, 180, count), "DEC": np.degrees(np.arcsin(random.uniform(0, 0.5, count)))}
    columns |= {"Z": drawn, "NZ": n, "WEIGHT_FKP": 1 / (1 + 2e4 * n)}
    Table(columns, dtype=["f4"] * 5).write("randoms.fits")
    Path("pcov.toml").write_text(GALAXIES.format(galaxies=nearer[-1]))
    return ["galaxies", "runs", "--box-size", "350", "--nmesh", "90", "--redshift", "0.5", "--count", "5"]


def thinned(covariance):
    """With every 100th row of the window's longest table, which would else be most of a pickle."""
    long_modes = covariance.window.long_modes
    long_modes = replace(long_modes, k=long_modes.k[::100], spectra=long_modes.spectra[::100])
    return replace(covariance, window=replace(covariance.window, long_modes=long_modes))


def measure_and_fit():
    for command in ("measure", "fit"):
        assert main([command, "pcov.toml"]) == 0
    first = pcov.load_measurement(min(Path("out/measurements").iterdir()))
    Path("measurement.pickle").write_bytes(pickle.dumps(first))


def one_job(kind):
    assert main(["mock", *kind(), "--workers", "1"]) == 0
    measure_and_fit()
    shutil.rmtree("runs")
    if kind is galaxies:
        Path("covariance.pickle").write_bytes(pickle.dumps(thinned(pcov.load("out/covariance.h5"))))


def job_on(route):
    """The first box stays on disk, and the other inputs are deleted once they are measured."""
    Path("pcov.toml").write_text(route.config)
    for index in range(route.simulations):
        route.simulate(Path("runs"), index)
    for path in Path("runs").rglob("*"):
        os.utime(path, (1e9, 1e9))  # a file's time is part of its fingerprint, and an archive keeps whole seconds
    measure_and_fit()
    Path("covariance.pickle").write_bytes(pickle.dumps(pcov.load("out/covariance.h5")))
    for folder in {path.parent for path in Path("runs").rglob("*.*")} - {Path("runs/boxes/0")}:
        shutil.rmtree(folder)


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def every_route():
    """In one archive, since measurements, results and pickles repeat each other's windows."""
    with tarfile.open("routes.tar.xz", "w:xz", preset=9) as archive:
        for name, route in ROUTES.items():
            Path(name).mkdir()
            with contextlib.chdir(name):
                job_on(route)
            archive.add(name, filter=anonymous)
            shutil.rmtree(name)


folder = Path(sys.argv[1]).resolve()
assert folder.name == pcov.__version__
with contextlib.chdir(folder):
    {"0.1.0": lambda: one_job(meshes), "0.2.0": lambda: one_job(galaxies), "0.3.0": every_route}[folder.name]()
