"""One result from the caps, each weighted by its normalisation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pcov.binning import FIVE_DIGITS, Bins, fundamental, mean_radius
from pcov.core.covariance import Covariance, Source
from pcov.direction import RADIAL
from pcov.sources.box.measurement import DENSITY, TIDE, TIDE_PER_PATTERN, Setup
from pcov.sources.survey.measuring.meshes import FINE, MeshPlan
from pcov.statistics.box_power.reliable import FEWEST_MODES
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.statistics.survey_power.same_survey import common_redshift
from pcov.statistics.survey_power.terms import CapTerms
from pcov.statistics.survey_power.whole_window import whole_window
from pcov.window.window import Window


class _Weighted:
    """Equation (C5): a spectrum is the caps' mean, weighted by A, and so a covariance takes the weights' squares."""

    def __init__(self, caps: Sequence[CapTerms]) -> None:
        self._caps, normalisations = caps, np.array([each.cap.normalisation for each in caps])
        self.shares = normalisations / normalisations.sum()

    def mean(self, value: Callable[[CapTerms], Any]) -> Any:
        return np.tensordot(self.shares, list(map(value, self._caps)), 1)[()]

    def covariance(self, value: Callable[[CapTerms], Any]) -> Any:
        return np.tensordot(self.shares**2, list(map(value, self._caps)), 1)[()]

    def error(self, value: Callable[[CapTerms], Any], power: int = 1) -> Any:
        """Of a mean; or, with a `power` of 2, of a covariance."""
        return np.sqrt(np.tensordot(self.shares ** (2 * power), np.square(list(map(value, self._caps))), 1))[()]


def combined(caps: Sequence[CapTerms], plan: SurveyPlan) -> Covariance:
    """The result, as yet without its diagnostics."""
    of, first = _Weighted(caps), caps[0]
    order, hard_edges = first.rows.order, first.findings.surveys[0].bins.hard_edges
    volume, gaussian = float(1 / of.covariance(lambda c: 1 / c.cap.volume)), of.covariance(lambda c: c.gaussian.matrix)
    modes, below = (
        first.rows.modes * volume / first.cap.volume,
        plan.k_edges[order.bin] < hard_edges[0] * (1 - FIVE_DIGITS),
    )
    responses, errors = of.mean(lambda c: c.responses.of_power), of.error(lambda c: c.responses.error)
    soft = np.array([c.findings.soft.bias_and_growth(c.findings.kept) for c in caps])
    (bias, growth_rate), (bias_error, growth_rate_error) = (
        of.shares @ soft[..., 0],
        (of.shares**2 @ soft[..., 1] ** 2) ** 0.5,
    )
    shot_noise = float(of.mean(lambda c: c.cap.shot_noise))
    return Covariance(
        k_edges=plan.k_edges,
        ell=order.ell,
        k=of.mean(lambda c: c.k),
        power=of.mean(lambda c: c.power),
        modes=modes,
        response=responses[DENSITY],
        response_error=errors[DENSITY],
        response_tidal=responses[TIDE] / TIDE_PER_PATTERN,
        response_tidal_error=errors[TIDE] / TIDE_PER_PATTERN,
        response_two_leg=None,
        reliable=~below & (modes >= FEWEST_MODES),
        theory_weight=np.zeros(len(order)),
        gaussian=gaussian,
        gaussian_error=of.error(lambda c: c.gaussian_error * np.diag(c.gaussian.matrix), 2) / np.diag(gaussian),
        connected=of.covariance(lambda c: c.connected.connected),
        connected_error=of.error(_carried_error, 2),
        connected_source=np.where(below[:, None] | below, Source.EXTRAPOLATED, Source.MEASURED).astype(np.int8),
        super_sample=of.covariance(lambda c: c.super_sample),
        volume=volume,
        window_variance=float(of.covariance(lambda c: c.window_variance)),
        method="regression",
        legs=1,
        setup=_as_a_cube(caps),
        fits={"regression": _fit(of, volume)},
        observed=_observed(caps, of),
        boxes=tuple(survey.name for each in caps for survey in each.findings.surveys),
        shot_noise=shot_noise,
        local_mean=plan.local_mean,
        bias=float(bias),
        bias_error=float(bias_error),
        growth_rate=float(growth_rate),
        growth_rate_error=float(growth_rate_error),
        window=_window(caps, volume, shot_noise),
        independence=min(each.gaussian.independence for each in caps),
        least_variance=min(each.connected.least_variance for each in caps),
        repaired=sum(each.connected.repaired for each in caps),
        shrunk=plan.options.shrink,
        noise_directions=np.hstack(
            [
                share * c.rows.carry @ c.findings.connected.used.directions
                for share, c in zip(of.shares, caps, strict=True)
            ]
        ),
        noise_variances=scipy.linalg.block_diag(*(each.findings.connected.used.variances for each in caps)),
        caps=tuple(each.cap for each in caps),
    )


def _carried_error(terms: CapTerms) -> np.ndarray:
    return np.abs(terms.rows.carry @ terms.findings.connected.used.error @ terms.rows.carry.T)


def _as_a_cube(caps: Sequence[CapTerms]) -> Setup:
    """With the volume that one measurement has on average."""
    first, counts = caps[0].findings.surveys[0], np.array([each.cap.surveys for each in caps])
    surveys = [survey for each in caps for survey in each.findings.surveys]
    side = float(np.cbrt(counts @ [each.cap.volume for each in caps] / counts.sum()))
    soft, hard = (
        tuple((each / fundamental(side)).tolist()) for each in (caps[0].cap.soft_edges, first.bins.hard_edges)
    )
    cells = MeshPlan(first.frame, first.bins).fine.x
    return Setup(
        side, cells, FINE, Bins(soft, hard), common_redshift(surveys), False, first.bins.ells, RADIAL, tracers=True
    )


def _fit(of: _Weighted, volume: float) -> Fit:
    slopes, errors = of.mean(lambda c: c.findings.fit.slopes), of.error(lambda c: c.findings.fit.slopes_error)
    t0 = volume * of.covariance(lambda c: c.findings.fit.residual - c.findings.fit.disconnected)
    t0_error = volume * of.error(lambda c: c.findings.connected.fitted_error, 2)
    return Fit(slopes[DENSITY], errors[DENSITY], t0, t0_error, a2=slopes[TIDE], a2_error=errors[TIDE])


def _observed(caps: Sequence[CapTerms], of: _Weighted) -> Observed:
    """The soft bins are each cap's own, and are kept there."""
    bins, none = caps[0].findings.surveys[0].bins, np.empty((2, 0))
    return Observed(
        q=np.empty(0),
        k=mean_radius(bins.hard_edges[:-1], bins.hard_edges[1:])[bins.rows.bin],
        soft_power=none,
        bispectrum=none,
        trispectrum=none,
        box_power=np.array([survey.power for each in caps for survey in each.findings.surveys]),
        in_box=of.covariance(lambda c: c.findings.hard_gaussian + c.findings.connected.used.value),
        q_max=max(each.findings.q_max for each in caps),
    )


def _window(caps: Sequence[CapTerms], volume: float, shot_noise: float) -> Window:
    """The spectrum is in its normalisation already."""
    i22 = np.array([each.cap.normalisation * each.cap.power_scale for each in caps])
    i11 = np.array([np.mean([survey.weight for survey in each.findings.surveys]) for each in caps])
    window = whole_window([each.findings.sky.window for each in caps], i22, i11)
    assert window.normalisation is not None
    whole = replace(
        window.normalisation, value=sum(each.cap.normalisation for each in caps), by_density=None, by_mesh=None
    )
    return replace(window, volume=volume, shot_noise=shot_noise, normalisation=whole, integrals=None, box_volume=None)
