"""The report's picture of a mask, or of a survey's randoms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.drawing import style
from pcov.window.window import Footprint


def survey(covariance: Covariance) -> Figure | None:
    """The survey's footprint, darker where it has more weight, and the multipoles of its window: the overlap of the
    power's weight with itself at each separation. The Gaussian term mixes modes over about 1/s of where they fade."""
    window = covariance.window
    if window is None or window.footprint is None or window.overlaps is None or covariance.caps:
        return None
    seen, overlaps = window.footprint, window.overlaps
    figure, axes = style.panels(2 if seen.density is None else 3, size=(10.5, 3.5))
    figure.suptitle(f"Effective volume {window.volume / 1e9:.3g} (Gpc/h)³", fontsize="medium")
    if seen.density is None:
        _draw_image(axes[0], seen.image, seen, cmap="Blues", vmin=0)
        first, second = np.delete(list("xyz"), covariance.setup.axis)
        axes[0].set(xlabel=f"{first}  [Mpc/h]", ylabel=f"{second}  [Mpc/h]")
    else:
        draw_on_sky(axes[0], seen.image, seen, cmap="Blues", vmin=0)
        axes[1].axhline(window.density, color=style.BLUE, ls="--", label="effective")
        if covariance.setup.tracers and covariance.shot_noise:
            axes[1].axhline(1 / covariance.shot_noise, color=style.VERMILION, ls=":", label="boxes")
        draw_density(axes[1], seen)
        axes[1].legend(frameon=False, fontsize="small")
    multipoles = overlaps.clustering[:, 0, :3] * np.array([1, 5, 9]) / overlaps.clustering[0, 0, 0]
    for ell, values in zip((0, 2, 4), multipoles.T, strict=True):
        axes[-1].plot(overlaps.s[1:], values[1:], color=style.of_multipole(ell)[0], label=f"ℓ = {ell}")
    style.zero_line(axes[-1])
    axes[-1].set(xscale="log", xlabel="s  [Mpc/h]", ylabel="Q(s) / Q(0)", xlim=(overlaps.s[-1] / 300, overlaps.s[-1]))
    axes[-1].legend(frameon=False, fontsize="small")
    return figure


def _draw_image(axes: Axes, values: np.ndarray, seen: Footprint, **colours: Any) -> Any:
    image = axes.imshow(values.T, extent=tuple(seen.extent), origin="lower", interpolation="nearest", **colours)
    axes.use_sticky_edges = False
    axes.autoscale()
    return image


def draw_on_sky(axes: Axes, values: np.ndarray, seen: Footprint, **colours: Any) -> Any:
    image = _draw_image(axes, values, seen, **colours)
    axes.set(xlabel="RA  [degrees]", ylabel="Dec  [degrees]", aspect="auto")
    axes.xaxis.set_major_formatter(lambda ra, _: f"{ra % 360:g}")
    axes.invert_xaxis()
    return image


def draw_density(axes: Axes, seen: Footprint) -> None:
    along, label = (seen.distance, "distance  [Mpc/h]") if seen.redshift is None else (seen.redshift, "redshift")
    axes.plot(np.asarray(along), np.asarray(seen.density), "black", label="randoms")
    axes.set(xlabel=label, ylabel="n  [(h/Mpc)³]", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
