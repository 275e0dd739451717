"""What is to be computed, checked against the boxes' setup before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.binning import FIVE_DIGITS, check_rising, first_empty_bin, snapped, snapping_note
from pcov.errors import SettingsError
from pcov.sources.box.measurement import Setup
from pcov.spectra.long_modes import WAYS
from pcov.spectra.row_order import degenerate_bins
from pcov.statistics.box_power.fit_plan import FitPlan, too_few_directions
from pcov.statistics.box_power.result_bins import below_hard_bins, is_the_box
from pcov.statistics.power.rows import GIVE_THEORY, require_few_rows
from pcov.theory.spectrum import Spectrum
from pcov.window.normalisation import GLOBAL_MEAN, Following
from pcov.window.overlap_integral import separations
from pcov.window.target import Target
from pcov.window.window import WINDOWS, Window

_FIVE_DECIMALS = 5e-6  # h/Mpc
_THINNEST_BIN = 1e-8  # h/Mpc
_LARGEST_VOLUME = 1e16  # (Mpc/h)³; the observable universe has 4e12


@dataclass(frozen=True, eq=False)
class CovariancePlan:
    """The `Target`, checked against the boxes, and with its window and its edges settled."""

    fit: FitPlan
    survey: Target
    window: Window
    k_edges: np.ndarray
    long_modes: np.ndarray  # their covariance in the window
    local_mean: bool
    snapping: str | None  # what was done to the edges

    @classmethod
    def checked(cls, fit: FitPlan, survey: Target) -> "CovariancePlan":
        setup, linear = fit.setup, fit.linear
        survey.require_one_field()
        if (survey.volume or 0) > _LARGEST_VOLUME:
            raise SettingsError(f"covariance.volume = {survey.volume:g} is vast: give it in (Mpc/h)^3, such as 1e9")
        window = survey.on_lattice(survey.window(setup.volume, setup.axis))
        k_edges = _k_edges(survey, window, setup, linear)
        if window.overlaps is not None:
            separations(window.overlaps.s[-1], k_edges, len(setup.ells))
        if linear is not None and fit.has_theory and below_hard_bins(k_edges[0], setup):
            first_k = (k_edges[0] + k_edges[1]) / 2
            linear.require(min(first_k, setup.soft_q[0]), k_edges[-1], "perturbation theory at low k")
        given = k_edges if survey.k_edges is None else np.array(survey.k_edges)
        snapping = snapping_note("covariance.k_edges", given / setup.fundamental, k_edges / setup.fundamental)
        local_mean = setup.tracers if survey.local_mean is None else survey.local_mean
        window.require_normalisation("covariance.randoms.normalisation (in Python, that of the Randoms)", local_mean)
        return cls(fit, survey, window, k_edges, _long_modes(window, linear), local_mean, snapping)

    def in_bins(self, k_edges: Sequence[float]) -> "CovariancePlan":
        return CovariancePlan.checked(self.fit, replace(self.survey, k_edges=k_edges))

    @property
    def following(self) -> Following:
        return self.window.following if self.local_mean else GLOBAL_MEAN


def _k_edges(survey: Target, window: Window, setup: Setup, linear: Spectrum | None) -> np.ndarray:
    k_f = setup.fundamental
    if survey.k_edges is None:
        return setup.hard_edges
    require_few_rows(survey.k_edges, len(setup.ells))
    check_rising("covariance.k_edges", survey.k_edges)
    edges = np.array(survey.k_edges, dtype=float)
    measured_to, on_lattice = setup.hard_edges[-1], is_the_box(window, setup)
    if on_lattice:
        meant = snapped(edges / k_f, _FIVE_DECIMALS / k_f)
        edges = np.where(meant == edges / k_f, edges, meant * k_f)
    if edges[-1] > measured_to + max(FIVE_DIGITS * measured_to, _FIVE_DECIMALS):
        raise SettingsError(
            f"covariance.k_edges goes to {edges[-1]:.7g} h/Mpc, beyond what was measured "
            f"({measured_to:.7g}): lower it, or raise bins.hard and measure again"
        )
    if on_lattice:
        if (empty := first_empty_bin(edges / k_f)) is not None:
            raise SettingsError(
                f"covariance.k_edges: the bin from {edges[empty]:g} to {edges[empty + 1]:g} h/Mpc is empty, as no mode "
                f"of the box falls in it (k_f = {k_f:.4g}): widen it, or set covariance.volume"
            )
        if len(thin := degenerate_bins(edges / k_f, setup.ells)):
            last = f" (the last of {len(thin)} such bins ends at {edges[thin[-1] + 1]:g})" * (len(thin) > 1)
            raise SettingsError(
                f"covariance.k_edges: in the box's own volume, the bin from {edges[thin[0]]:g} to "
                f"{edges[thin[0] + 1]:g} h/Mpc {too_few_directions(setup)}{last}: widen it (k_f = {k_f:.4g}), start "
                "higher, or set covariance.volume"
            )
    elif (width := np.diff(edges).min()) < _THINNEST_BIN:
        raise SettingsError(f"covariance.k_edges has a bin only {width:.3g} h/Mpc wide, which holds no mode: widen it")
    elif edges[0] < k_f - max(FIVE_DIGITS * k_f, _FIVE_DECIMALS) and linear is None:
        raise SettingsError(
            f"covariance.k_edges starts at {edges[0]:g} h/Mpc, beyond what was measured (k_f = {k_f:.4g}): raise it, "
            f"or {GIVE_THEORY}"
        )
    return edges


def _long_modes(window: Window, linear: Spectrum | None) -> np.ndarray:
    if window.long_modes is None:
        return np.zeros((WAYS * WINDOWS,) * 2)
    if linear is None:
        raise SettingsError(
            f'the super-sample term needs a linear spectrum: {GIVE_THEORY}, or covariance.window = "periodic"'
        )
    return window.long_modes.covariance(linear)
