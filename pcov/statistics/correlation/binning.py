"""The bins of a correlation function: in s, and by multipole or wedge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from pcov.binning import check_rising
from pcov.core.rows import Observable, Rows
from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.pairs.counts import FARTHEST, NEAREST
from pcov.pairs.directions import multipole_weights, wedge_weights

CORRELATION_FUNCTION = Observable("correlation", "xi", "1", "s", "Mpc/h")
THINNEST_BIN = 1.0  # Mpc/h
_LOOKS_LIKE_K = 2.0
_THINNEST_WEDGE = 0.1
_MOST_ROWS = 600  # three multipoles in the thinnest bins have 576
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class SeparationBins:
    """A projection is one multipole or one wedge. The rows are every bin of the first, and then those of the next."""

    s_edges: np.ndarray
    ells: tuple[int, ...]  # empty if there are wedges
    mu_edges: np.ndarray | None = None  # of those

    @classmethod
    def checked(
        cls, s_edges: Sequence[float], wedges: Sequence[float] | None, measured_ells: tuple[int, ...]
    ) -> "SeparationBins":
        edges = _checked_edges(s_edges)
        if wedges is None:
            return cls(edges, measured_ells)
        bins = cls(edges, (), _checked_wedges(wedges, measured_ells))
        if (rows := bins.projections * bins.count) > _MOST_ROWS:
            raise SettingsError(
                f"covariance.s_edges and covariance.wedges make {rows:,} rows, and the limit is {_MOST_ROWS}: widen "
                "the bins, or take fewer wedges"
            )
        return bins

    @property
    def count(self) -> int:
        return len(self.s_edges) - 1

    @property
    def projections(self) -> int:
        return len(self.ells) if self.mu_edges is None else len(self.mu_edges) - 1

    def weights(self, mu_edges: np.ndarray) -> np.ndarray:
        """[projection, μ bin]: what each bin of ξ(s, μ) adds."""
        if self.mu_edges is None:
            return multipole_weights(self.ells, mu_edges)
        return wedge_weights(self.mu_edges, mu_edges)

    def patterns(self, mu: np.ndarray) -> np.ndarray:
        """[projection, μ]: the w(μ) of equation (X1), which is the same for bins of no width."""
        if self.mu_edges is None:
            return np.array([(2 * ell + 1) * eval_legendre(ell, mu) for ell in self.ells])
        lower, upper = self.mu_edges[:-1, None], self.mu_edges[1:, None]
        return ((mu >= lower) & (mu < upper)) / (upper - lower)

    def rows(self, s: np.ndarray, **columns: Any) -> Rows:
        """`s` is the mean in each bin."""
        edges = np.tile(np.column_stack([self.s_edges[:-1], self.s_edges[1:]]), (self.projections, 1))
        centres = np.tile(s, self.projections)
        if self.mu_edges is None:
            return Rows.of(CORRELATION_FUNCTION, edges, centres, ell=np.repeat(self.ells, self.count), **columns)
        wedges = np.column_stack([self.mu_edges[:-1], self.mu_edges[1:]])
        return Rows.of(CORRELATION_FUNCTION, edges, centres, **columns).in_wedges(np.repeat(wedges, self.count, 0))


def _checked_edges(s_edges: Sequence[float]) -> np.ndarray:
    key, example = "covariance.s_edges", "{ start = 20, stop = 200, step = 4 }"
    if len(s_edges) and min(s_edges) < 0:
        raise SettingsError(f"{key} has an edge below 0: give separations in Mpc/h, such as {example}")
    check_rising(key, s_edges)
    edges = np.array(s_edges, float)
    if edges[-1] <= _LOOKS_LIKE_K:
        raise SettingsError(
            f"{key} ends at {edges[-1]:g}, which looks like k in h/Mpc. Give separations in Mpc/h, such as {example}; "
            "or for a power spectrum, set covariance.k_edges instead"
        )
    if edges[0] < NEAREST - _ROUNDING or edges[-1] > FARTHEST + _ROUNDING:
        raise SettingsError(
            f"{key} goes from {edges[0]:g} to {edges[-1]:g} Mpc/h, but pcov has the correlation function from "
            f"{NEAREST:g} to {FARTHEST:g}: keep the edges within that"
        )
    if (width := np.diff(edges).min()) < THINNEST_BIN - _ROUNDING:
        raise SettingsError(f"{key} has a bin only {width:.3g} Mpc/h wide: make each {THINNEST_BIN:g} or more")
    return edges.clip(NEAREST, FARTHEST)


def _checked_wedges(wedges: Sequence[float], measured_ells: tuple[int, ...]) -> np.ndarray:
    edges = np.array(wedges, float)
    if not (len(edges) > 1 and edges[0] >= 0 and edges[-1] <= 1 and np.diff(edges).min() > _THINNEST_WEDGE - _ROUNDING):
        raise SettingsError(
            f"covariance.wedges is a number of equal wedges, or their edges in |mu|, which rise from 0 to 1 by at "
            f"least {_THINNEST_WEDGE:g}: correct {edges.round(4).tolist()}"
        )
    if measured_ells != MULTIPOLES:
        raise SettingsError(
            f"covariance.wedges needs measurements in redshift space, of the multipoles {list(MULTIPOLES)}, but these "
            f"have {list(measured_ells)}: change bins.ells and the line of sight, or remove that key"
        )
    return edges
