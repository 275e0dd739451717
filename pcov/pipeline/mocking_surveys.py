"""Writing mock surveys as ordinary inputs, with a configuration that runs on them."""

import io
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from pcov.core.rows import UNNAMED
from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.mocks.cut_sky import CutSky, Seen, angles
from pcov.mocks.light_cone import CELL, redshift_at
from pcov.mocks.linear_today import linear_today
from pcov.mocks.samples import RECONSTRUCTED, Kind, MockSample, MockSamples
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline.mocking import claim, require_few_enough, require_possible_density
from pcov.progress import log
from pcov.sources.survey.keys import OWN_FOLDER
from pcov.theory.cosmology import QUIJOTE

USUAL_BOX = CutSky().box_size
_BOX_RANGE = 400, 3500  # Mpc/h; the largest reaches z = 1.4
_RANDOMS_A_GALAXY, _BYTES_A_SITE = 10, 450  # at the usual density
_CONFIG = f"""# Written by pcov, for the mock surveys in this folder.
output = "out"

[input]
{{files}}Omega_m = {QUIJOTE.Omega_m}
normalisation = "mesh"
{{samples}}
[bins]
k_max = 0.2
{{pairs}}
[theory]
cosmology = "quijote"
"""
_BLOCKS = """
[[covariance.blocks]]
statistic = "power"
fields = ["pre", "pre"]

[[covariance.blocks]]
statistic = "correlation"
fields = ["post", "post"]
ells = [0, 2]
edges = { start = 48, stop = 152, step = 4 }
"""


class _FileNames(NamedTuple):
    """Of one sample. The unshifted randoms serve every mock, and the others are in each one's folder."""

    galaxies: str
    randoms: str
    shifted_randoms: str | None = None

    @property
    def as_keys(self) -> str:
        keys = f'paths = "surveys/*/{self.galaxies}"\nrandoms = "{self.randoms}"\n'
        return keys + f'shifted_randoms = "{OWN_FOLDER}/{self.shifted_randoms}"\n' * bool(self.shifted_randoms)


@dataclass(frozen=True)
class _Suite:
    """The mocks of one folder."""

    folder: Path
    sky: CutSky
    seed: int
    kind: Kind | None

    @cached_property
    def _samples(self) -> MockSamples | None:
        return self.kind and MockSamples(self.kind, self.sky, _randoms_a_galaxy(self.sky), (self.seed,))

    @cached_property
    def _names(self) -> dict[str, _FileNames]:
        plain = _FileNames("galaxies.fits", "randoms.fits")
        if self._samples is None:
            return {UNNAMED: plain}
        if self.kind == "reconstruction":
            shifted = _FileNames("galaxies_recon.fits", plain.randoms, "randoms_recon.fits")
            return {field: shifted if field == RECONSTRUCTED else plain for field in self._samples.names}
        return {field: _FileNames(f"{field}_galaxies.fits", f"{field}_randoms.fits") for field in self._samples.names}

    @property
    def config(self) -> str:
        if UNNAMED in self._names:
            return _CONFIG.format(files=self._names[UNNAMED].as_keys, samples="", pairs="")
        samples = "".join(f"\n[input.fields.{field}]\n{names.as_keys}" for field, names in self._names.items())
        if self.kind == "reconstruction":
            return _CONFIG.format(files="", samples=samples, pairs="s_max = 152\n") + _BLOCKS
        return _CONFIG.format(files="", samples=samples, pairs="")

    def _folder_of(self, index: int) -> Path:
        return self.folder / "surveys" / str(index)

    def has_randoms(self) -> bool:
        return all((self.folder / names.randoms).exists() for names in self._names.values())

    def has_mock(self, index: int) -> bool:
        own = [name for names in self._names.values() for name in (names.galaxies, names.shifted_randoms) if name]
        return all((self._folder_of(index) / name).exists() for name in own)

    def write_randoms(self) -> None:
        if self._samples:
            randoms = self._samples.randoms
        else:
            randoms = {UNNAMED: self.sky.randoms(_randoms_a_galaxy(self.sky), [self.seed])}
        for name, seen in {self._names[field].randoms: seen for field, seen in randoms.items()}.items():
            _write(self.folder / name, seen)

    def write_mock(self, index: int) -> None:
        universe = linear_today(), [self.seed, index]
        if self._samples:
            samples = self._samples.samples(*universe)
        else:
            samples = {UNNAMED: MockSample(self.sky.galaxies(*universe))}
        for field, (galaxies, shifted) in samples.items():
            names = self._names[field]
            _write(self._folder_of(index) / names.galaxies, galaxies)
            if shifted and names.shifted_randoms:
                _write(self._folder_of(index) / names.shifted_randoms, shifted)


@lru_cache(maxsize=1)
def _workers_own(suite: _Suite) -> _Suite:
    """A worker lays out its sites once, and they are never sent with a task."""
    return replace(suite, sky=replace(suite.sky))


def _make(suite: _Suite, index: int | None) -> None:
    """A mock, or else the randoms."""
    suite = _workers_own(suite)
    if index is None:
        suite.write_randoms()
    else:
        suite.write_mock(index)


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
    folder: Path,
    count: int,
    seed: int,
    pool: Pool,
    box_size: float = USUAL_BOX,
    density: float | None = None,
    kind: Kind | None = None,
) -> Path:
    """Make whatever is not there yet, from boxes of about this size. With a `kind`, each has two samples.

    Returns the configuration.
    """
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
    populations = 2 if kind == "tracers" else 1
    if (need := _BYTES_A_SITE * side**3 * denser * populations) > pool.memory_per_worker():
        raise PcovError(
            f"one mock needs about {need / 1e9:.3g} GB, more than a worker has: use fewer, or a smaller box"
            + ", or a lower density" * (denser > 1)
        )
    asked = {key: value for key, value in {"density": density, "samples": kind}.items() if value}
    claim(folder, {"kind": "survey", "box_size": side * CELL, "seed": seed} | asked)

    suite = _Suite(folder, sky, seed, kind)
    lacking = [index for index in range(count) if not suite.has_mock(index)]
    log.info("mocks: %d to make, %d already made", len(lacking), count - len(lacking))
    map_on(pool, "simulating", partial(_make, suite), lacking if suite.has_randoms() else [None, *lacking])
    if not (config := folder / "pcov.toml").exists():
        write_atomically(config, suite.config.encode())
    return config
