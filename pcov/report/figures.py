"""The report's figures. Each function takes a Covariance and returns a matplotlib Figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcov.covariance.result import Covariance
from pcov.report.style import BLUE, GREEN, K_LABEL, VERMILION, draw_matrix, panels, unit


def variances(covariance: Covariance) -> Figure:
    """The variance of P(k) from each term. Error bars are one sigma, and shaded bins are not reliable."""
    c = covariance
    figure, axes = panels()
    axes.plot(c.k, np.diag(c.total), color="black", label="total")
    axes.plot(c.k, np.diag(c.gaussian), "--", color=BLUE, label="Gaussian")
    axes.errorbar(
        c.k,
        np.diag(c.connected),
        np.diag(c.connected_error),
        fmt="o-",
        ms=3,
        lw=1,
        color=VERMILION,
        label="connected",
    )
    if c.super_sample.any():
        axes.plot(c.k, np.diag(c.super_sample), "-.", color=GREEN, label="super-sample")
    _shade_unreliable(axes, c)
    axes.set(xlabel=K_LABEL, ylabel=f"variance of $P(k)$  {unit(6)}", yscale="log")
    axes.legend(frameon=False)
    return figure


def correlation(covariance: Covariance) -> Figure:
    """The correlation matrix of the total covariance."""
    figure, axes = panels(width=5.4)
    figure.colorbar(draw_matrix(axes, covariance.k_edges, covariance.correlation(), "total"), label="correlation")
    return figure


def _shade_unreliable(axes: Axes, covariance: Covariance) -> None:
    edges = covariance.k_edges
    changes = np.flatnonzero(np.diff(np.concatenate([[True], covariance.reliable, [True]])))
    for index, (first, end) in enumerate(changes.reshape(-1, 2)):
        axes.axvspan(edges[first], edges[end], color="0.92", lw=0, zorder=0, label=None if index else "not reliable")
    axes.set_xlim(edges[0], edges[-1])
