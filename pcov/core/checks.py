"""The checks that suit a result of any statistic."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pcov.core.assemble import FEWEST_MODES
from pcov.core.covariance import Covariance
from pcov.core.definite import SINGULAR_BELOW, suspect_below
from pcov.core.diagnostic import Diagnostic


def few_modes(covariance: Covariance) -> list[Diagnostic]:
    rows = covariance.rows
    too_few = rows.modes < FEWEST_MODES
    verdict = (
        f"{too_few.sum()} rows hold fewer than {FEWEST_MODES} modes in this volume, as few as "
        f"{rows.modes.min():.2g}, and are marked as not reliable. Widen them, or start covariance.k_edges higher."
    )
    return [Diagnostic("few modes", False, verdict, about=rows.spans(too_few))] if too_few.any() else []


def definiteness(covariance: Covariance, tracers: bool, remedy: str) -> Diagnostic:
    name, least = "positive definite", covariance.least_variance
    assert least is not None
    smallest = f"the best-measured combination of bins has {least:.2f} times its Gaussian variance"
    if least >= suspect_below(tracers):
        return Diagnostic(name, True, f"Positive definite: {smallest}.")
    if least >= SINGULAR_BELOW:
        return Diagnostic(name, False, f"Positive definite, but {smallest}, which is probably noise. {remedy}")
    verdict = (
        f"As fitted, the matrix was {'not positive definite' if least <= 0 else 'nearly singular'}: {smallest}. "
        f"The {covariance.repaired} lowest eigenvalues of the connected term, taken relative to the Gaussian "
        f"one, were set to zero; the fit itself is kept under `fits`. {remedy}"
    )
    return Diagnostic(name, False, verdict)


def by_field(checks: Mapping[str, Sequence[Diagnostic]]) -> list[Diagnostic]:
    """Each once, under the names of the fields that have it. One that they all have needs no name."""
    whose = dict[Diagnostic, list[str]]()
    for name, of_field in checks.items():
        for check in of_field:
            whose.setdefault(check, []).append(name)
    return [
        check if len(names) == len(checks) else replace(check, verdict=f"{', '.join(names)}: {check.verdict}")
        for check, names in whose.items()
    ]
