"""The figures that any result has. Each takes a Covariance, and its docstring is its caption."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pcov.core.covariance import Covariance
from pcov.core.rows import Observable, squared
from pcov.drawing import style
from pcov.drawing.matrices import in_blocks
from pcov.drawing.style import BLUE, GREEN, ORANGE, VERMILION, points
from pcov.drawing.words import axis_label, in_symbols, section_name

_MOST_ACROSS = 3  # panels
_LEVELLED = {"power": (1, "k P(k)  [(Mpc/h)²]"), "correlation": (2, "s² ξ(s)  [(Mpc/h)²]")}  # by a power of the axis


def data_vector(covariance: Covariance) -> Figure:
    """The mean of the measurements, with the error of one measurement in this result's volume."""
    c, (figure, axes) = covariance, panel_for_each_block(covariance, one_scale=False)
    error = np.sqrt(np.diag(c.total))
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        x, (exponent, _) = c.rows.centre[rows], _levelled(c.rows[rows].observable)
        points(panel, x, x**exponent * c.normalised_mean[rows], x**exponent * error[rows], BLUE, "measured")
        style.zero_line(panel)
    _label_blocks(axes, c, lambda observable: _levelled(observable)[1])
    finish_axes(axes, c)
    return figure


def _levelled(observable: Observable) -> tuple[int, str]:
    """The power of the axis by which the mean is multiplied, and the label of that."""
    return _LEVELLED.get(observable.statistic, (0, style.with_unit(observable.symbol, observable.unit)))


def variances(covariance: Covariance) -> Figure:
    """The variance from each term, with one-sigma errors on the connected one, whose size is drawn if it is
    negative."""
    c, (figure, axes) = covariance, panel_for_each_block(covariance)
    x, by_theory = c.rows.centre, c.rows.theory_weight >= 0.5
    total, connected, error = np.diag(c.total), np.diag(c.connected), np.diag(c.noise.connected_error)
    kinds: tuple[tuple[np.ndarray, str, str, dict[str, str]], ...] = (
        ((connected > 0) & ~by_theory, VERMILION, "connected, measured", {}),
        ((connected > 0) & by_theory, VERMILION, "connected, from theory", {"mfc": "white"}),
        (connected < 0, ORANGE, "connected, negative", {"fmt": "v"}),
    )
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        style.curve(panel, x[rows], total[rows], "black", "-", "total")
        for term, look in _smooth_terms(c):
            style.curve(panel, x[rows], term[rows], *look)
        for chosen, colour, label, marks in kinds:
            if len(shown := rows[chosen[rows]]):
                points(panel, x[shown], np.abs(connected[shown]), error[shown], colour, label, **marks)
    _label_blocks(axes, c, lambda observable: style.with_unit("variance", squared(observable.unit)))
    for own in c.rows.sections.values():
        panel = next(panel for panel, rows in zip(axes, c.rows.blocks, strict=True) if rows[0] == own[0])
        panel.set_yscale("log")
        # A term that passes through zero would otherwise take up most of the axis.
        panel.set_ylim(max(panel.get_ylim()[0], 1e-3 * total[own].min()), 2 * total[own].max())
    finish_axes(axes, c)
    return figure


def shares(covariance: Covariance) -> Figure:
    """Each term's share of the total variance. The band is the one-sigma error of the connected term."""
    c, (figure, axes) = covariance, panel_for_each_block(covariance)
    x, total = c.rows.centre, np.diag(c.total)
    connected, error = np.diag(c.connected) / total, np.diag(c.noise.connected_error) / total
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        for term, look in _smooth_terms(c):
            style.curve(panel, x[rows], (term / total)[rows], *look)
        style.curve(panel, x[rows], connected[rows], VERMILION, "-", "connected")
        panel.fill_between(
            x[rows], (connected - error)[rows], (connected + error)[rows], color=VERMILION, alpha=0.2, lw=0
        )
        style.zero_line(panel)
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    label_rows(axes, "share of the variance")
    finish_axes(axes, c)
    return figure


def total_correlation(covariance: Covariance) -> Figure:
    """The correlation matrix of the total."""
    return in_blocks({"total": (covariance.rows, covariance.total)})


def _smooth_terms(covariance: Covariance) -> list[tuple[np.ndarray, tuple[str, str, str]]]:
    """The variances that are drawn as curves, each with its colour, line and name."""
    terms = [(covariance.gaussian, (BLUE, "--", "Gaussian")), (covariance.super_sample, (GREEN, "-.", "super-sample"))]
    return [(np.diag(matrix), look) for matrix, look in terms if matrix.any()]


def panel_for_each_block(covariance: Covariance, one_scale: bool = True) -> tuple[Figure, Sequence[Axes]]:
    """The panels are in the order of `rows.blocks`. Only those of one statistic of one pair ever share a scale."""
    rows, places = covariance.rows, covariance.rows.blocks
    sections = [[n for n, block in enumerate(places) if block[0] in own] for own in rows.sections.values()]
    # Each starts a line of its own, unless none has more than one panel.
    runs = sections if len(sections) < len(places) else [list(range(len(places)))]
    lines = [line for run in runs for line in np.array_split(run, math.ceil(len(run) / _MOST_ACROSS))]
    size = (7.0, 4.0) if len(places) == 1 else (10.5, 1.2 + (2.7 if len(lines) < 4 else 2.2) * len(lines))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(lines), max(map(len, lines)))
    cells = {number: (down, across) for down, line in enumerate(lines) for across, number in enumerate(line)}

    axes: dict[int, Axes] = {}
    for section in sections:
        for number in section:
            scale = axes.get(section[0]) if one_scale else None
            panel = axes[number] = figure.add_subplot(grid[cells[number]], sharey=scale)
            panel.tick_params(labelleft=scale is None or cells[number][1] == 0)
            block = rows[places[number]]
            if len(covariance.pairs) > 1:
                panel.set_title(section_name(block, with_multipole=True), parse_math=False)
            elif block.name[0] != block.observable.symbol or len(places) > 1:
                panel.set_title(in_symbols(block.name[0]), parse_math=False)
    return figure, [axes[number] for number in range(len(places))]


def _label_blocks(axes: Sequence[Axes], covariance: Covariance, label: Callable[[Observable], str]) -> None:
    """Where a line of panels starts, or passes to another statistic."""
    labels = {
        panel: label(covariance.rows[own].observable) for panel, own in zip(axes, covariance.rows.blocks, strict=True)
    }
    as_drawn = axes[0].figure.axes
    for before, panel in pairwise([as_drawn[0], *as_drawn]):
        label_rows([panel], labels[panel])
        if labels[panel] != labels[before]:
            panel.set_ylabel(labels[panel], parse_math=False)


def label_rows(axes: Sequence[Axes], label: str) -> None:
    for panel in axes:
        if (place := panel.get_subplotspec()) and place.is_first_col():
            panel.set_ylabel(label, parse_math=False)


def finish_axes(axes: Sequence[Axes], covariance: Covariance) -> None:
    """The panels share one legend, which goes above them so that it hides nothing."""
    whole, entries = covariance.rows, dict[str, Artist]()
    # Several pairs or statistics have a panel for each block, with its own bins.
    of_panels = [whole[block] for block in whole.blocks] if len(whole.sections) > 1 else [whole] * len(axes)
    for panel, rows in zip(axes, of_panels, strict=True):
        for span in rows.spans(~rows.reliable):
            panel.axvspan(span.lower, span.upper, color=style.SHADE, lw=0, zorder=0, label="not reliable")
        panel.set(xlabel=axis_label(rows.axis[0], rows.axis_unit[0]), xlim=(rows.lower.min(), rows.upper.max()))
        entries |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    columns = len(entries) if len(axes) > 1 or len(entries) <= 5 else 4
    axes[0].figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize="small"
    )


OF_ANY_ROWS = (data_vector, variances, shares, total_correlation)
