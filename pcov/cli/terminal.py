"""Results as short tables for a terminal."""

import io
from collections import Counter
from collections.abc import Iterable

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import Rows, squared
from pcov.core.statistic import Description
from pcov.errors import printable
from pcov.formats.matrices.components import ANGULAR_AXIS
from pcov.pipeline.job_set import Status
from pcov.report.summary import summary

_MOST_ROWS, _MOST_ROWS_A_BLOCK = 20, 10
_STATES = ("done", "missing", "stale", "failed")


def in_brief(c: Covariance, described: Description) -> list[str]:
    """What was made, where it holds and how well, and how its checks went."""
    counts = {
        "passed": sum(each.passed and each.conclusive for each in c.diagnostics),
        "cannot tell": sum(each.passed and not each.conclusive for each in c.diagnostics),
        "failed (see the warnings above)": len(c.warnings),
    }
    checks = ", ".join(f"{count} {how}" for how, count in counts.items() if count)
    lines = [f"The covariance of {c.rows.contents}, from {c.made_from}.", *_sections(c.rows), described.sample]
    return list(
        filter(None, [*lines, *summary(c, described)[:2], checks and f"Checks: {checks}. The report lists them all."])
    )


def _sections(rows: Rows) -> list[str]:
    """A line for each statistic of each pair, unless they are all alike."""
    sections = [rows[own] for own in rows.sections.values()]
    if len({(*each.name, each.reach) for each in sections}) == 1:
        return []
    return [
        f"  {', '.join(dict.fromkeys(each.name))}{f' of {_pair(each.pairs[0])}' if each.pairs else ''}: "
        f"{len(each)} rows from {each.reach}"
        for each in sections
    ]


def _pair(names: Iterable[str]) -> str:
    return " x ".join(names)


def result_table(c: Covariance, described: Description) -> str:
    """Each statistic has its own units, and so its own table."""
    tables = [
        _table(c.of_rows(own), {heading: values[own] for heading, values in described.columns.items()})
        for own in c.rows.by_observable.values()
    ]
    return "\n".join(["\n\n".join(tables), *described.footnotes])


def _table(c: Covariance, more: dict[str, np.ndarray]) -> str:
    from rich.console import Console
    from rich.table import Table

    rows, blocks = c.rows, c.rows.blocks
    columns = _columns(c, more)
    most = _MOST_ROWS if len(blocks) == 1 else _MOST_ROWS_A_BLOCK
    shown = np.unique([block[np.linspace(0, len(block) - 1, most).round().astype(int)] for block in blocks])
    table = Table(box=None, pad_edge=False)
    for heading in columns:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in shown:
        table.add_row(*(cells[row] for cells in columns.values()))
    console = Console(file=(text := io.StringIO()), width=1000, markup=False, emoji=False, color_system=None)
    console.print(table)

    notes = [f"Variances are in {squared(rows.observable.unit)}."] * (rows.observable.unit != "1")
    notes += [f"({len(shown)} of {len(rows)} rows shown)"] * (len(shown) < len(rows))
    return "\n".join([*map(str.rstrip, text.getvalue().splitlines()), *notes])


def _columns(c: Covariance, more: dict[str, np.ndarray]) -> dict[str, list[str]]:
    """Each one's cells, by its heading."""

    def cells(values: np.ndarray, form: str) -> list[str]:
        return [format(value, form) for value in values]

    rows, (_, symbol, unit, axis, axis_unit) = c.rows, c.rows.observable
    columns = {"fields": list(map(_pair, rows.fields))} if c.pairs else {}
    if rows.has_wedges:
        wedges = [f"{lower:.3g} to {upper:.3g}" for lower, upper in rows.wedge]
        columns["|mu|"] = np.where(rows.ell < 0, wedges, "").tolist()
    if ((rows.name != symbol) & (rows.ell >= 0)).any():
        columns["ell"] = np.where(rows.ell < 0, "", cells(rows.ell, "d")).tolist()
    if axis == ANGULAR_AXIS:
        columns["spectrum"], _ = rows.name.tolist(), columns.pop("ell")
    for leg, centres in enumerate(rows.centres.T, 1):
        heading = axis + str(leg) * (rows.legs > 1) + f"\n{axis_unit}" * (axis_unit != "1")
        columns[heading] = cells(centres, ".4f" if axis not in ("s", ANGULAR_AXIS) else ".2f")
    columns |= {
        f"{symbol}({axis})" + f"\n{unit}" * (unit != "1"): cells(c.mean, ".5g"),
        "variance\nGaussian": cells(np.diag(c.gaussian), ".4g"),
        "connected": cells(np.diag(c.connected), ".4g"),
        "+- error": cells(np.diag(c.noise.connected_error), ".2g"),
        "super-sample": cells(np.diag(c.super_sample), ".4g"),
    }
    columns |= {heading.replace(" ", "\n", 1): cells(values, ".3f") for heading, values in more.items()}
    theory = np.select([rows.theory_weight == 1, rows.theory_weight > 0], [" (theory)", " (part theory)"], "")
    return columns | {"reliable": np.char.add(np.where(rows.reliable, "yes", "no"), theory).tolist()}


def status_table(statuses: Iterable[Status], noun: str) -> str:
    """Those that need attention, then the counts."""
    lines, states, keeping = [], Counter[str](), Counter[str]()
    for each in statuses:
        states[each.state] += 1
        if each.could_gain:
            keeping[each.could_gain] += 1
        if each.state != "done":
            lines.append(f"{each.state:8} {each.name}" + f": {each.reason}" * bool(each.reason))
        elif each.is_gone:
            lines.append(f"{'kept':8} {each.name}: its files are gone")
    lines += [
        f"{count} {noun} hold {what}: to mend that, run `pcov measure --upgrade`" for what, count in keeping.items()
    ]
    counts = ", ".join(f"{states[state]} {state}" for state in _STATES)
    return "\n".join([*map(printable, lines), f"{states.total()} {noun}: {counts}"])
