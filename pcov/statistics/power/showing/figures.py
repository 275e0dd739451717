"""The report's figures. Each takes a Covariance, and its docstring is its caption."""

import numpy as np
from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.drawing import style
from pcov.drawing.matrices import in_blocks
from pcov.drawing.of_rows import finish_axes, shares, variances
from pcov.drawing.style import BLUE, GREY, ORANGE, VARIANCE_UNIT, VERMILION, panels, points
from pcov.statistics.power.rows import power_rows
from pcov.statistics.power.showing import soft_model, words
from pcov.statistics.power.showing.cap_figures import sky, soft_spectrum
from pcov.statistics.power.showing.describing import by_multipole, whole_power
from pcov.statistics.power.showing.pair_figures import cancellation, pair_correlation, pair_power, pair_shares
from pcov.statistics.power.showing.survey_figure import survey
from pcov.statistics.power.showing.window_figures import linear_theory, window_multipoles


def power(covariance: Covariance) -> Figure:
    """The mean measured power in this result's normalisation, with the error of one measurement in its volume."""
    c, (figure, axes) = covariance, panels()
    noise = c.subtracted_shot_noise or c.shot_noise
    error = np.sqrt(np.diag(c.total))
    for ell, rows in by_multipole(c).items():
        k, (colour, marker) = c.k[rows], style.of_multipole(ell)
        points(axes, k, k * c.normalised_mean[rows], k * error[rows], colour, f"{words.symbol(c, ell)}(k)", fmt=marker)
    style.zero_line(axes)
    if noise:
        low, high = axes.get_ylim()  # the noise of sparse tracers would dwarf the rest
        axes.set_ylim(low, high + 0.2 * (high - low))
        name = "shot noise, " + ("subtracted" if c.subtracted_shot_noise else "included")
        axes.plot(c.k_edges, c.k_edges * noise, ":", color=GREY, label=name)
    axes.set(ylabel="k P(k)  [(Mpc/h)²]")
    finish_axes([axes], c)
    return figure


def soft_limits(covariance: Covariance) -> Figure | None:
    """The soft power, and one hard bin's squeezed bispectrum and collapsed trispectrum, with the fit. All three
    share their long modes, so they rise and fall together; that is what makes the fit precise."""
    if covariance.caps:
        return None
    c, seen, theory = covariance, covariance.observed, soft_model.soft_power(covariance)
    on_linear = c.method == "likelihood" and theory is not None
    models = soft_model.squeezed_and_collapsed(c, theory if on_linear and theory is not None else seen.mean_soft_power)
    figure, axes = panels(3, size=(10.5, 3.6))
    edges, several = np.array(c.setup.bins.soft) * c.setup.fundamental, len(c.ells) > 1
    if theory is not None:
        name = "linear theory" if c.bias is None else words.bias_and_growth(c)
        axes[0].stairs(theory, edges, baseline=None, color=VERMILION, lw=1.5, label=name)
    if c.setup.tracers and c.shot_noise:
        axes[0].axhline(c.shot_noise, color=GREY, ls=":", label="the boxes' shot noise")
    points(axes[0], seen.q, seen.mean_soft_power, np.nan_to_num(seen.soft_power[1]), "black", "measured")
    for ell in c.ells:
        row = seen.shown_bin + c.setup.ells.index(ell) * c.setup.rows.bins
        colour, marker = style.of_multipole(ell) if several else ("black", "o")
        for panel, (mean, error), model in zip(axes[1:], (seen.bispectrum, seen.trispectrum), models, strict=True):
            panel.stairs(model[:, row], edges, baseline=None, color=colour if several else VERMILION, lw=1.5)
            name = words.symbol(c, ell) if several else "measured"
            points(panel, seen.q, mean[:, row], np.nan_to_num(error[:, row]), colour, name, fmt=marker)
        axes[2].axhline(c.fits[c.method].t0[row, row], color=colour if several else BLUE, ls="--", lw=1)
    for panel in axes[1:]:
        name = "fit" if on_linear else "fit, on the measured P(q)"
        panel.plot([], [], color=GREY if several else VERMILION, label=name)
        panel.set_title(f"k = {seen.k[seen.shown_bin]:.2f} h/Mpc", fontsize="medium")
    axes[2].plot([], [], "--", lw=1, color=GREY if several else BLUE, label="T₀")
    labels = f"P(q)  {style.P_UNIT}", f"B(q, k)  {VARIANCE_UNIT}", f"T(q, k, k)  {style.T_UNIT}"
    for panel, label in zip(axes, labels, strict=True):
        if seen.q_max < edges[-1]:
            panel.axvspan(seen.q_max, edges[-1], color=style.SHADE, zorder=0, label="not fitted")
        low, high = min(0, panel.get_ylim()[0]), max(0, panel.get_ylim()[1])
        panel.set(xlabel=style.Q_LABEL, ylabel=label, xlim=edges[[0, -1]], ylim=(low, high + 0.35 * (high - low)))
        panel.locator_params("x", nbins=5)
        panel.ticklabel_format(axis="y", scilimits=(-3, 4))
        columns = 2 if several and panel is not axes[0] else 1
        panel.legend(frameon=False, fontsize="small", loc="upper right", ncols=columns, columnspacing=0.6)
    return figure


def correlation(covariance: Covariance) -> Figure:
    """The correlation matrix of the result, then that of what was measured, in the hard bins: as estimated, and from
    the measured spectra where there are three or more."""
    c, seen, setup = covariance, covariance.observed, covariance.setup
    kept = np.isin(setup.rows.ell, c.ells)
    hard = power_rows(setup.hard_edges, setup.rows, seen.k, np.nan, bool(setup.line_of_sight))[kept]
    estimated = "without super-sample" if c.caps else "periodic box, estimated"
    matrices = {"total": (c.rows, c.total), estimated: (hard, seen.in_box[np.ix_(kept, kept)])}
    if len(seen.box_power) > 2 and len(c.caps) < 2:
        matrices[f"sample of the {c.made_from}"] = hard, np.atleast_2d(np.cov(seen.box_power.T[kept]))
    if len(c.ells) > 1:
        return in_blocks(matrices)
    return style.correlations({title: (np.unique(rows.edges), matrix) for title, (rows, matrix) in matrices.items()})


def response(covariance: Covariance) -> Figure | None:
    """The response of the power to the linear density δ of a long mode, which sets the super-sample term. Points are
    for the global mean density."""
    c, whole = covariance, whole_power(covariance)
    if np.isnan(c.response).all():
        return None
    scale, over = (np.ones(len(c.k)), f"  {style.P_UNIT}") if whole is None else (whole, f" / {_whole_power_name(c)}")
    # The field's own mean follows a long mode as b + f μ², and the spectrum is divided by its square.
    b, f = 1.0 if c.bias is None else c.bias, c.growth_rate or 0.0
    ways = [("δ", c.response, c.response_error, b + f / 3), ("τ", c.response_tidal, c.response_tidal_error, f)]
    ways = ways[: 2 if c.setup.line_of_sight else 1]
    figure, (axes,) = panels(len(ways), size=(3.5 + 3.5 * len(ways), 4.0), squeeze=False)
    for panel, (cause, value, error, of_mean) in zip(axes, ways, strict=True):
        for ell, rows in by_multipole(c).items():
            (colour, marker), theory = style.of_multipole(ell), c.theory_weight[rows] >= 0.5
            name = words.symbol(c, ell) if c.setup.line_of_sight else "measured"
            for shown, label, face in ((rows[~theory], name, colour), (rows[theory], "from theory", "white")):
                if len(shown):
                    y, sigma = (value / scale)[shown], (error / scale)[shown]
                    points(panel, c.k[shown], y, sigma, colour, label, mfc=face, fmt=marker)
            if c.window_variance and c.local_mean:
                local = (value - 2 * of_mean * c.power) / scale
                panel.plot(c.k[rows], local[rows], color=colour, lw=1, label=f"{name}, local mean")
        if not c.setup.is_plain_matter:
            style.zero_line(panel)
        panel.set(ylabel=f"(dP/d{cause}){over}")
    if c.response_two_leg is not None:
        measured = c.theory_weight == 0
        two_leg = (c.response_two_leg / scale)[measured]
        axes[0].plot(c.k[measured], two_leg, "--", color=ORANGE, label="the paper's estimator")
    finish_axes(axes, c)
    return figure


def posterior(covariance: Covariance) -> Figure | None:
    """The posterior of one hard bin's fit, at 68% and 95%. The cross is the regression with its jackknife errors."""
    sampled, regression, b = (
        covariance.fits.get("likelihood"),
        covariance.fits["regression"],
        covariance.observed.shown_bin,
    )
    if sampled is None or sampled.samples is None:
        return None
    volume = covariance.setup.volume
    draws = sampled.samples[b] / [1, volume]
    figure, axes = panels(2, 2, (5.6, 5.2), sharex="col", width_ratios=[3, 1], height_ratios=[1, 3])
    (top, corner), (joint, side) = axes
    style.draw_contours(joint, draws, VERMILION, "likelihood")
    centre, error = [regression.a0[b], regression.t0[b, b] / volume], regression.t0_error[b, b] / volume
    joint.errorbar(*centre, yerr=error, xerr=regression.a0_error[b], fmt="o", color=GREY, label="regression")
    side.sharey(joint)
    top.hist(draws[:, 0], 30, histtype="step", color=VERMILION)
    side.hist(draws[:, 1], 30, histtype="step", color=VERMILION, orientation="horizontal")
    top.set(yticks=[])
    side.set(xticks=[])
    side.tick_params(labelleft=False)
    corner.axis("off")
    joint.legend(frameon=False, fontsize="small")
    top.set_title(f"k = {covariance.observed.k[b]:.2f} h/Mpc", fontsize="medium")
    return figure


def _whole_power_name(covariance: Covariance) -> str:
    monopole = words.symbol(covariance, 0)
    return f"({monopole} + S)" if covariance.setup.tracers else monopole


_OF_THE_RESULT = (power, sky, variances, shares, correlation)
_OF_THE_WINDOW = (survey, window_multipoles, linear_theory)
_OF_THE_FIT = (response, soft_limits, soft_spectrum, posterior)
OF_ONE_FIELD = _OF_THE_RESULT + _OF_THE_WINDOW + _OF_THE_FIT
OF_FIELDS = (pair_power, pair_shares, pair_correlation, cancellation, survey)
