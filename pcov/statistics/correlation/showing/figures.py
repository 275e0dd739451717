"""The report's figures of a correlation function. Each takes a Covariance, and its docstring is its caption."""

from functools import wraps

import numpy as np
from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.core.statistic import Drawing
from pcov.drawing import style
from pcov.drawing.of_rows import finish_axes, label_rows, panel_for_each_block, shares, total_correlation, variances
from pcov.statistics.power.showing import cap_figures, figures, survey_figure

_MEANS = {"pairs": "from counts of pairs", "mesh": "from the mesh's spectrum"}


def correlation_function(covariance: Covariance) -> Figure:
    """The mean measured correlation function times s², with the error of one measurement in this result's volume.
    Neighbouring bins are strongly correlated, so they scatter less about a smooth curve than their bars suggest."""
    c, (figure, axes) = covariance, panel_for_each_block(covariance, one_scale=covariance.rows.has_wedges)
    error = np.sqrt(np.diag(c.total))
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        s = c.rows.centre[rows]
        style.points(panel, s, s**2 * c.mean[rows], s**2 * error[rows], style.BLUE, _MEANS[c.details.mean_from])
        style.zero_line(panel)
    label_rows(axes, "s² ξ(s)  [(Mpc/h)²]")
    finish_axes(axes, c)
    return figure


def _of_its_spectrum(draw: Drawing) -> Drawing:
    """The same figure, of the spectrum whose fit the result shares."""

    @wraps(draw)
    def drawn(covariance: Covariance) -> Figure | None:
        return draw(covariance.details.power)

    drawn.__module__ = __name__  # so that it can be sent to another rank
    return drawn


sky = _of_its_spectrum(cap_figures.sky)
survey = _of_its_spectrum(survey_figure.survey)
soft_limits = _of_its_spectrum(figures.soft_limits)
soft_spectrum = _of_its_spectrum(cap_figures.soft_spectrum)
DRAWINGS = (correlation_function, sky, variances, shares, total_correlation, survey, soft_limits, soft_spectrum)
