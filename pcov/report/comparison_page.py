"""A comparison of two covariances: in words, in figures, and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcov.comparing.causes import Cause
from pcov.comparing.judging import CovarianceComparison
from pcov.comparing.matching import sections_of
from pcov.comparing.wording import wording
from pcov.core.matrices import correlation
from pcov.core.rows import NO_MULTIPOLE, Observable
from pcov.drawing import style
from pcov.drawing.words import axis_label, in_symbols
from pcov.formats.matrices.row_labels import TRIANGLE
from pcov.report.page import write_page


def findings(found: CovarianceComparison) -> list[str]:
    (lowest, *_), (*_, highest) = found.allowed
    return [
        found.verdict,
        f"Multiply the second by {found.scale:.3f} +- {found.scale_error:.3f} to match the first.",
        f"In each direction, it has {found.directions[0]:.2f} to {found.directions[-1]:.2f} times the first's "
        f"variance. Noise alone allows {lowest:.2f} to {highest:.2f}.",
        f"If the first is right, the second's error on the amplitude is {found.amplitude_error_ratio:.2f} times the "
        f"true one, or {found.amplitude_error_ratio * found.scale**0.5:.2f} times once it is scaled.",
        *_where(found),
        f"This is for {len(found.ell)} rows: {'; and '.join(_rows(found, each) for each in found.observables)}.",
    ]


def _rows(found: CovarianceComparison, observable: Observable) -> str:
    axis = observable.axis
    own = found.axis == axis
    ells, edges = ", ".join(dict.fromkeys(found.names[own].tolist())), found.edges[:, own]
    if axis == TRIANGLE:
        return f"{own.sum():,} triangles of B"
    pairs = f" of {', '.join(dict.fromkeys(found.pair[own].tolist()))}" * bool(found.pair[0])
    return f"{ells}{pairs} from {observable.from_to((edges.min(), edges.max()))}"


def _where(found: CovarianceComparison) -> list[str]:
    differing = {cause.label: cause for cause in found.causes if cause.differs}
    said = []
    if cause := differing.pop("normalisation", None):
        said.append(
            f"They differ in normalisation: that alone makes the second's spectrum {cause.ratio:.3f} times as large, "
            f"and its covariance {cause.effect:.3f} times. In one normalisation, the factor would be "
            f"{found.scale * cause.effect:.3f}."
        )
    if differing:
        said.append(f"They differ in {' and in '.join(map(_described, differing.values()))}.")
    elif found.causes and not said:
        said.append(f"Nothing differs beyond the noise in: {', '.join(cause.label for cause in found.causes)}.")
    is_correlation = set(found.axis) == {"s"}
    if is_correlation and "level" in found.failed and "volume" not in [cause.name for cause in found.causes]:
        said.append(
            f"xi has no normalisation. The factor is as if the second had {found.scale:.2f} times the volume. Another "
            "shot noise or number of randoms would give one too, and most in the differences between neighbouring bins."
        )
    elif found.failed == ("level",) and not found.causes and len(found.observables) == 1:
        said.append(
            f"A normalisation that makes its spectrum {found.scale**-0.5:.3f} times as large would do just that."
        )
    return said


def _described(cause: Cause) -> str:
    return f"the {cause.label} (the second's over the first's is {_ratio(cause)})"


def _ratio(cause: Cause) -> str:
    return f"{cause.ratio:.3f}" + f" +- {cause.error:.3f}" * bool(cause.error)


def compared_directions(found: CovarianceComparison) -> Figure:
    """A direction is a combination of rows. These are the ones that neither covariance correlates, in the order of the
    second's variance over the first's. The band is where the noise of both would put them, 99 times in 100."""
    figure, axes = style.panels()
    rank = np.arange(1, len(found.directions) + 1)
    axes.fill_between(rank, *found.allowed, color="0.85", lw=0, label="allowed by noise")
    style.points(axes, rank, found.directions, None, style.BLUE, "as given")
    style.points(
        axes, rank, found.scale * found.directions, None, style.VERMILION, f"times {found.scale:.3f}", mfc="none"
    )
    axes.axhline(1, color="0.5", lw=0.6)
    axes.set(xlabel="direction", ylabel="second's variance over first's", ylim=(0, None))
    axes.locator_params("x", integer=True)
    axes.legend(frameon=False, fontsize="small")
    return figure


def compared_rows(found: CovarianceComparison) -> Figure:
    """The ratio of the two variances in each row, with the noise of both; its errors are correlated. Where both means
    are known, the second panel has their difference, over the error of one measurement."""
    sections, columns = sections_of(found.axis, found.pair), 1 if found.powers[1] is None else 2
    size = 3.5 + 3.5 * columns, 0.8 + 3.0 * len(sections)
    figure, lines = style.panels(columns, len(sections), size, squeeze=False)
    for axes, ((_, pair), own) in zip(lines, sections.items(), strict=True):
        _draw_rows(axes, found, np.isin(np.arange(len(found.ell)), own))
        if len(set(found.pair)) > 1:
            axes[0].text(0.02, 0.97, pair, transform=axes[0].transAxes, va="top", parse_math=False)
    return figure


def _draw_rows(axes: Sequence[Axes], found: CovarianceComparison, own: np.ndarray) -> None:
    """Those that are marked, which are of one statistic of one pair."""
    (first, second), (ours, theirs) = found.matrices, found.powers
    middle, ratio = found.edges.mean(axis=0), np.diag(second) / np.diag(first)
    _, symbol, _, axis, axis_unit = next(each for each in found.observables if each.axis in found.axis[own])
    along, symbol = axis_label(axis, axis_unit), in_symbols(symbol)
    names = dict(zip(found.names[own].tolist(), found.ell[own].tolist(), strict=True))
    for place, (name, ell) in enumerate(names.items()):
        order, label = (2 * place, in_symbols(name)) if ell == NO_MULTIPOLE or axis not in "ks" else (ell, f"ℓ = {ell}")
        rows, (colour, marker) = own & (found.names == name), style.of_multipole(order)
        at = middle[rows] + 0.04 * order * np.diff(found.edges, axis=0)[0, rows]  # so that the error bars stay apart
        style.points(axes[0], at, ratio[rows], (ratio * found.variance_error)[rows], colour, label, fmt=marker)
        if ours is not None and theirs is not None:
            style.points(axes[1], at, ((theirs - ours) / np.sqrt(np.diag(first)))[rows], None, colour, "", fmt=marker)
    axes[0].axhline(1, color="0.5", lw=0.6)
    axes[0].axhline(1 / found.scale, color=style.GREY, ls="--", lw=1, label="overall")
    axes[0].set(xlabel=along, ylabel="second's variance over first's")
    axes[0].legend(
        frameon=False,
        fontsize="small",
        ncols=2 if NO_MULTIPOLE in found.ell[own] else 4,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )
    for panel in axes[1:]:
        style.zero_line(panel)
        panel.set(xlabel=along, ylabel=f"(second's {symbol} − first's {symbol}) / σ")


def compared_correlations(found: CovarianceComparison) -> Figure:
    """The two correlation matrices, and their difference. Lines part the multipoles or wedges, and any pairs of
    fields."""
    first, second = map(correlation, found.matrices)
    figure, axes = style.panels(3, size=(11, 3.5))
    limits = 1, 1, max(np.abs(second - first).max(), 0.01)
    is_last = (np.diff(found.edges[0]) <= 0) | (found.names[1:] != found.names[:-1])  # of its multipole
    shown = {"first": first, "second": second, "second less first": second - first}
    for panel, (title, matrix), limit in zip(axes, shown.items(), limits, strict=True):
        image = panel.imshow(matrix, origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit)
        panel.set(xlabel="row")
        panel.set_title(title, fontsize="medium")
        for lines in (panel.hlines, panel.vlines):
            lines(np.flatnonzero(is_last) + 0.5, -0.5, len(matrix) - 0.5, color="black", lw=0.8)
        figure.colorbar(image, ax=panel, shrink=0.85)
    return figure


def write_comparison(found: CovarianceComparison, path: Path) -> None:
    causes = [(cause.label, _ratio(cause), f"{cause.effect:.3f}", cause.differs) for cause in found.causes]
    drawings = compared_directions, compared_rows, compared_correlations
    mocks = None if found.samples == np.inf else found.samples
    mean, summary = wording(*found.observables).mean, findings(found)
    write_page(
        path, "comparison.html", drawings, found, c=found, summary=summary, causes=causes, mocks=mocks, mean=mean
    )
