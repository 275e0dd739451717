"""The figure in docs/validation.md: the first 25 boxes of galaxies against the sample covariance of 3,000 others."""

import numpy as np

from pcov.core.matrices import correlation
from pcov.drawing import style
from tests.validation.comparing import estimate, spectra, variance_noise
from tests.validation.few_boxes import FEW
from tests.validation.matter import FITTED


def draw(boxes, linear, path):
    found, power = estimate(boxes[:FEW], linear), spectra(boxes[FITTED:], boxes[0].hard)
    sample, gaussian, bins = np.cov(power.T), np.diag(found.gaussian), len(found.k_edges) - 1
    noise = variance_noise(power)
    figure, (left, right) = style.panels(2, size=(9.5, 3.9), width_ratios=(1.25, 1))
    for ell in found.ells:
        rows, (colour, marker) = found.ell == ell, style.of_multipole(ell)
        ours, error = (each[rows] / gaussian[rows] for each in (np.diag(found.total), found.variance_error))
        left.plot(found.k[rows], ours, color=colour, label=f"ℓ = {ell}")
        left.fill_between(found.k[rows], ours - error, ours + error, color=colour, alpha=0.2, lw=0)
        truth = (each[rows] / gaussian[rows] for each in (np.diag(sample), noise))
        style.points(left, found.k[rows], *truth, colour, "", fmt=marker)
    left.axhline(1, color=style.GREY, ls=":")
    left.set(xlabel=style.K_LABEL, ylabel="variance over the Gaussian term")
    left.set_title(f"Lines: pcov, {FEW} boxes.  Points: brute force, {len(power):,}", fontsize="medium")
    left.legend(frameon=False)
    both = np.tril(correlation(found.total)) + np.triu(correlation(sample), 1)
    figure.colorbar(right.imshow(both, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower"), label="correlation")
    ticks, names = bins * np.arange(3) + (bins - 1) / 2, ["P₀", "P₂", "P₄"]
    right.set(xticks=ticks, yticks=ticks, xticklabels=names, yticklabels=names)
    right.set_title("pcov above the diagonal, brute force below", fontsize="medium")
    figure.savefig(path, dpi=110)
