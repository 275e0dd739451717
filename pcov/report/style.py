"""The look that all figures share. pyplot is never used, so a caller's backend and figures are left alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#777777",
)
K_LABEL = r"$k\ \ [h/\mathrm{Mpc}]$"
Q_LABEL = r"$q\ \ [h/\mathrm{Mpc}]$"


def unit(power: int) -> str:
    return rf"$[(\mathrm{{Mpc}}/h)^{power}]$"


def panels(columns: int = 1, width: float = 7.0, height: float = 4.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def draw_matrix(axes: Axes, k_edges: np.ndarray, matrix: np.ndarray, title: str, limits: tuple = (-1, 1)) -> Any:
    image = axes.pcolormesh(k_edges, k_edges, matrix, cmap="RdBu_r", vmin=limits[0], vmax=limits[1], rasterized=True)
    axes.set(xlabel=K_LABEL, ylabel=K_LABEL.replace("k", "k'", 1), title=title, aspect="equal")
    return image
