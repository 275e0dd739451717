"""Write a release's fixtures: `python make.py FOLDER`, with that release installed. They are never made again.

The folder's name is the release. Each pins what its release added.
"""

import contextlib
import pickle
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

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


folder = Path(sys.argv[1]).resolve()
assert folder.name == pcov.__version__
with contextlib.chdir(folder):
    kind = {"0.1.0": meshes, "0.2.0": galaxies}[folder.name]
    assert main(["mock", *kind(), "--workers", "1"]) == 0
    for command in ("measure", "fit"):
        assert main([command, "pcov.toml"]) == 0
    shutil.rmtree("runs")
    first = pcov.load_measurement(min(Path("out/measurements").iterdir()))
    Path("measurement.pickle").write_bytes(pickle.dumps(first))
    if kind is galaxies:
        Path("covariance.pickle").write_bytes(pickle.dumps(thinned(pcov.load("out/covariance.h5"))))
