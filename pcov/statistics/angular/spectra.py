"""A suite's mean spectra: as measured, and smoothed into the two-point functions that its Gaussian term takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcov.sources.maps.measurement import NONE, MapsMeasurement, SkySetup, SkyWindows, local_pairs
from pcov.sources.maps.smoothing import FIRST_ELL, band_means, edges_for, modes_of_a_suite, suite_roots

_OWN_MEAN = 8.0  # sigma. A mean beyond that is no fluctuation, and would leak into the bands
_SIGNIFICANT = 5.0  # sigma
_NOISE_MAY_DIFFER = 0.3  # from the stated level, as a beam or a filter changes it


class UnevenNoise(NamedTuple):
    """White noise whose power, times w², is `level` times a window."""

    window: int
    level: float
    stated: float | None  # the level that the user's own noise has


def pseudo_spectra(sky: MapsMeasurement, keeps_mean: np.ndarray) -> np.ndarray:
    """[component, component, ℓ], with the means put back into the fields that keep theirs."""
    setup, windows = sky.setup, sky.windows
    fields = [each.field for each in setup.components]
    means = (sky.means * keeps_mean)[fields]
    of_masks = windows.spectra[np.ix_(*[windows.of_mask[fields]] * 2)][..., : setup.ell_max + 1]
    with_masks = sky.with_masks[:, fields] * means[:, None]
    return sky.pseudo + with_masks + with_masks.swapaxes(0, 1) + np.outer(means, means)[..., None] * of_masks


def fluctuating_means(skies: Sequence[MapsMeasurement]) -> np.ndarray:
    """[field]: whether its mean under the mask is one that its own long modes could give."""
    setup, windows = skies[0].setup, skies[0].windows
    roots = suite_roots(np.mean([each.pseudo for each in skies], axis=0), skies[0], len(skies))
    modes = 2 * np.arange(setup.ell_max + 1) + 1
    variances = [
        np.sum(modes * windows.spectra[mask, mask, : len(modes)] * roots[setup.of_field(field)[0]] ** 2)
        / (4 * np.pi * windows.mean(mask)) ** 2
        for field, mask in enumerate(windows.of_mask)
    ]
    return np.mean([each.means**2 for each in skies], axis=0) < _OWN_MEAN**2 * np.array(variances)


@dataclass(frozen=True, eq=False)
class SuiteSpectra:
    skies: Sequence[MapsMeasurement]
    keeps_mean: np.ndarray  # [field]

    @property
    def setup(self) -> SkySetup:
        return self.skies[0].setup

    @property
    def windows(self) -> SkyWindows:
        return self.skies[0].windows

    @cached_property
    def pseudo(self) -> np.ndarray:
        return np.sum([pseudo_spectra(each, self.keeps_mean) for each in self.skies], axis=0) / len(self.skies)

    @cached_property
    def roots(self) -> np.ndarray:
        """h[component, ℓ]."""
        return suite_roots(self.pseudo, self.skies[0], len(self.skies))

    @cached_property
    def smooth(self) -> np.ndarray:
        """[component, component, ℓ]: h h' times the smoothed correlation r."""
        setup, roots = self.setup, self.roots
        fields, ell = [each.field for each in setup.components], np.arange(setup.ell_max + 1)
        overlaps = np.array([[self.windows.overlap(one, other) or np.inf for other in fields] for one in fields])
        edges = edges_for(setup.ell_max, self.windows, modes_of_a_suite(len(self.skies)))
        in_bands = band_means(self.pseudo / (overlaps[..., None] * roots[:, None] * roots), edges).clip(-1, 1)
        in_bands[np.diag_indices(len(fields))] = 1
        # The same positive weights for every pair keep the matrix positive.
        centres = band_means(ell, edges)
        return roots[:, None] * roots * np.apply_along_axis(lambda r: np.interp(ell, centres, r), -1, in_bands)

    @cached_property
    def noises(self) -> dict[int, UnevenNoise]:
        """By field. Without the user's own, a map with weights is taken to have those of inverse variance if its local
        power shows that."""
        noises = {}
        for field in range(len(self.setup.names)):
            window, stated = self.windows.of_noise[field], float(self.windows.noise_scales[field])
            is_stated = window != NONE
            window = window if is_stated else self.windows.of_mask[field]
            level, error = self._noise_level(field, window)
            if abs(level - stated) < _SIGNIFICANT * error + _NOISE_MAY_DIFFER * stated:
                level = stated
            whole = self.roots[self.setup.of_field(field)[0], FIRST_ELL:].min() ** 2 * self.windows.overlap(
                field, field
            )
            level = float(np.clip(level, 0, whole / self.windows.mean(window)))
            if level or is_stated:
                noises[field] = UnevenNoise(int(window), level, stated if is_stated else None)
        return noises

    def _noise_level(self, field: int, window: int) -> tuple[float, float]:
        """From the local power in the upper hard bands, where it follows that window. With its error."""
        windows, first = self.windows, self.setup.of_field(field)[0]
        pair, own = local_pairs(self.setup, windows).index((first, first)), windows.of_pair[field, field]
        weights = np.diff(self.skies[0].hard ** 2) / self.skies[0].scales[pair] ** 2
        local = np.mean([weights @ each.local[pair] for each in self.skies], axis=0) / weights.sum()
        others = np.transpose([windows.soft[own], windows.smoothed[field, field]])
        local, pattern = (
            each - others @ np.linalg.lstsq(others, each, rcond=1e-3)[0]
            for each in (np.sqrt(4 * np.pi) * local, windows.soft[window])
        )
        if np.linalg.norm(pattern) < 1e-3 * np.linalg.norm(windows.soft[window]):
            return 0.0, np.inf
        level = local @ pattern / (pattern @ pattern)
        # The scatter lies within the mask, and so does the pattern.
        scatter = np.mean((local - level * pattern) ** 2) / windows.soft_fraction(field, field)
        return float(level), float(np.sqrt(scatter / (pattern @ pattern)))

    def coupled_noise(self) -> np.ndarray:
        """[component, component, ℓ]: the pseudo-spectra of the noise that the user stated."""
        noise = np.zeros(self.pseudo.shape)
        for place, (field, letter) in enumerate(self.setup.components):
            if (window := self.windows.of_noise[field]) != NONE:
                noise[place, place, FIRST_ELL * (letter != "0") :] = self.windows.noise_scales[
                    field
                ] * self.windows.mean(window)
        return noise

    def two_point(self, first: int, second: int) -> dict[int, np.ndarray]:
        """Equation (A5), for two fields: by window, its spectra as [component, component, ℓ]."""
        if not self.windows.overlap(first, second):
            return {}
        own = int(self.windows.of_pair[first, second])
        spectra = self.smooth[np.ix_(self.setup.of_field(first), self.setup.of_field(second))]
        if first != second or first not in self.noises or self.noises[first].window == own:
            return {own: spectra}
        window, level, _ = self.noises[first]
        white = level * np.eye(len(spectra))[..., None] * np.ones(spectra.shape[-1])
        return {own: spectra - white * self.windows.mean(window) / self.windows.overlap(first, first), window: white}
