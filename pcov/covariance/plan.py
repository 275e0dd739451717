"""What is to be computed, checked against the boxes' setup before any long work."""

from dataclasses import dataclass

import numpy as np

from pcov.covariance.window import shaped_window
from pcov.errors import SettingsError
from pcov.inference.fit import FitOptions
from pcov.spectra.measurement import Setup
from pcov.theory.spectrum import Spectrum

_GIVE_THEORY = "set theory.linear_power or theory.cosmology"


@dataclass(frozen=True)
class Survey:
    """The measurement whose covariance is wanted."""

    window: str = "cube"


@dataclass(frozen=True, eq=False)
class Plan:
    setup: Setup
    options: FitOptions
    survey: Survey
    linear: Spectrum | None
    method: str
    soft_bins: int
    window_variance: float

    @classmethod
    def checked(cls, setup: Setup, boxes: int, options: FitOptions, survey: Survey, linear: Spectrum | None) -> "Plan":
        method = options.method_for(boxes)
        soft_bins = setup.bins.soft_bins_below(options.q_max)
        if linear is None and method == "likelihood":
            raise SettingsError(f'the likelihood needs a linear spectrum: {_GIVE_THEORY}, or fit.method = "regression"')
        if linear is not None:
            linear.require_redshift(setup.redshift)
            q = setup.fundamental * np.linalg.norm(setup.bins.soft_vectors, axis=1)
            linear.require(q[0], q[-1], "the soft bins' fit")
        return cls(setup, options, survey, linear, method, soft_bins, _window_variance(survey, setup.volume, linear))

    @property
    def q_max(self) -> float:
        """In h/Mpc."""
        return self.setup.bins.soft[self.soft_bins] * self.setup.fundamental


def _window_variance(survey: Survey, volume: float, linear: Spectrum | None) -> float:
    if survey.window == "periodic":
        return 0.0
    if linear is None:
        raise SettingsError(
            f'the super-sample term needs a linear spectrum: {_GIVE_THEORY}, or covariance.window = "periodic"'
        )
    return shaped_window(survey.window, volume).variance(linear)
