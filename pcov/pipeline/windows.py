"""From the keys of [covariance] to a window, which is computed once and kept with the output."""

import dataclasses
import hashlib
import os
from functools import lru_cache
from pathlib import Path

import numpy as np

from pcov.config import Analysis, Config
from pcov.config.covariance import RandomsSection
from pcov.errors import InputError, SettingsError
from pcov.inputs.randoms import roles_of, sample_of
from pcov.inputs.stored import version_of
from pcov.inputs.tables import PlainTable, open_table
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.progress import log
from pcov.spectra.measurement import Setup
from pcov.store.kept import kept_window
from pcov.survey.geometry import Survey
from pcov.survey.mask import Mask
from pcov.survey.randoms import MOST_USED, ContradictionError, Randoms
from pcov.survey.window import Window
from pcov.theory.cosmology import QUIJOTE, Cosmology
from pcov.version import __version__

_HIGHEST_REDSHIFT = 30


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
        return randoms_window(config, config.root) if config.covariance.randoms else survey.window(setup)

    window = kept_window(ledger_of(config).window, f"{origin} {__version__}", computed)
    return dataclasses.replace(survey, geometry=window)


def mask_digest(mask: Mask) -> str:
    digest = hashlib.sha256(repr(mask.weights.shape).encode())
    for plane in mask.weights:
        digest.update(plane.astype(float).tobytes())
    return digest.hexdigest()[:16]


def randoms_digest(settings: Analysis, root: Path) -> str:
    """Of all that their window depends on, but not of where the file lies."""
    keys, table = _table(settings, root)
    cosmology = None if keys.Omega_m else settings.theory.cosmology
    said = keys.model_dump(exclude={"path"}, exclude_defaults=True), cosmology and cosmology.stated()
    digest = hashlib.sha256(repr(said).encode())
    for file in table.files:
        digest.update(_file_digest(file, version_of(file)))
    return digest.hexdigest()[:16]


@lru_cache(maxsize=64)
def _file_digest(file: Path, version: tuple[int, ...]) -> bytes:
    """A run asks several times, and randoms run to gigabytes."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


def randoms_window(settings: Analysis, root: Path) -> Window:
    keys, table = _table(settings, root)
    roles, name = roles_of(table, keys.columns.model_dump(exclude_none=True)), str(table.files[0])
    log.info("randoms: %s", "; ".join(f"{role} from {', '.join(map(str, names))}" for role, names in roles.items()))
    rows = sample_of(table, roles, keys.z_range, MOST_USED)
    if "z" in rows and not 0 < rows["z"].min() <= rows["z"].max() < _HIGHEST_REDSHIFT:
        raise InputError(
            f"{name}: the randoms' redshifts run from {rows['z'].min():g} to {rows['z'].max():g}. Check "
            "covariance.randoms.columns.z, which is z and not cz, or cut them with covariance.randoms.z_range"
        )
    randoms = Randoms(
        rows["position"] if "position" in rows else _positions(name, rows, _distances(keys, settings)),
        rows["density"],
        rows.get("weight"),
        keys.galaxies,
        systematic=rows.get("systematic"),
        shot_noise=keys.shot_noise,
        redshifts=rows.get("z"),
        name=name,
    )
    try:
        return randoms.window
    except ContradictionError:
        # A small patch can have such angles in degrees, so only the density tells.
        if "ra" in rows and max(np.abs(rows["ra"]).max(), 4 * np.abs(rows["dec"]).max()) < 2.0001 * np.pi:
            raise InputError(
                f"{name}: RA and Dec seem to be in radians, as they lie within 2 pi and pi/2, and as degrees they "
                "contradict the density: write them in degrees"
            ) from None
        raise


def _table(settings: Analysis, root: Path) -> tuple[RandomsSection, PlainTable]:
    keys = settings.covariance.randoms
    assert keys is not None
    return keys, open_table(root / os.path.expanduser(keys.path), keys.dataset)


def _distances(keys: RandomsSection, settings: Analysis) -> Cosmology:
    if keys.Omega_m is not None:
        return dataclasses.replace(QUIJOTE, Omega_m=keys.Omega_m)  # in Mpc/h, its other parameters do not count
    if settings.theory.cosmology is None:
        raise SettingsError(
            "the randoms' redshifts need a cosmology to become distances: set covariance.randoms.Omega_m, or "
            "theory.cosmology"
        )
    return settings.theory.cosmology


def _positions(name: str, rows: dict[str, np.ndarray], cosmology: Cosmology) -> np.ndarray:
    if (highest := np.abs(rows["dec"]).max()) > 90:
        raise InputError(f"{name}: Dec reaches {highest:g} degrees: check covariance.randoms.columns.ra and dec")
    ra, dec = np.radians(rows["ra"]), np.radians(rows["dec"])
    sight = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return sight * cosmology.comoving_distance(rows["z"])[:, None]
