"""The connected term and the responses of every pair of fields, in the hard bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.binning import bin_centres
from pcov.core.fitting.shrinkage import UsedT0
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.spectra.field_pairs import FieldPairs
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.statistics.box_power.fields.reference_field import ReferenceField
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import regress
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.box_power.fitting.tracer_responses import fit_responses
from pcov.statistics.box_power.shrinking import mean_disconnected, used_along
from pcov.statistics.power.directions import smoothest_first
from pcov.statistics.power.fit import Fit


@dataclass(frozen=True, eq=False)
class JointResponses:
    of_density: np.ndarray  # Z, as [way, field]
    # [way, row]: the response of a spectrum over the local density of each of its catalogues.
    at_own_density: np.ndarray
    error: np.ndarray


@dataclass(frozen=True, eq=False)
class JointFindings:
    boxes: Sequence[JointMeasurement]
    fields: dict[str, Findings]  # of each alone
    plan: FitPlan
    reference: ReferenceField
    fit: Fit  # against the reference field
    t0: UsedT0
    responses: JointResponses | None  # given a linear spectrum

    @classmethod
    def of(cls, boxes: Sequence[JointMeasurement], fields: dict[str, Findings], plan: FitPlan) -> "JointFindings":
        """A soft bin that any field had to give up is left out for all."""
        plan = replace(plan, soft_bins=min(each.plan.soft_bins for each in fields.values()))
        boxes = [box.with_bins(plan.setup.bins) for box in boxes]
        reference = ReferenceField.of(boxes)
        samples = [[each] for each in _against_long_modes(boxes, plan.soft_bins, reference.weights)]
        fit = regress(samples)  # (F1), (F2)

        rows = plan.setup.rows
        scales = _scales_in_hard_bins(boxes, reference)
        directions = smoothest_first(rows, bin_centres(plan.setup.bins.hard), scales, mean_disconnected(samples))
        t0 = used_along(directions, samples, plan, fit.t0, fit.t0_error)

        responses = None
        if plan.linear:
            responses = _responses(boxes, list(fields.values()), plan.for_responses(len(boxes)), reference.quietest)
        return cls(boxes, fields, plan, reference, fit, t0, responses)

    @property
    def pairs(self) -> FieldPairs:
        return FieldPairs(len(self.fields))

    @property
    def quietest(self) -> Findings:
        return list(self.fields.values())[self.reference.quietest]


def _scales_in_hard_bins(boxes: Sequence[JointMeasurement], reference: ReferenceField) -> np.ndarray:
    """Γ of equation (M10), as [hard bin, pair, pair]."""
    pairs = boxes[0].order
    power = np.mean([box.power.reshape(len(pairs), -1).T + box.subtracted_noise for box in boxes], axis=0)
    monopole = pairs.as_matrix(power[boxes[0].setup.rows.ell == 0])  # [hard bin, field, field], with the shot noise
    return pairs.mixed(reference.root(monopole))


def at_own_densities(box: JointMeasurement) -> np.ndarray:
    """Equation (M4): Y[q, row], the local power less what follows from each catalogue's own density and shot noise."""
    fields = list(box.fields.values())
    rows = box.setup.rows
    root_volume = box.setup.volume**0.5
    # Both are [q, field], and zero for a field that is no catalogue.
    d = root_volume * np.transpose([field.modes.delta * field.setup.tracers for field in fields])
    d_w = root_volume * np.transpose(
        [field.tracers.squared_weights if field.tracers else np.zeros(len(d)) for field in fields]
    )

    power = box.power.reshape(-1, len(rows))  # [pair, row of one spectrum]
    shot_noise = np.outer(box.subtracted_noise, rows.ell == 0)  # the same shape: in the monopoles of auto spectra
    of_shot_noise = box.order.mean_of_both(d_w)[:, :, None] * shot_noise
    of_normalisation = 2 * box.order.mean_of_both(d)[:, :, None] * power
    return box.local.modes - (of_shot_noise + of_normalisation).reshape(len(d), -1)


def _samples(box: JointMeasurement, soft_bins: int, weights: np.ndarray) -> SoftSamples:
    """Against the combination of the fields that has these `weights`."""
    delta = weights @ [field.modes.delta for field in box.fields.values()]
    return SoftSamples.of_one_leg(box.setup, slice(soft_bins), delta, at_own_densities(box), box.local.disconnected)


def _against_long_modes(boxes: Sequence[JointMeasurement], soft_bins: int, weights: np.ndarray) -> list[SoftSamples]:
    """A box fixes the mean of each mesh or snapshot, so all that follows their soft modes is taken out.

    A catalogue's count is free. So catalogues only stand in for the matter where there is nothing else.
    """
    fixed = [index for index, field in enumerate(boxes[0].fields.values()) if not field.setup.tracers]
    if not fixed:
        return [_samples(box, soft_bins, weights) for box in boxes]
    fixed.sort(key=lambda index: -abs(weights[index]))
    one_field = np.eye(len(weights))
    main, *others = ([_samples(box, soft_bins, one_field[index]) for box in boxes] for index in fixed)
    if not others:
        return main

    def regressors(samples: list[SoftSamples]) -> np.ndarray:
        """[mode of any box, way]."""
        return np.concatenate([each.regressors.T for each in samples])

    # The regression itself takes out the main field. What the others hold beyond that field is taken out here.
    of_others = np.hstack([regressors(each) for each in others])
    beyond_main = _residuals(of_others, regressors(main))
    local = _residuals(np.concatenate([each.local for each in main]), beyond_main)
    return [replace(each, local=own) for each, own in zip(main, np.split(local, len(main)), strict=True)]


def _residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Of a fit with real slopes. Both are [mode, column]."""
    real_regressors = np.vstack([regressors.real, regressors.imag])
    real_values = np.vstack([values.real, values.imag])
    slopes, *_ = np.linalg.lstsq(real_regressors, real_values)
    return values - regressors @ slopes


def _responses(
    boxes: Sequence[JointMeasurement], alone: list[Findings], plan: FitPlan, quietest: int
) -> JointResponses:
    """Each field's Z, and the first term of equation (M8).

    All the rows are fitted against one field's soft modes, so that they share their errors as they share those modes.
    """
    z = np.zeros((WAYS, len(alone)))
    for field, each in enumerate(alone):
        of_field = each.responses.of_density if each.responses else [1.0]  # plain matter is its own linear field
        z[: len(of_field), field] = of_field

    only_quietest = np.eye(len(alone))[quietest]
    regression = regress([[_samples(box, plan.soft_bins, only_quietest)] for box in boxes])
    of_quietest = alone[quietest]
    value, error = np.zeros((2, WAYS, len(regression.a0)))
    if of_quietest.responses is None:  # plain matter, with Z = 1
        value[DENSITY] = regression.a0
        error[DENSITY] = regression.a0_error
    else:
        local = [at_own_densities(box) for box in boxes]
        fitted = fit_responses(of_quietest.boxes, replace(plan, setup=of_quietest.plan.setup), regression, local)
        ways = slice(len(fitted.of_power))
        value[ways] = fitted.of_power
        error[ways] = fitted.of_power_error
    return JointResponses(z, value, error)
