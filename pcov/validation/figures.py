"""The paper's figures. Each takes a Study, and its docstring is its caption. One that lacks its data is None."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcov.binning import bin_centres, sum_in_bins
from pcov.core.matrices import correlation
from pcov.drawing import style
from pcov.drawing.style import BLUE, GREEN, GREY, K_LABEL, ORANGE, Q_LABEL, VARIANCE_UNIT, VERMILION, panels, points
from pcov.sources.box.measuring.appendices import gaussian_variance
from pcov.statistics.box_power.fitting.likelihood import PairResult
from pcov.statistics.power.showing import figures
from pcov.validation.claims import disconnected_variants, resolved_bins
from pcov.validation.references import four_point_variances
from pcov.validation.study import FEW, MANY, Study, sample_variance_scatter


def _legends(*axes: Axes) -> None:
    for panel in axes:
        panel.legend(frameon=False, fontsize="small")


def soft_limits(study: Study) -> Figure:
    """The three statistics against the soft mode, with the fit. Thin lines are two single boxes, which move alike
    in all three."""
    figure, seen, b = figures.soft_limits(study.estimate), study.statistics, study.shown_bin
    assert figure is not None
    for panel, values in zip(
        figure.axes, (seen.soft_power, seen.bispectrum[..., b], seen.trispectrum[..., b, b]), strict=True
    ):
        for box, colour in zip(values, (GREEN, ORANGE), strict=False):
            panel.plot(study.estimate.observed.q, box, color=colour, lw=0.8)
        panel.set_ylim(top=max(panel.get_ylim()[1], 1.05 * values[:2].max()))
    return figure


def accuracy(study: Study) -> Figure:
    """The connected variance and the response against their references. Shaded bins are outside the range of the
    comparison."""
    few, pooled, size = study.estimate, study.pooled, study.group_size
    figure, ((left, right), (left_ratio, right_ratio)) = panels(2, 2, (10, 5.6), sharex=True, height_ratios=[2, 1])
    k, ours, everything = few.k, f"pcov, {size} boxes", f"pcov, {len(study.boxes):,} boxes"
    connected, error = np.diag(few.connected), np.diag(few.connected_error)
    points(left, k, connected, error, VERMILION, ours)
    if study.sample is not None and study.true_connected is not None:
        truth, noise = np.diag(study.true_connected), np.diag(study.sample.error)
        own = few.observed.box_power.var(axis=0, ddof=1) - np.diag(pooled.gaussian)
        scatter = sample_variance_scatter(study.sample.power, size)
        left.plot(k, truth, "k--", label=f"sample covariance, {len(study.sample.power):,} boxes")
        points(left, k + 0.005, own, scatter, GREY, f"sample covariance, {size} boxes", fmt="s")
        left_ratio.fill_between(k, 1 - noise / np.abs(truth), 1 + noise / np.abs(truth), color=BLUE, alpha=0.15, lw=0)
        points(left_ratio, k, connected / truth, error / np.abs(truth), VERMILION, ours)
        left_ratio.plot(k, np.diag(pooled.connected) / truth, color=BLUE, label=everything)
    points(right, k, few.response / few.power, few.response_error / few.power, VERMILION, ours)
    right.plot(k, pooled.response / pooled.power, color=BLUE, label=everything)
    right.plot(k, pooled.response_two_leg / pooled.power, ":", color=ORANGE, label="the paper's two-leg estimator")
    if (reference := study.separate_universe) is not None:
        truth, noise = reference.response / reference.power, reference.error / reference.response
        right.plot(k, truth, "k--", label=f"separate universes, {reference.pairs} pairs")
        right_ratio.fill_between(k, 1 - noise, 1 + noise, color=BLUE, alpha=0.15, lw=0)
        points(
            right_ratio, k, few.response / few.power / truth, few.response_error / few.power / truth, VERMILION, ours
        )
        right_ratio.plot(k, pooled.response / pooled.power / truth, color=BLUE)
        right_ratio.plot(k, pooled.response_two_leg / pooled.power / truth, ":", color=ORANGE)
    left.set(yscale="log", ylabel=f"connected variance  {VARIANCE_UNIT}")
    right.set(ylabel="a₀ / P")
    for panel, bins, span in ((left_ratio, study.collapsed, 0.3), (right_ratio, resolved_bins(study), 0.1)):
        panel.axhline(1, color="black", ls="--", lw=0.8)
        panel.set(xlabel=K_LABEL, ylabel="over the reference", ylim=(1 - span, 1 + span), xlim=few.k_edges[[0, -1]])
        for outside in np.flatnonzero(~bins):
            panel.axvspan(few.k_edges[outside], few.k_edges[outside + 1], color=style.SHADE, lw=0, zorder=0)
    _legends(left, right)
    return figure


def correlation_matrices(study: Study) -> Figure:
    """Correlation matrices of a periodic box: the reference, the estimate, and the sample of the same few boxes."""
    few, size = study.estimate, study.group_size
    matrices = {
        f"pcov, {size} boxes": few.total,
        f"sample, {size} boxes": np.atleast_2d(np.cov(few.observed.box_power.T)),
    }
    if study.sample is not None:
        matrices = {f"reference, {len(study.sample.power):,} boxes": study.sample.covariance} | matrices
    return style.correlations({title: (few.k_edges, matrix) for title, matrix in matrices.items()})


def whole_matrix(study: Study) -> Figure | None:
    """Every entry of the connected term over the reference, from the trispectrum and from the same boxes' sample."""
    if study.true_connected is None:
        return None
    few, (figure, axes) = study.estimate, panels(2, size=(8.2, 3.6))
    own = np.cov(few.observed.box_power.T) - study.pooled.gaussian
    for panel, name, matrix in zip(axes, ("pcov", "sample"), (few.connected, own), strict=True):
        image = style.draw_matrix(
            panel, few.k_edges, matrix / study.true_connected, f"{name}, {study.group_size} boxes", (0.5, 1.5)
        )
    figure.colorbar(image, ax=axes, label="over the reference", extend="both")
    return figure


def _overlay(study: Study, panel: Axes, title: str, fits: dict[str, list[PairResult]]) -> None:
    looks = zip((VERMILION, BLUE, GREY), ("-", "--", ":"), strict=True)
    for (label, results), (colour, line) in zip(fits.items(), looks, strict=False):
        if results and results[0].draws is not None:
            style.draw_contours(panel, results[0].draws / [1, study.plan.setup.volume], colour, label, line)
    b, reference = study.shown_bin, study.separate_universe
    if study.true_connected is not None:
        panel.axhline(study.true_connected[b, b], color="black", lw=0.8, label="references")
    if reference is not None:
        panel.axvline(reference.response[b] / reference.power[b] * study.pooled.power[b], color="black", lw=0.8)
    panel.set_title(f"{title}, k = {study.pooled.k[b]:.2f} h/Mpc", fontsize="medium")
    low, high = panel.get_ylim()
    panel.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
    _legends(panel)


def posteriors(study: Study) -> Figure | None:
    """One bin's posterior at 68% and 95%, under each variant of the fit. Its a₀ is the two-leg one, which lies
    below the separate-universe reference."""
    few, usual = study.group_size, study.variant(study.group_size)
    if not usual:
        return None
    shown = {
        f"soft power, {few} boxes": {"with P(q)": usual, "without": study.variant(few, soft_power=False)},
        f"likelihood, {few} boxes": {"multivariate t": usual, "Gaussian": study.variant(few, likelihood="gaussian")},
    }
    if many := study.variant(MANY):
        shown[f"likelihood, {MANY} boxes"] = {
            "multivariate t": many,
            "Gaussian": study.variant(MANY, likelihood="gaussian"),
        }
        shown[f"q covariance, {MANY} boxes"] = {
            "block-diagonal": many,
            "full": study.variant(MANY, q_covariance="full"),
        }
    figure, axes = panels(2, len(shown) // 2, (9, 1.8 * len(shown)))
    for panel, (title, fits) in zip(axes.flat, shown.items(), strict=True):
        _overlay(study, panel, title, fits)
    return figure


def data_correlation(study: Study) -> Figure:
    """The correlation of P, B, B′ and T for a pair of hard bins. It is strong within a soft bin and weak between them,
    except for T."""
    b, (figure, axes) = study.shown_bin, panels(size=(6.2, 5.2))
    data = study.statistics.data_vectors(max(b - 2, 0), b)
    soft_bins, names = data.shape[1], ["P", "B", "B′", "T"] if data.shape[2] == 4 else ["P", "B", "T"]
    image = axes.imshow(correlation(np.cov(data.reshape(len(data), -1).T)), cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(data[0].size), names * soft_bins)
    axes.set_yticks((np.arange(soft_bins) + 0.5) * len(names) - 0.5, [f"{q:.3f}" for q in study.pooled.observed.q])
    axes.set(ylabel=Q_LABEL)
    figure.colorbar(image, label="correlation")
    return figure


def fiducial_spectrum(study: Study) -> Figure | None:
    """How far the mean spectrum of a few boxes is from that of all, and what each disconnected estimator then does
    to the trispectrum of the two lowest hard bins. The first two are given a fiducial spectrum that is 5% too high."""
    if (changes := disconnected_variants(study)) is None:
        return None
    figure, (spectra, *axes) = panels(4, size=(11.5, 3.2))
    seen = study.pooled.observed
    for count, colour, line in zip((1, 10, FEW), (VERMILION, BLUE, GREEN), ("-", "--", ":"), strict=True):
        if count < len(seen.box_power):
            offset = seen.box_power[:count].mean(axis=0) / seen.box_power.mean(axis=0) - 1
            spectra.plot(seen.k, 100 * offset, line, color=colour, label=f"from {count}")
    spectra.set(xlabel=K_LABEL, ylabel="error of P(k)  [%]")
    for panel, (name, change) in zip(axes, changes.items(), strict=True):
        for values, k, colour, line in zip(change.T, seen.k, (VERMILION, BLUE), ("o-", "s--"), strict=False):
            panel.plot(seen.q[: len(values)], 100 * values, line, color=colour, label=f"k = {k:.2f} h/Mpc")
        panel.axhline(0, color="black", lw=0.8)
        panel.set(xlabel=Q_LABEL, ylabel="change in T  [%]")
        panel.set_title(name, fontsize="medium")
    _legends(spectra, axes[0])
    return figure


def gaussian_fields(study: Study) -> Figure | None:
    """Gaussian fields. Above, the last hard bin: the four-point function is all disconnected, and it gives the variance
    once its triangles are counted. Below, every bin from 25 fields, beside their sample variance."""
    fields = study.gaussian_fields
    if not fields or study.plan.linear is None:
        return None
    setup, count = fields[0].setup, fields[0].shells.count
    q, k = (setup.fundamental * bin_centres(edges) for edges in (setup.bins.soft, setup.bins.hard))
    squared = setup.on_hard_shells(study.plan.linear) ** 2
    truth = 2 * sum_in_bins(count * squared, setup.bins.hard) / sum_in_bins(count, setup.bins.hard) ** 2
    figure, ((terms, by_q), (by_k, residual)) = panels(2, 2, (9.5, 6.2))

    def mean_and_error(values: np.ndarray | list) -> tuple[np.ndarray, np.ndarray]:
        return np.mean(values, axis=0), np.std(values, axis=0, ddof=1) / np.sqrt(len(values))

    points(terms, q, *mean_and_error([f.four_point[:, -1, -1] for f in fields]), "black", "four-point function")
    terms.plot(q, np.mean([f.disconnected_dd[:, -1] for f in fields], axis=0), color=BLUE, label="disconnected")
    points(terms, q, *mean_and_error([f.trispectrum[:, -1, -1] for f in fields]), VERMILION, "trispectrum", fmt="s")
    terms.set(xlabel=Q_LABEL, ylabel=f"T  {style.T_UNIT}")
    points(by_q, q, *mean_and_error([gaussian_variance(f)[:, -1] / truth[-1] for f in fields]), "black", "")
    by_q.set(xlabel=Q_LABEL, ylabel="variance over the exact one")
    estimate, error = mean_and_error(four_point_variances(fields[:FEW], len(q)))
    sample = np.var([f.power for f in fields[:FEW]], axis=0, ddof=1)
    by_k.plot(k, truth, "k--", label="exact")
    points(by_k, k + 0.003, sample, truth * np.sqrt(2 / (FEW - 1)), GREY, "sample variance", fmt="s")
    points(by_k, k, estimate, error, VERMILION, "from the four-point function")
    by_k.set(xlabel=K_LABEL, ylabel=f"variance  {VARIANCE_UNIT}", yscale="log")
    points(residual, k, estimate / truth, error / truth, VERMILION, "")
    residual.set(xlabel=K_LABEL, ylabel="variance over the exact one")
    for panel in (by_q, residual):
        panel.axhline(1, color="black", ls="--", lw=0.8)
    for panel in (terms, by_q):
        panel.locator_params("x", nbins=5)
    _legends(terms, by_k)
    return figure


DRAWINGS = (
    accuracy,
    correlation_matrices,
    whole_matrix,
    soft_limits,
    posteriors,
    data_correlation,
    fiducial_spectrum,
    gaussian_fields,
)
