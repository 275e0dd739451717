"""The three terms of one cap, in the result's bins."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pcov.core.definite import Definite, made_definite
from pcov.sources.box.measurement import DENSITY
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.fitting.tracer_responses import slopes_times
from pcov.statistics.box_power.gaussian import Gaussian, with_least_independence
from pcov.statistics.box_power.responses import RowResponses
from pcov.statistics.box_power.result_bins import Moments, ResultBin, continuum_nodes
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.sky_power import SkyPower
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.window.normalisation import GLOBAL_MEAN
from pcov.window.window import POWER


@dataclass(frozen=True, eq=False)
class CapTerms:
    findings: CapFindings
    cap: Cap
    rows: ResultRows
    k: np.ndarray
    power: np.ndarray  # as measured
    gaussian: Gaussian
    gaussian_error: np.ndarray  # as a fraction
    connected: Definite
    responses: RowResponses
    super_sample: np.ndarray
    window_variance: float

    @classmethod
    def of(cls, findings: CapFindings, plan: SurveyPlan) -> "CapTerms":
        surveys, level = findings.surveys, findings.connected.level
        sky = replace(findings.sky, shot_noise=plan.noise_scale * findings.sky.shot_noise)
        first, window = surveys[0], sky.window
        window.require_room_in(box_volume := plan.box_volume or first.frame.volume)
        power = np.mean([each.power_in(plan.k_edges) for each in surveys], axis=0)
        order = RowOrder(first.bins.ells, len(plan.k_edges) - 1)
        bins, hard = (_bins(edges, sky) for edges in (plan.k_edges, first.bins.hard_edges))
        rows = ResultRows(order, plan.k_edges, bins, hard, [np.zeros(len(each.nodes), bool) for each in bins], 0.0)
        gaussian = with_least_independence(level.value * sky.gaussian(plan.k_edges, box_volume), order.bin)
        connected = rows.carry @ findings.connected.used.value @ rows.carry.T

        assert window.long_modes is not None
        smooth, long_modes = sky.in_bins(plan.k_edges).ravel(), window.long_modes.covariance(plan.linear)
        slopes, responses = _responses(findings, rows.carry, smooth)
        following = window.following if plan.local_mean else GLOBAL_MEAN
        super_sample = super_sample_term(responses, long_modes, following)
        # Theory's slopes are against the clustering alone. The count's noise only renormalises.
        against_noise = None if first.reconstructed else slopes[DENSITY]
        return cls(
            findings,
            Cap.of(findings, box_volume, sky.shot_noise),
            rows,
            np.mean([each.k_in(plan.k_edges) for each in surveys], axis=0)[order.bin],
            power,
            gaussian,
            sky.gaussian_error(rows.k[: order.bins]),
            made_definite(gaussian.matrix, (connected + connected.T) / 2, tracers=True),
            responses,
            super_sample + count_noise_term(smooth, sky.count_noise, following, against_noise),
            float(long_modes[POWER, POWER]),
        )


def _bins(k_edges: np.ndarray, sky: SkyPower) -> list[ResultBin]:
    bins = []
    for edges in pairwise(k_edges):
        k, counts = continuum_nodes(edges, sky.window.volume)
        whole = np.maximum(sky.whole(k), sky.shot_noise / 10)
        moments = Moments(*(np.average(whole**n, weights=counts, keepdims=True) for n in (1, 2)))
        bins.append(ResultBin(slice(0), k, counts, whole, moments, moments))
    return bins


def _responses(findings: CapFindings, carry: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, RowResponses]:
    """The slopes in the result's rows, and equation (R3) without its last part, which they hold already."""
    z, z_error = findings.soft.response(findings.kept), findings.soft.response_error(findings.kept)
    # The part that only renormalises the spectrum follows each row's own power, so it is not interpolated.
    slopes = findings.slopes.excess @ carry.T
    slopes[DENSITY] += 2 * power
    error = np.hypot(z[DENSITY] * np.abs(findings.slopes.error @ carry.T), np.outer(z_error, slopes[DENSITY]))
    return slopes, RowResponses(slopes_times(z, slopes, PATTERNS), error, np.outer(z, power))
