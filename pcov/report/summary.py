"""Where a result holds, how precise it is, and how many brute-force runs would match that."""

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.noise import variance_errors
from pcov.core.rows import Rows
from pcov.core.statistic import Description


def summary(c: Covariance, described: Description) -> list[str]:
    rows = c.rows
    by_theory = rows.theory_weight >= 0.5
    measured = rows.reliable & ~by_theory
    ways = {"as measured": measured, "from perturbation theory": rows.reliable & by_theory}
    holds = [f"for {_ranges(rows, chosen)}, {how}" for how, chosen in ways.items() if chosen.any()]
    where = f"It holds {'; and '.join(holds)}." if holds else "It holds in none of its bins."
    if not rows.reliable.all():
        where += f" It is marked as not reliable for {_ranges(rows, ~rows.reliable)}."
    if c.independent_directions < len(rows):
        where += f" Its {len(rows)} rows have {c.independent_directions} independent directions."
    if not measured.any():
        return [where, "No measured bin is reliable: the warnings say why."]
    if not c.variance_error.any():
        return [where, "Its statistic does not say how precise it is."]

    errors = variance_errors(c)
    of_total = errors.total / np.diag(c.total)
    within = errors.without_super_sample / np.diag(c.gaussian + c.connected)
    typical, typical_within = (f"{np.median(error[measured]):.1%}" for error in (of_total, within))
    precision = f"Where measured, a typical variance is known to {typical}"
    worth = f"A sample covariance would need about {_runs(np.median(within[measured]))} runs for that precision"
    if len(names := dict.fromkeys(rows.name[measured].tolist())) > 1 and not rows.has_wedges:
        each = {name: measured & (rows.name == name) for name in names}
        precision += f" ({', '.join(f'{np.median(of_total[own]):.1%} for {name}' for name, own in each.items())})"
        worth += f" ({', '.join(f'{_runs(np.median(within[own]))} for {name}' for name, own in each.items())})"
    if c.super_sample.any() and typical_within != typical:
        precision += f", or {typical_within} without the super-sample term"
    return [
        f"{precision}. {described.caveat}".strip(),
        where,
        f"{worth}; this used {described.runs:,}.",
        *_cost_of_noise(c),
    ]


def _ranges(rows: Rows, chosen: np.ndarray) -> str:
    ranges = []
    for each in rows.by_observable:
        if spans := [(lower, upper) for _, lower, upper in rows.spans(chosen & (rows.axis == each.axis))]:
            ranges.append(each.from_to(*spans))
    return " and ".join(dict.fromkeys(ranges))


def _runs(precision: float) -> str:
    """A sample variance from N runs scatters by √(2/(N − 1))."""
    return _roughly(1 + 2 / precision**2)


def _roughly(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _cost_of_noise(c: Covariance) -> list[str]:
    if (cost := c.noise_cost) is None:
        return []
    said = (
        f"Its inverse is as good as that from {_roughly(cost.effective_samples)} runs. Expect chi-square to be up to "
        f"{cost.chi_square_excess:.1%} too high"
    )
    if np.isfinite(cost.error_excess):
        said += f", and a parameter's error, such as the amplitude's, about {cost.error_excess:.1%} too small"
    return [f"{said}."]
