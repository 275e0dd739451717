"""What is to be computed from surveys, checked before any long work."""

from dataclasses import dataclass

import numpy as np

from pcov.config.fit_keys import FitOptions
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyBins
from pcov.statistics.power.rows import GIVE_THEORY, require_few_rows
from pcov.statistics.survey_power.findings import wanted_soft_bins
from pcov.theory.spectrum import Spectrum
from pcov.window.target import Target


def require_theory(given: bool) -> None:
    if not given:
        raise SettingsError(
            "the super-sample term needs the cosmology, since a survey cannot measure the modes that are longer than "
            f"itself. The other terms and the measurements do not: {GIVE_THEORY}"
        )


def checked_k_edges(bins: SurveyBins, options: FitOptions, target: Target) -> np.ndarray:
    """Also refuses the keys of [fit] that do not suit a survey."""
    target.require_one_field()
    options.refuse_the_papers()
    options.check_variants("regression", 0, 0)
    wanted_soft_bins(bins, options)
    if target.k_edges is None:
        return bins.hard_edges
    require_few_rows(target.k_edges, len(bins.ells))
    return bins.checked(target.k_edges)


@dataclass(frozen=True, eq=False)
class SurveyPlan:
    options: FitOptions
    linear: Spectrum
    k_edges: np.ndarray
    local_mean: bool
    box_volume: float | None  # of the user's estimator; by default, of each cap's own frame
    noise_scale: float = 1.0  # its shot noise over that measured here, as with another number of randoms

    @classmethod
    def checked(cls, bins: SurveyBins, options: FitOptions, target: Target, linear: Spectrum | None) -> "SurveyPlan":
        k_edges = checked_k_edges(bins, options, target)
        require_theory(linear is not None)
        assert linear is not None
        return cls(options, linear, k_edges, target.local_mean is not False, target.box_volume)
