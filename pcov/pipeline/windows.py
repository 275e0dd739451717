"""From the keys of [covariance] to a window, which is computed once and kept with the output."""

import dataclasses
import hashlib
from functools import lru_cache
from pathlib import Path

from pcov.config import Analysis, Config
from pcov.inputs.stored import version_of
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.progress import log
from pcov.pipeline.survey_files import SurveyFiles
from pcov.spectra.measurement import Setup
from pcov.store.kept import kept_window
from pcov.survey.geometry import Survey
from pcov.survey.mask import Mask
from pcov.survey.window import Window
from pcov.version import __version__


def kept_survey(config: Config, setup: Setup) -> Survey:
    survey = config.covariance.survey(config.root)
    if config.covariance.randoms:
        origin = randoms_digest(config, config.root)
    elif isinstance(survey.geometry, Mask):
        origin = f"{mask_digest(survey.geometry)} {survey.geometry.sides.tolist()} {setup.axis}"
    else:
        return survey

    def computed() -> Window:
        log.info("computing the survey's window")
        return SurveyFiles.of(config, config.root).window() if config.covariance.randoms else survey.window(setup)

    window = kept_window(ledger_of(config).window, f"{origin} {__version__}", computed)
    return dataclasses.replace(survey, geometry=window)


def mask_digest(mask: Mask) -> str:
    digest = hashlib.sha256(repr(mask.weights.shape).encode())
    for plane in mask.weights:
        digest.update(plane.astype(float).tobytes())
    return digest.hexdigest()[:16]


def randoms_digest(settings: Analysis, root: Path) -> str:
    """Of all that their window depends on, but not of where the files lie."""
    survey = SurveyFiles.of(settings, root)
    keys, cosmology = survey.keys, survey.cosmology
    said = keys.model_dump(exclude={"path", "galaxies"} if survey.galaxies else {"path"}, exclude_defaults=True)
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
