"""The checks that suit a result of any statistic."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcov.core.assemble import FEWEST_MODES
from pcov.core.covariance import Covariance
from pcov.core.definite import SINGULAR_BELOW, suspect_below
from pcov.core.diagnostic import Comparison, Diagnostic, agreement
from pcov.core.matrices import chi_square

_WRONG_COVARIANCE = 0.3  # of χ²


def few_modes(covariance: Covariance, key: str = "covariance.k_edges") -> list[Diagnostic]:
    rows = covariance.rows
    too_few = rows.modes < FEWEST_MODES
    verdict = (
        f"{too_few.sum()} rows hold fewer than {FEWEST_MODES} modes, as few as "
        f"{rows.modes.min():.2g}, and are marked as not reliable. Widen them, or start {key} higher."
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
        f"one, were set to zero. {remedy}"
    )
    return Diagnostic(name, False, verdict)


def own_scatter(name: str, jobs: str, what: str, matrix: np.ndarray, vectors: np.ndarray, slack: float) -> Diagnostic:
    """Of the data vectors [job, row] about their mean. The matrix is that of one job."""
    count, rows = vectors.shape
    of_jobs = chi_square(matrix, vectors - vectors.mean(axis=0)) / rows * count / (count - 1)
    ratio = float(of_jobs.mean())
    error = max(np.sqrt(2 / rows / (count - 1)), of_jobs.std(ddof=1) / np.sqrt(count) / max(ratio, 1))
    said = f"The {jobs}' own {what} scatter with a chi-square of {ratio:.3f} +- {error:.3f} a row"
    if not (compared := Comparison(ratio - 1, error, slack)).fails:
        return agreement(name, said, compared.bound, _WRONG_COVARIANCE)
    verdict = f"{said}: they disagree with the matrix. Check that the {jobs} are independent, and all of one kind."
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
