"""A map's beam, and its sources' redshifts."""

from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats import fits
from pcov.formats.file_access import first_bytes, why_unreadable
from pcov.formats.matrices.text_matrix import read_number_rows


def _columns(path: Path) -> np.ndarray:
    """[column, row], of a table in FITS or in text."""
    from astropy.io.fits import getdata

    try:
        if fits.recognises(path, first_bytes(path, 8)):
            names = (stored := getdata(path)).dtype.names  # healpy writes a beam as an image, a column to a row
            return np.array([np.ravel(stored[name]) for name in names] if names else np.atleast_2d(stored), float)
        return np.array(read_number_rows(path), float).T
    except InputError:
        raise
    except OSError as error:
        raise InputError(why_unreadable(path, error)) from None
    except (ValueError, IndexError):
        raise InputError(f"{path} is no table of numbers with equal columns: check the path") from None


def read_beam(path: Path, spin: int) -> np.ndarray:
    """b_ℓ from ℓ = 0. HEALPix's tables have a column for spin 0, and then one for spin 2. Text may have ℓ first."""
    columns = _columns(path)
    if len(columns) > 1 and (np.diff(columns[0]) == 1).all():
        if columns[0, 0] != 0:
            raise InputError(f"{path} starts at ell = {columns[0, 0]:g}: give the beam from ell = 0")
        columns = columns[1:]
    return columns[min(spin // 2, len(columns) - 1)]


def read_redshifts(path: Path) -> np.ndarray:
    """[(z, n), row]."""
    if len(columns := _columns(path)) != 2:
        raise InputError(f"{path} has {len(columns)} columns: give two, z and n(z)")
    return columns
