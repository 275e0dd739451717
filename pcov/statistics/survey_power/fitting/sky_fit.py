"""The slopes and the connected term of a survey, from the regression of its local power on its soft modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.core.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, WithError
from pcov.core.shrinkage import UsedT0, entry_variances, shrunk, smoothest_first
from pcov.sources.box.measurement import WAYS
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_maps import SkyMaps
from pcov.statistics.survey_power.fitting.sky_samples import SkySamples, concentration

LEVEL_WIDTH = 0.05  # of ln γ: about what evolution and uneven completeness can do to the Gaussian term
_IN_A_REGION, _MOST_HALVINGS = 25, 6  # real numbers; fewer would make it no wider than the soft modes' blur


@dataclass(frozen=True, eq=False)
class SkyFit:
    """Each matrix is a covariance of the survey's rows, in (Mpc/h)⁶."""

    surveys: Sequence[SurveyMeasurement]
    samples: Sequence[SkySamples]
    slopes: np.ndarray  # [way, row]
    slopes_error: np.ndarray
    normal: np.ndarray  # [way, way]: the sums of d d*
    residual: np.ndarray  # the power of what the slopes leave
    disconnected: np.ndarray
    freedom: float

    @classmethod
    def of(
        cls, surveys: Sequence[SurveyMeasurement], edges: np.ndarray, kept: np.ndarray, disconnected: np.ndarray
    ) -> "SkyFit":
        """Equation (F7), on the soft bins that are `kept`. `disconnected` is N in each."""
        one_number = concentration(surveys[0].window, edges, kept)
        samples = [SkySamples.of(survey, edges, kept, one_number) for survey in surveys]
        normal = np.sum([each.products(each.density, each.density) for each in samples], axis=0)
        with_local = np.sum([each.products(each.density, each.local) for each in samples], axis=0)
        slopes = np.linalg.solve(normal, with_local)
        in_bins = np.sum([np.bincount(each.soft_bin, each.freedom, len(kept)) for each in samples], axis=0)
        squares = np.sum([each.products(each.local, each.local) for each in samples], axis=0) - with_local.T @ slopes
        residual = (squares + squares.T) / 2 / (freedom := float(in_bins.sum()) - WAYS * one_number)
        error = np.sqrt(np.outer(np.diag(np.linalg.inv(normal)), np.abs(np.diag(residual))))
        return cls(surveys, samples, slopes, error, normal, residual, np.average(disconnected, 0, in_bins), freedom)

    def gaussian_variances(self, residual: np.ndarray) -> np.ndarray:
        """Of each entry of that power, if the residuals were a Gaussian field."""
        return (np.outer(np.diag(residual), np.diag(residual)) + residual**2) / (self.freedom * self.evenness)

    @property
    def evenness(self) -> float:
        return SkyMaps(self.surveys[0]).evenness

    def variances(self, combinations: np.ndarray) -> np.ndarray:
        """Of the residuals' power, for the combinations of rows [combination, row], of which the later are rougher.

        Rare clusters raise all the soft modes together. That shows as scatter between surveys, or between the regions
        of a few, each of which is taken to have the share of the whole that it has in the rough directions.
        """
        parts = np.concatenate(
            [self._by_region(*each, combinations) for each in zip(self.surveys, self.samples, strict=True)]
        )
        rough = np.einsum("uaa->ua", parts)[:, len(combinations) // 2 :].sum(axis=1)
        shares, parts = rough / rough.sum(), parts / self.freedom
        scatter = np.sum((parts - np.multiply.outer(shares, parts.sum(axis=0))) ** 2, axis=0) / (1 - shares @ shares)
        return np.maximum(scatter, self.gaussian_variances(combinations @ self.residual @ combinations.T))

    def _by_region(self, survey: SurveyMeasurement, samples: SkySamples, combinations: np.ndarray) -> np.ndarray:
        residuals = (samples.local - samples.density @ self.slopes) @ combinations.T
        if len(self.surveys) >= FEWEST_BOXES_FOR_JACKKNIFE:
            return samples.products(residuals, residuals)[None]
        maps, halvings = (
            SkyMaps(survey),
            np.clip(np.log2(max(samples.freedom.sum(), 1) / _IN_A_REGION), 1, _MOST_HALVINGS),
        )
        field = maps.of(residuals, samples.used).astype(float)
        return (
            np.array([field[cells].T @ field[cells] for cells in maps.regions(int(halvings))])
            * len(field)
            / samples.oversampling
        )


@dataclass(frozen=True, eq=False)
class SkyConnected:
    used: UsedT0  # not times a volume
    fitted_error: np.ndarray
    level: WithError  # γ, by which the Gaussian term is scaled

    @classmethod
    def of(cls, fit: SkyFit, k: np.ndarray, monopole: np.ndarray, shrink: bool) -> "SkyConnected":
        """`k` and `monopole` are in the hard bins."""
        rows = fit.surveys[0].bins.rows
        directions = smoothest_first(rows, k, monopole, fit.disconnected)
        to_directions = np.linalg.inv(directions)
        variances = fit.variances(to_directions)
        error = np.sqrt(entry_variances(directions, variances))
        if not shrink:
            return cls(
                UsedT0(fit.residual - fit.disconnected, error, directions, variances), error, WithError(1.0, 0.0)
            )
        degree = np.arange(len(rows)) / len(rows.ells)
        found = shrunk(to_directions @ fit.residual @ to_directions.T, variances, degree, LEVEL_WIDTH)
        value = directions @ found.matrix @ directions.T - found.level.value * fit.disconnected
        left = np.sqrt(entry_variances(directions, found.variances))
        return cls(UsedT0((value + value.T) / 2, left, directions, found.variances), error, found.level)
