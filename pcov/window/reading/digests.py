"""Of all that a window depends on, but not of where its files lie."""

import hashlib
from functools import lru_cache
from pathlib import Path

from pcov.formats.file_access import version_of
from pcov.theory.cosmology import Cosmology
from pcov.window.mask import Mask
from pcov.window.reading.keys import RandomsSection
from pcov.window.reading.randoms_window import files_of_randoms


def mask_digest(mask: Mask) -> str:
    digest = hashlib.sha256(repr(mask.weights.shape).encode())
    for plane in mask.weights:
        digest.update(plane.astype(float).tobytes())
    return digest.hexdigest()[:16]


def randoms_digest(keys: RandomsSection, cosmology: Cosmology | None, root: Path) -> str:
    survey = files_of_randoms(keys, cosmology, root)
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
