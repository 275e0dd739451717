"""The masks' own transforms. Skies that have the same masks share them."""

import hashlib
import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pcov.sources.maps.measurement import NONE, SkySetup, SkyWindows
from pcov.sources.maps.vetting import MaskedMap
from pcov.spectra.sphere import ExactGrid, Sphere, as_real, cross_spectra, cut_to, multipoles

_SOFT_ELL, _SOFT_MODES = 32, 300  # the local power is taken that far, or far enough for a small mask to hold so many
_SOFT_SHARE = 1 / 6  # of ell_max, at most
_HOLES_FROM = 4  # times the last soft multipole
_LEAST_OVERLAP = 0.01  # of two masks, over the geometric mean of their own


class TransformedMasks(NamedTuple):
    windows: SkyWindows
    modes: np.ndarray  # [field, coefficient], up to ell_max


_LATEST: dict[tuple, TransformedMasks] = {}


def _digest(values: np.ndarray) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(values).data, usedforsecurity=False).digest()


def transformed_masks(maps: Sequence[MaskedMap], setup: SkySetup) -> TransformedMasks:
    noises = tuple(each.noise is not None and (_digest(each.noise), each.noise_scale) for each in maps)
    digests = tuple(_digest(each.mask) for each in maps)
    if (key := (digests, noises, setup.ell_max, setup.iterations)) not in _LATEST:
        _LATEST.clear()
        _LATEST[key] = _MaskTransforms(maps, digests, setup).transformed()
    return _LATEST[key]


class _MaskTransforms:
    """Each distinct one is transformed once. A mask of ones and zeros is its own square."""

    def __init__(self, maps: Sequence[MaskedMap], digests: Sequence[bytes], setup: SkySetup) -> None:
        self._maps, self._setup = maps, setup
        # As far as NaMaster takes them, and no farther than any two multipoles are apart.
        self._sphere = Sphere(setup.nside, min(3 * setup.nside - 1, 2 * setup.ell_max))
        self._places: dict[bytes, int] = {}
        self._modes: list[np.ndarray] = []
        self._of_mask = np.array([self._place_of(each.mask, own) for each, own in zip(maps, digests, strict=True)])

    def _place_of(self, window: np.ndarray, digest: bytes | None = None) -> int:
        if (digest := digest or _digest(window)) not in self._places:
            self._places[digest] = len(self._modes)
            self._modes.append(self._sphere.analysis(window[None], self._setup.iterations)[0])
        return self._places[digest]

    def transformed(self) -> TransformedMasks:
        maps, setup, held = self._maps, self._setup, self._sphere.ell_max
        of_pair, moments = self._products()
        of_noise = [NONE if each.noise is None else self._place_of(each.mask**2 * each.noise) for each in maps]
        least_share = min(moments[own][1] ** 2 / moments[own][2] for own in np.diag(of_pair))
        wanted = max(_SOFT_ELL, math.ceil(math.sqrt(_SOFT_MODES / least_share)))
        soft_ell = min(wanted, int(_SOFT_SHARE * setup.ell_max))

        without_holes = cache(partial(self._without_holes, soft_ell))
        smoothed = np.array(
            [[without_holes(*sorted((one, other))) for other in self._of_mask] for one in self._of_mask]
        )
        squared = np.zeros((len(self._modes), (2 * soft_ell + 1) ** 2))
        for window in moments:
            first, second = np.argwhere(of_pair == window)[0]
            square = np.square(maps[first].mask * maps[second].mask)
            squared[window] = as_real(Sphere(setup.nside, 2 * soft_ell).analysis(square[None])[0], 2 * soft_ell)
        windows = SkyWindows(
            spectra=cross_spectra(self._modes, held),
            soft=np.array([as_real(cut_to(each, held, soft_ell), soft_ell) for each in self._modes]),
            of_mask=self._of_mask,
            of_pair=of_pair,
            of_noise=np.array(of_noise),
            noise_scales=self._sphere.pixel_area * np.array([each.noise_scale for each in maps]),
            smoothed=smoothed,
            squared=squared,
            moments=np.array([moments.get(window, (0.0, 0.0, 0.0)) for window in range(len(self._modes))]),
        )
        return TransformedMasks(
            windows, np.array([cut_to(self._modes[each], held, setup.ell_max) for each in self._of_mask])
        )

    def _products(self) -> tuple[np.ndarray, dict[int, tuple[float, float, float]]]:
        """The window of each two fields; and by window, the means of its first, second and fourth powers."""
        of_pair, moments = np.full((len(self._maps),) * 2, NONE), {}
        masks = {place: each.mask for place, each in zip(self._of_mask.tolist(), self._maps, strict=True)}
        own = {place: np.square(mask).mean(dtype=float) for place, mask in masks.items()}
        for one, other in combinations_with_replacement(masks, 2):
            product = masks[one] * masks[other]
            if (mean := product.mean(dtype=float)) > _LEAST_OVERLAP * math.sqrt(own[one] * own[other]):
                window, square = self._place_of(product), np.square(product)
                is_own = np.outer(self._of_mask == one, self._of_mask == other)
                of_pair[is_own | is_own.T] = window
                moments[window] = mean, square.mean(dtype=float), np.square(square, out=square).mean(dtype=float)
        return of_pair, moments

    def _without_holes(self, soft_ell: int, *masks: int) -> np.ndarray:
        """Fine holes lower the local power of a smooth field as the square of what they leave, and noise's as that."""
        scale, held = _HOLES_FROM * soft_ell, self._sphere.ell_max
        last = min(3 * scale, held)
        grid, smoothing = ExactGrid(2 * last + soft_ell), np.exp(-((multipoles(last) / scale) ** 2) / 2)
        one, other = (grid.synthesis(smoothing * cut_to(self._modes[each], held, last), last) for each in masks)
        return grid.analysis(one * other, soft_ell)
