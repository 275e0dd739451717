"""The connected term and the responses of every pair of fields, in the hard bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.binning import bin_centres
from pcov.core.shrinkage import UsedT0, mean_disconnected, smoothest_first, used_along
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import DENSITY, WAYS
from pcov.spectra.field_pairs import FieldPairs
from pcov.statistics.box_power.fields.reference_field import ReferenceField
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import regress
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.box_power.fitting.tracer_responses import fit_responses
from pcov.statistics.power.fit import Fit


@dataclass(frozen=True, eq=False)
class JointResponses:
    of_density: np.ndarray  # Z, as [way, field]
    at_own_density: (
        np.ndarray
    )  # [way, row]: the response of a spectrum over the local density of each of its catalogues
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
        reference, alone = ReferenceField.of(boxes), list(fields.values())
        samples = [[each] for each in _against_long_modes(boxes, plan.soft_bins, reference.weights)]
        fit, rows, pairs = regress(samples), plan.setup.rows, boxes[0].order

        by_pair = np.mean([box.power.reshape(len(pairs), -1).T + box.subtracted_noise for box in boxes], axis=0)
        scales = pairs.mixed(reference.root(pairs.as_matrix(by_pair[rows.ell == 0])))
        directions = smoothest_first(rows, bin_centres(plan.setup.bins.hard), scales, mean_disconnected(samples))
        t0 = used_along(directions, samples, plan, fit.t0, fit.t0_error)
        responses = (
            _responses(boxes, alone, plan.for_responses(len(boxes)), reference.quietest) if plan.linear else None
        )
        return cls(boxes, fields, plan, reference, fit, t0, responses)

    @property
    def pairs(self) -> FieldPairs:
        return FieldPairs(len(self.fields))

    @property
    def quietest(self) -> Findings:
        return list(self.fields.values())[self.reference.quietest]


def at_own_densities(box: JointMeasurement) -> np.ndarray:
    """Equation (M4): Y[q, row], the local power less what follows from each catalogue's own density and shot noise."""
    fields, rows = list(box.fields.values()), box.setup.rows
    density = np.transpose([field.modes.delta * field.setup.tracers for field in fields])
    squared = np.transpose([field.tracers.squared_weights if field.tracers else field.modes.delta for field in fields])
    of_noise = (box.order.mean_of_both(squared) * box.subtracted_noise)[:, :, None] * (rows.ell == 0)
    of_normalisation = 2 * box.order.mean_of_both(density)[:, :, None] * box.power.reshape(-1, len(rows))
    return box.local.modes - box.setup.volume**0.5 * (of_noise + of_normalisation).reshape(len(density), -1)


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
    main, *others = (
        [_samples(box, soft_bins, np.eye(len(weights))[index]) for box in boxes]
        for index in sorted(fixed, key=lambda index: -abs(weights[index]))
    )
    if not others:
        return main
    regressors = [np.concatenate([each.regressors.T for each in samples]) for samples in (main, *others)]
    beyond_main = _residuals(np.hstack(regressors[1:]), regressors[0])
    local = _residuals(np.concatenate([each.local for each in main]), beyond_main)
    return [replace(each, local=own) for each, own in zip(main, np.split(local, len(main)), strict=True)]


def _residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Of a fit with real slopes. Both are [mode, column]."""
    design, found = (np.vstack([each.real, each.imag]) for each in (regressors, values))
    return values - regressors @ np.linalg.lstsq(design, found)[0]


def _responses(
    boxes: Sequence[JointMeasurement], alone: list[Findings], plan: FitPlan, quietest: int
) -> JointResponses:
    """Against one field's soft modes, so that all the rows share their errors as they share those modes."""
    of_density, own = np.zeros((WAYS, len(alone))), alone[quietest]
    for field, each in enumerate(alone):
        found = each.responses.of_density if each.responses else [1.0]  # plain matter is its own linear field
        of_density[: len(found), field] = found
    regression = regress([[_samples(box, plan.soft_bins, np.eye(len(alone))[quietest])] for box in boxes])
    value, error = np.zeros((2, WAYS, len(regression.a0)))
    if own.responses is None:
        value[DENSITY], error[DENSITY] = regression.a0, regression.a0_error
    else:
        local = [at_own_densities(box) for box in boxes]
        fitted = fit_responses(own.boxes, replace(plan, setup=own.plan.setup), regression, local)
        value[: len(fitted.of_power)], error[: len(fitted.of_power)] = fitted.of_power, fitted.of_power_error
    return JointResponses(of_density, value, error)
