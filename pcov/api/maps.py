"""Maps on the sphere, from Python."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pcov.api.given import public, warn_of
from pcov.arguments import a_flag, a_number, a_path, a_whole_number, numbers
from pcov.briefly import briefly
from pcov.core.rows import UNNAMED, checked_name
from pcov.errors import SettingsError
from pcov.formats.sky.healpix_maps import UNSEEN, open_maps
from pcov.parallel.machine import memory_at_hand
from pcov.sections import validated
from pcov.sources.maps.estimator import checked_setup, measure_sky, working_bytes
from pcov.sources.maps.job import ordered_columns
from pcov.sources.maps.keys import MapKeys
from pcov.sources.maps.labels import checked_labels
from pcov.sources.maps.measurement import MapsMeasurement
from pcov.sources.maps.ordering import RING, in_rings
from pcov.sources.maps.vetting import GivenMap, masked, nside_in, require_nside


@dataclass(frozen=True, eq=False)
class SkyMap:
    """A HEALPix map in RING order, for `measure_maps`.

    Args:
        values: (npix,), or (2, npix) for spin 2, in HEALPix's and NaMaster's convention. UNSEEN pixels are masked.
        mask: weights of any scale; None for the whole sky.
        noise: each pixel's variance in each component, as a map or one number.
        beam: to be removed: b_ℓ from 0, a Gaussian's full width in arcminutes, or the path of a table.
        kind, redshifts: for SACC: "density", "shear", "convergence", "cmb_convergence", "cmb_temperature" or
            "cmb_polarization"; and the sources' (z, n(z)).
        already_masked: the values are times the mask already.

    Example:
        >>> pcov.SkyMap(np.zeros(12 * 16**2), np.ones(12 * 16**2))
        SkyMap(values=array[3072], mask=array[3072], already_masked=False)
    """

    values: np.ndarray
    mask: np.ndarray | None = None
    noise: np.ndarray | float | None = None
    _: KW_ONLY
    beam: Any = None
    kind: str | None = None
    redshifts: Any = None
    already_masked: bool = False

    __repr__ = briefly

    def given(self, name: str) -> GivenMap:
        values = _floats(name, self.values)
        if values.ndim not in (1, 2) or len(values := np.atleast_2d(values)) > 2:
            raise SettingsError(f"{name} has the shape {np.shape(self.values)}: give (npix,), or (2, npix) for spin 2")
        values = in_rings(name, values, nside_in(name, values.shape[1]), RING, None)
        mask, noise = self.mask, self.noise
        if mask is not None:
            mask = _one_map(f"the mask of {name}", mask)
        if noise is not None:
            noise = _one_map(f"the noise of {name}", noise) if np.iterable(noise) else a_number("noise", noise)
        return GivenMap(name, values, mask, noise, a_flag("already_masked", self.already_masked))


def _floats(name: str, given: Any) -> np.ndarray:
    """healpy's masked arrays mark the missing pixels."""
    values = numbers(name, given.data if np.ma.isMaskedArray(given) else given)
    values = values.astype(np.result_type(values.dtype.newbyteorder("="), np.float32), copy=False)
    return np.where(np.ma.getmaskarray(given), UNSEEN, values) if np.ma.isMaskedArray(given) else values


def _one_map(name: str, given: Any) -> np.ndarray:
    if (values := _floats(name, given)).ndim != 1:
        raise SettingsError(f"{name} has the shape {values.shape}: give one map, as (npix,)")
    return in_rings(name, values[None], nside_in(name, len(values)), RING, None, is_mask=True)[0]


@public
def measure_maps(
    maps: Mapping[str, SkyMap] | SkyMap,
    ell_max: int | None = None,
    *,
    b_modes: bool = False,
    iterations: int | None = None,
) -> MapsMeasurement:
    """Measure the maps of one sky. Skies that have the same masks transform them once.

    Args:
        maps: a `SkyMap`, or several by their names, all of one nside.
        ell_max: the last multipole, up to 3 nside − 1; by default 2 nside.
        b_modes: whether fields of spin 2 get rows for their B modes too.
        iterations: of each transform. By default NaMaster's 3, or none where they would change nothing.

    Returns:
        A `MapsMeasurement`, for `estimate` or `save`.

    Example:
        >>> noise = np.random.default_rng(0).standard_normal(12 * 32**2)
        >>> sky = pcov.measure_maps({"noise": pcov.SkyMap(noise, None)}, 64)
        >>> pcov.estimate(sky, ell_edges=[10, 30, 60]).ell
        array([19.5, 44.5])
    """
    if isinstance(maps, SkyMap):
        named = {UNNAMED: maps}
    elif isinstance(maps, Mapping) and maps and all(isinstance(each, SkyMap) for each in maps.values()):
        named = {checked_name(name): each for name, each in maps.items()}
    else:
        raise SettingsError("maps must be a pcov.SkyMap, or a dictionary of them by their names")
    first, *_ = given = [each.given(name or "the map") for name, each in named.items()]
    nside = nside_in(first.name, first.values.shape[1])
    for other in given:
        require_nside(other.name, nside_in(other.name, other.values.shape[1]), first.name, nside)

    ell_max = None if ell_max is None else a_whole_number("ell_max", ell_max)
    iterations = None if iterations is None else a_whole_number("iterations", iterations)
    spins = [2 * (len(each.values) - 1) for each in given]
    setup = checked_setup(list(named), spins, nside, ell_max, iterations, a_flag("b_modes", b_modes))
    labels = [
        checked_labels(
            own.name, spin, setup.ell_max, each.beam, each.kind, each.redshifts, lambda path: a_path("a table", path)
        )
        for own, spin, each in zip(given, spins, named.values(), strict=True)
    ]
    if (need := working_bytes(setup, len({id(each.mask) for each in named.values()}))) > (memory := memory_at_hand()):
        raise SettingsError(
            f"these maps are past the memory: they need about {need / 1e9:.3g} GB, with {memory / 1e9:.3g} GB at hand. "
            "Use fewer or coarser ones"
        )
    sky = measure_sky(list(map(masked, given)), setup, labels)
    warn_of(sky.doubts)
    return sky


@public
def read_map(path: Any, columns: Any = None, ordering: str | None = None) -> np.ndarray:
    """Read a HEALPix map or mask from FITS or .npy, in RING order. Pixels that a partial sky lacks are UNSEEN.

    Args:
        path: the file.
        columns: the name or number of one, or two for spin 2. A file of one map needs none.
        ordering: "RING" or "NESTED", where the file does not say. A wrong one is refused.

    Returns:
        (npix,), or (2, npix) in HEALPix's own convention.

    Example:
        >>> np.save("sky.npy", np.ones(12 * 16**2))
        >>> pcov.read_map("sky.npy").shape
        (3072,)
    """
    keys = validated(MapKeys, {"columns": columns, "ordering": ordering})
    return np.squeeze(ordered_columns(open_maps(a_path("path", path)), keys))
