"""One map with its mask and its noise, checked and made ready to transform."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from ducc0 import healpix

from pcov.errors import InputError
from pcov.formats.sky.healpix_maps import UNSEEN, no_healpix_size
from pcov.sources.maps.ordering import RING, sampled_pixels
from pcov.spectra.sphere import nside_of

_DOUBLE_UP_TO = 256  # nside. Single precision moves a bandpower by about 1e-6
_MOST_BLANK = 0.05  # of a mask's weight
_PEAKS = 10  # pixels
_ANOTHER_FRAME = (
    "The mask may be in another frame, or be another map's: rotate it, as with healpy.Rotator, or set it to 0 where "
    "the map is not seen"
)


class GivenMap(NamedTuple):
    """All are RING."""

    name: str  # for messages
    values: np.ndarray  # [component, pixel]
    mask: np.ndarray | None = None
    noise: np.ndarray | float | None = None  # the variance of each pixel, in each component
    is_masked: bool = False  # the values are times the mask already
    mask_name: str = "its mask"


@dataclass(frozen=True, eq=False)
class MaskedMap:
    values: np.ndarray  # [component, pixel]: less the mean, times the mask, and over the `unit`
    unit: float  # their largest size, so that single precision holds their powers
    mean: float
    mask: np.ndarray  # with a largest weight of 1
    noise: np.ndarray | None  # the variance over its largest, and 0 outside the mask
    noise_scale: float  # that largest
    doubts: tuple[str, ...]

    def fourth_moment(self) -> tuple[float, np.ndarray]:
        """Its logarithm, and the shares of it in the largest pixels."""
        fourths = np.einsum("cp,cp->p", self.values, self.values)
        np.square(fourths, out=fourths)
        whole = fourths.sum(dtype=float)
        # The largest is 1 or more, so no pixel below this is worth a place.
        largest = np.sort(fourths[fourths > 1e-3])[: -_PEAKS - 1 : -1]
        return float(np.log(whole) + 4 * np.log(self.unit)), np.pad(largest / whole, (0, _PEAKS - len(largest)))


def nside_in(name: str, pixels: int) -> int:
    if (nside := nside_of(pixels)) is None:
        raise no_healpix_size(name, pixels)
    return nside


def require_nside(name: str, found: int, of_map: str, nside: int) -> None:
    if found != nside:
        raise InputError(
            f"{name} has nside {found}, but {of_map} has {nside}: bring them to one nside, as with healpy.ud_grade"
        )


def masked(given: GivenMap) -> MaskedMap:
    name, nside = given.name, nside_in(given.name, given.values.shape[1])
    precision = np.float64 if nside <= _DOUBLE_UP_TO else np.float32
    weights, largest = _weights(given, nside, precision)
    doubts = _take_off_unseen(given, weights)
    inside = weights > 0
    # By selection, since a product would let what is not finite through.
    values = np.where(inside, given.values, 0)
    if not np.isfinite(values.sum(dtype=float)):
        bad = np.flatnonzero(~np.isfinite(values).all(axis=0))
        raise InputError(
            f"{name} has {len(bad):,} pixels that are not finite under {given.mask_name}, such as RING pixel {bad[0]}: "
            "set the mask to 0 there, or mark them as UNSEEN"
        )
    _require_values_throughout(given, values, inside, nside)

    mean = 0.0
    if given.is_masked:
        values = values / largest
    elif taper := _follows_taper(values, weights):
        doubts.append(f"{name} {taper}")
    if len(values) == 1:
        total = values.sum(dtype=float) if given.is_masked else np.einsum("p,p", values[0], weights, dtype=float)
        mean = float(total / weights.sum(dtype=float))
    values = values - mean * weights if given.is_masked else (values - mean) * weights
    if not (unit := float(max(values.max(), -values.min()))) > 1e-6 * abs(mean):
        raise InputError(f"{name} is constant under {given.mask_name}, and so has no spectrum: check its column")
    values /= unit
    return MaskedMap(
        values.astype(precision, copy=False), unit, mean, weights, *_noise(given, inside, nside), tuple(doubts)
    )


def _is_unseen(values: np.ndarray) -> np.ndarray:
    """From single precision, it is not quite the double."""
    return (values < UNSEEN * (1 - 1e-5)) & (values > UNSEEN * (1 + 1e-5))


def _weights(given: GivenMap, nside: int, precision: type) -> tuple[np.ndarray, float]:
    """Over their largest; and that."""
    if given.mask is None:
        return np.ones(given.values.shape[1], precision), 1.0
    name = f"{given.mask_name}" if given.mask_name != "its mask" else f"the mask of {given.name}"
    require_nside(name, nside_in(name, len(given.mask)), given.name, nside)
    weights: np.ndarray = given.mask.astype(precision)
    weights[_is_unseen(weights)] = 0
    lowest, largest = float(weights.min()), float(weights.max())
    if not (np.isfinite(largest) and largest > 0 and lowest >= -1e-6 * largest):
        raise InputError(
            f"{name} has weights from {lowest:g} to {largest:g}: they must be finite, none below 0, and some above"
        )
    weights /= largest
    return weights.clip(0, out=weights), largest


def _take_off_unseen(given: GivenMap, weights: np.ndarray) -> list[str]:
    """The mask loses the pixels that the map marks as missing."""
    if not (is_unseen := _is_unseen(given.values).any(axis=0)).any():
        return []
    share = weights[is_unseen].sum(dtype=float) / weights.sum(dtype=float)
    seen_outside = np.count_nonzero(weights[~is_unseen] == 0) / max(int(np.count_nonzero(~is_unseen)), 1)
    if share == 1 or min(share, seen_outside) > _MOST_BLANK:
        raise InputError(f"{given.name} is UNSEEN in {share:.0%} of {given.mask_name}. {_ANOTHER_FRAME}")
    weights[is_unseen] = 0
    lost = (
        f"{given.name} is UNSEEN in {share:.2%} of {given.mask_name}, which is set to 0 there. Do so in your own too."
    )
    return [lost] if share and given.mask is not None else []


def _require_values_throughout(given: GivenMap, values: np.ndarray, inside: np.ndarray, nside: int) -> None:
    """A map that is filled with one number outside its footprint shows where that is."""
    pixels = sampled_pixels(len(inside), 200_000)
    pixels = pixels[inside[pixels]]
    patch = healpix.Healpix_Base(max(min(nside // 4, 8), 1), RING).vec2pix(
        healpix.Healpix_Base(nside, RING).pix2vec(pixels)
    )
    numbers, counts = np.unique(values[0, pixels], return_counts=True)
    sampled = np.bincount(patch)
    filled = np.bincount(patch, values[0, pixels] != numbers[counts.argmax()]) if len(pixels) else sampled
    is_blank = (filled == 0) & (sampled >= 16)
    # A sparse map of points is nearly blank everywhere.
    is_dense = filled.sum() > 0.3 * sampled[~is_blank].sum()
    if is_dense and (share := sampled[is_blank].sum() / len(pixels)) > _MOST_BLANK:
        where = "the sky: give it a mask" if given.mask is None else f"{given.mask_name}. {_ANOTHER_FRAME}"
        raise InputError(f"{given.name} is {numbers[counts.argmax()]:g} throughout about {share:.0%} of {where}")


def _follows_taper(values: np.ndarray, weights: np.ndarray) -> str | None:
    """A map that was multiplied by its mask already has a variance that goes as w²."""
    pixels = sampled_pixels(len(weights), 200_000)
    values, weights = values[0, pixels].astype(float), weights[pixels]
    usual = np.quantile(weights[weights > 0], 0.75) if weights.any() else 1.0
    in_taper, within = (weights > 0) & (weights < 0.3 * usual), weights > 0.8 * usual
    if in_taper.sum() < 200:
        return None
    found = values[in_taper].var() / max(values[within].var(), 1e-300)
    if found > 3 * np.mean(weights[in_taper] ** 2) / np.mean(weights[within] ** 2):
        return None
    return (
        f"has only {found:.1%} of its variance where its mask tapers, as if it were multiplied by the mask already. If "
        "it is, set `already_masked`."
    )


def _noise(given: GivenMap, inside: np.ndarray, nside: int) -> tuple[np.ndarray | None, float]:
    if given.noise is None:
        return None, 0.0
    name = f"the noise of {given.name}"
    if np.ndim(given.noise):
        require_nside(name, nside_in(name, np.size(given.noise)), given.name, nside)
    variance = np.where(inside, given.noise, 0)
    lowest, largest = float(variance.min()), float(variance.max())
    if not (np.isfinite(largest) and largest > 0 and lowest >= 0):
        raise InputError(
            f"{name} runs from {lowest:g} to {largest:g} under the mask: give each pixel's variance, finite and not "
            "below 0"
        )
    return (variance / largest).astype(np.float32), largest
