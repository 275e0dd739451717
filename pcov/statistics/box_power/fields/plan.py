"""What is to be computed from several fields, checked before any long work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pcov.config.fit_keys import FitOptions
from pcov.core.rows import Pair, places_among
from pcov.errors import SettingsError
from pcov.sources.box.joint_measurement import joint_setup, pairs_of
from pcov.sources.box.measurement import Setup
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.power.rows import MOST_ROWS
from pcov.theory.spectrum import Spectrum
from pcov.window.overlap_integral import separations
from pcov.window.target import Target


@dataclass(frozen=True, eq=False)
class JointPlan:
    joint: CovariancePlan  # its local mean is the catalogues' alone
    fields: dict[str, CovariancePlan]
    pairs: list[Pair]  # that are wanted

    @classmethod
    def checked(
        cls, setups: Mapping[str, Setup], boxes: int, options: FitOptions, target: Target, linear: Spectrum | None
    ) -> "JointPlan":
        pairs, options = pairs_of(setups), options if len(setups) == 1 else _for_several(options)
        wanted = list(pairs) if target.pairs is None else [pairs[i] for i in places_among(pairs, target.pairs)]
        fit = FitPlan.checked(joint_setup(list(setups.values())), boxes, options, linear)
        joint = _for_all_pairs(fit, replace(target, pairs=None), len(pairs))
        fields = {
            name: replace(
                joint,
                fit=FitPlan.checked(setup, boxes, options, linear),
                local_mean=joint.local_mean and (setup.tracers or len(setups) == 1),
            )
            for name, setup in setups.items()
        }
        return cls(joint, fields, wanted)

    def in_bins(self, k_edges: Sequence[float]) -> "JointPlan":
        target = replace(self.joint.survey, k_edges=k_edges)
        joint = _for_all_pairs(self.joint.fit, target, len(pairs_of(self.fields)))
        fields = {name: replace(joint, fit=own.fit, local_mean=own.local_mean) for name, own in self.fields.items()}
        return JointPlan(joint, fields, self.pairs)


def _for_all_pairs(fit: FitPlan, target: Target, pairs: int) -> CovariancePlan:
    if (rows := pairs * len(fit.setup.ells) * (len(target.k_edges or ()) - 1)) > MOST_ROWS:
        raise SettingsError(
            f"covariance.k_edges makes {rows:,} rows for the {pairs} pairs of these fields, and the limit is "
            f"{MOST_ROWS:,}: widen the bins, or measure fewer fields or multipoles"
        )
    joint = CovariancePlan.checked(fit, target)
    if joint.window.overlaps is not None:
        separations(joint.window.overlaps.s[-1], joint.k_edges, pairs * len(fit.setup.ells))
    return joint


def _for_several(options: FitOptions) -> FitOptions:
    if options.method == "likelihood" or options.legs == 2 or options.disconnected not in (None, "data-only"):
        raise SettingsError(
            "the paper's likelihood and its two-leg estimator are for one field of matter, and several fields are "
            "fitted by regression: remove fit.method, fit.legs and fit.disconnected"
        )
    return replace(options, method="regression")
