"""What is to be computed, checked against the boxes' setup before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import check_rising, first_empty_bin
from pcov.covariance.low_k import theory_weights
from pcov.covariance.mask import effective_volume, mask_window
from pcov.covariance.output_bins import is_the_box
from pcov.covariance.window import shaped_window
from pcov.errors import SettingsError
from pcov.inference.fit import FitOptions
from pcov.spectra.measurement import Setup
from pcov.theory.spectrum import Spectrum

COLLAPSED = 5  # k / q_max from which the trispectrum counts as collapsed
_GIVE_THEORY = "set theory.linear_power or theory.cosmology"


@dataclass(frozen=True, eq=False)
class Mask:
    weights: np.ndarray
    sides: np.ndarray  # Mpc/h


@dataclass(frozen=True, eq=False)
class Survey:
    """The measurement whose covariance is wanted. What is None is as in the boxes."""

    window: str | Mask = "cube"
    k_edges: Sequence[float] | None = None
    volume: float | None = None
    local_mean: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    setup: Setup
    options: FitOptions
    linear: Spectrum | None
    method: str
    soft_bins: int
    k_edges: np.ndarray
    volume: float
    window_variance: float
    local_mean: bool

    @classmethod
    def checked(cls, setup: Setup, boxes: int, options: FitOptions, survey: Survey, linear: Spectrum | None) -> "Plan":
        method = options.method_for(boxes)
        soft_bins = setup.bins.soft_bins_below(options.q_max)
        options.check_variants(method, boxes, soft_bins)
        if linear is None and method == "likelihood":
            raise SettingsError(f'the likelihood needs a linear spectrum: {_GIVE_THEORY}, or fit.method = "regression"')
        window = survey.window
        volume = (
            effective_volume(window.weights, window.sides)
            if isinstance(window, Mask)
            else survey.volume or setup.volume
        )
        k_edges = _k_edges(survey, volume, setup, linear)
        if linear is not None:
            linear.require_redshift(setup.redshift)
            q = setup.soft_q
            linear.require(q[0], q[-1], "the fit to the soft bins")
            first_k = (k_edges[0] + k_edges[1]) / 2
            if theory_weights(first_k, _collapsed_from(setup, soft_bins)):
                linear.require(min(first_k, q[0]), k_edges[-1], "perturbation theory at low k")
        variance = _window_variance(window, volume, linear)
        return cls(setup, options, linear, method, soft_bins, k_edges, volume, variance, survey.local_mean)

    @property
    def hard_edges(self) -> np.ndarray:
        """In h/Mpc."""
        return np.array(self.setup.bins.hard) * self.setup.fundamental

    @property
    def collapsed_from(self) -> float:
        """In h/Mpc."""
        return _collapsed_from(self.setup, self.soft_bins)


def _collapsed_from(setup: Setup, soft_bins: int) -> float:
    return COLLAPSED * setup.bins.soft[soft_bins] * setup.fundamental


def _k_edges(survey: Survey, volume: float, setup: Setup, linear: Spectrum | None) -> np.ndarray:
    k_f = setup.fundamental
    if survey.k_edges is None:
        return np.array(setup.bins.hard) * k_f
    check_rising("covariance.k_edges", survey.k_edges)
    edges = np.array(survey.k_edges, dtype=float)
    if edges[-1] > setup.bins.hard[-1] * k_f * (1 + 1e-9):
        raise SettingsError(
            f"covariance.k_edges goes to {edges[-1]:.7g} h/Mpc, beyond what was measured "
            f"({setup.bins.hard[-1] * k_f:.7g}): lower it, or raise bins.hard and measure again"
        )
    if is_the_box(volume, setup):
        if (empty := first_empty_bin(edges / k_f)) is not None:
            raise SettingsError(
                f"covariance.k_edges: the bin from {edges[empty]:g} to {edges[empty + 1]:g} h/Mpc is empty, as no mode "
                f"of the box falls in it (k_f = {k_f:.4g}): widen it, or set covariance.volume"
            )
    elif edges[0] < k_f * (1 - 1e-9) and linear is None:
        raise SettingsError(
            f"covariance.k_edges starts at {edges[0]:g} h/Mpc, beyond what was measured (k_f = {k_f:.4g}): raise it, "
            f"or {_GIVE_THEORY}"
        )
    return edges


def _window_variance(window: str | Mask, volume: float, linear: Spectrum | None) -> float:
    if window == "periodic":
        return 0.0
    if linear is None:
        raise SettingsError(
            f'the super-sample term needs a linear spectrum: {_GIVE_THEORY}, or covariance.window = "periodic"'
        )
    shape = mask_window(window.weights, window.sides) if isinstance(window, Mask) else shaped_window(window, volume)
    return shape.variance(linear)
