"""The demo's boxes and configuration."""

import io
from pathlib import Path

import numpy as np

from pcov.errors import PcovError
from pcov.mocks.particle_mesh import ParticleMesh, painted_contrast
from pcov.parallel.pool import Pool
from pcov.pipeline.progress import log, map_on
from pcov.store.atomic import write_atomically
from pcov.theory.boltzmann import QUIJOTE, linear_spectrum
from pcov.theory.spectrum import Spectrum

BOXES = 25
_CODE = ParticleMesh(box_size=500.0, particles=128, force_mesh=128, omega_m=QUIJOTE.Omega_m)
_HEADING = "# Written by pcov demo."
_CONFIG = f"""{_HEADING}
output = "out"

[input]
paths = "boxes/*.npy"
box_size = 500.0
assignment = "PCS"
redshift = 0.0

[bins]
hard = {{ start = 3, stop = 45, step = 6 }}

[theory]
cosmology = "quijote"
"""


def _make_box(task: tuple[Path, int, Spectrum]) -> None:
    path, seed, linear = task
    content = io.BytesIO()
    np.save(content, painted_contrast(_CODE.run(linear, seed), _CODE.box_size, 128, "PCS"))
    write_atomically(path, content.getvalue())


def prepare_demo(folder: Path, pool: Pool) -> Path:
    """Make whatever is not there yet, and return the configuration's path."""
    config = folder / "pcov.toml"
    if not config.exists():
        write_atomically(config, _CONFIG.encode())
    elif not config.read_bytes().startswith(_HEADING.encode()):
        raise PcovError(f"{config} is not the demo's: give the demo an empty folder")
    paths = {seed: folder / "boxes" / f"{seed}.npy" for seed in range(BOXES)}
    linear = linear_spectrum(QUIJOTE, 0.0)
    tasks = [(path, seed, linear) for seed, path in paths.items() if not path.exists()]
    if tasks:
        log.info("simulating %d boxes of 500 Mpc/h with 128^3 particles", len(tasks))
        map_on(pool, "simulating", _make_box, tasks)
    return config
