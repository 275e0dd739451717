"""The three terms of one cap, in the result's bins."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.core.terms import Terms
from pcov.sources.survey.measurement import FIRST_HARD_EDGE
from pcov.spectra.long_modes import DENSITY
from pcov.spectra.row_order import RowOrder
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.carrying import BinNodes, carried, continuum_nodes
from pcov.statistics.power.independence import with_least_independence
from pcov.statistics.power.responses import RowResponses, as_recorded, slopes_times
from pcov.statistics.power.rows import power_rows
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.halves import local_power_on_sky
from pcov.statistics.survey_power.fitting.sky_power import SkyPower
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.window.normalisation import GLOBAL_MEAN
from pcov.window.window import POWER

_LEAST_POWER = 0.1  # of the shot noise. The connected term is interpolated over the power, which must stay positive


@dataclass(frozen=True, eq=False)
class CapTerms:
    findings: CapFindings
    cap: Cap
    terms: Terms
    independence: float
    gaussian_error: np.ndarray  # [row], as a fraction
    window_variance: float  # σ_W²

    @classmethod
    def of(cls, findings: CapFindings, plan: SurveyPlan) -> "CapTerms":
        surveys, first = findings.surveys, findings.surveys[0]
        sky = replace(findings.sky, shot_noise=plan.noise_scale * findings.sky.shot_noise)
        box_volume = plan.box_volume or first.frame.volume
        sky.window.require_room_in(box_volume)
        cap = _record(findings, box_volume, sky.shot_noise)

        order = RowOrder(first.bins.ells, len(plan.k_edges) - 1)
        mean = np.mean([each.power_in(plan.k_edges) for each in surveys], axis=0)
        bins = bins_of(plan.k_edges, sky)
        carry = carried(order, bins_of(first.bins.hard_edges, sky), bins)  # equation (C2)

        gamma = findings.connected.level.value
        gaussian = with_least_independence(gamma * sky.gaussian(plan.k_edges, box_volume), order.bin)

        fitted = findings.connected.used
        connected = symmetric_part(carry @ fitted.value @ carry.T)
        noise = Noise.of_connected(np.abs(carry @ fitted.error @ carry.T), carry @ fitted.directions, fitted.variances)

        assert sky.window.long_modes is not None
        long_modes = sky.window.long_modes.covariance(plan.linear)  # equation (S1)
        following = sky.window.following if plan.local_mean else GLOBAL_MEAN
        smooth_power = sky.in_bins(plan.k_edges).ravel()
        slopes, responses = responses_in(findings, carry, smooth_power)
        # Theory's slopes are against the clustering alone. The count's noise only renormalises.
        against_noise = None if first.reconstructed else slopes[DENSITY]
        super_sample = super_sample_term(responses, long_modes, following)  # equation (S2)
        super_sample += count_noise_term(smooth_power, sky.count_noise, following, against_noise)  # equation (S3)

        rows = power_rows(
            plan.k_edges,
            order,
            k=np.mean([each.k_in(plan.k_edges) for each in surveys], axis=0)[order.bin],
            modes=np.array([each.counts.sum() for each in bins])[order.bin],
            has_multipoles=True,
            shot_noise=sky.shot_noise,
            reliable=~is_below_hard_bins(plan.k_edges[order.bin]),
        )
        terms = Terms(
            rows,
            mean,
            gaussian.matrix,
            connected,
            super_sample,
            noise,
            as_recorded(responses),
            volume=cap.volume,
            weight=cap.normalisation,
            of_tracers=True,
        )
        gaussian_error = sky.gaussian_error(np.array([each.k for each in bins]))
        return cls(findings, cap, terms, gaussian.independence, gaussian_error, float(long_modes[POWER, POWER]))


def is_below_hard_bins(lower_edges: np.ndarray) -> np.ndarray:
    return lower_edges < FIRST_HARD_EDGE * (1 - FIVE_DIGITS)


def bins_of(k_edges: np.ndarray, sky: SkyPower, scale: float = 1.0) -> list[BinNodes]:
    """With the power times `scale`."""
    bins = []
    for edges in pairwise(k_edges):
        k, counts = continuum_nodes(edges, sky.window.volume)
        power = np.maximum(sky.whole(k), _LEAST_POWER * sky.shot_noise)
        bins.append(BinNodes(k, counts, scale * power))
    return bins


def responses_in(findings: CapFindings, carry: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, RowResponses]:
    """The slopes [way, row] in the result's rows, and equation (R3) without its last part, which they hold already."""
    z = findings.soft.response(findings.kept)  # z₀ and z₂
    z_error = findings.soft.response_error(findings.kept)

    # The part that only renormalises the spectrum follows each row's own power, so it is not interpolated.
    slopes = findings.slopes.excess @ carry.T
    slopes[DENSITY] += 2 * power

    from_slopes = z[DENSITY] * np.abs(findings.slopes.error @ carry.T)
    from_z = np.outer(z_error, slopes[DENSITY])
    return slopes, RowResponses(slopes_times(z, slopes, PATTERNS), np.hypot(from_slopes, from_z), np.outer(z, power))


def _record(findings: CapFindings, box_volume: float, shot_noise: float) -> Cap:
    surveys, first, soft = findings.surveys, findings.surveys[0], findings.soft
    assert first.window.footprint is not None
    return Cap(
        name=first.cap,
        surveys=len(surveys),
        galaxies=float(np.mean([each.galaxies for each in surveys])),
        randoms=float(np.mean([each.randoms for each in surveys])),
        reconstructed=first.reconstructed,
        normalisation=float(np.mean([each.normalisation for each in surveys])),
        power_scale=findings.sky.power_scale,
        shot_noise=shot_noise,
        volume=first.window.volume,
        box_volume=box_volume,
        gaussian_level=findings.connected.level.value,
        gaussian_level_error=findings.connected.level.error,
        soft_edges=findings.soft_edges,
        soft_modes=soft.freedom,
        soft_power=soft.power[:, DENSITY, DENSITY],
        soft_expected=soft.expected(findings.kept).mean(axis=1),
        soft_kept=findings.kept,
        local_power=local_power_on_sky(first, findings.amplitude),
        footprint=first.window.footprint,
    )
