"""The pieces of a correlation function's covariance, from what was inferred of surveys or of boxes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcov.core.noise import Noise
from pcov.core.terms import Terms
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.mixing import smooth_clustering
from pcov.statistics.box_power.responses import responses_of
from pcov.statistics.box_power.terms import BoxInference
from pcov.statistics.correlation.piece import HardFit, MeanMeasurement, Piece, ShellSums
from pcov.statistics.power.responses import RowResponses
from pcov.statistics.survey_power.fitting.sky_power import galaxies_share
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.statistics.survey_power.terms import CapTerms, bins_of, responses_in
from pcov.window.convolution import MONOPOLE, convolved, half_restored
from pcov.window.window import Window


def of_cap(cap: CapTerms, plan: SurveyPlan, randoms_per_galaxy: float | None) -> Piece:
    """A survey's own spectrum is over A, which cancels in ξ."""
    findings = cap.findings
    sky, surveys, first = findings.sky, findings.surveys, findings.surveys[0]
    assert sky.window.overlaps is not None and sky.window.long_modes is not None
    to_i22 = 1 / sky.power_scale

    of_galaxies = galaxies_share(surveys)
    with_own_randoms = 1.0 if randoms_per_galaxy is None else of_galaxies * (1 + 1 / randoms_per_galaxy)

    measured = MeanMeasurement(
        window=sky.window,
        shells=_shells_of(surveys),
        smooth=to_i22 * sky.as_measured,
        k_max=first.bins.k_max,
        shot_noise=to_i22 * sky.shot_noise,
        zero_mode=float(np.mean([1 / each.frame.volume for each in surveys])),
        pair_counts=[each.pair_counts for each in surveys],
        names=[each.name for each in surveys],
        reconstructed=first.reconstructed,
    )

    power = sky.in_bins(first.bins.hard_edges).ravel()
    slopes, responses = responses_in(findings, np.eye(len(power)), power)
    # Theory's slopes are against the clustering alone. The count's noise only renormalises.
    excess_slope = np.zeros(len(power)) if first.reconstructed else slopes[DENSITY] - 2 * power
    fit = HardFit(
        first.bins.rows,
        bins_of(first.bins.hard_edges, sky, to_i22),
        *_connected(cap.terms, to_i22),
        responses=_excess(responses, to_i22),
        z=findings.soft.response(findings.kept),
        excess_slope=to_i22 * excess_slope,
    )
    return Piece(
        sky.window,
        measured,
        fit,
        acting=to_i22 * half_restored(sky.clustering, sky.window.overlaps),  # (G16)
        noise=to_i22 * sky.noise_scale * with_own_randoms,
        level=findings.connected.level.value,
        count_noise=sky.count_noise * with_own_randoms,
        long_modes=sky.window.long_modes.covariance(plan.linear),  # (S1)
        local_mean=plan.local_mean,
        weight=cap.cap.normalisation * sky.power_scale,
    )


def _shells_of(surveys: Sequence[SurveyMeasurement]) -> list[ShellSums]:
    found = []
    for survey in surveys:
        filled = survey.shells.modes > 0
        modes = survey.shells.modes[filled]
        power = survey.shells.power[:, filled] / modes
        power[MONOPOLE] -= survey.shot_noise
        shares = modes / survey.frame.volume / len(surveys)
        found.append(ShellSums(survey.shells.k[filled] / modes, shares, power / survey.power_scale))
    return found


def of_boxes(inference: BoxInference, randoms_per_galaxy: float | None) -> Piece:
    findings, plan, rows = inference.findings, inference.plan, inference.rows
    window, setup, shells = plan.window, plan.fit.setup, findings.shells
    shot_noise = findings.shot_noise or 0.0
    views = [view for box in findings.boxes for view in box.views]

    moments = shells.power_moments  # [n, shell]
    power = RowOrder(setup.ells, 1).weights(len(moments)) @ moments
    power[MONOPOLE] -= shot_noise
    clustering = smooth_clustering(findings)
    measured = MeanMeasurement(
        window=Window(setup.volume),
        shells=[ShellSums(shells.k, shells.count / setup.volume, power)],
        smooth=clustering,
        k_max=float(setup.hard_edges[-1]),
        shot_noise=shot_noise,
        zero_mode=1 / setup.volume,
        pair_counts=[view.pair_counts for view in views],
        names=[box.name or f"box {index}" for index, box in enumerate(findings.boxes) for _ in box.views],
    )

    z = np.zeros(WAYS)
    of_density = [1.0] if findings.responses is None else findings.responses.of_density
    z[: len(of_density)] = of_density
    (terms,) = inference.terms()
    fit = HardFit(
        rows.order,
        rows.bins,
        *_connected(terms, 1 / window.power_scale),
        responses=_excess(responses_of(findings, rows), 1.0),
        z=z,
        excess_slope=np.zeros(len(rows.order)),
    )

    with_randoms = 1 + 1 / (randoms_per_galaxy or np.inf)
    # Randoms give the shot noise its size. In a mask it is the boxes', and fine holes lower the clustering alone.
    noise = 1.0 if window.density else shot_noise / window.power_scale
    return Piece(
        window,
        measured,
        fit,
        acting=convolved(clustering, window.overlaps) if window.overlaps else clustering,  # (G3)
        noise=noise * with_randoms,
        level=1.0,
        count_noise=window.count_noise(shot_noise) * with_randoms if setup.tracers and window.long_modes else None,
        long_modes=plan.long_modes,
        local_mean=plan.local_mean,
        of_tracers=setup.tracers,
    )


def randoms_with_boxes(window: Window, given: float | None) -> float | None:
    """How many add their noise for each galaxy: as given, or else those that trace the footprint."""
    if given and window.long_modes is None:
        raise SettingsError("covariance.randoms_per_galaxy is for a survey. A periodic box has no randoms: remove it")
    if window.evidence is None:
        return given
    if window.evidence.noise_from != "shot_noise":
        return given or window.evidence.randoms_per_galaxy
    if given:
        raise SettingsError(
            "covariance.randoms_per_galaxy cannot be set with the randoms' shot_noise, which holds their noise "
            "already: remove one of the two"
        )
    return None


def _connected(terms: Terms, to_i22: float) -> tuple[np.ndarray, Noise]:
    assert terms.noise is not None and terms.noise.directions is not None
    return to_i22**2 * terms.connected, replace(terms.noise, directions=to_i22 * terms.noise.directions)


def _excess(responses: RowResponses, to_i22: float) -> RowResponses:
    excess = responses.of_power - 2 * responses.power_times_contrast
    return RowResponses(to_i22 * excess, to_i22 * responses.error, np.zeros_like(excess))
