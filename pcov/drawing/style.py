"""The look that all figures share. pyplot is never used, so a caller's backend and figures are left alone."""

import re
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcov.core.matrices import correlation
from pcov.drawing.words import in_symbols

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
SHADE = "0.92"
K_LABEL, Q_LABEL = "k  [h/Mpc]", "q  [h/Mpc]"
P_UNIT, VARIANCE_UNIT, T_UNIT = "[(Mpc/h)³]", "[(Mpc/h)⁶]", "[(Mpc/h)⁹]"
A0_LABEL, CONNECTED_LABEL = f"a₀  {P_UNIT}", f"T₀/V  {VARIANCE_UNIT}"


def pretty(text: str) -> str:
    """With a unit's powers raised."""
    return re.sub(r"\^([0-9]+)", lambda power: power[1].translate(_RAISED), text)


def with_unit(name: str, unit: str) -> str:
    return name if unit == "1" else f"{name}  [{pretty(unit)}]"


def lowered(name: str) -> str:
    return in_symbols(name)


def panels(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (7.0, 4.0), **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **sharing)


def points(
    axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray | None, colour: str, label: str, **more: Any
) -> None:
    look: dict[str, Any] = {"fmt": "o", "ms": 4 if len(x) < 30 else 2, "lw": 1, **more}
    axes.errorbar(x, y, error, color=colour, label=label, **look)


def curve(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, line: str, label: str) -> None:
    axes.plot(x, y, ls=line, marker="." if len(x) < 30 else "", ms=4, color=colour, label=label)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.7", lw=0.6, zorder=1)


def of_multipole(ell: int) -> tuple[str, str]:
    """Its colour and marker."""
    return ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"))[ell // 2 % 3]


def draw_matrix(axes: Axes, k_edges: np.ndarray, matrix: np.ndarray, title: str, limits: tuple = (-1, 1)) -> Any:
    image = axes.pcolormesh(k_edges, k_edges, matrix, cmap="RdBu_r", vmin=limits[0], vmax=limits[1], rasterized=True)
    axes.set(xlabel=K_LABEL, ylabel=K_LABEL.replace("k", "k′"), aspect="equal")
    axes.set_title(title, fontsize="medium")
    return image


def correlations(matrices: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """A panel for each title, from its (k edges, covariance)."""
    figure, axes = panels(len(matrices), size=(3.3 * len(matrices) + 1, 3.5), squeeze=False)
    for panel, (title, (edges, matrix)) in zip(axes[0], matrices.items(), strict=True):
        image = draw_matrix(panel, edges, correlation(matrix), title)
    figure.colorbar(image, ax=axes, label="correlation", shrink=0.85)
    return figure


def draw_contours(axes: Axes, draws: np.ndarray, colour: str, label: str, line: str = "-") -> None:
    """The 68% and 95% regions of [draw, (x, y)]."""
    limits = (draws.mean(axis=0) + np.outer([-4.5, 4.5], draws.std(axis=0))).T
    counts, x, y = np.histogram2d(draws[:, 0], draws[:, 1], 60, limits)
    density = scipy.ndimage.gaussian_filter(counts, 2.5)
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), [0.95, 0.68])] * [1 - 1e-9, 1]
    centres = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    axes.contourf(*centres, density.T, [levels[1], np.inf], colors=colour, alpha=0.2)
    axes.contour(*centres, density.T, levels, colors=colour, linestyles=line)
    axes.plot([], [], line, color=colour, label=label)
    axes.set(xlabel=A0_LABEL, ylabel=CONNECTED_LABEL)
    axes.xaxis.set_major_locator(MaxNLocator(5))
