"""Writing mock skies as HEALPix files, with a configuration that runs on them."""

import io
from pathlib import Path

import numpy as np

from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.mocks.skies import MockSkies, MockSky
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline.mocking import claim, require_few_enough

_SEEN = 1 / 3  # of the sky
_BYTES_A_PIXEL = 250
_CONFIG = """# Written by pcov, for the mocks in this folder. Each sky also has shear.fits and clusters.fits.
output = "out"

[input]
paths = "skies/*/kappa.fits"
mask = "mask.fits"

[bins]
ell_max = {ell_max}

[covariance]
ell_edges = {{ start = {step}, stop = {stop}, step = {step} }}
"""


def _write(path: Path, columns: dict[str, np.ndarray], nside: int) -> None:
    from astropy.table import Table

    header = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": nside, "INDXSCHM": "IMPLICIT", "COORDSYS": "C"}
    table = Table({name: values.astype(np.float32) for name, values in columns.items()}, meta=header)
    table.write(content := io.BytesIO(), format="fits")
    write_atomically(path, content.getvalue())


def _make(task: tuple[MockSkies, list[int], Path]) -> None:
    skies, seed, path = task
    sky = MockSky(skies, seed)
    _write(path.with_name("shear.fits"), {"GAMMA1": sky.shear[0], "GAMMA2": sky.shear[1]}, skies.nside)
    _write(path.with_name("clusters.fits"), {"Y": sky.clusters}, skies.nside)
    _write(path, {"KAPPA": sky.convergence}, skies.nside)  # last, for it marks the sky as done


def write_skies(folder: Path, nside: int, count: int, seed: int, pool: Pool) -> Path:
    """Make whatever is not there yet. Returns the configuration."""
    require_few_enough(count)
    skies = MockSkies(nside)
    if (need := _BYTES_A_PIXEL * skies.sphere.pixels) > pool.memory_per_worker():
        raise PcovError(f"one mock needs about {need / 1e9:.3g} GB, more than a worker has: lower --nside or --workers")
    claim(folder, {"kind": "maps", "nside": nside, "seed": seed})
    if not (mask := folder / "mask.fits").exists():
        _write(mask, {"MASK": skies.cap(_SEEN)}, nside)
    paths = (folder / "skies" / str(index) / "kappa.fits" for index in range(count))
    tasks = [(skies, [seed, index], path) for index, path in enumerate(paths) if not path.exists()]
    map_on(pool, "making skies", _make, tasks)
    if not (config := folder / "pcov.toml").exists():
        step = max(nside // 6, 4)
        write_atomically(config, _CONFIG.format(ell_max=2 * nside, step=step, stop=2 * nside // step * step).encode())
    return config
