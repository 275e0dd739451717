"""The scatter of the local power about its mean pattern. A *local row* is a hard band of a pair of components."""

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
_HALVINGS = 3  # of the mask, into patches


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
            patterns = [windows.soft[own], windows.smoothed[own]]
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
        squares, units = np.zeros(matrix.shape), 0
        for share, values in self._parts():
            squares += ((values @ values.T - share * matrix) / skies) ** 2
            units += 1
        of_modes = (np.outer(np.diag(matrix), np.diag(matrix)) + matrix**2) / self.modes
        return np.maximum(squares * units / (units - 1), of_modes)

    def _parts(self) -> list[tuple[float, np.ndarray]]:
        """Each sky; or of a few, each patch of each. With its expected share of one sky's S."""
        if len(self.residuals) >= FEWEST_BOXES_FOR_JACKKNIFE:
            return [(1.0, each) for each in self.residuals]
        grid = ExactGrid(2 * self.windows.soft_ell)
        own = np.unique(np.diag(self.windows.of_pair))
        coverage = sum(
            grid.of_real(self.windows.soft[each]).clip(0) ** 2 / self.windows.moments[each, 1] for each in own
        )
        weights = np.ravel(grid.areas * coverage)
        patches, parts = _patches(grid.directions.reshape(-1, 3), weights), []
        for sky in self.residuals:
            values = np.reshape([np.sqrt(grid.areas) * grid.of_real(row) for row in sky], (len(sky), len(weights)))
            parts += [(float(weights[each].sum() / weights.sum()), values[:, each]) for each in patches]
        return parts


def _patches(directions: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """The points of each. They have equal weights, and each halving cuts across the longest extent."""
    patches = [np.arange(len(weights))]
    for _ in range(_HALVINGS):
        halves = []
        for own in patches:
            longest = np.linalg.eigh(np.cov(directions[own].T, aweights=weights[own] + 1e-300, ddof=0)).eigenvectors[
                :, -1
            ]
            own = own[np.argsort(directions[own] @ longest, kind="stable")]
            halves += np.split(own, [np.searchsorted(np.cumsum(weights[own]), weights[own].sum() / 2).clip(1)])
        patches = halves
    return patches
