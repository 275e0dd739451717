"""The three terms for every pair of several fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.definite import made_definite
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.core.rows import UNNAMED, Rows
from pcov.core.statistic import covariance_of
from pcov.core.terms import Terms
from pcov.spectra.long_modes import WAYS
from pcov.statistics.box_power.fields.checks import diagnose_fields
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.gaussian import joint_gaussian
from pcov.statistics.box_power.fields.plan import JointPlan
from pcov.statistics.box_power.fields.power_matrix import PowerMatrix
from pcov.statistics.box_power.fields.rows import JointRows
from pcov.statistics.box_power.fields.shared_noise import of_shared_noise
from pcov.statistics.box_power.result_bins import below_hard_bins
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.box_power.terms import BoxInference
from pcov.statistics.power.details import PowerDetails, extrapolated_where, with_details
from pcov.statistics.power.errors import with_errors
from pcov.statistics.power.independence import Gaussian
from pcov.statistics.power.observed import Observed
from pcov.statistics.power.responses import RowResponses, as_recorded
from pcov.statistics.power.rows import power_rows
from pcov.statistics.power.super_sample import of_counts, per_count, super_sample_term
from pcov.window.window import POWER, Window


@dataclass(frozen=True, eq=False)
class FieldsInference:
    """The findings, in the rows of the result. Each term is formed for A = I₂₂."""

    findings: JointFindings
    of_each: dict[str, BoxInference]
    alone: dict[str, Covariance]  # the result of that
    plan: JointPlan
    rows: JointRows
    shot_noise: np.ndarray  # S[field, field]
    gaussian: Gaussian

    @classmethod
    def of(cls, findings: JointFindings, of_each: dict[str, BoxInference], plan: JointPlan) -> "FieldsInference":
        alone = {name: unnamed(covariance_of(BoxPower(), each.findings.boxes, each)) for name, each in of_each.items()}
        spectra = PowerMatrix.of(findings)
        rows = JointRows.of(findings, spectra, plan.joint.k_edges, plan.joint.window)
        shot_noise = spectra.shot_noise(np.array([each.shot_noise or 0.0 for each in alone.values()]))
        gaussian = joint_gaussian(findings, rows, plan.joint.window, shot_noise)
        return cls(findings, of_each, alone, plan, rows, shot_noise, gaussian)

    def in_bins(self, k_edges: Sequence[float]) -> "FieldsInference":
        """The same fit."""
        plan = self.plan.in_bins(k_edges)
        of_each = {name: each.for_plan(plan.fields[name]) for name, each in self.of_each.items()}
        return FieldsInference.of(self.findings, of_each, plan)

    def terms(self) -> list[Terms]:
        plan, window, t0 = self.plan.joint, self.plan.joint.window, self.findings.t0
        scale = window.power_scale  # I₂₂/A

        # Equations (C1) and (M7).
        carry = scale * self.rows.carry / np.sqrt(window.volume)
        connected = symmetric_part(carry @ t0.value @ carry.T)
        connected += scale**2 * of_shared_noise(self.findings, self.rows) / window.volume
        connected_error = np.abs(symmetric_part(carry @ t0.error @ carry.T))

        responses = self.responses()
        super_sample = super_sample_term(responses, plan.long_modes, plan.following) + self._count_noise()
        terms = Terms(
            self._table(),
            mean=self.rows.power,
            gaussian=scale**2 * self.gaussian.matrix,
            connected=connected,
            super_sample=scale**2 * super_sample,
            noise=Noise.of_connected(connected_error, carry @ t0.directions, t0.variances),
            responses=as_recorded(responses),
            volume=window.volume,
            of_tracers=True,
            lacks_window=window.footprint is not None,
        )
        return [terms]

    @property
    def _quietest(self) -> Covariance:
        return list(self.alone.values())[self.findings.reference.quietest]

    @property
    def _is_catalogue(self) -> np.ndarray:
        """[field]."""
        return np.array([each.setup.tracers for each in self.alone.values()])

    @property
    def _is_below(self) -> np.ndarray:
        """The rows of one pair that reach below the hard bins. Perturbation theory is for one field of matter."""
        one = self.rows.one
        return np.array([below_hard_bins(each.nodes[0], self.findings.plan.setup) for each in one.bins])[one.order.bin]

    def _table(self) -> Rows:
        reliable = np.all([each.rows.reliable for each in self.alone.values()], axis=0) & ~self._is_below
        one, tables = self.rows.one, []
        for first, second in self.findings.boxes[0].pairs:
            subtracted = self.alone[first].subtracted_shot_noise if first == second else 0.0
            has_multipoles = bool(self.findings.plan.setup.line_of_sight)
            table = power_rows(
                one.k_edges, one.order, one.k, one.modes, has_multipoles, shot_noise=subtracted, reliable=reliable
            )
            tables.append(table.of_pair((first, second)))
        return Rows.in_turn(tables)

    def responses(self) -> RowResponses:
        """Equation (M8). Without a linear spectrum the biases are not known."""
        rows, found = self.rows, self.findings.responses
        if found is None:
            unknown = np.full((WAYS, len(rows.pair)), np.nan)
            return RowResponses(unknown, unknown, unknown)
        power_times_z = self.z_of_pairs[:, rows.pair] * rows.power
        of_power = found.at_own_density @ rows.carry.T + 2 * power_times_z
        return RowResponses(of_power, np.abs(found.error @ rows.carry.T), power_times_z)

    @property
    def z_of_pairs(self) -> np.ndarray:
        """[way, pair]: the mean of the Z of its two fields. One that is no catalogue has no mean density to follow."""
        found = self.findings.responses
        z = np.full((WAYS, len(self.alone)), np.nan) if found is None else found.of_density
        return self.findings.pairs.mean_of_both(z * self._is_catalogue)

    @property
    def noise_of_counts(self) -> np.ndarray:
        """[pair, pair]: the shot noise of the mean of each one's two contrasts."""
        mean_of_both = self.findings.pairs.mean_of_both
        return mean_of_both(mean_of_both(self.shot_noise * np.outer(self._is_catalogue, self._is_catalogue)).T)

    def _count_noise(self) -> np.ndarray:
        """Equation (S3), for the noise in the catalogues' counts."""
        rows, plan = self.rows, self.plan.joint
        if plan.window.long_modes is None:
            return np.zeros((len(rows.pair), len(rows.pair)))
        is_own = rows.pair == np.arange(len(self.findings.pairs))[:, None, None]
        change = is_own * per_count(rows.power, 2 * rows.power, plan.following)  # [pair, window, row]
        count_noise = np.kron(self.noise_of_counts, plan.window.count_noise(1.0))
        return of_counts(change.reshape(len(count_noise), -1), count_noise)

    def finished(self, covariance: Covariance) -> Covariance:
        findings, plan = self.findings, self.plan.joint
        details = PowerDetails(
            method=findings.plan.method,
            legs=findings.plan.estimator.legs,
            shrunk=findings.plan.shrinks,
            setup=findings.plan.setup,
            fits={"regression": findings.fit},
            observed=self._observed(),
            connected_source=extrapolated_where(self.rows.for_each_pair(self._is_below)),
            window_variance=float(plan.long_modes[POWER, POWER]),
            independence=self.gaussian.independence,
            local_mean=plan.local_mean and bool(self._is_catalogue.any()),
            window=plan.window if plan.window.overlaps else None,
            fields=self.alone,
        )
        covariance = with_errors(with_details(covariance, details))
        checks = diagnose_fields(covariance, findings, plan)
        return covariance.cut(pairs=self.plan.pairs).with_checks(*checks)

    def _observed(self) -> Observed:
        """The soft bins' statistics are those of the quietest field."""
        findings, setup = self.findings, self.findings.plan.setup
        box = Window(setup.volume)
        in_hard_bins = JointRows.of(findings, self.rows.spectra, setup.hard_edges, box)
        gaussian = joint_gaussian(findings, in_hard_bins, box, self.shot_noise).matrix
        connected = made_definite(gaussian, findings.t0.value / setup.volume, tracers=True).connected
        return replace(
            self._quietest.observed,
            k=self.rows.for_each_pair(self._quietest.observed.k),
            box_power=np.array([each.power for each in findings.boxes]),
            in_box=gaussian + connected,
            q_max=findings.plan.q_max,
        )


def unnamed(alone: Covariance) -> Covariance:
    return replace(alone, rows=alone.rows.of_pair((UNNAMED, UNNAMED)))
