"""Adding the three terms for several fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcov.core.covariance import Covariance, Source
from pcov.core.definite import made_definite
from pcov.sources.box.measurement import DENSITY, TIDE, TIDE_PER_PATTERN, WAYS
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.gaussian import joint_gaussian
from pcov.statistics.box_power.fields.power_matrix import PowerMatrix
from pcov.statistics.box_power.fields.rows import JointRows
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.responses import RowResponses
from pcov.statistics.box_power.result_bins import below_hard_bins
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.window.window import Window

_OF_ONE_FIELD: dict[str, Any] = dict.fromkeys(
    ["response_two_leg", "shot_noise", "bias", "bias_error", "growth_rate", "growth_rate_error"]
)


def assemble_pairs(findings: JointFindings, plan: CovariancePlan, alone: dict[str, Covariance]) -> Covariance:
    """The result, as yet without its diagnostics. What all the fields share is taken from one's result `alone`."""
    setup, window, spectra = findings.plan.setup, plan.window, PowerMatrix.of(findings)
    rows, quietest = (
        JointRows.of(findings, spectra, plan.k_edges, window),
        list(alone.values())[spectra.reference.quietest],
    )
    shot_noise = spectra.shot_noise(np.array([each.shot_noise or 0.0 for each in alone.values()]))
    gaussian = joint_gaussian(findings, rows, window, shot_noise)
    carry, t0, to_normalisation = rows.carry / window.volume**0.5, findings.t0, window.power_scale**2
    connected, error = (carry @ each @ carry.T for each in (t0.value, t0.error))
    definite = made_definite(gaussian.matrix, (connected + connected.T) / 2, tracers=True)
    is_catalogue = np.array([each.setup.tracers for each in alone.values()])
    responses = _responses(findings, rows, is_catalogue)
    super_sample = super_sample_term(responses, plan.long_modes, plan.following)
    super_sample += _count_noise(rows, plan, shot_noise * np.outer(is_catalogue, is_catalogue))

    # Perturbation theory is for one field of matter, so nothing is known below the hard bins.
    below = rows.for_each_pair(
        np.array([below_hard_bins(b.nodes[0], setup) for b in rows.one.bins])[rows.one.order.bin]
    )
    in_box = JointRows.of(findings, spectra, setup.hard_edges, box := Window(setup.volume))
    box_gaussian = joint_gaussian(findings, in_box, box, shot_noise).matrix
    observed = replace(
        quietest.observed,
        k=rows.for_each_pair(quietest.observed.k),
        box_power=np.array([each.power for each in findings.boxes]),
        in_box=box_gaussian + made_definite(box_gaussian, t0.value / setup.volume, tracers=True).connected,
        q_max=findings.plan.q_max,
    )
    return replace(
        quietest,
        **_OF_ONE_FIELD,
        pairs=findings.boxes[0].pairs,
        pair=rows.pair,
        fields=alone,
        ell=rows.for_each_pair(quietest.ell),
        k=rows.for_each_pair(quietest.k),
        modes=rows.for_each_pair(quietest.modes),
        power=rows.power,
        response=responses.of_power[DENSITY],
        response_error=responses.error[DENSITY],
        response_tidal=responses.of_power[TIDE] / TIDE_PER_PATTERN,
        response_tidal_error=responses.error[TIDE] / TIDE_PER_PATTERN,
        reliable=rows.for_each_pair(np.all([each.reliable for each in alone.values()], axis=0)) & ~below,
        theory_weight=np.zeros(len(below)),
        gaussian=to_normalisation * gaussian.matrix,
        connected=to_normalisation * definite.connected,
        connected_error=to_normalisation * np.abs(error + error.T) / 2,
        connected_source=np.where(below[:, None] | below, Source.EXTRAPOLATED, Source.MEASURED).astype(np.int8),
        super_sample=to_normalisation * super_sample,
        setup=setup,
        fits={"regression": findings.fit},
        observed=observed,
        local_mean=plan.local_mean and bool(is_catalogue.any()),
        independence=gaussian.independence,
        least_variance=definite.least_variance,
        repaired=definite.repaired,
        noise_directions=carry @ t0.directions * window.power_scale,
        noise_variances=t0.variances,
    )


def _responses(findings: JointFindings, rows: JointRows, is_catalogue: np.ndarray) -> RowResponses:
    """Equation (M8). Without a linear spectrum the biases are not known."""
    if (found := findings.responses) is None:
        unknown = np.full((WAYS, len(rows.pair)), np.nan)
        return RowResponses(unknown, unknown, unknown)
    of_catalogues = findings.pairs.mean_of_both(found.of_density * is_catalogue)[:, rows.pair] * rows.power
    of_power = found.at_own_density @ rows.carry.T + 2 * of_catalogues
    return RowResponses(of_power, np.abs(found.error @ rows.carry.T), of_catalogues)


def _count_noise(rows: JointRows, plan: CovariancePlan, shot_noise: np.ndarray) -> np.ndarray:
    """Summed over the independent parts of the noise in the catalogues' counts."""
    matrix, (sizes, parts) = np.zeros((len(rows.pair),) * 2), np.linalg.eigh(shot_noise)
    for size, part in zip(sizes.clip(0), parts.T, strict=True) if plan.window.long_modes else ():
        power = rows.power * rows.spectra.pairs.mean_of_both(part)[rows.pair]
        matrix += count_noise_term(power, plan.window.count_noise(size), plan.following)
    return matrix
