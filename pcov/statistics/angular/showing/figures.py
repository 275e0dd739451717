"""The report's figures of maps. Each takes a Covariance, and its docstring is its caption."""

import numpy as np
from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.drawing import style
from pcov.drawing.of_rows import finish_axes, label_rows, panel_for_each_block, shares, total_correlation, variances
from pcov.spectra.sphere import ExactGrid

_GRID = ExactGrid(360)
_MOST_MAPS, _MOST_PANELS = 4, 21
_SEEN = 0.25  # of the largest w²


def maps(covariance: Covariance) -> Figure:
    """The first sky. On the left are its masked maps, without their fine detail; for spin 2, the E modes. On the right
    is how their power varies from place to place, as a share of its mean. Whatever that holds beyond a Gaussian field's
    own scatter is the connected term."""
    c = covariance
    fields = [field for field, name in enumerate(c.setup.names) if name in c.rows.fields][:_MOST_MAPS]
    figure = Figure(figsize=(10.5, 0.2 + 3.1 * len(fields)), layout="constrained")
    axes = figure.subplots(len(fields), 2, squeeze=False, subplot_kw={"projection": "mollweide"})
    colatitude, longitude = _GRID.angles
    leftward = (np.pi - longitude) % (2 * np.pi) - np.pi  # as the sky is drawn
    order = np.argsort(leftward)
    for line, field in zip(axes, fields, strict=True):
        coverage = _GRID.of_real(c.coverage[field])
        is_seen, name = coverage > _SEEN * coverage.max(), c.setup.names[field] or "the map"
        relative = _GRID.of_real(c.local_power[field]) / coverage.clip(_SEEN * coverage.max())
        shown = {name: _GRID.of_real(c.long_waves[field]), f"local power of {name}": relative}
        for panel, (title, values) in zip(line, shown.items(), strict=True):
            limit = np.quantile(np.abs(values[is_seen]), 0.995)
            looks = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True, "shading": "nearest"}
            image = panel.pcolormesh(
                leftward[order], np.pi / 2 - colatitude, np.where(is_seen, values, np.nan)[:, order], **looks
            )
            panel.set(xticks=[], yticks=[], facecolor=style.SHADE)
            panel.set_title(title, fontsize="medium", parse_math=False)
            figure.colorbar(image, ax=panel, shrink=0.6)
    return figure


def _first_panels(covariance: Covariance) -> Covariance:
    """Of many spectra, the auto spectra, as far as they fit."""
    blocks = covariance.rows.blocks
    if len(blocks) > _MOST_PANELS:
        autos = [each for each in blocks if len(set(covariance.rows.fields[each[0]])) == 1]
        blocks = (autos or blocks)[:_MOST_PANELS]
    return covariance.of_rows(np.concatenate(blocks))


def bandpowers(covariance: Covariance) -> Figure:
    """The mean decoupled bandpowers, with the error of one sky. The grey bars are the Gaussian term's alone. Of many
    spectra, only the auto spectra are drawn."""
    c = _first_panels(covariance)
    figure, axes = panel_for_each_block(c, one_scale=False)
    for panel, rows in zip(axes, c.rows.blocks, strict=True):
        ell = c.rows.centre[rows]
        factor = ell * (ell + 1) / (2 * np.pi)
        values, total, gaussian = (
            factor * each[rows] for each in (c.mean, *np.sqrt([np.diag(c.total), np.diag(c.gaussian)]))
        )
        panel.errorbar(ell, values, gaussian, fmt="none", color="0.75", lw=5, label="Gaussian term alone")
        style.points(panel, ell, values, total, style.BLUE, "measured")
        style.zero_line(panel)
    label_rows(axes, "ℓ(ℓ+1) C / 2π")
    finish_axes(axes, c)
    return figure


def band_variances(covariance: Covariance) -> Figure:
    """The variance from each term, with one-sigma errors on the connected one, whose size is drawn if it is
    negative."""
    return variances(_first_panels(covariance))


def band_shares(covariance: Covariance) -> Figure:
    """Each term's share of the total variance. The band is the one-sigma error of the connected term."""
    return shares(_first_panels(covariance))


DRAWINGS = (maps, bandpowers, band_variances, band_shares, total_correlation)
