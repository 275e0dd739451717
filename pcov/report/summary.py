"""A result in words."""

import numpy as np

from pcov.covariance.result import Covariance
from pcov.report.rows import by_multipole, in_every_multipole, k_ranges

# ⟨L⁴⟩/⟨L²⟩²: a higher multipole leans on fewer of its modes, so their power is known less well.
_UNEVENNESS = {0: 1.0, 2: 15 / 7, 4: 39042 / 17017}
_TIDAL_VARIANCE = 4 / 45  # of τ_zz = (2/3) L₂ δ, over that of δ, in a round window


def _ranges(covariance: Covariance, rows: np.ndarray) -> str:
    bins = ~in_every_multipole(covariance, ~rows)
    return " and ".join(f"{lo:.3g} to {hi:.3g}" for lo, hi in k_ranges(covariance, bins))


def variance_errors(covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
    """The relative error of each row's variance, without the super-sample term and with it."""
    c = covariance
    gaussian, connected, error = (np.diag(matrix) for matrix in (c.gaussian, c.connected, c.connected_error))
    independent_modes = c.modes * c.setup.volume / c.volume * len(c.boxes) / 2
    unevenness = np.array([_UNEVENNESS[ell] for ell in c.ell])
    error = np.hypot(error, gaussian * np.sqrt(5 * unevenness / independent_modes))
    # Where the responses are not known there is no super-sample term.
    of_responses = np.nan_to_num(c.response_error**2 + _TIDAL_VARIANCE * c.response_tidal_error**2)
    of_responses *= c.window.power_scale**2 if c.window else 1
    of_super_sample = 2 * np.sqrt(np.abs(np.diag(c.super_sample)) * c.window_variance * of_responses)
    return error / (gaussian + connected), np.hypot(error, of_super_sample) / np.diag(c.total)


def _runs(precision: float) -> str:
    """A sample variance from N runs scatters by √(2/(N − 1))."""
    return f"{float(f'{1 + 2 / precision**2:.2g}'):,.0f}"


def summary(covariance: Covariance) -> list[str]:
    """Where the result holds, how precise it is, and how many brute-force runs would match that."""
    c, boxes = covariance, len(covariance.boxes)
    measured, theory = c.reliable & (c.theory_weight < 0.5), c.reliable & (c.theory_weight >= 0.5)
    holds = [
        f"for k = {_ranges(c, bins)} h/Mpc, {how}"
        for bins, how in ((measured, "as measured"), (theory, "from perturbation theory"))
        if bins.any()
    ]
    where = f"It holds {'; and '.join(holds)}." if holds else "It holds in none of its bins."
    if not c.reliable.all():
        where += f" It is marked as not reliable for k = {_ranges(c, ~c.reliable)} h/Mpc."
    if not measured.any():
        return [where, "No measured bin is reliable: the warnings say why."]

    in_box, total = variance_errors(c)
    each = {f"P{ell}": rows[measured[rows]] for ell, rows in by_multipole(c).items() if len(c.ells) > 1}
    precision = f"Where measured, a typical variance is known to {np.median(total[measured]):.1%}"
    worth = f"A sample covariance would need about {_runs(np.median(in_box[measured]))} runs for that precision"
    if each:
        precision += f" ({', '.join(f'{np.median(total[rows]):.1%} for {name}' for name, rows in each.items())})"
        worth += f" ({', '.join(f'{_runs(np.median(in_box[rows]))} for {name}' for name, rows in each.items())})"
    if c.window_variance:
        precision += f", or {np.median(in_box[measured]):.1%} without the super-sample term"
    if c.window is not None:
        precision += ". That is the boxes' noise; the window's approximations add a few percent"
    return [f"{precision}.", where, f"{worth}; this used {boxes:,}."]
