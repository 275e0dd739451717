"""The figures that any result has. Each takes a Covariance, and its docstring is its caption."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pcov.core.covariance import Covariance
from pcov.core.rows import squared
from pcov.drawing import style
from pcov.drawing.matrices import in_blocks
from pcov.drawing.style import BLUE, GREEN, ORANGE, VERMILION, panels, points

_MOST_ACROSS = 3  # panels


def data_vector(covariance: Covariance) -> Figure:
    """The mean of the measurements, with the error of one measurement in this result's volume."""
    c, (figure, axes) = covariance, panel_for_each_block(covariance)
    error = np.sqrt(np.diag(c.total))
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        points(panel, c.rows.centre[rows], c.normalised_mean[rows], error[rows], BLUE, "measured")
    label_rows(axes, style.with_unit(c.rows.observable.symbol, c.rows.observable.unit))
    finish_axes(axes, c)
    return figure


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
    label_rows(axes, style.with_unit("variance", squared(c.rows.observable.unit)))
    axes[0].set_yscale("log")
    # A term that passes through zero would otherwise take up most of the axis.
    axes[0].set_ylim(max(axes[0].get_ylim()[0], 1e-3 * total.min()), 2 * total.max())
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
    label_rows(axes, "share of the variance")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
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
    blocks = [covariance.rows[block] for block in covariance.rows.blocks]
    lines = math.ceil(len(blocks) / _MOST_ACROSS)
    size = (7.0, 4.0) if len(blocks) == 1 else (10.5, 1.2 + 2.7 * lines)
    figure, grid = panels(math.ceil(len(blocks) / lines), lines, size, sharey=one_scale, squeeze=False)
    axes = list(grid.flat)
    while len(axes) > len(blocks):
        axes.pop().remove()
    for panel, block in zip(axes, blocks, strict=True):
        if block.name[0] != block.observable.symbol or len(blocks) > 1:
            of_fields = f" of {' × '.join(block.pairs[0])}" if len(covariance.pairs) > 1 else ""
            panel.set_title(style.lowered(block.name[0]) + of_fields, parse_math=False)
    return figure, axes


def label_rows(axes: Sequence[Axes], label: str) -> None:
    for panel in axes:
        if (place := panel.get_subplotspec()) and place.is_first_col():
            panel.set_ylabel(label, parse_math=False)


def finish_axes(axes: Sequence[Axes], covariance: Covariance) -> None:
    """The panels share one legend, which goes above them so that it hides nothing."""
    rows, entries = covariance.rows, dict[str, Artist]()
    for panel in axes:
        for span in rows.spans(~rows.reliable):
            panel.axvspan(span.lower, span.upper, color=style.SHADE, lw=0, zorder=0, label="not reliable")
        panel.set(xlabel=f"{rows.axis[0]}  [{rows.axis_unit[0]}]", xlim=(rows.lower.min(), rows.upper.max()))
        entries |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    columns = len(entries) if len(axes) > 1 or len(entries) <= 5 else 4
    axes[0].figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize="small"
    )


OF_ANY_ROWS = (data_vector, variances, shares, total_correlation)
