"""The report's figures of P and B. Each takes a Covariance, and its docstring is its caption."""

from collections.abc import Callable
from functools import wraps
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pcov.core.covariance import Covariance
from pcov.core.matrices import correlation
from pcov.core.rows import Rows
from pcov.drawing import of_rows, style
from pcov.drawing.style import BLUE, GREEN, GREY, ORANGE, VERMILION
from pcov.drawing.words import in_symbols

_B_UNIT = "[(Mpc/h)⁶]"
_MOST_TICKS = 9


def _triangles(rows: Rows) -> np.ndarray:
    """The places of the rows of B, by their shortest leg, then the middle one, and then the longest."""
    own = np.flatnonzero(rows.statistic == "bispectrum")
    return own[np.lexsort(rows.edges[own, ::-1, 0].T)]


def _of_triangles(draw: Callable[[Covariance], Figure]) -> Callable[[Covariance], Figure | None]:
    @wraps(draw)
    def drawn(covariance: Covariance) -> Figure | None:
        return draw(covariance.of_rows(own)) if len(own := _triangles(covariance.rows)) else None

    return drawn


def _groups(rows: Rows) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Where each shortest leg's triangles start and end; and the middles and the k₁ of those that are labelled."""
    bounds = np.append(np.unique(rows.lower, return_index=True)[1], len(rows))
    middles, names = list[float](), []
    for start, end in pairwise(bounds):
        if not middles or (start + end) / 2 - middles[-1] > len(rows) / (1.6 * _MOST_TICKS):
            middles.append((start + end) / 2)
            names.append(f"{(rows.lower[start] + rows.upper[start]) / 2:.3g}")
    return bounds, np.array(middles), names


def _along_triangles(axes: list[Axes], rows: Rows) -> None:
    bounds, middles, names = _groups(rows)
    for panel in axes:
        for start, end in zip(bounds[1::2], bounds[2::2], strict=False):
            panel.axvspan(start, end, color="0.95", lw=0, zorder=0)
        panel.set_xlim(0, len(rows))
    axes[-1].set_xlabel("triangle")
    above = axes[0].secondary_xaxis("top")
    above.set_xticks(middles, names, fontsize="small")
    above.set_xlabel("shortest leg, k₁  [h/Mpc]")


def _size(rows: Rows) -> float:
    return 3.0 if len(rows) < 300 else 1.2


@_of_triangles
def bispectrum(c: Covariance) -> Figure:
    """The boxes' mean B, with the error of one measurement in this result's volume. Each stripe has one shortest leg.
    Within it the middle leg rises, and for each of those the longest runs from the same length to a flat triangle. So a
    stripe starts with the equilateral triangle, and ends with the most squeezed."""
    figure, axes = style.panels(1, 2, (10.5, 6.0), sharex=True, height_ratios=(2, 1))
    x, error = np.arange(len(c.rows)) + 0.5, np.sqrt(np.diag(c.total))
    axes[0].errorbar(x, c.mean, error, fmt="o", ms=_size(c.rows), color=BLUE, ecolor="0.6", lw=_size(c.rows) / 3)
    if (c.mean > 0).mean() > 0.9:
        axes[0].set_yscale("log")
    else:
        axes[0].set_yscale("symlog", linthresh=np.median(error))
    axes[0].set_ylabel(f"B  {_B_UNIT}")
    axes[1].plot(x, c.mean / error, "o", ms=_size(c.rows), color=BLUE)
    axes[1].set_ylabel("B / σ")
    style.zero_line(axes[1])
    _along_triangles(list(axes), c.rows)
    return figure


@_of_triangles
def shapes(c: Covariance) -> Figure:
    """B for three kinds of triangle, against the longest leg. The squeezed ones have their shortest leg in the first
    bin, and their other two alike. The folded ones have two short legs alike, and the longest that those can close."""
    figure, axes = style.panels()
    first, second, third = c.rows.edges[:, :, 0].T
    longest = np.array([third[(first == each) & (second == each)].max(initial=0) for each in first])
    kinds = (
        ("equilateral", (first == third), BLUE, "o"),
        ("squeezed", (first == first.min()) & (second == third) & (first < third), VERMILION, "s"),
        ("folded", (first == second) & (third == longest) & (first < third) & (third < third.max()), GREEN, "^"),
    )
    error = np.sqrt(np.diag(c.total))
    for name, own, colour, marker in (kind for kind in kinds if kind[1].any()):
        style.points(axes, c.rows.centres[own, 2], c.mean[own], error[own], colour, name, fmt=marker)
    if (c.mean[np.any([own for _, own, *_ in kinds], axis=0)] > 0).all():
        axes.set_yscale("log")
    axes.set(xlabel="k₃  [h/Mpc]", ylabel=f"B  {_B_UNIT}")
    if axes.containers:
        axes.legend(frameon=False, fontsize="small")
    return figure


@_of_triangles
def triangle_variances(c: Covariance) -> Figure:
    """Each triangle's variance over the Gaussian term's, in the same order. Below is how well that variance is
    known."""
    figure, axes = style.panels(1, 2, (10.5, 6.0), sharex=True, height_ratios=(2, 1))
    x, gaussian, total = np.arange(len(c.rows)) + 0.5, np.diag(c.gaussian), np.diag(c.total)
    look = {"marker": "o", "ms": _size(c.rows), "lw": 0}
    if c.super_sample.any():
        axes[0].plot(x, total / gaussian, color=ORANGE, label="with the super-sample term", **look)
    axes[0].plot(x, 1 + np.diag(c.connected) / gaussian, color=BLUE, label="Gaussian and connected", **look)
    axes[0].axhline(1, color=GREY, lw=0.8)
    axes[0].set(ylabel="variance over the Gaussian one", ylim=(0, None))
    axes[0].legend(frameon=False, fontsize="small", markerscale=4 / _size(c.rows))
    axes[1].plot(x, c.variance_error / total, color=BLUE, **look)
    axes[1].set(ylabel="its error", ylim=(0, None))
    axes[1].yaxis.set_major_formatter(PercentFormatter(1))
    _along_triangles(list(axes), c.rows)
    return figure


def joint_correlation(covariance: Covariance) -> Figure | None:
    """The correlation matrix of the total. The rows of P come first, drawn wider if they are few, and then the
    triangles in the same order. Those that share their shortest leg form the squares along the diagonal."""
    rows = covariance.rows
    if not len(of_triangles := _triangles(rows)):
        return of_rows.total_correlation(covariance)
    of_power = np.flatnonzero(rows.statistic == "power")
    width = max(1.0, len(of_triangles) / 4 / max(len(of_power), 1))
    edges = np.append(width * np.arange(-len(of_power), 0), np.arange(len(of_triangles) + 1))
    order = np.append(of_power, of_triangles)

    figure, panel = style.panels(size=(10.5, 8.8))
    image = style.draw_matrix(panel, edges, correlation(covariance.total[np.ix_(order, order)]), "")
    _, middles, names = _groups(rows[of_triangles])
    blocks = rows[of_power].blocks if len(of_power) else []
    ticks = [*(edges[block[0]] + width * len(block) / 2 for block in blocks), *middles]
    names = [*(in_symbols(rows.name[of_power[block[0]]]) for block in blocks), *names]
    for axis, lines in ((panel.xaxis, panel.vlines), (panel.yaxis, panel.hlines)):
        axis.set_ticks(ticks, names, fontsize="small")
        axis.set_label_text("P, and then " * bool(blocks) + "B by its shortest leg, k₁  [h/Mpc]")
        lines([edges[block[-1] + 1] for block in blocks], edges[0], edges[-1], color="black", lw=0.8)
    figure.colorbar(image, label="correlation", ticks=[-1, -0.5, 0, 0.5, 1], shrink=0.8)
    return figure


@_of_triangles
def information(c: Covariance) -> Figure:
    """The signal-to-noise of B's amplitude, from the triangles whose longest leg is below each k. The gap between the
    curves is what the Gaussian term alone would overstate."""
    order = np.argsort(c.rows.edges[:, 2, 1], kind="stable")
    upper = c.rows.edges[order, 2, 1]
    last = np.append(np.flatnonzero(np.diff(upper)), len(upper) - 1)  # of each longest leg
    figure, axes = style.panels()
    for matrix, look in ((c.gaussian, (BLUE, "--", "Gaussian term alone")), (c.total, ("black", "-", "total"))):
        # With Cholesky's root, the first rows' χ² does not depend on those that follow.
        whitened = np.linalg.solve(np.linalg.cholesky(matrix[np.ix_(order, order)]), c.mean[order])
        style.curve(axes, upper[last], np.sqrt(np.cumsum(whitened**2))[last], *look)
    axes.set(xlabel="longest leg, k₃  [h/Mpc]", ylabel="signal-to-noise of B", yscale="log")
    axes.legend(frameon=False, fontsize="small")
    return figure


def power_spectrum(covariance: Covariance) -> Figure | None:
    """The boxes' mean P, with the error of one measurement in this result's volume."""
    own = np.flatnonzero(covariance.rows.statistic == "power")
    return of_rows.data_vector(covariance.of_rows(own)) if len(own) else None


DRAWINGS = (bispectrum, shapes, triangle_variances, joint_correlation, information, power_spectrum)
