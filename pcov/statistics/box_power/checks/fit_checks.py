"""Checks of the fit against itself and against the boxes."""

import numpy as np
from scipy import special

from pcov.core.diagnostic import BIAS_THAT_MATTERS, Comparison, Diagnostic, agreement, small_difference
from pcov.core.fitting.jackknife import FALSE_ALARM, SIGNIFICANT
from pcov.core.matrices import chi_square
from pcov.statistics.box_power.checks.box_checks import WRONG_SPECTRUM
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.sampler import TOLERANCE
from pcov.statistics.power.fit import DRIFT, Fit
from pcov.statistics.power.observed import Observed

_SCATTER_THAT_MATTERS = 0.15  # with thousands of boxes less is significant too
_TO_RULE_OUT = 0.3  # a check that cannot rule out a drift or an error of this size cannot tell


def convergence(fit: Fit) -> Diagnostic:
    assert fit.r_minus_one is not None and fit.converged is not None and fit.at_prior_edge is not None
    worst = f"the worst |R-1| is {fit.r_minus_one.max():.4f}, against a limit of {TOLERANCE}"
    for failed, trouble in (
        (~fit.converged, f"did not converge ({worst})"),
        (fit.at_prior_edge, "reach the prior's edge"),
    ):
        pairs = np.argwhere(np.triu(failed)).tolist()
        if pairs:
            listed = ", ".join(str(tuple(pair)) for pair in pairs[:8]) + (", ..." if len(pairs) > 8 else "")
            return Diagnostic(
                "convergence",
                False,
                f"The fits of {len(pairs)} pairs of hard bins {trouble}: {listed}. Those bins are marked as not "
                'reliable. Add boxes, or use fit.method = "regression".',
            )
    return Diagnostic("convergence", True, f"Every fit converged: {worst}.")


def two_fits(fits: dict[str, Fit], trusted: np.ndarray) -> Diagnostic:
    sampled, regression = fits["likelihood"], fits["regression"]
    pulls = np.abs(sampled.t0 - regression.t0) / np.maximum(sampled.t0_error, regression.t0_error)
    a0_difference, a0_error = sampled.a0 - regression.a0, np.maximum(sampled.a0_error, regression.a0_error)
    a0_pulls = np.abs(a0_difference) / a0_error
    worst = max(pulls[np.ix_(trusted, trusted)].max(), a0_pulls[trusted].max())
    found = f"The likelihood and the regression differ by at most {worst:.1f} sigma"
    if worst < SIGNIFICANT:
        # A wrong linear spectrum moves a₀ alike in every bin, so the best measured one decides.
        relative = (np.array([a0_difference, a0_error]) / np.abs(regression.a0))[:, trusted]
        best = relative[1].argmin()
        bound = Comparison(*relative[:, best]).bound
        found += f". Where a0 is best measured, they are {abs(relative[0, best]):.1%} apart in it"
        return agreement("two fits", found, bound, WRONG_SPECTRUM, "a difference in a0")
    return Diagnostic(
        "two fits", False, f"{found}: they disagree. The regression assumes less; check the linear spectrum."
    )


def _monopole(findings: Findings, seen: Observed) -> np.ndarray:
    """Of each row's bin, with its shot noise, so that it is positive."""
    return seen.box_power.mean(axis=0)[findings.plan.setup.rows.bin] + findings.boxes[0].subtracted_noise


def drift(findings: Findings, seen: Observed) -> list[Diagnostic]:
    """The model has no q in a₀ or T₀, so the lower and the upper soft bins must give the same."""
    if not findings.halves:
        return []
    power, variance = _monopole(findings, seen), np.diag(seen.in_box)
    low, high = findings.halves
    trusted = seen.rows_from(findings.plan.collapsed_from) & (findings.plan.setup.rows.ell == 0)

    def change(difference: np.ndarray, error: np.ndarray, scale: np.ndarray) -> tuple[str, bool, float]:
        size, sigma = (float(np.mean((values / scale)[trusted])) for values in (difference, error))
        compared = Comparison(size, sigma)
        return f"{size:+.1%} +- {sigma:.1%}", not compared.fails or abs(size) < BIAS_THAT_MATTERS, compared.bound

    a0, a0_steady, a0_bound = change(
        high.a0 - low.a0, np.hypot(high.a0_error, low.a0_error), np.maximum(np.abs(low.a0), power)
    )
    t0_error = np.diag(np.hypot(high.t0_error, low.t0_error))
    t0, t0_steady, t0_bound = change(np.diag(high.t0 - low.t0), t0_error, variance * findings.plan.setup.volume)
    found = f"From the lower to the upper soft bins, a0 changes by {a0} and T0 by {t0} of the variance"
    if a0_steady and t0_steady:
        if (bound := max(a0_bound, t0_bound)) >= _TO_RULE_OUT:
            return [Diagnostic.cannot_tell(DRIFT, found, f"a drift of {bound:.0%}")]
        return [Diagnostic(DRIFT, True, f"{found}: any drift is under {bound:.0%}.")]
    return [Diagnostic(DRIFT, False, f"{found}: the soft modes are not soft enough. Lower fit.q_max.")]


def box_scatter(findings: Findings, seen: Observed, trusted: np.ndarray) -> list[Diagnostic]:
    """The boxes' own P(k) against the estimate for a periodic box: in overall amplitude, and in all directions."""
    freedom = len(seen.box_power) - 1
    if freedom == 0:
        return []
    power, covariance = seen.box_power[:, trusted], seen.in_box[np.ix_(trusted, trusted)]
    residuals = power - power.mean(axis=0)
    weights = ((findings.plan.setup.rows.ell == 0) / _monopole(findings, seen))[trusted]
    tests = [
        (np.sum((residuals @ weights) ** 2) / (weights @ covariance @ weights), freedom),
        (np.sum(chi_square(covariance, residuals)), freedom * len(weights)),
    ]
    amplitude, overall = (f"{total / count:.2f} +- {np.sqrt(2 / count):.2f}" for total, count in tests)
    found = (
        f"The boxes' own variance of P(k) is {amplitude} times the estimate in amplitude, and {overall} in chi-square"
    )
    tails = [min(special.chdtr(count, total), special.chdtrc(count, total)) for total, count in tests]
    beyond_chance = [tail < FALSE_ALARM / 2 for tail in tails]
    large = [abs(total / count - 1) > _SCATTER_THAT_MATTERS for total, count in tests]
    if not any(differs and matters for differs, matters in zip(beyond_chance, large, strict=True)):
        in_amplitude, in_all = (_variance_bound(total, count) for total, count in tests)
        if in_all < _TO_RULE_OUT <= in_amplitude:
            found += f", which rules out an error of {in_all:.0%} in all directions at once"
            return [Diagnostic.cannot_tell("box scatter", found, f"one of {in_amplitude:.0%} in amplitude")]
        if any(beyond_chance):
            return [small_difference("box scatter", found, max(in_amplitude, in_all))]
        return [agreement("box scatter", found, max(in_amplitude, in_all), _TO_RULE_OUT)]
    remedy = "Check that the runs differ in nothing but their seed, and that their amplitudes are not fixed."
    return [Diagnostic("box scatter", False, f"{found}: they disagree. {remedy}")]


def _variance_bound(chi_squared: float, freedom: int) -> float:
    """How far the true variance may be from the estimate, as a share of it."""
    ratios = chi_squared / special.chdtri(freedom, [FALSE_ALARM / 2, 1 - FALSE_ALARM / 2])
    return float(np.abs(ratios - 1).max())
