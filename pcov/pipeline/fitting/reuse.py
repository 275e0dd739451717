"""The slow parts of a fit that new bins or a new window do not change: the CLASS run, and the sampling."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Sequence
from functools import lru_cache, partial
from importlib.metadata import distributions
from pathlib import Path

from pcov.config import Analysis, Config, ConfigFile
from pcov.errors import InputError
from pcov.formats.file_access import version_of
from pcov.pipeline.box_set import ledger_of
from pcov.progress import log
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.likelihood import soft_linear_power
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics
from pcov.statistics.power.fit import Fit
from pcov.store import covariance_file as stored_covariance
from pcov.store.kept import kept_solution, kept_window
from pcov.theory.boltzmann import Solved, solve
from pcov.theory.cosmology import Cosmology
from pcov.theory.spectrum import Spectrum
from pcov.version import __version__
from pcov.window.mask import Mask
from pcov.window.reading.randoms_window import files_of_randoms, window_of_randoms
from pcov.window.target import Target
from pcov.window.window import Window

# The order in which earlier releases digested these keys, so that their results stay current.
_DIGESTED_FIRST = {key: place for place, key in enumerate(["galaxies", "columns", "dataset", "z_range", "shot_noise"])}


def kept_linear_power(config: ConfigFile, redshift: float | None, tracers: bool) -> Spectrum | None:
    return config.linear_power(redshift, tracers, partial(_solved, ledger_of(config).linear_power))


def _solved(path: Path, cosmology: Cosmology, redshift: float) -> Solved:
    installed = [each.version for each in distributions(name="classy")]  # a hand-built one may not say
    origin = repr((cosmology, float(redshift), installed[:1], __version__))
    return kept_solution(path, origin, partial(solve, cosmology, redshift))


def sampling_digest(measurements: Sequence[Measurement], plan: FitPlan) -> str | None:
    """Of all that the likelihood is given. None if it is not used."""
    if plan.method != "likelihood" or plan.linear is None:
        return None
    digest = hashlib.sha256(repr((plan.options, plan.soft_bins, plan.setup.volume, __version__)).encode())
    for values in (
        *vars(BinnedStatistics.of([box.with_bins(plan.setup.bins) for box in measurements], plan.estimator)).values(),
        soft_linear_power(plan.linear, plan.setup),
    ):
        digest.update(values.tobytes())
    return digest.hexdigest()[:16]


def earlier_sampling(config: Config, plan: FitPlan, digest: str | None) -> Fit | None:
    with contextlib.suppress(InputError):
        if digest is not None:
            earlier = stored_covariance.load(ledger_of(config).covariance)
            took_every_bin = earlier.observed.q_max == plan.q_max  # a drift may have cut one
            if earlier.settings.get("provenance", {}).get("sampling") == digest and took_every_bin:
                return earlier.fits["likelihood"]
    return None


def kept_survey(config: ConfigFile, setup: Setup) -> Target:
    survey = config.covariance.survey(config.root)
    if config.covariance.randoms:
        origin = randoms_digest(config, config.root)
    elif isinstance(survey.geometry, Mask):
        origin = f"{mask_digest(survey.geometry)} {survey.geometry.sides.tolist()} {setup.axis}"
    else:
        return survey

    def computed() -> Window:
        log.info("computing the survey's window")
        return window_of_randoms(config, config.root) if config.covariance.randoms else survey.window(setup)

    window = kept_window(ledger_of(config).window, f"{origin} {__version__}", computed)
    return dataclasses.replace(survey, geometry=window)


def mask_digest(mask: Mask) -> str:
    digest = hashlib.sha256(repr(mask.weights.shape).encode())
    for plane in mask.weights:
        digest.update(plane.astype(float).tobytes())
    return digest.hexdigest()[:16]


def randoms_digest(settings: Analysis, root: Path) -> str:
    """Of all that their window depends on, but not of where the files lie."""
    survey, keys, cosmology = files_of_randoms(settings, root), settings.covariance.randoms, settings.theory.cosmology
    assert keys is not None
    said = keys.model_dump(exclude={"path", "galaxies"} if survey.galaxies else {"path"}, exclude_defaults=True)
    said = {key: said[key] for key in sorted(said, key=lambda key: _DIGESTED_FIRST.get(key, len(_DIGESTED_FIRST)))}
    if survey.takes_h_from_cosmology and cosmology:
        said["h"] = cosmology.h
    if isinstance(keys.galaxies, list) or survey.galaxies:
        said["files"] = [len(tables) for tables in (*survey.randoms, survey.galaxies)]
    digest = hashlib.sha256(repr((said, None if keys.Omega_m else cosmology and cosmology.stated())).encode())
    for file in survey.files:
        digest.update(_file_digest(file, version_of(file)))
    return digest.hexdigest()[:16]


@lru_cache(maxsize=64)
def _file_digest(file: Path, version: tuple[int, ...]) -> bytes:
    """A run asks several times, and randoms run to gigabytes."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()
