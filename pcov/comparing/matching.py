"""The rows that two sides share, as means of the rows of each, and whether a matrix can be a covariance of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pcov.comparing.sides import Side
from pcov.comparing.wording import name_of
from pcov.core.matrices import correlation
from pcov.errors import InputError

_SAME_EDGE = 0.01  # of the thinnest bin
_ROUNDING = 1e-3  # of a correlation; text with four digits has less
_ASYMMETRY = 0.05  # an analytic matrix may have this much, from a window that acts on one side
_FAR_OFF = np.log(1e3)
_OF_ROWS = ("spectrum", "ell", "names", "axis", "lower", "upper")
_SAME_MU = 0.005  # files round a wedge's edges to two decimals


class _Part(NamedTuple):
    """A multipole or a wedge that both sides have, or can make. Each has the shares of its own, by their `ell`."""

    ell: int
    name: str
    of_first: dict[int, float]
    of_second: dict[int, float]


@dataclass(frozen=True, eq=False)
class Matched:
    """A wide bin is exactly the mean of its parts, weighted by their modes. For ξ it is nearly so, by their volumes."""

    spectrum: np.ndarray
    ell: np.ndarray
    names: np.ndarray  # such as "P2", or "xi(0-0.5)" for a wedge
    axis: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    from_first: np.ndarray  # [row, row of that side]
    from_second: np.ndarray
    left_out: tuple[str, ...]  # in words
    parts: tuple["Matched", ...] = ()  # those of the sides' parts

    @classmethod
    def of(cls, first: Side, second: Side) -> "Matched":
        if not first.parts:
            return cls._of_one_statistic(first, second)
        parts = tuple(map(cls._of_one_statistic, first.parts, second.parts))
        return cls(
            **{name: np.concatenate([vars(each)[name] for each in parts]) for name in _OF_ROWS},
            from_first=block_diag(*(each.from_first for each in parts)),
            from_second=block_diag(*(each.from_second for each in parts)),
            left_out=tuple(note for each in parts for note in each.left_out),
            parts=parts,
        )

    @classmethod
    def _of_one_statistic(cls, first: Side, second: Side) -> "Matched":
        slack = _SAME_EDGE * min(np.nanmin(side.upper - side.lower, initial=np.inf) for side in (first, second))
        rows, named = [], _named_alike(first, second)
        parts = [
            (spectrum, part)
            for spectrum in dict.fromkeys(first.spectrum.tolist())
            for part in _parts(first, first.spectrum == spectrum, second, named == spectrum)
        ]
        if not parts:
            raise InputError(
                f"the rows cannot be matched: {_described(first)}, and {_described(second)}. Wedges give only wider "
                "wedges, and xi0 if they fill 0 < |mu| < 1. Set covariance.wedges to the other's, or leave it out for "
                "multipoles, and run `pcov fit`"
            )
        for spectrum, part in parts:
            sides = (first, first.spectrum == spectrum, part.of_first), (second, named == spectrum, part.of_second)
            blocks = [(side, own & np.isin(side.ell, list(shares))) for side, own, shares in sides]
            ours, theirs = (np.append(side.lower[block], side.upper[block]) for side, block in blocks)
            shared = np.unique(ours[(np.abs(ours[:, None] - theirs) < slack).any(axis=1)])
            for lower, upper in pairwise(shared[np.diff(shared, prepend=-np.inf) > slack]):
                weights = [_mean_of(*each, lower, upper, slack) for each in sides]
                rows += [(spectrum, part.ell, part.name, first.observable.axis, lower, upper, *weights)] * all(
                    each.any() for each in weights
                )
        if not rows:
            raise InputError(
                f"the rows cannot be matched: {_described(first)}, and {_described(second)}. No bin of one is made of "
                "whole bins of the other. "
                f"Set covariance.{first.observable.axis}_edges to the other's edges, in {first.observable.axis_unit}, "
                "and run `pcov fit`"
            )
        *of_rows, from_first, from_second = map(np.array, zip(*rows, strict=True))
        left_out = (*_left_out(first, from_first), *_left_out(second, from_second), *_renamed(first, second))
        columns = dict(zip(_OF_ROWS, of_rows, strict=True))
        notes = (*_joined(first, second, [part for _, part in parts]), *left_out)
        return cls(**columns, from_first=from_first, from_second=from_second, left_out=notes, parts=())

    def __len__(self) -> int:
        return len(self.ell)


def _parts(first: Side, of_first: np.ndarray, second: Side, of_second: np.ndarray) -> Iterator[_Part]:
    """Of one spectrum, whose rows on each side are marked. Wedges meet multipoles only if nothing else is shared."""
    ours, theirs = (
        list(dict.fromkeys(side.ell[own].tolist())) for side, own in ((first, of_first), (second, of_second))
    )
    our_wedges, their_wedges = _wedges(first, ours), _wedges(second, theirs)
    have_multipoles = len(our_wedges) < len(ours) and len(their_wedges) < len(theirs)
    if have_multipoles:
        yield from (_Part(ell, first.name_of(ell), {ell: 1.0}, {ell: 1.0}) for ell in ours if ell >= 0)
    if our_wedges and their_wedges:
        edges, other_edges = (np.unique(list(each.values())) for each in (our_wedges, their_wedges))
        shared = edges[(np.abs(edges[:, None] - other_edges) < _SAME_MU).any(axis=1)]
        spans = [span for span in pairwise(shared) if _shares(our_wedges, *span) and _shares(their_wedges, *span)]
        for ell, span in zip(range(-1, -1 - len(spans), -1), spans, strict=True):
            name = name_of(first.observable, ell, np.array(spans))
            yield _Part(ell, name, _shares(our_wedges, *span), _shares(their_wedges, *span))
    elif not have_multipoles:
        # ξ₀ is the mean over all μ.
        one, other = (
            {0: 1.0} if 0 in held else _shares(wedges, 0.0, 1.0)
            for held, wedges in ((ours, our_wedges), (theirs, their_wedges))
        )
        yield from [_Part(0, first.name_of(0), one, other)] * bool(one and other)


def _wedges(side: Side, held: list[int]) -> dict[int, np.ndarray]:
    """The range of |μ| of each, by its `ell`."""
    return {ell: side.wedges[-1 - ell] for ell in held if ell < 0 and side.wedges is not None}


def _shares(wedges: dict[int, np.ndarray], lower: float, upper: float) -> dict[int, float]:
    """Of the wedges in the mean over that range of |μ|, or none if they do not fill it."""
    widths = {
        ell: end - start for ell, (start, end) in wedges.items() if start > lower - _SAME_MU and end < upper + _SAME_MU
    }
    whole = sum(widths.values())
    return {ell: width / whole for ell, width in widths.items() if abs(whole - (upper - lower)) < 2 * _SAME_MU}


def _joined(first: Side, second: Side, parts: list[_Part]) -> list[str]:
    monopoles = [part for part in parts if part.ell == 0]
    with_wedges = [first.name for part in monopoles if 0 not in part.of_first]
    with_wedges += [second.name for part in monopoles if 0 not in part.of_second]
    return [f"The wedges of {name} are compared through their mean, xi0." for name in dict.fromkeys(with_wedges)]


def _named_alike(first: Side, second: Side) -> np.ndarray:
    """The second's spectra. Where each side has only one, its name does not matter."""
    ours, theirs = (list(dict.fromkeys(side.spectrum.tolist())) for side in (first, second))
    if len(ours) == len(theirs) == 1:
        return np.full(len(second.ell), ours[0])
    if not set(ours) & set(theirs):
        raise InputError(
            f"the rows cannot be matched: {first.name} has {', '.join(ours) or 'one spectrum'}, and {second.name} has "
            f"{', '.join(theirs) or 'one spectrum'}. Name the fields alike, or choose one pair of the first with --pair"
        )
    return second.spectrum


def _left_out(side: Side, weights: np.ndarray) -> list[str]:
    """The spectra and the multipoles of which no row is compared."""
    used, missing = np.asarray(weights.any(axis=0)), []
    for spectrum in dict.fromkeys(side.spectrum.tolist()):
        own = side.spectrum == spectrum
        ells = [
            side.name_of(ell)
            for ell in dict.fromkeys(side.ell[own].tolist())
            if not used[own & (side.ell == ell)].any()
        ]
        if ells and len(set(side.spectrum)) == 1:
            missing += ells
        elif ells:
            missing.append(f"{' and '.join(ells)} of {spectrum}" if used[own].any() else spectrum)
    return [f"Only {side.name} has {', '.join(missing)} in these bins, so that is not compared."] * bool(missing)


def _renamed(first: Side, second: Side) -> list[str]:
    ours, theirs = set(first.spectrum.tolist()), set(second.spectrum.tolist())
    if len(ours) == len(theirs) == 1 and ours != theirs and all(" x " in name for name in ours | theirs):
        return [f"{first.spectrum[0]} of {first.name} is compared with {second.spectrum[0]} of {second.name}."]
    return []


def _mean_of(
    side: Side, own: np.ndarray, shares: dict[int, float], lower: float, upper: float, slack: float
) -> np.ndarray:
    means = np.array([_mean_in_block(side, own & (side.ell == ell), lower, upper, slack) for ell in shares])
    return np.array(list(shares.values())) @ means * means.any(axis=1).all()


def _mean_in_block(side: Side, block: np.ndarray, lower: float, upper: float, slack: float) -> np.ndarray:
    """All zero unless its bins fill that range, once."""
    inside = block & (side.lower > lower - slack) & (side.upper < upper + slack)
    weights = np.where(inside, side.modes, 0.0)
    filled = abs(np.sum((side.upper - side.lower)[inside]) - (upper - lower)) < 2 * slack and weights.sum() > 0
    return weights / weights.sum() if filled else np.zeros(len(weights))


def _described(side: Side) -> str:
    held = dict.fromkeys(side.ell.tolist())
    ells = f"ell = {', '.join(map(str, held))}" if side.wedges is None else ", ".join(map(side.name_of, held))
    if not np.isfinite(side.lower).any():
        return f"{side.name} has no {side.observable.axis} within the other's range"
    width = np.nanmedian(side.upper - side.lower)
    span = f"from {np.nanmin(side.lower):.4g} to {np.nanmax(side.upper):.4g}"
    return f"{side.name} has {ells} in bins {width:.4g} wide {span}"


def sections_of(axis: np.ndarray, spectrum: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """The places of the shared rows, by their axis and their pair's name. Each one's are together."""
    keys = dict.fromkeys(zip(axis.tolist(), spectrum.tolist(), strict=True))
    return {(along, name): np.flatnonzero((axis == along) & (spectrum == name)) for along, name in keys}


def averaged(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A vector or a matrix in the shared rows. The other rows may hold anything."""
    used = weights.any(axis=0)
    if values.ndim == 1:
        return weights[:, used] @ values[used]
    return weights[:, used] @ values[np.ix_(used, used)] @ weights[:, used].T


def checked_matrix(side: Side, weights: np.ndarray, expected: np.ndarray, notes: list[str]) -> np.ndarray:
    """Its covariance in the shared rows, where the other side has the variances `expected`."""
    name, used = side.name, weights.any(axis=0)
    matrix = side.matrix[np.ix_(used, used)].astype(float)
    if not np.isfinite(matrix).all():
        raise InputError(
            f"{name} has NaN or infinity in the rows that are compared: mend it, or cut those with "
            f"--{side.observable.axis}-min"
        )
    if not (np.tril(matrix, -1).any() and np.triu(matrix, 1).any()):
        matrix = matrix + matrix.T - np.diag(np.diag(matrix))  # only one half was saved
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"{name} is not positive definite, as some variances are not positive: check the file")
    if np.allclose(np.diag(matrix), 1, atol=1e-3):
        raise InputError(
            f"{name} has ones on its diagonal, so it is a correlation matrix: multiply each entry by the errors of its "
            "row and its column"
        )
    asymmetry = np.abs(correlation(matrix - matrix.T + np.diag(np.diag(matrix))) - np.eye(len(matrix))).max()
    lopsided = f"{name} is not symmetric: two entries that should be equal differ by {asymmetry:.2g} in correlation."
    if asymmetry > _ASYMMETRY:
        raise InputError(f"{lopsided} Check that it was saved and read whole; if so, give (C + C.T) / 2")
    if asymmetry > _ROUNDING:
        notes.append(f"{lopsided} The mean of the two is taken.")
    matrix = averaged((matrix + matrix.T) / 2, weights[:, used])
    as_covariance, as_inverse = (np.median(np.abs(np.log(np.diag(matrix) * expected**sign))) for sign in (-1, 1))
    if side.is_correlation and as_covariance > _FAR_OFF:
        raise InputError(
            f"{name} has variances of about {np.median(np.diag(matrix)):.1g}, where xi's are "
            f"{np.median(expected):.1g}. It may be of a power spectrum, or of s^2 xi, or be a precision matrix: give "
            "the covariance of xi itself"
        )
    if as_inverse < _FAR_OFF < as_covariance:
        raise InputError(
            f"{name} has a diagonal near the inverse of the variances, so it is a precision matrix: invert it whole, "
            "and undo any Hartlap factor"
        )
    if side.samples is not None and side.samples < len(matrix) + 3:
        raise InputError(
            f"{name} is from {side.samples:g} mocks, which is too few for the {len(matrix)} rows that are compared: it "
            f"needs {len(matrix) + 3}. With fewer mocks than rows it has no inverse. Widen the bins, or cut them"
        )
    if (least := np.linalg.eigvalsh(correlation(matrix))[0]) < 1e-7:
        cause = "check the file" if least < -_ROUNDING else "it may be from fewer mocks than rows. Widen the bins"
        raise InputError(
            f"{name} is not positive definite, with a least eigenvalue of {least:.2g} in correlation: {cause}"
        )
    return matrix
