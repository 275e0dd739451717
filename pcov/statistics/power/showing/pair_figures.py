"""The figures of a result for several fields. Each one's docstring is its caption."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.linalg import eigvalsh

from pcov.core.covariance import Covariance
from pcov.core.matrices import correlation
from pcov.drawing import style
from pcov.sources.box.joint_measurement import pairs_of
from pcov.statistics.power.showing import words
from pcov.statistics.power.showing.describing import by_multipole


def _for_each_pair(c: Covariance, label: str, **sharing: bool) -> tuple[Figure, Iterator[tuple[Axes, Covariance]]]:
    columns = min(len(c.pairs), 3)
    rows = -(-len(c.pairs) // columns)
    figure, grid = style.panels(columns, rows, (3 * columns + 1.5, 2.7 * rows + 0.9), squeeze=False, **sharing)
    for panel in grid.flat[len(c.pairs) :]:
        panel.remove()
    for panel, pair in zip(grid.flat, c.pairs, strict=False):
        panel.set_title(words.pair_name(pair), fontsize="medium", parse_math=False)
        panel.set_xlim(c.k_edges[[0, -1]])
    figure.supxlabel(style.K_LABEL, fontsize="medium")
    figure.supylabel(label, fontsize="medium")
    return figure, ((panel, c.cut(pairs=[pair])) for panel, pair in zip(grid.flat, c.pairs, strict=False))


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False, fontsize="small")
    return figure


def pair_power(covariance: Covariance) -> Figure:
    """The mean measured spectra, with the error of one measurement in this result's volume."""
    figure, pairs = _for_each_pair(covariance, "k P(k)  [(Mpc/h)²]")
    for panel, c in pairs:
        value, error = c.k * c.normalised_mean, c.k * np.sqrt(np.diag(c.total))
        for ell, rows in by_multipole(c).items():
            colour, marker = style.of_multipole(ell)
            style.points(panel, c.k[rows], value[rows], error[rows], colour, words.symbol(c, ell), fmt=marker)
        style.zero_line(panel)
    return _with_legend(figure)


def pair_shares(covariance: Covariance) -> Figure:
    """The share of each variance that is not Gaussian. The band is the one-sigma error of the connected term."""
    figure, pairs = _for_each_pair(covariance, "share of the variance", sharey=True)
    for panel, c in pairs:
        connected, error, beyond = (
            np.diag(each) / np.diag(c.total) for each in (c.connected, c.connected_error, c.super_sample)
        )
        for ell, rows in by_multipole(c).items():
            (colour, _), name = style.of_multipole(ell), words.symbol(c, ell)
            style.curve(panel, c.k[rows], connected[rows], colour, "-", f"{name}, connected")
            panel.fill_between(
                c.k[rows], (connected - error)[rows], (connected + error)[rows], color=colour, alpha=0.2, lw=0
            )
            if beyond.any():
                panel.plot(c.k[rows], beyond[rows], "-.", color=colour, label=f"{name}, super-sample")
        style.zero_line(panel)
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _with_legend(figure)


def pair_correlation(covariance: Covariance) -> Figure:
    """The correlation matrix of the total. Thick lines part the pairs, and thin ones their multipoles. Within each
    block, k runs over its whole range."""
    c, (figure, axes) = covariance, style.panels(size=(8.6, 7.2))
    image = axes.imshow(
        correlation(c.total), origin="lower", cmap="RdBu_r", vmin=-1, vmax=1, extent=(0, len(c.pairs)) * 2
    )
    for lines in (axes.hlines, axes.vlines):
        lines([block[0] * len(c.pairs) / len(c.rows) for block in c.rows.blocks[1:]], 0, len(c.pairs), "black", lw=0.3)
        lines(np.arange(1, len(c.pairs)), 0, len(c.pairs), "black", lw=1)
    middles, names = np.arange(len(c.pairs)) + 0.5, [words.pair_name(pair) for pair in c.pairs]
    axes.set_xticks(middles, names, rotation=30, ha="right", parse_math=False)
    axes.set_yticks(middles, names, parse_math=False)
    figure.colorbar(image, label="correlation", shrink=0.85)
    return figure


def cancellation(covariance: Covariance) -> Figure:
    """Left: the share of the monopole's power that two fields do not have in common, with their shot noise. Where it is
    small, their sample variance cancels. Right: the total variance of each independent combination of rows, over its
    Gaussian variance."""
    c, (figure, (left, right)) = covariance, style.panels(2, size=(10.5, 3.8))
    for pair in (each for each in pairs_of(c.fields) if each in c.pairs and len(set(each)) == 2 and 0 in c.ells):
        cross = c.cut(ells=[0], pairs=[pair])
        first, second = (c.fields[name].cut(ells=[0]) for name in pair)
        r_squared = cross.mean**2 / (
            (first.mean + first.subtracted_shot_noise) * (second.mean + second.subtracted_shot_noise)
        )
        left.plot(cross.k, 1 - r_squared, ".-", label=words.pair_name(pair))
    left.set(xlabel=style.K_LABEL, ylabel="1 − r²", xlim=c.k_edges[[0, -1]], ylim=(0, None))
    for text in left.legend(
        left.lines, [line.get_label() for line in left.lines], frameon=False, fontsize="small"
    ).get_texts():
        text.set_parse_math(False)
    scale = np.sqrt(np.outer(np.diag(c.gaussian), np.diag(c.gaussian)))
    style.points(
        right, np.arange(len(c.k)) + 1, eigvalsh(c.total / scale, c.gaussian / scale), None, style.VERMILION, ""
    )
    right.axhline(1, color="0.5", lw=0.6)
    right.set(xlabel="combination", ylabel="total variance over Gaussian", yscale="log")
    return figure
