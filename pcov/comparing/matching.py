"""The rows that two sides share, as means of the rows of each, and whether a matrix can be a covariance of them."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from pcov.comparing.sides import Side
from pcov.core.matrices import correlation
from pcov.errors import InputError

_SAME_EDGE = 0.01  # of the thinnest bin
_ROUNDING = 1e-3  # of a correlation; text with four digits has less
_ASYMMETRY = 0.05  # an analytic matrix may have this much, from a window that acts on one side
_FAR_OFF = np.log(1e3)
_SAME_MU = 0.005  # files round a wedge's edges to two decimals


class _Part(NamedTuple):
    """A multipole or a wedge that both sides have, or can make. Each has the shares of its own, by their `ell`."""

    ell: int
    of_first: dict[int, float]
    of_second: dict[int, float]


@dataclass(frozen=True, eq=False)
class Matched:
    """A wide bin is exactly the mean of its parts, weighted by their modes. For ξ it is nearly so, by their volumes."""

    spectrum: np.ndarray
    ell: np.ndarray
    wedges: np.ndarray | None  # as a `Side` has them
    lower: np.ndarray
    upper: np.ndarray
    from_first: np.ndarray  # [row, row of that side]
    from_second: np.ndarray
    left_out: tuple[str, ...]  # in words

    @classmethod
    def of(cls, first: Side, second: Side) -> "Matched":
        slack = _SAME_EDGE * min(np.nanmin(side.upper - side.lower, initial=np.inf) for side in (first, second))
        rows, named = [], _named_alike(first, second)
        parts, wedges = _parts(first, second)
        for spectrum, part in product(dict.fromkeys(first.spectrum.tolist()), parts):
            sides = (first, first.spectrum == spectrum, part.of_first), (second, named == spectrum, part.of_second)
            blocks = [(side, own & np.isin(side.ell, list(shares))) for side, own, shares in sides]
            ours, theirs = (np.append(side.lower[block], side.upper[block]) for side, block in blocks)
            shared = np.unique(ours[(np.abs(ours[:, None] - theirs) < slack).any(axis=1)])
            for lower, upper in pairwise(shared[np.diff(shared, prepend=-np.inf) > slack]):
                weights = [_mean_of(*each, lower, upper, slack) for each in sides]
                rows += [(spectrum, part.ell, lower, upper, *weights)] * all(each.any() for each in weights)
        if not rows:
            raise InputError(
                f"the rows cannot be matched: {_described(first)}, and {_described(second)}. No bin of one is made of "
                "whole bins of the other. "
                f"Set covariance.{first.observable.axis}_edges to the other's edges, in {first.observable.axis_unit}, "
                "and run `pcov fit`"
            )
        spectra, ells, lowers, uppers, from_first, from_second = map(np.array, zip(*rows, strict=True))
        left_out = (*_left_out(first, from_first), *_left_out(second, from_second), *_renamed(first, second))
        return cls(spectra, ells, wedges, lowers, uppers, from_first, from_second, (*_joined(first, second), *left_out))

    def __len__(self) -> int:
        return len(self.ell)


def _parts(first: Side, second: Side) -> tuple[list[_Part], np.ndarray | None]:
    """With their wedges, if they are such."""
    if first.wedges is None and second.wedges is None:
        return [_Part(ell, {ell: 1.0}, {ell: 1.0}) for ell in dict.fromkeys(first.ell.tolist())], None
    has_wedges = first.wedges is not None and second.wedges is not None
    ours, theirs = (np.array([0.0, 1.0]) if side.wedges is None else np.unique(side.wedges) for side in (first, second))
    shared = ours[(np.abs(ours[:, None] - theirs) < _SAME_MU).any(axis=1)]
    spans = [span for span in pairwise(shared) if _shares(first, *span) and _shares(second, *span)]
    if not spans:
        raise InputError(
            f"the rows cannot be matched: {_described(first)}, and {_described(second)}. Wedges give only wider "
            "wedges, and xi0 if they fill 0 < |mu| < 1. Set covariance.wedges to the other's, or leave it out for "
            "multipoles, and run `pcov fit`"
        )
    ells = range(-1, -1 - len(spans), -1) if has_wedges else [0]
    parts = [_Part(ell, _shares(first, *span), _shares(second, *span)) for ell, span in zip(ells, spans, strict=True)]
    return parts, np.array(spans) if has_wedges else None


def _shares(side: Side, lower: float, upper: float) -> dict[int, float]:
    """Of its wedges in the mean over that range of |μ|, or none if they do not fill it. ξ₀ is the mean over all μ."""
    if side.wedges is None:
        return {0: 1.0} if 0 in side.ell else {}
    inside = (side.wedges[:, 0] > lower - _SAME_MU) & (side.wedges[:, 1] < upper + _SAME_MU)
    widths = np.ptp(side.wedges, axis=1) * inside
    is_filled = abs(widths.sum() - (upper - lower)) < 2 * _SAME_MU
    return {-1 - int(place): widths[place] / widths.sum() for place in np.flatnonzero(inside) if is_filled}


def _joined(first: Side, second: Side) -> list[str]:
    with_wedges = [side.name for side in (first, second) if side.wedges is not None]
    return [
        f"The wedges of {name} are compared through their mean, xi0." for name in with_wedges if len(with_wedges) == 1
    ]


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
