"""A small job on each route of 0.3.0: its configuration, and how its inputs are simulated.

make.py ran these with that release. The tests simulate one more input, to resume each job with today's code.
"""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from pcov.cli import main

THEORY = '[theory]\ncosmology = "quijote"\n'
MATTER = f"""[input]
paths = "runs/boxes/*/*.npy"
box_size = 400.0

[bins]
soft = [1, 2, 3]
hard = [3, 7, 11]

{THEORY}
[fit]
method = "regression"

[covariance]
window = "sphere"
volume = 1e9
mixing = false
"""
TRACERS = f"""[input]
paths = "runs/boxes/*/galaxies.h5"
line_of_sight = "xyz"

[bins]
soft = [1, 2, 3]
hard = [3, 7, 11]
ells = [0, 2]

{THEORY}
[fit]
method = "regression"

[covariance]
volume = 1e9
mixing = false
"""
FOOTPRINT = f"""[input]
paths = "runs/boxes/*/galaxies.h5"
line_of_sight = "z"

[bins]
soft = [1, 2, 3]
hard = [3, 7, 11]
ells = [0, 2]

{THEORY}
[fit]
method = "regression"

[covariance]
randoms = {{ path = "../../0.2.0/randoms.fits", galaxies = 18703, normalisation = "mesh" }}
k_edges = {{ start = 0.07, stop = 0.22, step = 0.05 }}
box_volume = 8e9
"""
FIELDS = f"""[input]
line_of_sight = "z"

[input.fields.galaxies]
paths = "runs/boxes/*/galaxies.h5"

[input.fields.haloes]
paths = "runs/boxes/*/haloes.h5"

[bins]
soft = [1, 2, 3]
hard = [3, 7, 11]
ells = [0, 2]

{THEORY}
[covariance]
volume = 1e9
mixing = false
"""
SURVEY = f"""[input]
paths = "runs/*/galaxies*.fits"
randoms = "{{folder}}/randoms*.fits"
Omega_m = 0.3175
normalisation = "mesh"

[bins]
k_max = 0.1
ells = [0, 2]

{THEORY}"""
# Without input.normalisation, which 0.3.0 took to be "density".
CAPS = SURVEY.replace('normalisation = "mesh"\n', "")
RECONSTRUCTED = SURVEY.replace("Omega_m", 'shifted_randoms = "{folder}/shifted.fits"\nOmega_m')


def mock(kind, folder, count, *flags):
    assert main(["mock", kind, str(folder), "--count", str(count), *map(str, flags), "--workers", "1"]) == 0


def matter_box(runs, index):
    _box("nbody", runs, index, "--box-size", 400, "--nmesh", 30, "--steps", 3)


def galaxy_box(runs, index):
    _box("galaxies", runs, index, "--box-size", 300, "--nmesh", 64, "--steps", 3, "--redshift", 0.5)


def _box(kind, runs, index, *flags):
    with tempfile.TemporaryDirectory() as scratch:
        mock(kind, scratch, 1, "--seed", index, *flags)
        shutil.copytree(Path(scratch, "boxes/0"), runs / "boxes" / str(index))


def _sky(seed):
    """The galaxies of 0.04 (Gpc/h)³, and their own randoms."""
    with tempfile.TemporaryDirectory() as scratch:
        mock("survey", scratch, 1, "--seed", seed, "--box-size", 620)
        return [Table.read(Path(scratch, name), memmap=False) for name in ("surveys/0/galaxies.fits", "randoms.fits")]


def _write(folder, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.write(folder / f"{name}.fits")


def survey(runs, index):
    galaxies, randoms = _sky(index)
    _write(runs / str(index), galaxies=galaxies, randoms=randoms)


def two_caps(runs, index):
    north, south = _sky(index), _sky(100 + index)
    for table in south:
        table["RA"] = (table["RA"] + 180) % 360
    _write(runs / str(index), galaxies_NGC=north[0], randoms_NGC=north[1], galaxies_SGC=south[0], randoms_SGC=south[1])


def reconstructed_survey(runs, index):
    """One smooth shift of galaxies and randoms alike stands for a reconstruction."""
    galaxies, randoms = _sky(index)
    shifted = randoms.copy()
    for table in (galaxies, shifted):
        table["Z"] += 0.001 * np.sin(np.radians(20 * table["DEC"].value))
    _write(runs / str(index), galaxies=galaxies, randoms=randoms, shifted=shifted)


class Route(NamedTuple):
    config: str
    simulate: Callable[[Path, int], None]
    simulations: int
    measurements: int


ROUTES = {
    "matter": Route(MATTER, matter_box, 4, 4),
    "tracers": Route(TRACERS, galaxy_box, 3, 3),
    "footprint": Route(FOOTPRINT, galaxy_box, 3, 3),
    "fields": Route(FIELDS, galaxy_box, 3, 3),
    "survey": Route(SURVEY, survey, 1, 1),
    "caps": Route(CAPS, two_caps, 1, 2),
    "reconstructed": Route(RECONSTRUCTED, reconstructed_survey, 1, 1),
}
