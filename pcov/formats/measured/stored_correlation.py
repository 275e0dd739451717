"""A correlation function that another program measured, with whatever its file says of the estimator."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcov.direction import AXES, MULTIPOLES
from pcov.errors import InputError
from pcov.pairs.directions import multipole_weights, wedge_weights

_SAME = 1e-6  # edges may have passed through single precision
_NEAR_IN_MU = 0.0051  # pycorr's usual bins of 0.01 then give any wedge
_CUT_IN_NAME = re.compile(r"(?<![a-z])(?<!no)(?<!no_)(theta|rp)[-_]?cut(?![-_]?(?:none|false|0(?![.\d])))", re.I)


class Cells(NamedTuple):
    """ξ(s, μ), before it is projected."""

    mu_edges: np.ndarray  # from −1 or 0 to 1
    xi: np.ndarray  # [bin, μ bin]


@dataclass(frozen=True, eq=False)
class MeasuredCorrelation:
    """It has either multipoles or wedges. A file of ξ(s, μ) gives the multipoles 0, 2 and 4, and keeps its `cells`."""

    path: Path
    program: str
    s_edges: np.ndarray  # Mpc/h
    ells: tuple[int, ...] | None  # in the file's order
    mu_edges: np.ndarray | None  # of the wedges, in |μ|
    xi: np.ndarray  # [multipole or wedge, bin]; NaN where the file has none
    on_sky: bool | None = None  # with the midpoint's line of sight, or else with a fixed one
    reconstructed: bool | None = None
    randoms_per_galaxy: float | None = None  # None if the file does not say, or there were no randoms
    cells: Cells | None = None
    randoms_pairs: np.ndarray | None = None  # RR: [bin], or with `cells` [bin, μ bin]

    def projected(self, ells: Sequence[int] | None, mu_edges: np.ndarray | None = None) -> "MeasuredCorrelation":
        """In these multipoles, or else these wedges. Only `cells` give any that the file does not list."""
        if self.cells:
            fine = self.cells.mu_edges
            if not (ells or _places(mu_edges, fine, atol=_NEAR_IN_MU)):
                raise InputError(
                    f"{self.path} has {len(fine) - 1} bins of mu, which do not make up {_listed(ells, mu_edges)}: "
                    "choose among their edges, or count the pairs in finer bins"
                )
            weights = multipole_weights(ells, fine) if ells else wedge_weights(np.asarray(mu_edges), fine)
            xi = np.array([self.cells.xi[:, each != 0] @ each[each != 0] for each in weights])
        elif ells and self.ells and set(ells) <= set(self.ells):
            xi = self.xi[[self.ells.index(ell) for ell in ells]]
        elif not ells and (places := _places(mu_edges, self.mu_edges, atol=1e-3)) and np.ptp(places) < len(places):
            xi = self.xi[places[:-1]]
        else:
            raise InputError(
                f"{self.path} has {_listed(self.ells, self.mu_edges)}, and not {_listed(ells, mu_edges)}: save those, "
                "or xi(s, mu) itself"
            )
        return replace(self, ells=tuple(ells) if ells else None, mu_edges=None if ells else mu_edges, xi=xi)

    def rebinned(self, s_edges: np.ndarray) -> "MeasuredCorrelation":
        """Joining bins sums their counts, so each is weighted by its RR."""
        if not (places := _places(s_edges, self.s_edges, atol=0)):
            raise InputError(
                f"{self.path} has {len(self.s_edges) - 1} bins from s = {self.s_edges[0]:g} to {self.s_edges[-1]:g} "
                "Mpc/h, whose edges are not those wanted: choose among its own, or count the pairs again"
            )
        if self.randoms_pairs is None and np.ptp(places) >= len(places):
            raise InputError(
                f"{self.path} has finer bins than those wanted, and no counts by which to join them: rebin it before "
                "you save it, as with result[::4]"
            )

        def summed(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values[: places[-1]], places[:-1])

        xi = self.cells.xi if self.cells else self.xi.T
        pairs = np.ones(len(xi)) if self.randoms_pairs is None else self.randoms_pairs
        weights = pairs.reshape(len(xi), -1)
        with np.errstate(invalid="ignore"):
            xi = summed(np.where(weights != 0, weights * xi, 0)) / summed(weights)
        new = replace(self, s_edges=s_edges, randoms_pairs=None if self.randoms_pairs is None else summed(pairs))
        if self.cells:
            return replace(new, cells=self.cells._replace(xi=xi)).projected(self.ells, self.mu_edges)
        return replace(new, xi=xi.T)


def _places(wanted: np.ndarray | None, edges: np.ndarray | None, atol: float) -> list[int]:
    """Of each among the edges, or none if one is missing."""
    if wanted is None or edges is None:
        return []
    is_at = np.isclose(np.asarray(wanted)[:, None], edges, rtol=10 * _SAME, atol=atol)
    return is_at.argmax(axis=1).tolist() if is_at.any(axis=1).all() else []


def _listed(ells: Sequence[int] | None, mu_edges: np.ndarray | None) -> str:
    return f"the multipoles {list(ells)}" if ells else f"wedges with the edges {np.round(mu_edges, 3).tolist()}"  # type: ignore[arg-type]


def of_multipoles(
    path: Path, program: str, s_edges: np.ndarray, ells: Sequence[int], xi: np.ndarray
) -> MeasuredCorrelation:
    _check_bins(path, s_edges, xi.shape[1])
    xi = np.where(np.isfinite(xi), xi, np.nan)
    return MeasuredCorrelation(path, program, s_edges.astype(float), tuple(map(int, ells)), None, xi)


def of_wedges(path: Path, program: str, s_edges: np.ndarray, wedges: np.ndarray, xi: np.ndarray) -> MeasuredCorrelation:
    """`wedges` are [wedge, 2], in μ. One sample's ξ is even in μ, so a wedge below 0 repeats its mirror image."""
    lower, upper = np.sort(np.abs(wedges), axis=1).T
    straddles = wedges.prod(axis=1) < -_SAME
    is_even = np.allclose(lower[straddles], upper[straddles], atol=_SAME)
    lower = np.where(straddles | (lower < _SAME), 0.0, lower)
    kept = np.unique(np.column_stack([lower, upper]).round(5), axis=0, return_index=True)[1]
    mu_edges = np.append(lower[kept], upper[kept[-1]])
    if not (is_even and np.allclose(mu_edges[1:], upper[kept], atol=10 * _SAME) and (np.diff(mu_edges) > 0).all()):
        raise InputError(
            f"{path} has wedges that overlap in |mu|, or have gaps between them: save wedges that touch, such as "
            "wedges=(0, 0.5, 1)"
        )
    return replace(of_multipoles(path, program, s_edges, (), xi[kept]), ells=None, mu_edges=mu_edges)


def of_cells(path: Path, program: str, s_edges: np.ndarray, cells: Cells) -> MeasuredCorrelation:
    first, last = cells.mu_edges[[0, -1]].round(5)
    if first not in (-1, 0) or last != 1:
        raise InputError(
            f"{path} has pairs only from mu = {first:g} to {last:g}, which give no multipoles: count them from -1 to "
            "1, or save its wedges"
        )
    cells = cells._replace(xi=np.where(np.isfinite(cells.xi), cells.xi, np.nan))
    return replace(of_multipoles(path, program, s_edges, (), cells.xi.T), cells=cells).projected(MULTIPOLES)


def _check_bins(path: Path, s_edges: np.ndarray, bins: int) -> None:
    if len(s_edges) != bins + 1:
        raise InputError(f"{path} has {len(s_edges)} edges for {bins} bins: check that it is whole, or save it again")
    if not (np.isfinite(s_edges).all() and (np.diff(s_edges) > 0).all() and s_edges[0] >= 0):
        raise InputError(f"{path} has edges of s that are not finite, or do not rise: measure in bins whose edges do")


def require_separations(path: Path, axes: Sequence[str]) -> None:
    if list(axes) not in (["s"], ["s", "mu"]):
        raise InputError(
            f"{path} has pairs in bins of {' and '.join(axes)}, and pcov has the covariance of xi's multipoles and "
            "wedges in s alone: count the pairs in s and mu"
        )


def require_no_cut(path: Path, stated: str | None = None) -> None:
    """Most files do not state one, but DESI's names do."""
    if in_name := _CUT_IN_NAME.search(path.name):
        stated = stated or f"{in_name[1].lower()}, going by its name"
    if stated:
        raise InputError(
            f"{path} leaves out pairs by a cut in {stated}. pcov's covariance is of all pairs: give the correlation "
            "function without that cut"
        )


def is_on_sky(path: Path, line_of_sight: str | None) -> bool | None:
    if line_of_sight not in (None, "midpoint", *AXES):
        raise InputError(
            f"{path} has the line of sight {line_of_sight!r}, and pcov's xi on the sky takes each pair's midpoint: "
            "count the pairs with los='midpoint'"
        )
    return None if line_of_sight is None else line_of_sight == "midpoint"


def cross_correlation(path: Path) -> InputError:
    return InputError(
        f"{path} is a cross-correlation of two samples, and pcov has the covariance of one sample's xi alone: give "
        "that sample's own correlation function"
    )


def other_estimator(path: Path, estimator: str) -> InputError:
    return InputError(
        f"{path} is from {estimator}, whose covariance is not that of Landy and Szalay's estimator: measure with "
        "estimator='landyszalay', or in a periodic box with 'natural'"
    )


def without_directions(path: Path) -> InputError:
    return InputError(
        f"{path} has pairs in bins of s alone. With randoms that is not the monopole, which divides by RR in each bin "
        "of mu: count the pairs in s and mu"
    )


def ratio_of_sizes(randoms: float | None, galaxies: float | None) -> float | None:
    """One over the randoms' share of the shot noise, if they have weights like the galaxies'."""
    return float(randoms / galaxies) if randoms and galaxies and randoms > 0 < galaxies else None
