"""What a result for the power spectrum holds beside its rows and its terms."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from pcov.briefly import briefly
from pcov.core.covariance import Covariance
from pcov.core.rows import Rows
from pcov.direction import RADIAL
from pcov.sources.box.measurement import Setup
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.window.seeing.matrix import NoWindowError, WindowMatrix, window_matrix
from pcov.window.seeing.view import View
from pcov.window.window import Window


class ConnectedSource(IntEnum):
    """Where an entry of the connected term comes from."""

    MEASURED = 0
    THEORY = 1
    BLENDED = 2
    EXTRAPOLATED = 3


def extrapolated_where(is_below: np.ndarray) -> np.ndarray:
    """[row, row], given the rows that lie below the first hard edge."""
    either = is_below[:, None] | is_below
    return np.where(either, ConnectedSource.EXTRAPOLATED, ConnectedSource.MEASURED).astype(np.int8)


@dataclass(frozen=True, eq=False)
class PowerDetails:
    """Each is an attribute of the `Covariance` too."""

    method: str
    legs: int  # of the estimator that was fitted
    shrunk: bool
    setup: Setup  # for surveys, that of a cube with their effective volume
    fits: dict[str, Fit]  # by method, in the hard bins
    observed: Observed
    connected_source: np.ndarray  # [row, row]
    window_variance: float  # σ_W²
    independence: float  # the least Gaussian variance of any combination of bins, over that without mixing
    local_mean: bool
    window: Window | None = None  # if it mixes modes
    axes: int = 1  # along which each box was measured. The result is for a spectrum along one
    shot_noise: float | None = None  # part of the power for snapshots, and taken from it for catalogues
    response_two_leg: np.ndarray | None = None  # the paper's a₀, for matter in real space
    # From the soft modes' power, for tracers or in redshift space:
    bias: float | None = None
    bias_error: float | None = None
    growth_rate: float | None = None
    growth_rate_error: float | None = None
    # From surveys themselves:
    caps: tuple[Cap, ...] = ()
    gaussian_error: np.ndarray | None = None  # of each Gaussian variance, as a fraction, from the smoothed spectrum
    views: tuple[View, ...] = ()  # for the window matrix: one for each cap, or for the boxes
    # Several fields have no one bias or shot noise. This is the result for each alone.
    fields: dict[str, Covariance] = field(default_factory=dict)

    __repr__ = briefly

    @property
    def subtracted_shot_noise(self) -> float:
        return subtracted_noise(self.window, self.shot_noise, self.setup.tracers)

    @property
    def normalisation(self) -> str | None:
        """For randoms, the name of what the spectrum is divided by. `window.normalisation.value` is the number."""
        if self.window is None or self.window.density is None:
            return None
        return self.window.normalisation.name if self.window.normalisation else "density"

    @property
    def conventions(self) -> dict[str, str | float]:
        window, line_of_sight = self.window, self.setup.line_of_sight
        known: dict[str, Any] = {
            "line_of_sight": RADIAL if line_of_sight and self.normalisation else line_of_sight,
            "mean_density": "local" if self.local_mean else "global",
            "subtracted_shot_noise": None if self.fields else self.subtracted_shot_noise,
            "normalisation": self.normalisation,
        }
        if self.fields:
            of_each = {name: alone.subtracted_shot_noise for name, alone in self.fields.items()}
            known["subtracted_shot_noises"] = json.dumps(of_each)
        if self.normalisation and window and window.normalisation:
            known["normalisation_value"] = window.normalisation.value
        if self.caps:
            scales = [cap.power_scale for cap in self.caps]
            known["power_scale"] = float(np.average(scales, weights=[cap.normalisation for cap in self.caps]))
        elif window and window.integrals:
            known["power_scale"] = window.power_scale
        return {key: value for key, value in known.items() if value is not None}

    def required_views(self) -> tuple[View, ...]:
        if self.fields:
            name = next(iter(self.fields))
            raise NoWindowError(
                f"several fields have no one window matrix: take that of each alone, as from cov.fields[{name!r}]"
            )
        if not self.views:
            command = "pcov run --upgrade" if self.caps else "pcov run"
            again = "Its surveys must be measured again" if self.caps else "Its measurements need only be fitted again"
            raise NoWindowError(
                f"this result has no window, as an earlier version of pcov made it. {again}: run `{command}` on its "
                "configuration"
            )
        return self.views

    def window_matrix(self, rows: Rows, k_edges: Any, ells: Sequence[int]) -> WindowMatrix:
        return window_matrix(self.required_views(), rows.edges[:, 0], rows.ell, k_edges, ells)

    def cut(self, kept: np.ndarray, rows: Rows) -> "PowerDetails":
        """`kept` are the places of those `rows`."""
        return replace(
            self,
            connected_source=self.connected_source[np.ix_(kept, kept)],
            response_two_leg=None if self.response_two_leg is None else self.response_two_leg[kept],
            gaussian_error=None if self.gaussian_error is None else self.gaussian_error[kept],
            fields={name: _in_the_bins_of(rows, alone) for name, alone in self.fields.items()},
        )


def subtracted_noise(window: Window | None, shot_noise: float | None, of_tracers: bool) -> float:
    """Of the spectrum that a result is for. With randoms it is the survey's, and not the boxes' `shot_noise`."""
    if window is not None and window.shot_noise is not None:
        return window.shot_noise
    return float(shot_noise or 0.0) * of_tracers


def _in_the_bins_of(rows: Rows, alone: Covariance) -> Covariance:
    is_kept = (alone.rows.ell[:, None] == rows.ell) & (alone.rows.lower[:, None] == rows.lower)
    return alone.of_rows(np.flatnonzero(is_kept.any(axis=1)))


def with_details(covariance: Covariance, details: PowerDetails) -> Covariance:
    return replace(covariance, details=details, conventions=details.conventions)
