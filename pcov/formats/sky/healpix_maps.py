"""HEALPix maps in FITS, whole or partial, and in .npy files."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats import fits
from pcov.formats.file_access import GZIP_DAMAGE, damaged, first_bytes, why_unreadable
from pcov.formats.numpy_files import NPY_SIGNATURE
from pcov.spectra.sphere import nside_of

UNSEEN = -1.6375e30
_FRAMES = {"G": "galactic", "E": "ecliptic", "C": "equatorial", "Q": "equatorial"}
_MOST_IN_NPY = 16  # maps


@dataclass(frozen=True)
class StoredMaps:
    """What a file's header says. What it does not is None."""

    path: Path
    nside: int
    columns: tuple[str, ...]  # those of a .npy file go by their numbers
    is_fits: bool = True
    ordering: str | None = None
    frame: str | None = None
    convention: str | None = None  # of a spin-2 field's second component: "COSMO" or "IAU"
    pixel_column: str | None = None  # of a partial sky

    def place_of(self, column: str | int) -> int:
        names = [name.upper() for name in self.columns]
        if isinstance(column, int) and 0 <= column < len(names):
            return column
        if str(column).upper() not in names:
            raise InputError(f"{self.path} has no map {column!r}: set `columns` to some of {', '.join(self.columns)}")
        return names.index(str(column).upper())

    def read(self, places: Sequence[int]) -> np.ndarray:
        """[map, pixel], in the file's own ordering. The pixels that a partial sky lacks are UNSEEN."""
        with _reading(self.path):
            if not self.is_fits:
                return _as_floats(np.load(self.path, mmap_mode="r").reshape(len(self.columns), -1)[list(places)])
            with _opened(self.path) as table:
                stored = [_as_floats(table.data[self.columns[place]]).ravel() for place in places]
                pixels = self.pixel_column and np.array(table.data[self.pixel_column], int).ravel()
        if not isinstance(pixels, np.ndarray):
            return np.array(stored) if len(stored) > 1 else stored[0][None]
        if (
            len(pixels) != len(stored[0])
            or not 0 <= pixels.min(initial=0) <= pixels.max(initial=0) < 12 * self.nside**2
        ):
            raise InputError(f"{self.path} lists pixels that no map of nside {self.nside} has: write it again")
        maps = np.full((len(stored), 12 * self.nside**2), UNSEEN, stored[0].dtype)
        maps[:, pixels] = stored
        return maps


def _as_floats(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.result_type(values.dtype.newbyteorder("="), np.float32))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(why_unreadable(path, error)) from None
    except (*GZIP_DAMAGE, OSError, ValueError, TypeError, EOFError) as error:
        raise damaged(path, error) from None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Its first table."""
    from astropy.io.fits import BinTableHDU, TableHDU
    from astropy.io.fits import open as open_fits

    with warnings.catch_warnings(action="ignore"), open_fits(path) as units:
        table = next((each for each in units if isinstance(each, BinTableHDU | TableHDU)), None)
        if table is None or not hasattr(table, "columns"):
            raise InputError(f"{path} holds no table, and so no HEALPix map: write it as healpy.write_map does")
        yield table


def open_maps(path: Path) -> StoredMaps:
    with _reading(path):
        if (start := first_bytes(path, 8)).startswith(NPY_SIGNATURE):
            return _in_npy(path)
        if not fits.recognises(path, start):
            raise InputError(f"{path} is neither FITS nor .npy, and so is no HEALPix map that pcov reads: convert it")
        with _opened(path) as table:
            return _in_table(path, table.header, table.columns)


def no_healpix_size(name: str, pixels: int) -> InputError:
    return InputError(
        f"{name} has {pixels:,} values, which is no HEALPix size, 12 nside^2: give the whole sphere, with a mask of 0 "
        "where it is not seen"
    )


def _in_npy(path: Path) -> StoredMaps:
    if path.suffix == ".gz":
        raise InputError(f"{path} is a compressed .npy file: gunzip it")
    stored = np.load(path, mmap_mode="r")
    if stored.dtype.kind not in "fiub" or stored.ndim not in (1, 2) or stored.size > _MOST_IN_NPY * stored.shape[-1]:
        raise InputError(
            f"{path} has the shape {stored.shape} and type {stored.dtype}, and is no map: save real numbers as "
            "(npix,), or (maps, npix)"
        )
    if (nside := nside_of(stored.shape[-1])) is None:
        raise no_healpix_size(str(path), stored.shape[-1])
    return StoredMaps(path, nside, tuple(map(str, range(stored.size // stored.shape[-1]))), is_fits=False)


def _in_table(path: Path, header: Any, columns: Any) -> StoredMaps:
    def stated(key: str) -> str:
        return str(header.get(key, "")).strip().upper()

    names = [each.name for each in columns if each.dtype.base.kind in "fiub"]
    is_partial = stated("INDXSCHM") == "EXPLICIT" or stated("OBJECT") == "PARTIAL"
    count = header["NAXIS2"] * int(np.prod(columns[names[0]].dtype.shape)) if names else 0
    nside = header.get("NSIDE") if is_partial else nside_of(count)
    if not (stated("ORDERING") or stated("PIXTYPE")) and (nside is None or header.get("NSIDE") != nside):
        raise InputError(
            f"{path} is a table of {', '.join(columns.names[:4])} with {count:,} entries, and no HEALPix map: check "
            "the path"
        )
    if not isinstance(nside, int) or header.get("NSIDE", nside) != nside or len(names) <= is_partial:
        raise no_healpix_size(f"{path}, with NSIDE = {header.get('NSIDE')},", count)
    return StoredMaps(
        path,
        nside,
        tuple(names[is_partial:]),
        ordering={"RING": "RING", "NEST": "NESTED"}.get(stated("ORDERING")[:4]),
        frame=_FRAMES.get(stated("COORDSYS")[:1]) if stated("COORDSYS")[:3] != "EQU" else "equatorial",
        convention=stated("POLCCONV") if stated("POLCCONV") in ("COSMO", "IAU") else None,
        pixel_column=names[0] if is_partial else None,
    )
