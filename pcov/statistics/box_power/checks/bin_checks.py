"""Checks of the bins and the mesh. The first two need no box to be measured."""

import numpy as np

from pcov.binning import FIVE_DIGITS, Edges, last_useful_soft_edge
from pcov.config.fit_keys import MEASURE_AGAIN
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.rows import Span
from pcov.painting.assignment import alias_free_fraction
from pcov.sources.box.measurement import Setup
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.fit_plan import FitPlan, holds_from
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.reliable import too_thin
from pcov.statistics.power.details import ConnectedSource


def aliasing(setup: Setup) -> Diagnostic:
    limit = alias_free_fraction(setup.assignment, setup.interlaced) * setup.nmesh / 2
    affected = sum(edge > limit for edge in setup.bins.hard[1:])
    if setup.assignment == "none":
        verdict = "No assignment window was removed, so pcov cannot tell whether there is aliasing."
        return Diagnostic("aliasing", True, verdict, conclusive=False)
    if not affected:
        return Diagnostic("aliasing", True, "The hard bins are far enough below Nyquist for aliasing to add under 2%.")
    return Diagnostic(
        "aliasing",
        False,
        f"Aliasing will affect {affected} of the hard bins: with {setup.assignment} on a {setup.nmesh}^3 mesh it "
        f"can pass 2% above {limit:.1f} k_f (k = {limit * setup.fundamental:.3g} h/Mpc). The result describes "
        "spectra measured the same way; for others, use a finer mesh or lower the last hard edge.",
        about=(Span("k", float(setup.hard_edges[-affected - 1]), float(setup.hard_edges[-1])),),
    )


def reliable_ahead(setup: Setup, q_max: float | None, k_edges: Edges | None, legs: int = 1) -> list[Diagnostic]:
    """What the bins alone decide, before any box is measured."""
    start = holds_from(setup, setup.bins.soft_bins_below(q_max), legs)
    edges = setup.hard_edges if k_edges is None else np.asarray(k_edges)
    verdict = (
        f"No measured bin will be reliable: the measurement holds from k = {start:.3g} h/Mpc "
        f"({start / setup.fundamental:.3g} k_f), and no bin lies wholly above that. Raise the last edge of bins.hard "
        "or of covariance.k_edges, or lower the last of bins.soft."
    )
    return [] if (edges[:-1] >= start).any() else [Diagnostic("reliable", False, verdict)]


def below_hard_bins(covariance: Covariance, plan: FitPlan) -> list[Diagnostic]:
    first_edge, source = covariance.setup.hard_edges[0], np.diag(covariance.connected_source)[covariance.ell == 0]
    monopole = covariance.rows[covariance.ell == 0]
    where = f"below the first hard edge (k = {first_edge:.3g} h/Mpc)"
    # No hard bin can start below k_f.
    can_start_lower = covariance.k_edges[0] >= covariance.setup.fundamental * (1 - FIVE_DIGITS)
    remedy = "Start covariance.k_edges at that edge" + ", or bins.hard lower" * bool(can_start_lower)
    if extrapolated := np.sum(source == ConnectedSource.EXTRAPOLATED):
        remedy += ", or give a linear spectrum" * (plan.linear is None and plan.setup.is_plain_matter)
        verdict = f"In {extrapolated} bins {where} the connected term is extrapolated. {remedy}."
        return [
            Diagnostic("extrapolation", False, verdict, about=monopole.spans(source == ConnectedSource.EXTRAPOLATED))
        ]
    verdict = (
        f"Perturbation theory supplies the bins {where}, but holds only to {low_k.HOLDS_TO} h/Mpc, so those above "
        "that are marked as not reliable. Start bins.hard lower, or covariance.k_edges at that edge."
    )
    beyond = (source != ConnectedSource.MEASURED) & (np.minimum(covariance.k_edges[1:], first_edge) > low_k.HOLDS_TO)
    return [Diagnostic("perturbation theory", False, verdict, about=monopole.spans(beyond))] if beyond.any() else []


def estimator(plan: FitPlan, two_leg_only: list[str]) -> list[Diagnostic]:
    checks = []
    if two_leg_only and plan.options.legs is None:
        verdict = (
            f"{len(two_leg_only)} boxes, such as {two_leg_only[0]}, hold only the paper's "
            f"two-leg estimator, so all were fitted with it. It holds from k = {plan.holds_from:.3g} h/Mpc. For every "
            f"k, {MEASURE_AGAIN}; to stay with it, set fit.legs = 2."
        )
        checks.append(Diagnostic("estimator", False, verdict))
    if (thin := too_thin(plan)).any():
        verdict = (
            f"{thin.sum()} hard bins are thinner than q_max, which inflates the two-leg connected term by up to a "
            "fifth, so they are marked as not reliable. Use fit.legs = 1, or widen bins.hard."
        )
        edges = plan.setup.hard_edges
        about = tuple(
            Span("k", lower, upper) for lower, upper in np.column_stack([edges[:-1], edges[1:]])[thin].tolist()
        )
        checks.append(Diagnostic("thin hard bins", False, verdict, about=about))
    return checks


def soft_modes(plan: FitPlan, boxes: int, remedies: Remedies) -> list[Diagnostic]:
    """How many the fit took, and whether it could use more."""
    setup, bins = plan.setup, plan.setup.bins
    count = 2 * boxes * int(bins.soft_membership[: plan.soft_bins].sum())
    verdict = f"The fit takes {count:,} soft modes, up to q = {plan.q_max:.3g} h/Mpc."
    if plan.options.q_max is not None or plan.estimator.legs == 2:
        return []
    if plan.soft_bins < len(bins.soft) - 1:
        verdict += " Those beyond were left out, as the fit drifts with them."
    elif (useful := last_useful_soft_edge(setup.box_size, setup.nmesh, bins.hard, boxes)) > bins.soft[-1]:
        verdict += (
            f" Soft edges up to {useful} k_f would give a less noisy result: {remedies.soft_edges_up_to(useful)}."
        )
    return [Diagnostic("soft modes", True, verdict)]


def snapping(plan: CovariancePlan) -> list[Diagnostic]:
    return [Diagnostic("bin edges", False, plan.snapping)] if plan.snapping else []
