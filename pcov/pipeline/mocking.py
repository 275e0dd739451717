"""Writing mocks as ordinary inputs, with a configuration that runs on them."""

import dataclasses
import io
import json
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from pcov.binning import Bins, bin_centres
from pcov.config.draft import toml_value
from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.mocks.haloes import MockTracers, finder_memory
from pcov.mocks.recipe import Recipe, Universe
from pcov.painting import tracer_painter
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.progress import log
from pcov.sources.box.draft import suggested_bins
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.estimators import measure_mesh
from pcov.sources.box.reading.streams import array_stream
from pcov.theory.cosmology import QUIJOTE
from pcov.theory.expansion import shift_per_velocity
from pcov.theory.spectrum import Spectrum
from pcov.validation.references import DELTA_B

DEMO_BOXES = 25
_MOST_BOXES = 100_000
_FEWEST_GALAXIES, _HIGHEST_DENSITY = 100, 0.1  # in a mock; (h/Mpc)³
_DEMO_BINS = {"start": 3, "stop": 45, "step": 6}
_GALAXY_DEMO_BINS = {"start": 3, "stop": 43, "step": 5}
_GALAXIES, _HALOES = "galaxies.h5", "haloes.h5"
_CONFIG = """# Written by pcov, for the mocks in this folder.
output = "out"

[input]
paths = "boxes/*/{name}"
{reading}

[bins]
{soft}hard = {hard}

[theory]
cosmology = "quijote"
"""
_PAPERS_FIT = """
[fit]
method = "likelihood"  # the paper's. The default, "regression", is less noisy
"""
_READING_MESHES = """box_size = {recipe.box_size}
assignment = "{recipe.assignment}"
redshift = {recipe.redshift}"""
_READING_GALAXIES = """line_of_sight = "z"
nmesh = {recipe.nmesh}"""


def _mesh_name(recipe: Recipe) -> str:
    return f"df_m_{recipe.nmesh}_{recipe.assignment}_z={recipe.redshift:g}.npy"


def _make(task: tuple[Recipe, Spectrum, list[int], float, Path]) -> None:
    recipe, spectrum, seed, background, path = task
    delta = recipe.field(spectrum, seed, background)
    if background:
        # A separate universe is wanted for its spectrum. That is written first: the mesh marks the run as done.
        nyquist = recipe.nmesh // 2
        setup = Setup(recipe.box_size, recipe.nmesh, recipe.assignment, Bins((1, 2), (1, nyquist)))
        edges, power = np.arange(1, nyquist + 1), measure_mesh(array_stream(delta), setup).power_in
        np.savetxt(table := io.BytesIO(), np.column_stack([setup.fundamental * bin_centres(edges), power(edges)]))
        write_atomically(path.with_name(f"Pk_m_z={recipe.redshift:g}.txt"), table.getvalue())
    np.save(content := io.BytesIO(), delta)
    write_atomically(path, content.getvalue())


def _make_galaxies(density: float | None, task: tuple[Recipe, Spectrum, list[int], float, Path]) -> None:
    recipe, spectrum, seed, background, path = task
    universe = Universe(recipe, spectrum, seed, background)
    _write_sample(path.with_name(_HALOES), universe.haloes, recipe)
    galaxies = universe.galaxies if density is None else universe.galaxies_at(density)
    _write_sample(path, galaxies, recipe)  # last, for it marks the run as done


def _write_sample(path: Path, sample: MockTracers, recipe: Recipe) -> None:
    z = recipe.redshift
    columns = {
        "position": (sample.positions, "Mpc/h"),
        "velocity": (sample.shifts / shift_per_velocity(z, QUIJOTE.expansion_rate(z)), "km/s"),
        "mass": (sample.masses, "Msun/h"),
    }
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(box_size=recipe.box_size, length_unit="Mpc/h", redshift=z, Omega_m=QUIJOTE.Omega_m)
        for name, (values, unit) in columns.items():
            file.create_dataset(name, data=values, dtype="f4").attrs["unit"] = unit
    write_atomically(path, content.getvalue())


def claim(folder: Path, description: dict) -> None:
    """Boxes made one way must not be taken up by a run that asks for another."""
    record, wanted = folder / "mocks.json", json.dumps(description, indent=1).encode()
    if record.exists() and record.read_bytes() != wanted:
        raise PcovError(
            f"{folder} holds mocks made with other settings, listed in {record}: repeat those, or use a new folder"
        )
    if not record.exists() and (folder / "pcov.toml").exists():
        raise PcovError(f"{folder} already has a pcov.toml that is not for mocks: use a new folder")
    write_atomically(record, wanted)


def require_few_enough(count: int) -> None:
    if count > _MOST_BOXES:
        raise PcovError(f"--count {count} is past the limit of {_MOST_BOXES:,} mocks: ask for fewer")


def require_possible_density(density: float, volume: float) -> None:
    if not 0 < density <= _HIGHEST_DENSITY:
        raise PcovError(f"--density {density:g} is no density of galaxies: give it in (h/Mpc)^3, such as 3e-4")
    if density * volume < _FEWEST_GALAXIES:
        raise PcovError(
            f"--density {density:g} leaves a mock about {density * volume:.2g} galaxies, and it needs "
            f"{_FEWEST_GALAXIES}: raise --density or --box-size"
        )


def _require_particles_for(density: float, recipe: Recipe) -> None:
    """Galaxies on most of the particles would have the lattice's pattern, and too little shot noise."""
    require_possible_density(density, recipe.box_size**3)
    if recipe.particles < (needed := int(np.ceil(np.cbrt(2 * density) * recipe.box_size))):
        raise PcovError(
            f"--density {density:g} needs two particles for each galaxy, which is {needed} a side and not "
            f"{recipe.particles}: raise --particles, or lower --box-size"
        )


def write_mocks(
    folder: Path,
    recipe: Recipe,
    count: int,
    seed: int,
    pool: Pool,
    separate_universes: bool = False,
    hard: dict | None = None,
    galaxies: bool = False,
    density: float | None = None,
    papers_fit: bool = False,
) -> Path:
    """Make whatever is not there yet. Returns the configuration; or, for separate universes, the folder."""
    require_few_enough(count)
    if density is not None and not galaxies:
        raise PcovError("--density is that of galaxies, and these are meshes: use `pcov mock galaxies`, or remove it")
    if density is not None:
        _require_particles_for(density, recipe)
    if (need := recipe.memory + galaxies * finder_memory(recipe.box_size)) > pool.memory_per_worker():
        raise PcovError(
            f"one mock needs about {need / 1e9:.3g} GB, more than a worker has: use fewer, or less resolution"
            + ", or a smaller box" * galaxies
        )
    description = dataclasses.asdict(recipe) | {"seed": seed, "separate_universes": separate_universes}
    claim(folder, description | ({"galaxies": True} if galaxies else {}) | ({"density": density} if density else {}))
    file_name = _GALAXIES if galaxies else _mesh_name(recipe)
    sets = {"DC_p": DELTA_B, "DC_m": -DELTA_B} if separate_universes else {"boxes": 0.0}
    runs = [
        (i, background, folder / name / str(i) / file_name) for i in range(count) for name, background in sets.items()
    ]
    lacking = [(index, background, path) for index, background, path in runs if not path.exists()]
    log.info("mocks: %d to make, %d already made", len(lacking), len(runs) - len(lacking))
    if lacking:
        spectrum = recipe.input_spectrum()
        map_on(
            pool,
            "simulating",
            partial(_make_galaxies, density) if galaxies else _make,
            [(recipe, spectrum, [seed, i], background, path) for i, background, path in lacking],
        )
    if separate_universes:
        return folder
    if not (config := folder / "pcov.toml").exists():
        soft, suggested = suggested_bins(
            recipe.box_size, recipe.nmesh, tracer_painter.ASSIGNMENT if galaxies else recipe.assignment
        )
        reading = (_READING_GALAXIES if galaxies else _READING_MESHES).format(recipe=recipe)
        soft_key = f"soft = {soft}\n" if soft else ""
        text = _CONFIG.format(name=file_name, reading=reading, soft=soft_key, hard=toml_value(hard or suggested))
        write_atomically(config, (text + _PAPERS_FIT * papers_fit).encode())
    return config


def write_demo(folder: Path, pool: Pool, galaxies: bool = False) -> Path:
    if galaxies:
        return write_mocks(folder, Recipe(particles=64), DEMO_BOXES, 0, pool, hard=_GALAXY_DEMO_BINS, galaxies=True)
    return write_mocks(folder, Recipe(), DEMO_BOXES, 0, pool, hard=_DEMO_BINS, papers_fit=True)
