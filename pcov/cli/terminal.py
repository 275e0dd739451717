"""Results as short tables for a terminal."""

import numpy as np

from pcov.core.covariance import Covariance
from pcov.errors import printable
from pcov.pipeline.status import Status
from pcov.statistics.power.showing.multipoles import by_multipole, whole_power
from pcov.statistics.power.showing.words import bias_and_growth, field_facts, number_density, summary

_MOST_ROWS = 20
_MOST_ROWS_A_MULTIPOLE = 10


def in_brief(covariance: Covariance) -> list[str]:
    """What was made, where it holds and how well, and how its checks went."""
    c, checks = covariance, covariance.diagnostics
    spectra = ", ".join(f"P{ell}" for ell in c.ells) if c.setup.line_of_sight else "P"
    spectra += f" of {len(c.pairs)} pair(s) of fields" * bool(c.fields)
    counts = {
        "passed": sum(each.passed and each.conclusive for each in checks),
        "cannot tell": sum(each.passed and not each.conclusive for each in checks),
        "failed (see the warnings above)": len(c.warnings),
    }
    return [
        f"The covariance of {spectra} in {len(c.k_edges) - 1} bins, from {c.made_from}.",
        number_density(c),
        *summary(c)[:2],
        f"Checks: {', '.join(f'{count} {how}' for how, count in counts.items() if count)}. The report lists them all.",
    ]


def result_table(covariance: Covariance) -> str:
    if not covariance.fields:
        return _one_spectrum(covariance)
    tables = [f"{' x '.join(pair)}\n{_one_spectrum(covariance.cut(pairs=[pair]))}\n" for pair in covariance.pairs]
    return "\n".join(
        tables + [f"{name}: {field_facts(own).replace('±', '+-')}" for name, own in covariance.fields.items()]
    )


def _one_spectrum(covariance: Covariance) -> str:
    c, multipoles = covariance, bool(covariance.setup.line_of_sight)
    bins, most = len(c.k_edges) - 1, _MOST_ROWS if len(c.ells) == 1 else _MOST_ROWS_A_MULTIPOLE
    shown = np.unique(np.linspace(0, bins - 1, most).round().astype(int))
    whole = whole_power(c)
    responses = {"density": c.response, "tide": c.response_tidal} if multipoles else {"density": c.response}
    if c.setup.is_plain_matter and whole is not None:
        responses = {"a0/P": c.response}
    elif whole is None or np.isnan(c.response).all():
        responses = {}
    lines = [
        "   " * multipoles
        + "      k        P(k)   -------- variance of P(k), in (Mpc/h)^6 --------"
        + "   response" * len(responses),
        "ell" * multipoles
        + "  h/Mpc   (Mpc/h)^3    Gaussian    connected     +- error  super-sample"
        + "".join(f"{name:>11}" for name in responses)
        + "  reliable",
    ]
    lines += [
        f"{ell:3}"
        * multipoles
        + f"{c.k[i]:7.4f} {c.power[i]:11.5g} {c.gaussian[i, i]:11.4g} {c.connected[i, i]:12.4g} "
        f"{c.connected_error[i, i]:12.2g} {c.super_sample[i, i]:13.4g}"
        + "".join(f"{values[i] / whole[i]:11.3f}" for values in responses.values() if whole is not None)
        + ("  yes" if c.reliable[i] else "  no")
        + (" (theory)" if c.theory_weight[i] == 1 else " (part theory)" if c.theory_weight[i] else "")
        for ell, rows in by_multipole(c).items()
        for i in rows[shown]
    ]
    if len(shown) < bins:
        lines.append(f"({len(shown)} of {bins} bins shown)")
    return "\n".join(lines + _footnotes(c, bool(responses)))


def _footnotes(c: Covariance, has_responses: bool) -> list[str]:
    monopole, notes = "P0" if c.setup.line_of_sight else "P", []
    if c.normalisation:
        notes.append(
            f"The survey's shot noise, {c.subtracted_shot_noise:.4g} (Mpc/h)^3, is subtracted from {monopole}, and its "
            f'normalisation is "{c.normalisation}".' + " P(k) and the responses are the boxes' own." * (not c.caps)
        )
    elif c.setup.tracers and not c.fields:
        notes.append(f"The shot noise, S = {c.shot_noise:.4g} (Mpc/h)^3, is subtracted from {monopole}.")
    if has_responses and not c.setup.is_plain_matter:
        noise = " with the boxes' shot noise" if c.normalisation and not c.caps else " + S"
        notes.append(f"Responses are for the global mean density, over {monopole}{noise * c.setup.tracers}.")
    if c.bias is not None:
        notes.append(f"The soft power gives {bias_and_growth(c).replace('±', '+-')}.")
    return notes


def status_table(statuses: list[Status], noun: str = "boxes") -> str:
    """The boxes that need attention, then the counts."""
    lines = [f"{s.state:8} {s.name}" + (f": {s.reason}" if s.reason else "") for s in statuses if s.state != "done"]
    if old := sum(s.two_leg_only for s in statuses):
        lines.append(f"{old} boxes hold only the two-leg estimator: for the one-leg one, run `pcov measure --upgrade`")
    counts = (f"{sum(s.state == state for s in statuses)} {state}" for state in ("done", "missing", "stale", "failed"))
    return "\n".join([*map(printable, lines), f"{len(statuses)} {noun}: {', '.join(counts)}"])
