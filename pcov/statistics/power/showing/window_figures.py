"""The report's figures of what a survey's window does to a model."""

import numpy as np
from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.drawing import style
from pcov.drawing.of_rows import finish_axes
from pcov.statistics.power.showing import through_window, words
from pcov.statistics.power.showing.describing import by_multipole

_SEPARATIONS, _NEAREST = 300, 2.0  # Mpc/h


def window_multipoles(covariance: Covariance) -> Figure | None:
    """The window's multipoles: the survey's weighted pairs at each separation, over the spectrum's normalisation A.
    They multiply a model's correlation function. Q₀ starts below 1 where fine holes thin the survey and A does not
    allow for them, and falls as pairs are lost across the edges."""
    c = covariance
    if not through_window.has_footprint(c) or through_window.why_no_window(c):
        return None
    widest = c.window.overlaps.s[-1]
    s = np.geomspace(min(_NEAREST, widest / 100), widest, _SEPARATIONS)
    figure, axes = style.panels()
    for index, multipole in enumerate(c.window_multipoles(s)):
        ell = 2 * index
        colour, line = (style.of_multipole(ell)[0], "-") if ell <= 4 else (style.GREY, "--" if ell == 6 else ":")
        axes.plot(s, multipole, line, color=colour, label=style.lowered(f"Q{ell}"))
    style.zero_line(axes)
    axes.set(xscale="log", xlabel="s  [Mpc/h]", ylabel="Q(s) / A", xlim=s[[0, -1]])
    axes.legend(frameon=False, fontsize="small")
    return figure


def linear_theory(covariance: Covariance) -> Figure | None:
    """Linear theory before and after the window, beside the measured power, and the window's effect over the error.
    "After" holds the normalisation and any integral constraint. Linear theory is not expected to hold much beyond
    k = 0.1 h/Mpc."""
    if not through_window.has_footprint(covariance) or through_window.why_no_theory(covariance):
        return None
    c = covariance.cut(k_max=through_window.LAST_K)
    before, after = through_window.before_and_after(c)
    measured = c.mean if c.setup.tracers else c.mean - (c.shot_noise or 0.0) * (c.ell == 0)
    error = np.sqrt(np.diag(c.total))

    figure, (spectra, effect) = style.panels(2, size=(10.5, 4.2), width_ratios=[3, 2])
    for ell, rows in by_multipole(c).items():
        k, (colour, marker) = c.k[rows], style.of_multipole(ell)
        # The boxes' mean has not been through the window, and does not have the survey's errors.
        bars, face = (None, "white") if c.lacks_window else (k * error[rows], colour)
        style.points(spectra, k, k * measured[rows], bars, colour, words.symbol(c, ell), fmt=marker, mfc=face, lw=0.6)
        style.curve(spectra, k, k * before[rows], colour, "--", "_before")
        style.curve(spectra, k, k * after[rows], colour, "-", "_after")
        style.curve(effect, k, ((after - before) / error)[rows], colour, "-", "_effect")
    for line, when in (("--", "before"), ("-", "after")):
        spectra.plot([], [], line, color=style.GREY, label=f"linear theory, {when} the window")
    whose = "the boxes', which have no window" if c.lacks_window else "the survey's, with its window"
    spectra.set_title(f"The points are {whose}", fontsize="medium")
    spectra.set(ylabel="k P(k)  [(Mpc/h)²]")
    effect.set(ylabel="(after − before) / the survey's error")
    style.zero_line(spectra)
    style.zero_line(effect)
    finish_axes([spectra, effect], c)
    return figure
