"""What a result from surveys keeps of its caps, each weighted by its normalisation as in equation (C5)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcov.binning import Bins, fundamental, mean_radius
from pcov.core.assemble import Weighting
from pcov.core.covariance import Covariance
from pcov.direction import RADIAL
from pcov.painting.frame import Frame
from pcov.sources.box.measurement import Setup
from pcov.sources.survey.measuring.meshes import FINE, MeshPlan
from pcov.spectra.long_modes import DENSITY, TIDE
from pcov.statistics.power.details import PowerDetails, extrapolated_where
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.statistics.survey_power.same_survey import common_redshift
from pcov.statistics.survey_power.terms import CapTerms, is_below_hard_bins
from pcov.statistics.survey_power.whole_window import whole_window
from pcov.window.seeing.view import View, Wavevectors, of_caps
from pcov.window.window import Window


def details_of(caps: Sequence[CapTerms], plan: SurveyPlan, covariance: Covariance) -> PowerDetails:
    shares = Weighting([each.cap.normalisation for each in caps])
    assert covariance.volume is not None
    shot_noise = float(shares.mean([each.cap.shot_noise for each in caps]))
    soft = np.array(
        [each.findings.soft.bias_and_growth(each.findings.kept) for each in caps]
    )  # [cap, (b, f), (value, error)]
    bias, growth_rate = shares.mean(list(soft[..., 0])).tolist()
    bias_error, growth_rate_error = shares.error_of_mean(list(soft[..., 1])).tolist()
    gaussian_error = shares.error_of_covariance([each.gaussian_error * np.diag(each.terms.gaussian) for each in caps])
    return PowerDetails(
        method="regression",
        legs=1,
        shrunk=plan.options.shrink,
        setup=_as_a_cube(caps),
        fits={"regression": _fit([each.findings for each in caps], shares, covariance.volume)},
        observed=_observed([each.findings for each in caps], shares).with_table_of(plan.linear),
        connected_source=extrapolated_where(is_below_hard_bins(covariance.rows.lower)),
        window_variance=float(shares.covariance([each.window_variance for each in caps])),
        independence=min(each.independence for each in caps),
        local_mean=plan.local_mean,
        window=_window(caps, covariance.volume, shot_noise),
        shot_noise=shot_noise,
        bias=bias,
        bias_error=bias_error,
        growth_rate=growth_rate,
        growth_rate_error=growth_rate_error,
        caps=tuple(each.cap for each in caps),
        gaussian_error=gaussian_error / np.diag(covariance.gaussian),
        views=_views(caps, plan),
    )


def _views(caps: Sequence[CapTerms], plan: SurveyPlan) -> tuple[View, ...]:
    views = [
        view_of(each.findings.sky.window, each.findings.surveys[0].frame, each.cap.power_scale, each.cap.shot_noise)
        for each in caps
    ]
    return of_caps(views, [each.cap.normalisation for each in caps], plan.k_edges[-1])


def view_of(window: Window, frame: Frame, power_scale: float, shot_noise: float) -> View | None:
    """Surveys that earlier versions measured do not say whether their redshifts are shuffled, and so give none."""
    if window.cone is None:
        return None
    lattice = Wavevectors(np.array(frame.steps), window.cone.lines_of_sight @ frame.axes.T)
    # The estimator takes α from the galaxies, so the global constraint holds whatever the covariance is for.
    return View.through(window, 0.0, power_scale, shot_noise, True, lattice)


def _as_a_cube(caps: Sequence[CapTerms]) -> Setup:
    """With the volume that one measurement has on average. It is only a record: nothing is fitted in it."""
    surveys = [survey for each in caps for survey in each.findings.surveys]
    first = surveys[0]
    volume = np.average([each.cap.volume for each in caps], weights=[each.cap.surveys for each in caps])
    side = float(np.cbrt(volume))
    soft = caps[0].cap.soft_edges / fundamental(side)
    hard = first.bins.hard_edges / fundamental(side)
    bins, cells = Bins(tuple(soft.tolist()), tuple(hard.tolist())), MeshPlan(first.frame, first.bins).fine.x
    return Setup(side, cells, FINE, bins, common_redshift(surveys), False, first.bins.ells, RADIAL, tracers=True)


def _fit(caps: Sequence[CapFindings], shares: Weighting, volume: float) -> Fit:
    slopes = shares.mean([each.fit.slopes for each in caps])
    errors = shares.error_of_mean([each.fit.slopes_error for each in caps])
    t0 = volume * shares.covariance([each.fit.residual - each.fit.disconnected for each in caps])
    t0_error = volume * shares.error_of_covariance([each.connected.fitted_error for each in caps])
    return Fit(slopes[DENSITY], errors[DENSITY], t0, t0_error, a2=slopes[TIDE], a2_error=errors[TIDE])


def _observed(caps: Sequence[CapFindings], shares: Weighting) -> Observed:
    """The soft bins are each cap's own, and are kept there."""
    bins, none = caps[0].surveys[0].bins, np.empty((2, 0))
    return Observed(
        q=np.empty(0),
        k=mean_radius(bins.hard_edges[:-1], bins.hard_edges[1:])[bins.rows.bin],
        soft_power=none,
        bispectrum=none,
        trispectrum=none,
        box_power=np.array([survey.power for each in caps for survey in each.surveys]),
        in_box=shares.covariance([each.hard_gaussian + each.connected.used.value for each in caps]),
        q_max=max(each.q_max for each in caps),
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
