"""The report's figures of a survey that was measured itself. Each has a row or a panel for each cap."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pcov.core.covariance import Covariance
from pcov.drawing import style
from pcov.statistics.power.showing.survey_figure import draw_density, draw_on_sky


def sky(covariance: Covariance) -> Figure | None:
    """The footprint, darker where it has more weight; the mean density; and the local power along each line of sight,
    over its mean. The local power follows the large-scale structure. A pattern that follows the footprint's parts or
    edges instead is a systematic. With several surveys, the first is drawn."""
    if not (caps := covariance.caps):
        return None
    figure, axes = style.panels(3, len(caps), (11.5, 0.3 + 3.1 * len(caps)), squeeze=False, width_ratios=[4, 3, 4])
    for (footprint, density, local), cap in zip(axes, caps, strict=True):
        draw_on_sky(footprint, cap.footprint.image, cap.footprint, cmap="Blues", vmin=0)
        footprint.set_title(f"{cap.name} {cap.galaxies:,.0f} galaxies".strip(), fontsize="medium")
        draw_density(density, cap.footprint)
        density.set_title(f"effective volume {cap.volume / 1e9:.3g} (Gpc/h)³", fontsize="medium")
        limit = np.nanquantile(np.abs(cap.local_power), 0.99)
        image = draw_on_sky(local, cap.local_power, cap.footprint, cmap="RdBu_r", vmin=-limit, vmax=limit)
        local.set_title("local power, over its mean", fontsize="medium")
        local.set_facecolor(style.SHADE)
        figure.colorbar(image, ax=local, format=PercentFormatter(1, decimals=0))
    return figure


def soft_spectrum(covariance: Covariance) -> Figure | None:
    """The power of the long modes on which the local power is regressed. The line is linear theory with the fitted
    bias, the window and the shot noise. Systematics add power at the lowest q first."""
    if not (caps := covariance.caps):
        return None
    figure, (axes,) = style.panels(len(caps), size=(2.5 + 4 * len(caps), 3.6), squeeze=False)
    for panel, cap in zip(axes, caps, strict=True):
        edges, error = cap.soft_edges, cap.soft_expected * np.sqrt(2 / np.maximum(cap.soft_modes, 2))
        panel.stairs(cap.soft_expected, edges, baseline=None, color=style.VERMILION, lw=1.5, label="linear theory")
        for shown, label, face in ((cap.soft_kept, "measured", "black"), (~cap.soft_kept, "not fitted", "white")):
            if (shown := shown & (cap.soft_modes > 1)).any():
                q = (edges[1:] + edges[:-1])[shown] / 2
                style.points(panel, q, cap.soft_power[shown], error[shown], "black", label, mfc=face)
        panel.set(xlabel=style.Q_LABEL, ylabel=f"P(q)  {style.P_UNIT}", xlim=edges[[0, -1]], ylim=(0, None))
        panel.set_title(cap.name, fontsize="medium")
        panel.legend(frameon=False, fontsize="small", loc="lower right")
    return figure
