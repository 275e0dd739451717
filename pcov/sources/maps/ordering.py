"""RING and NESTED. A file may name neither, or the wrong one, but a map is smoother in its own."""

import numpy as np
from ducc0 import healpix

from pcov.errors import InputError

RING, NESTED = "RING", "NESTED"
_SAMPLE = 30_000  # pixels
_SIGNIFICANT = 6.0  # sigma
# The other ordering's roughness over that of the stated one, below which that is wrong. A band about the equator is a
# run of pixels, and so is smooth in either.
_OF_A_MAP, _OF_A_MASK = 0.98, 0.25
_AT_A_TIME = 1 << 22


def sampled_pixels(pixels: int, count: int = _SAMPLE) -> np.ndarray:
    return np.arange(pixels) if pixels <= count else np.sort(np.random.default_rng(0).integers(pixels, size=count))


def likelier_ordering(values: np.ndarray, nside: int, stated: str, is_mask: bool = False) -> str:
    """The `stated` one, unless neighbours are clearly more alike in the other. `values` is one map."""
    if nside & (nside - 1) or nside < 4:
        return stated
    other, pixels = NESTED if stated == RING else RING, sampled_pixels(len(values))

    def seen(places: np.ndarray) -> np.ndarray:
        found = values[places].astype(float)
        return np.where(np.abs(found) < 1e30, found, 0.0)

    def roughness(ordering: str) -> np.ndarray:
        sharing_an_edge = healpix.Healpix_Base(nside, ordering[:4]).neighbors(pixels)[:, ::2]
        return np.mean((seen(sharing_an_edge) - seen(pixels)[:, None]) ** 2, axis=1)

    as_stated, as_other = roughness(stated), roughness(other)
    gain = as_stated - as_other
    is_smoother = as_other.mean() < (_OF_A_MASK if is_mask else _OF_A_MAP) * as_stated.mean()
    return other if is_smoother and gain.mean() > _SIGNIFICANT * gain.std() / np.sqrt(len(gain)) else stated


def in_rings(
    name: str, maps: np.ndarray, nside: int, stated: str, key: str | None, is_mask: bool = False
) -> np.ndarray:
    """[map, pixel]. `key` is the one that can state another ordering, or None from Python."""
    if (found := likelier_ordering(maps[0], nside, stated, is_mask)) != stated:
        remedy = f'set {key} = "{found}"' if key else "reorder it to RING, as with healpy.reorder(m, n2r=True)"
        raise InputError(f"{name} is taken as {stated}, but its neighbouring pixels show it to be {found}: {remedy}")
    if stated == RING:
        return maps
    if nside & (nside - 1):
        raise InputError(
            f"{name} is said to be NESTED, but its nside of {nside} is no power of 2: correct its ordering"
        )
    base, turned = healpix.Healpix_Base(nside, RING), np.empty_like(maps)
    for start in range(0, maps.shape[1], _AT_A_TIME):
        rings = np.arange(start, min(start + _AT_A_TIME, maps.shape[1]))
        turned[:, start : start + _AT_A_TIME] = maps[:, base.ring2nest(rings)]
    return turned
