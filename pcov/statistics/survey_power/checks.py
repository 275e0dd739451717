"""Whether a survey's own galaxies behave as the method needs: systematics show in its soft modes and in its halves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pcov.core.checks import definiteness, few_modes
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Comparison, Diagnostic, agreement
from pcov.core.fitting.jackknife import SIGNIFICANT
from pcov.sources.survey.measurement import FIRST_HARD_EDGE
from pcov.statistics.power.fit import DRIFT
from pcov.statistics.power.shuffling import shuffling
from pcov.statistics.power.window_checks import of_randoms, thin_bins
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.sky_fit import LEVEL_WIDTH
from pcov.statistics.survey_power.fitting.sky_samples import LONGEST
from pcov.statistics.survey_power.fitting.soft_spectrum import SLACK, SoftTest
from pcov.statistics.survey_power.same_survey import unlike_weights
from pcov.statistics.survey_power.terms import is_below_hard_bins
from pcov.theory.spectrum import Spectrum

_TO_RULE_OUT = 0.3
_FALSE_POWER = 1.0  # the excess in a soft bin that its test is for
_HALVES_SLACK = {"density": 0.005, "power": 0.05}  # the halves' edges and completeness are not the same
_HALVES_MISTAKE = {"density": 0.1, "power": _TO_RULE_OUT}
# The window blurs the modes' directions, and satellites' motions damp the radial ones.
_GROWTH_SLACK, _ANY_GROWTH = 0.2, (0.7, 0.5)
_MOST_FROM_RANDOMS = 0.2  # of the shot noise
_FEW_SOFT_MODES = 300
_RECONSTRUCTED = Diagnostic(
    "super-sample term",
    True,
    "Reconstruction hides the response to modes longer than the survey, so that is taken from perturbation theory, "
    "with the survey's own bias and spectrum.",
    conclusive=False,
)


def diagnose_surveys(covariance: Covariance, caps: Sequence[CapFindings], linear: Spectrum) -> tuple[Diagnostic, ...]:
    checks = [
        *few_modes(covariance),
        thin_bins(covariance),
        definiteness(covariance, True, "Add mocks of the same window."),
    ]
    checks += low_k(covariance)
    of_caps = [_in_cap(each.surveys[0].cap, check) for each in caps for check in _of_cap(each, linear)]
    if doubt := caps[0].sky.window.open_normalisation(covariance.local_mean is not False):
        checks.append(Diagnostic("normalisation", False, f'{doubt} These surveys were measured with "density".'))
    return (*of_caps, *checks)


def low_k(covariance: Covariance) -> list[Diagnostic]:
    is_below = is_below_hard_bins(covariance.rows.lower)
    verdict = (
        f"Below k = {FIRST_HARD_EDGE:g} h/Mpc the connected term is extrapolated, and bins are not reliable. Start "
        "covariance.k_edges there."
    )
    return [Diagnostic("low k", False, verdict, about=covariance.rows.spans(is_below))] if is_below.any() else []


def _in_cap(cap: str, check: Diagnostic) -> Diagnostic:
    return replace(check, verdict=f"{cap}: " * bool(cap) + check.verdict)


def _of_cap(findings: CapFindings, linear: Spectrum) -> Iterator[Diagnostic]:
    yield _soft_power(findings)
    yield _RECONSTRUCTED if findings.surveys[0].reconstructed else _growth(findings, linear)
    yield from _drift(findings)
    yield from _halves(findings)
    yield _gaussian_level(findings)
    yield _soft_modes(findings)
    yield _randoms_noise(findings)
    yield from of_randoms(findings.sky.window)
    yield from shuffling([each.window for each in findings.surveys], "input")
    yield from _doubts(findings)


def _soft_power(findings: CapFindings) -> Diagnostic:
    def described(test: SoftTest) -> str:
        lower, upper = findings.soft_edges[test.soft_bin : test.soft_bin + 2]
        return (
            f"from q = {lower:.3g} to {upper:.3g} h/Mpc, the modes {test.direction} have {test.ratio:.2f} +- "
            f"{test.error:.2f} times the power that linear theory expects"
        )

    name, tests = "soft power", findings.soft_tests
    if failed := [each for each in tests if each.fails]:
        causes = {"across": "imaging systematics or a wrong mask", "along": "a wrong n(z)"}
        cause = next((causes[word] for each in failed if (word := each.direction.split()[0]) in causes), None)
        verdict = (
            f"Some soft modes fail their test, and are left out of the fit: {'; '.join(map(described, failed))}. "
            f"That suggests {cause or ', or '.join(causes.values())}. The same modes are in the spectrum's own first "
            "bins: check the weights and the randoms."
        )
        return Diagnostic(name, False, verdict)
    if not tests:
        return Diagnostic(name, True, "One soft bin cannot be tested against linear theory.", conclusive=False)
    least_likely = min(tests)
    # The longest modes are few and never fitted, so their large error counts only where they are the ones quoted.
    bounds = [
        Comparison(each.ratio - 1, each.error, SLACK).bound
        if each.soft_bin != LONGEST or each is least_likely
        else each.ratio - 1
        for each in tests
    ]
    found = f"Of the soft bins, the least likely is this: {described(least_likely)}"
    return agreement(name, found, max(bounds), _FALSE_POWER, "an excess")


def _growth(findings: CapFindings, linear: Spectrum) -> Diagnostic:
    """False power that is spread over all the soft bins passes their tests, but favours some directions."""
    _, (value, error) = findings.soft.bias_and_growth(findings.kept)
    expected, slack = (linear.growth_rate, _GROWTH_SLACK) if linear.growth_rate else _ANY_GROWTH
    name, compared = "bias and growth", Comparison(value - expected, error, slack)
    found = f"The soft modes give f = {value:.2f} +- {error:.2f}, where {expected:.2f} +- {slack:.2f} is expected"
    if not compared.fails:
        return agreement(name, found, compared.bound / expected, 1.0)
    cause = "a wrong n(z)" if value > expected else "imaging systematics, or galaxies that are not in redshift space"
    return Diagnostic(name, False, f"{found}. That suggests {cause}: check the weights and the randoms.")


def _drift(findings: CapFindings) -> Iterator[Diagnostic]:
    for drift in findings.drifts:
        value, error = drift.from_lower_to_upper
        if not np.isfinite(error):
            yield Diagnostic(DRIFT, True, "There are too few soft modes to test for a drift with q.", conclusive=False)
            continue
        found = (
            f"From the lower to the upper soft bins below q = {drift.q_max:.3g} h/Mpc, the variance of the spectrum's "
            f"amplitude changes by {value:+.0%} +- {error:.0%}"
        )
        if not drift.fails:
            yield agreement(DRIFT, found, Comparison(value, error).bound, _TO_RULE_OUT, "a drift")
        elif drift.q_max > findings.q_max:
            yield Diagnostic(DRIFT, False, f"{found}, so the last of those bins was left out of the fit.")
        else:
            yield Diagnostic(DRIFT, False, f"{found}, and too few modes would be left without them. Add mocks.")


def _halves(findings: CapFindings) -> Iterator[Diagnostic]:
    causes = {
        "density": "a wrong mask, or weights that leave a gradient: check the randoms",
        "power": "two populations, or a completeness that the weights miss: measure the parts as separate caps",
    }
    for what, (value, error) in findings.halves._asdict().items():
        name, compared = f"halves' {what}", Comparison(value, error, _HALVES_SLACK[what])
        found = f"The two halves of the sky differ in {what} by {abs(value):.1%} +- {error:.1%}"
        if compared.fails:
            verdict = f"{found}. Modes so long are not fitted, but that suggests {causes[what]}."
            yield Diagnostic(name, False, verdict)
        else:
            yield agreement(name, found, compared.bound, _HALVES_MISTAKE[what], "a difference")


def _gaussian_level(findings: CapFindings) -> Diagnostic:
    value, error = findings.connected.level
    if not error:
        return Diagnostic("Gaussian level", True, "Without shrinkage, the Gaussian term's level is not fitted.", False)
    found = f"The local power's noise is {value:.3f} +- {error:.3f} times what the window and the spectrum give"
    if abs(np.log(value)) < SIGNIFICANT * LEVEL_WIDTH:
        return Diagnostic("Gaussian level", True, f"{found}, and the Gaussian term is scaled by that.")
    verdict = (
        f"{found}. The Gaussian term is scaled by that, but the randoms or their weights may not fit the galaxies."
    )
    return Diagnostic("Gaussian level", False, verdict)


def _soft_modes(findings: CapFindings) -> Diagnostic:
    found = f"The fit has {findings.fit.freedom:,.0f} independent soft modes"
    if findings.fit.freedom >= _FEW_SOFT_MODES:
        return Diagnostic("soft modes", True, f"{found}.")
    verdict = f"{found}, so the connected term is rough, as the errors say. Mocks of the same window would sharpen it."
    return Diagnostic("soft modes", True, verdict, conclusive=False)


def _randoms_noise(findings: CapFindings) -> Diagnostic:
    share = float(np.mean([each.randoms_noise / each.shot_noise for each in findings.surveys]))
    found = f"The randoms make {share:.0%} of the shot noise, and the covariance holds that"
    if share <= _MOST_FROM_RANDOMS:
        return Diagnostic("randoms' noise", True, f"{found}.")
    return Diagnostic("randoms' noise", False, f"{found}. If your own spectrum has more randoms, give as many here.")


def _doubts(findings: CapFindings) -> Iterator[Diagnostic]:
    """Mocks share their faults, so the first survey that has any speaks for the rest."""
    doubted = [each for each in findings.surveys if each.doubts]
    others = f" {len(doubted) - 1} more of the surveys were doubted too." * (len(doubted) > 1)
    for doubt in doubted[0].doubts if doubted else ():
        yield Diagnostic("catalogues", False, doubt + others)
    if unlike := unlike_weights(findings.surveys):
        yield Diagnostic("catalogues", False, unlike)
