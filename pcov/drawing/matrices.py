"""Correlation matrices whose rows come in blocks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcov.core.matrices import correlation
from pcov.core.rows import NO_MULTIPOLE, Rows
from pcov.drawing import style
from pcov.drawing.words import axis_label, section_name

# Left, bottom and side, in inches: a layout engine cannot stack square panels beside a larger one.
_SQUARES = (0.7, 0.55, 5.4), (7.2, 3.8, 2.15), (7.2, 0.55, 2.15)
_MOST_WITH_TICKS = 12  # blocks


def in_blocks(matrices: dict[str, tuple[Rows, np.ndarray]]) -> Figure:
    """A panel for each title, from its rows and their covariance. The first is drawn large."""
    (rows, matrix), *others = matrices.values()
    if len(rows.sections) > 1 and not others:
        return _in_sections(rows, matrix)
    figure = Figure(figsize=(10.5 if len(matrices) > 1 else 7.6, 6.5))
    for (title, (rows, matrix)), (left, bottom, side) in zip(matrices.items(), _SQUARES, strict=False):
        panel = _axes_in_inches(figure, left, bottom, side, side)
        image = _draw_blocks(panel, rows, correlation(matrix), is_large=side == _SQUARES[0][2])
        panel.set_title(title + ", by the range of |μ|" * _are_wedges(rows), fontsize="medium", pad=20)
    scale = _axes_in_inches(figure, figure.get_figwidth() - 0.7, 0.55, 0.13, 5.4)
    figure.colorbar(image, scale, ticks=[-1, -0.5, 0, 0.5, 1])
    scale.set_title("correlation", fontsize="medium", pad=20)
    return figure


def _are_wedges(rows: Rows) -> bool:
    return bool((rows.ell == NO_MULTIPOLE).all())


def _in_sections(rows: Rows, matrix: np.ndarray) -> Figure:
    """Each statistic of each pair is named beside the matrix, and its multipoles above it."""
    figure, panel = style.panels(size=(10.5, 8.8))
    image = _draw_blocks(panel, rows, correlation(matrix), is_large=len(rows.blocks) < 7)
    names = [section_name(rows[block]) for block in rows.blocks]
    starts = [place for place, name in enumerate(names) if not place or name != names[place - 1]]
    for lines in (panel.hlines, panel.vlines):
        lines(starts[1:], 0, len(names), color="black", lw=2)
    middles, shown = np.add(starts, [*starts[1:], len(names)]) / 2, [names[place] for place in starts]
    panel.set_yticks(middles, shown, parse_math=False, fontsize="medium")
    panel.set_ylabel("")
    figure.colorbar(image, label="correlation", ticks=[-1, -0.5, 0, 0.5, 1], shrink=0.8)
    return figure


def _draw_blocks(panel: Axes, rows: Rows, values: np.ndarray, is_large: bool) -> Any:
    """Each block is one unit wide, and linear along its own axis."""
    blocks = [rows[block] for block in rows.blocks]
    places, ticks, labels = [], [], []
    for start, block in enumerate(blocks):
        first, last = block.lower[0], block.upper[-1]
        places += list(start + (block.lower - first) / (last - first))
        for tick in MaxNLocator(5 if is_large and len(blocks) < 7 else 3, steps=[1, 2, 5]).tick_values(first, last):
            if 0 <= (within := (tick - first) / (last - first)) < 0.95 and len(blocks) <= _MOST_WITH_TICKS:
                ticks.append(start + within)
                labels.append(f"{tick:g}")
        middle, name = (start + 0.5) / len(blocks), style.lowered(block.name[0])
        look: dict[str, Any] = {"transform": panel.transAxes, "parse_math": False}
        if block.has_wedges:
            name = "|μ| " * (not _are_wedges(rows)) + "{:.2g}–{:.2g}".format(*block.wedge[0])
        if block.has_wedges or len(blocks) > _MOST_WITH_TICKS:
            look["fontsize"] = "small" if len(blocks) < 8 else "x-small"
        panel.text(middle, 1.01, name, ha="center", va="bottom", **look)
        panel.text(1.015, middle, name, ha="left", va="center", rotation=-90 * block.has_wedges, **look)
    image = style.draw_matrix(panel, np.append(places, len(blocks)), values, "")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_ticks(ticks, labels, fontsize=None if is_large else "x-small")
    for lines in (panel.hlines, panel.vlines):
        lines(np.arange(1, len(blocks)), 0, len(blocks), color="black", lw=0.8)
    for set_label, prime in ((panel.set_xlabel, ""), (panel.set_ylabel, "′")):
        set_label("  or  ".join(axis_label(each.axis, each.axis_unit, prime) for each in rows.by_observable))
    return image


def _axes_in_inches(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))
