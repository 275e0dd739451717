"""Writing mock surveys as ordinary inputs, with a configuration that runs on them."""

import io
from functools import cache, partial
from pathlib import Path

from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.mocks.cut_sky import CutSky, Seen, angles
from pcov.mocks.light_cone import CELL, redshift_at
from pcov.mocks.linear_today import linear_today
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline.mocking import claim, require_few_enough, require_possible_density
from pcov.progress import log
from pcov.theory.cosmology import QUIJOTE

USUAL_BOX = CutSky().box_size
_BOX_RANGE = 400, 3500  # Mpc/h; the largest reaches z = 1.4
_RANDOMS_A_GALAXY, _BYTES_A_SITE = 10, 450  # at the usual density
_CONFIG = f"""# Written by pcov, for the mock surveys in this folder.
output = "out"

[input]
paths = "surveys/*/galaxies.fits"
randoms = "randoms.fits"
Omega_m = {QUIJOTE.Omega_m}
normalisation = "mesh"

[bins]
k_max = 0.2

[theory]
cosmology = "quijote"
"""
_sky = cache(CutSky)  # a worker lays out its sites once


def _make(side: int, density: float | None, task: tuple[bool, list[int], Path]) -> None:
    is_randoms, seed, path = task
    sky = _sky(side, mean_density=density)
    _write(path, sky.randoms(_randoms_a_galaxy(sky), seed) if is_randoms else sky.galaxies(linear_today(), seed))


def _randoms_a_galaxy(sky: CutSky) -> float:
    """A sparse survey keeps the usual density of randoms, which its window needs."""
    return _RANDOMS_A_GALAXY * max(CutSky().peak_density / sky.peak_density, 1.0)


def _write(path: Path, seen: Seen) -> None:
    from astropy.table import Table

    ra, dec = angles(seen.positions)
    z = redshift_at((seen.positions**2).sum(axis=1) ** 0.5)
    columns = {
        "RA": ra % 360,
        "DEC": dec,
        "Z": z,
        "NZ": seen.density,
        "WEIGHT_FKP": seen.fkp,
        "WEIGHT": seen.systematic,
    }
    table = Table({name: values.astype("f4") for name, values in columns.items()}, units={"RA": "deg", "DEC": "deg"})
    table.write(content := io.BytesIO(), format="fits")
    write_atomically(path, content.getvalue())


def write_surveys(
    folder: Path, count: int, seed: int, pool: Pool, box_size: float = USUAL_BOX, density: float | None = None
) -> Path:
    """Make whatever is not there yet, from boxes of about this size. Returns the configuration."""
    require_few_enough(count)
    if not _BOX_RANGE[0] <= box_size <= _BOX_RANGE[1]:
        raise PcovError(
            f"a mock survey is cut from a box of {_BOX_RANGE[0]} to {_BOX_RANGE[1]} Mpc/h: correct --box-size"
        )
    side = 4 * round(box_size / CELL / 4)
    sky = CutSky(side, mean_density=density)
    if density is not None:
        require_possible_density(density, sky.volume)
    denser = max(sky.peak_density / CutSky().peak_density, 1.0)
    if (need := _BYTES_A_SITE * side**3 * denser) > pool.memory_per_worker():
        raise PcovError(
            f"one mock needs about {need / 1e9:.3g} GB, more than a worker has: use fewer, or a smaller box"
            + ", or a lower density" * (denser > 1)
        )
    claim(folder, {"kind": "survey", "box_size": side * CELL, "seed": seed} | ({"density": density} if density else {}))
    paths = {index: folder / "surveys" / str(index) / "galaxies.fits" for index in range(count)}
    lacking = {index: path for index, path in paths.items() if not path.exists()}
    log.info("mocks: %d to make, %d already made", len(lacking), count - len(lacking))
    tasks = [(False, [seed, index], path) for index, path in lacking.items()]
    if not (randoms := folder / "randoms.fits").exists():
        tasks.insert(0, (True, [seed], randoms))
    map_on(pool, "simulating", partial(_make, side, density), tasks)
    if not (config := folder / "pcov.toml").exists():
        write_atomically(config, _CONFIG.encode())
    return config
