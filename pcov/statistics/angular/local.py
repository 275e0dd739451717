"""The scatter of the local power about its mean pattern. A *local row* is a hard band of a pair of components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE
from pcov.sources.maps.measurement import NONE, MapsMeasurement, SkyWindows, local_pairs
from pcov.spectra.sphere import ExactGrid

_ANOTHER_PATTERN = 1e-3  # the part of one that the others must leave
_SKIES_FOR_THEIR_MEAN = 4
_REGIONS = 16  # of the mask, whose differences give a few skies their errors


@dataclass(frozen=True, eq=False)
class LocalScatter:
    """Of the local power up to some soft multipole."""

    windows: SkyWindows
    residuals: np.ndarray  # [sky, local row, LM], each row over the root of its count
    modes: float  # independent ones, of all the skies

    @classmethod
    def of(cls, skies: Sequence[MapsMeasurement], soft_ell: int) -> "LocalScatter":
        """Equation (A8)."""
        setup, windows, size = skies[0].setup, skies[0].windows, (soft_ell + 1) ** 2
        residuals = np.array([each.local[..., :size] for each in skies])  # [sky, pair, band, LM]
        grid, independent = ExactGrid(2 * windows.soft_ell + 2 * soft_ell), []
        for place, pair in enumerate(local_pairs(setup, windows)):
            first, second = setup.fields_of(pair)
            own = windows.of_pair[first, second]
            patterns = [windows.soft[own], windows.smoothed[first, second]]
            if pair[0] == pair[1]:
                patterns.append(
                    windows.soft[windows.of_mask[first] if (noise := windows.of_noise[first]) == NONE else noise]
                )
            columns = np.transpose(patterns)[:size]
            basis = orth(columns / np.linalg.norm(columns, axis=0), _ANOTHER_PATTERN)
            residuals[:, place] -= residuals[:, place] @ basis @ basis.T
            # A pattern lies within the mask, so it takes more than an average mode's variance with it.
            weight = grid.areas * grid.of_real(windows.squared[own]) / windows.moments[own, 1]
            count = size - sum(np.sum(weight * grid.of_real(each) ** 2) for each in basis.T)
            residuals[:, place] /= np.sqrt(max(count, 1))
            independent.append(count * windows.soft_fraction(first, second))

        freedom = len(skies)
        if len(skies) >= _SKIES_FOR_THEIR_MEAN:  # which holds any other pattern that they share
            freedom -= 1
            residuals = (residuals - residuals.mean(axis=0)) * np.sqrt(len(skies) / freedom)
        autos = [
            count for count, pair in zip(independent, local_pairs(setup, windows), strict=True) if pair[0] == pair[1]
        ]
        return cls(windows, residuals.reshape(len(skies), -1, size), freedom * float(min(autos)))

    def along(self, weights: np.ndarray) -> "LocalScatter":
        """For the combinations [combination, local row]."""
        return LocalScatter(self.windows, weights @ self.residuals, self.modes)

    @cached_property
    def matrix(self) -> np.ndarray:
        """S[row, row]."""
        flat = np.hstack(list(self.residuals))
        return flat @ flat.T / len(self.residuals)

    @property
    def variances(self) -> np.ndarray:
        """Equation (A9), of each entry of S. Counting modes misses the few peaks that raise them all together."""
        matrix, skies = self.matrix, len(self.residuals)
        if skies >= FEWEST_BOXES_FOR_JACKKNIFE:
            of_one = sum((each @ each.T - matrix) ** 2 for each in self.residuals) / (skies - 1)
        else:
            of_one = self._from_place_to_place()
        return np.maximum(of_one / skies, (np.outer(np.diag(matrix), np.diag(matrix)) + matrix**2) / self.modes)

    def _from_place_to_place(self) -> np.ndarray:
        """The variance of one sky's S. That is the integral of a product, whose longest waves vary as it does."""
        windows, own = self.windows, np.diag(self.windows.of_pair)
        share = min(windows.soft_fraction(field, field) for field in range(len(own)))
        soft_ell = math.isqrt(self.residuals.shape[-1]) - 1
        last = max(min(int(math.sqrt(_REGIONS / share)), soft_ell // 2), 1)
        grid, waves = ExactGrid(2 * soft_ell + last), np.eye((last + 1) ** 2)
        weights = [np.ravel(grid.areas * grid.of_real(each)) for each in waves]
        of_mask = np.mean(windows.squared[own, : len(waves)] / windows.moments[own, 1:2], axis=0) / (4 * np.pi)

        squares = np.zeros(self.matrix.shape)
        for sky in self.residuals:
            values, whole = np.reshape([grid.of_real(row) for row in sky], (len(sky), len(weights[0]))), sky @ sky.T
            for weight, expected in zip(weights, of_mask, strict=True):
                squares += (values * weight @ values.T - expected * whole) ** 2
        return squares / len(self.residuals) / (len(waves) / (4 * np.pi) - of_mask @ of_mask)
