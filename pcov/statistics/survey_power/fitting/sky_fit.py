"""The slopes and the connected term of a survey, from the regression of its local power on its soft modes.

The formulas are in docs/method-surveys.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, WithError
from pcov.core.fitting.shrinkage import Shrunk, UsedT0, entry_variances, shrunk
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.spectra.long_modes import WAYS
from pcov.statistics.power.directions import smoothest_first
from pcov.statistics.survey_power.fitting.sky_maps import SkyMaps
from pcov.statistics.survey_power.fitting.sky_samples import SkySamples, concentration

LEVEL_WIDTH = 0.05  # of ln γ: about what evolution and uneven completeness can do to the Gaussian term
_IN_A_REGION = 25  # real numbers; fewer would make it no wider than the soft modes' blur
_MOST_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class SkyFit:
    """Each matrix is a covariance of the survey's rows, in (Mpc/h)⁶."""

    surveys: Sequence[SurveyMeasurement]
    samples: Sequence[SkySamples]
    slopes: np.ndarray  # [way, row]: a₀ and a₂
    normal: np.ndarray  # [way, way]: Σ_soft Re d d'*
    residual: np.ndarray  # C_r: the power of what the slopes leave
    disconnected: np.ndarray  # N, averaged over the soft modes
    freedom: float  # n_soft, less what the slopes use up

    @classmethod
    def of(
        cls,
        surveys: Sequence[SurveyMeasurement],
        edges: np.ndarray,
        kept: np.ndarray,
        disconnected: np.ndarray,
        shapes: Sequence[np.ndarray] | None = None,
    ) -> "SkyFit":
        """Equation (F7), on the soft bins that are `kept`. `disconnected` is N in each. `shapes` are by survey."""
        shapes = shapes or [survey.soft.shapes for survey in surveys]
        one_number = concentration(surveys[0].window, edges, kept)
        samples = [SkySamples.of(survey, edges, kept, own) for survey, own in zip(surveys, shapes, strict=True)]

        # Σ_soft, over all the surveys.
        d_d = np.sum([each.products(each.density, each.density) for each in samples], axis=0)  # [way, way]
        d_x = np.sum([each.products(each.density, each.local) for each in samples], axis=0)  # [way, row]
        x_x = np.sum([each.products(each.local, each.local) for each in samples], axis=0)  # [row, row]
        modes_by_bin = np.sum([np.bincount(each.soft_bin, each.freedom, len(kept)) for each in samples], axis=0)

        slopes = np.linalg.solve(d_d, d_x)
        r_r = x_x - d_x.T @ slopes
        freedom = float(modes_by_bin.sum()) - WAYS * one_number
        residual = (r_r + r_r.T) / 2 / freedom  # (F21)
        return cls(
            surveys=surveys,
            samples=samples,
            slopes=slopes,
            normal=d_d,
            residual=residual,
            disconnected=np.average(disconnected, axis=0, weights=modes_by_bin),
            freedom=freedom,
        )

    def slopes_covariance(self, residual: np.ndarray) -> np.ndarray:
        """C_fit in equation (F8), as [(way, row), (way', row')], for residuals of this power."""
        return np.kron(np.linalg.inv(self.normal), residual) / self.evenness

    @property
    def slopes_error(self) -> np.ndarray:
        variances = np.diag(self.slopes_covariance(self.residual))
        return np.sqrt(np.abs(variances)).reshape(self.slopes.shape)

    def gaussian_variances(self, residual: np.ndarray) -> np.ndarray:
        """The floor in equation (F22): each entry's variance, if the residuals were a Gaussian field of this power."""
        diagonal = np.diag(residual)
        return (np.outer(diagonal, diagonal) + residual**2) / (self.freedom * self.evenness)

    @property
    def evenness(self) -> float:
        return SkyMaps(self.surveys[0]).evenness

    def variances(self, combinations: np.ndarray) -> np.ndarray:
        """Equation (F22), for the combinations of rows [combination, row], of which the later are rougher.

        Rare clusters raise all the soft modes together. That shows as scatter between surveys, or between the regions
        of a few, each of which is taken to have the share of the whole that it has in the rough directions.
        """
        by_survey = [self._by_region(*each, combinations) for each in zip(self.surveys, self.samples, strict=True)]
        parts = np.concatenate(by_survey) / self.freedom  # [region, combination, combination']
        whole = parts.sum(axis=0)

        diagonals = np.einsum("raa->ra", parts)
        in_rough_half = diagonals[:, len(combinations) // 2 :].sum(axis=1)
        shares = in_rough_half / in_rough_half.sum()  # [region]

        departures = parts - np.multiply.outer(shares, whole)
        scatter = np.sum(departures**2, axis=0) / (1 - shares @ shares)
        if_gaussian = self.gaussian_variances(combinations @ self.residual @ combinations.T)
        return np.maximum(scatter, if_gaussian)

    def _by_region(self, survey: SurveyMeasurement, samples: SkySamples, combinations: np.ndarray) -> np.ndarray:
        """[region, combination, combination']: each region's part of Σ_soft Re r r'*. Of many surveys, each is one."""
        residuals = samples.less(self.slopes) @ combinations.T  # [q, combination]
        if len(self.surveys) >= FEWEST_BOXES_FOR_JACKKNIFE:
            return samples.products(residuals, residuals)[None]

        room_for_regions = max(samples.freedom.sum(), 1) / _IN_A_REGION
        halvings = int(np.clip(np.log2(room_for_regions), 1, _MOST_HALVINGS))
        maps = SkyMaps(survey)
        field = maps.of(residuals, samples.used).astype(float)  # [cell, combination]
        sums_over_cells = np.array([field[cells].T @ field[cells] for cells in maps.regions(halvings)])
        # By Parseval's theorem, a sum over q and −q is the sum over the cells times their number.
        return sums_over_cells * len(field) / samples.oversampling


@dataclass(frozen=True, eq=False)
class SkyConnected:
    used: UsedT0  # not times a volume
    fitted_error: np.ndarray
    level: WithError  # γ, by which the Gaussian term is scaled
    over_gaussian: np.ndarray | None = None  # the variances of H in equation (F5), over those of a Gaussian field

    @classmethod
    def of(cls, fit: SkyFit, k: np.ndarray, monopole: np.ndarray, shrink: bool) -> "SkyConnected":
        """`k` and `monopole` are in the hard bins."""
        directions = smoothest_first(fit.surveys[0].bins.rows, k, monopole, fit.disconnected)
        to_directions = np.linalg.inv(directions)
        variances = fit.variances(to_directions)
        in_directions = to_directions @ fit.residual @ to_directions.T
        found = cls.along(directions, in_directions, variances, len(k), LEVEL_WIDTH, shrink)
        return replace(found, over_gaussian=variances / fit.gaussian_variances(in_directions))

    @classmethod
    def along(
        cls,
        directions: np.ndarray,
        sample: np.ndarray,
        variances: np.ndarray,
        bins: int,
        level_width: float,
        shrink: bool,
    ) -> "SkyConnected":
        """Equation (F21), from the U and the H of (F5), and the variances of H. Along U, N is the identity."""
        found = Shrunk(sample, variances, WithError(1.0, 0.0))
        if shrink:
            degree = np.arange(len(sample)) * bins / len(sample)
            found = shrunk(sample, variances, degree, level_width)  # (F6)
        connected = directions @ (found.matrix - found.level.value * np.eye(len(sample))) @ directions.T
        error, fitted_error = (np.sqrt(entry_variances(directions, each)) for each in (found.variances, variances))
        return cls(UsedT0((connected + connected.T) / 2, error, directions, found.variances), fitted_error, found.level)
