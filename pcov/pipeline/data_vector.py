"""The data of a likelihood: a spectrum or ξ on which the result's window has acted, or else a refusal."""

import math
import os
from pathlib import Path

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.config import Analysis, ConfigFile
from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.rows import Rows
from pcov.errors import InputError, SettingsError
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.sections import validated
from pcov.store.export_contents import Likelihood
from pcov.store.ledger import Ledger

_KEY = "covariance.spectrum"


def likelihood_of(covariance: Covariance, config: ConfigFile | None, ledger: Ledger) -> tuple[Likelihood, list[str]]:
    """With any warning about its data. The formats have no place for the window's offset, so the data lose it."""
    windows, offset = list(covariance.window_matrices.values()), np.empty(len(covariance.rows))
    for own, window in zip(covariance.rows.sections.values(), windows, strict=True):
        offset[own] = window.offset

    spectrum = _own_measurement(covariance, config, ledger)
    if isinstance(spectrum, MeasuredCorrelation):
        return Likelihood(_xi_in_rows(spectrum, covariance.rows) - offset, None, spectrum.path.name, windows), []
    if spectrum:
        data = _in_rows(spectrum, covariance.rows)
        shot_noise = covariance.subtracted_shot_noise if spectrum.shot_noise is None else spectrum.shot_noise
        data = data - offset if shot_noise else data  # where the noise stays in the data, it is in the model too
        return Likelihood(data, shot_noise, spectrum.path.name, windows), []

    _require_window_in_mean(covariance)
    made_from = covariance.made_from
    subtracted = getattr(covariance, "subtracted_shot_noise", None)
    found = Likelihood(covariance.mean - offset, subtracted, made_from, windows)
    remedy = f"set {_KEY}" if _takes_own_data(covariance) else "put them in the place of the file's, less the offsets"
    averaged = f"The data are the mean of {made_from}, with the covariance of one. To fit other data, {remedy}."
    return found, [] if made_from.startswith("1 ") else [averaged]


def has_survey_in_mean(covariance: Covariance) -> bool:
    """Whether its window is that of randoms, and has acted on its mean."""
    windows = [getattr(each, "window", None) for each in covariance.of_each_field]
    return all(each is not None and each.density is not None for each in windows) and not covariance.lacks_window


def _takes_own_data(covariance: Covariance) -> bool:
    """A user's file is one measurement, and so serves no result of blocks."""
    return not hasattr(covariance.details, "blocks")


def _require_window_in_mean(covariance: Covariance) -> None:
    is_periodic = all(each.window is None for each in covariance.of_each_field) and not covariance.lacks_window
    if not (is_periodic or has_survey_in_mean(covariance)):
        remedy = "Export the covariance alone, and take the windows from `cov.window_matrices` in Python"
        if _takes_own_data(covariance):
            remedy = (
                f"Set {_KEY} to your survey's measurement and run `pcov fit`; or export the covariance alone, and "
                "take the window from `cov.window_matrix()` in Python"
            )
        raise SettingsError(
            f"this result has no data for a likelihood: its mean is that of {covariance.made_from}, on which its "
            f"window has not acted. {remedy}"
        )


def _own_measurement(
    covariance: Covariance, config: ConfigFile | None, ledger: Ledger
) -> MeasuredSpectrum | MeasuredCorrelation | None:
    """The one that the result was fitted to, read again."""
    if not (name := covariance.settings.get("covariance", {}).get("spectrum")):
        return None
    root = Path()
    if config:
        name, root = config.covariance.spectrum or name, config.root
    elif provenance := covariance.settings.get("provenance"):
        root = ledger.resolved(provenance["configuration"]).parent
    if not os.path.exists(path := root / os.path.expanduser(name)):
        raise InputError(
            f"the likelihood's data are those of {_KEY}, but there is no {path}: put it back, or export from a "
            "configuration that says where it is"
        )
    request = Request(validated(Analysis, {"covariance": {"spectrum": name}}), root)
    spectrum = request.own_spectrum or request.own_correlation
    assert spectrum is not None
    if covariance.origin.digests.get(_KEY) not in (None, request.digest(_KEY)) or not _suits(spectrum, covariance):
        raise InputError(f"{_KEY}: {path} is not the spectrum that this result was fitted to. Fit it again")
    return spectrum


def _suits(spectrum: MeasuredSpectrum | MeasuredCorrelation, covariance: Covariance) -> bool:
    """All that can be tested of a result from Python, which has no digests."""
    rows, stated = covariance.rows, covariance.conventions.get("normalisation_value")
    if isinstance(spectrum, MeasuredCorrelation):  # which refuses any rows that it cannot give
        return rows.observable.axis == "s"
    has_edges = np.isclose(rows.edges.reshape(-1, 1), spectrum.k_edges, rtol=FIVE_DIGITS, atol=0).any(axis=1).all()
    has_same_a = not (stated and spectrum.normalisation) or math.isclose(
        float(stated), spectrum.normalisation, rel_tol=FIVE_DIGITS
    )
    return bool(has_edges) and has_same_a and set(rows.ells) <= set(spectrum.ells)


def _in_rows(spectrum: MeasuredSpectrum, rows: Rows) -> np.ndarray:
    """A row may hold several of its bins, each weighted by its modes."""
    middle = (spectrum.k_edges[:-1] + spectrum.k_edges[1:]) / 2
    modes = spectrum.modes * ((middle > rows.lower[:, None]) & (middle < rows.upper[:, None]))  # [row, bin]
    if len(empty := np.flatnonzero(~modes.any(axis=1))):
        raise InputError(
            f"{_KEY}: {spectrum.path} has no modes from k = {rows.lower[empty[0]]:g} to {rows.upper[empty[0]]:g} "
            "h/Mpc. Leave that bin out with --k-min or --k-max"
        )
    power = spectrum.power[[spectrum.ells.index(ell) for ell in rows.ell]]
    return np.average(power, axis=1, weights=modes)


def _xi_in_rows(measured: MeasuredCorrelation, rows: Rows) -> np.ndarray:
    blocks = []
    for own in (rows[block] for block in rows.blocks):
        projected = measured.projected(None, own.wedge[0]) if own.has_wedges else measured.projected(own.ells)
        blocks.append(projected.rebinned(np.append(own.lower, own.upper[-1])).xi[0])
    if len(empty := np.flatnonzero(np.isnan(xi := np.concatenate(blocks)))):
        raise InputError(
            f"{_KEY}: {measured.path} has no xi from s = {rows.lower[empty[0]]:g} to {rows.upper[empty[0]]:g} Mpc/h, "
            "where its randoms have no pairs in some direction. Leave that bin out with --s-min or --s-max"
        )
    return xi
