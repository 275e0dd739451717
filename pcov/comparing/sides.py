"""The two sides of a comparison in one form: a matrix, with a multipole or a wedge and a bin for each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pcov.comparing.describing import spectrum_labels
from pcov.comparing.separations import separation_bins
from pcov.comparing.triangles import as_bins, compared_axes, compared_observables, places_of
from pcov.comparing.wording import Wording, name_of, wording
from pcov.core.covariance import Covariance
from pcov.core.rows import Observable
from pcov.direction import MULTIPOLES
from pcov.errors import InputError
from pcov.formats.matrices.components import ANGULAR_AXIS
from pcov.formats.matrices.correlation_table import reconstruction_in
from pcov.formats.matrices.pair_labels import is_label_of
from pcov.formats.matrices.rascalc import in_rascalcs_order
from pcov.formats.matrices.row_labels import TRIANGLE, RowLabels, flat_power, wedge_labels
from pcov.formats.matrices.stored_matrix import StoredMatrix

# By their axes.
_STATISTICS = {"k": "a power spectrum", "s": "a correlation function", TRIANGLE: "a bispectrum"}
_STATISTICS |= {ANGULAR_AXIS: "an angular spectrum"}
_OF_ROWS = ("spectrum", "ell", "lower", "upper", "modes")
_TAKE = "--take (in Python, `take`)"
_NEAR_ITS_K = 0.25  # of a bin's width


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    observable: Observable
    matrix: np.ndarray
    spectrum: np.ndarray  # of each row: its pair of fields, or nothing
    ell: np.ndarray  # −1 for the first wedge, −2 for the second
    wedges: np.ndarray | None  # [wedge, (lower, upper)] in |μ|
    lower: np.ndarray  # NaN for a row that is in no known bin
    upper: np.ndarray
    modes: np.ndarray  # by which its rows are averaged
    power: np.ndarray | None  # in the spectrum's own normalisation
    shot_noise: float | None
    normalisation: str | None
    power_scale: float | None  # I₂₂/A
    result: Covariance | None = None
    samples: float | None = None  # infinite if it has no noise
    is_export: bool = False  # of a result, whose noise its file does not hold
    assumed: tuple[str, ...] = ()  # what its file left unsaid
    reconstructed: bool | None = None  # of ξ, if that is known
    parts: tuple["Side", ...] = ()  # if it has several statistics, each in turn. Only they can name their rows

    @property
    def is_correlation(self) -> bool:
        return self.observable.statistic == "correlation" and not self.parts

    @property
    def words(self) -> Wording:
        return wording(*(each.observable for each in self.parts or [self]))

    def name_of(self, ell: int) -> str:
        return name_of(self.observable, ell, self.wedges)

    @classmethod
    def joined(cls, parts: Sequence["Side"], matrix: np.ndarray, result: Covariance | None = None) -> "Side":
        """`matrix` has the rows of each part in turn."""
        if len(parts) == 1:
            return parts[0]
        of_rows: dict[str, Any] = {name: np.concatenate([vars(each)[name] for each in parts]) for name in _OF_ROWS}
        means = np.concatenate([np.full(len(each.ell), np.nan) if each.power is None else each.power for each in parts])
        return replace(
            parts[0],
            matrix=matrix,
            power=None if np.isnan(means).all() else means,
            result=result,
            assumed=tuple(dict.fromkeys(note for each in parts for note in each.assumed)),
            parts=tuple(parts),
            **of_rows,
        )

    @classmethod
    def of_result(cls, name: str, c: Covariance, axes: Sequence[str], like: "Side | None" = None) -> "Side":
        """Its rows along each of those axes in turn. Its triangles are counted as in the side that it is `like`."""
        places = [np.flatnonzero(compared_axes(c.rows) == axis) for axis in axes]
        whole = c.of_rows(np.concatenate(places))
        parts = [cls._of_one_statistic(name, c.of_rows(own)) for own in places]
        if like:
            parts = list(map(cls._counted_as, parts, like.parts or [like]))
        return cls.joined(parts, whole.total, whole)

    def _counted_as(self, like: "Side") -> "Side":
        if self.observable.axis != TRIANGLE:
            return self
        assert self.result is not None and like.result is not None
        lower, upper = as_bins(places_of(self.name, self.result.rows, like.name, like.result.rows))
        return replace(self, lower=lower, upper=upper)

    @classmethod
    def _of_one_statistic(cls, name: str, c: Covariance) -> "Side":
        rows = c.rows
        is_one_spectrum = len(c.pairs) <= 1
        ell, wedges = wedge_labels(rows.wedge, rows.ell)
        lower, upper = as_bins(np.arange(len(rows))) if rows.legs > 1 else (rows.lower, rows.upper)
        return cls(
            name,
            compared_observables(rows)[0],
            c.total,
            np.full(len(rows), "") if rows.pair is None else _named(c.pairs)[rows.pair],
            ell,
            wedges,
            lower,
            upper,
            _weights_in_a_mean(rows.observable.axis, rows.lower, rows.upper, rows.modes),
            c.normalised_mean,
            (float(rows.shot_noise[0]) or None)
            if is_one_spectrum and rows.legs == 1 and rows.axis[0] != ANGULAR_AXIS
            else None,
            str(c.conventions["normalisation"]) if "normalisation" in c.conventions else None,
            c.power_scale if np.isfinite(c.power_scale) else None,
            c,
            reconstructed=getattr(c.details, "reconstructed", None),
        )

    @classmethod
    def of_matrix(cls, stored: StoredMatrix, like: "Side") -> "Side":
        """What the file does not say of its rows is taken from the side that it is compared with."""
        rows, size, assumed = stored.rows, len(stored.matrix), [*stored.notes, *stored.left_out]
        wedges = rows.wedges
        if like.observable.axis == TRIANGLE and like.result and rows.sides is not None:
            spectrum, ell = np.full(size, ""), np.zeros(size, int)
            if len(rows.sides) != size:
                raise InputError(f"{stored.name} has {size} rows, but {len(rows.sides)} triangles: give one for each")
            lower, upper = as_bins(places_of(stored.name, rows, like.name, like.result.rows))
        elif rows.along is None:
            spectrum, ell, lower, upper = _as_in(like, stored)
            wedges = like.wedges if rows.ell is None else wedges
            assumed.append(f"{stored.name} does not say what its rows are. They are taken to be those of {like.name}.")
        else:
            spectrum = _spectra(stored, like, assumed)
            ell = _multipoles(stored, rows.along, len(set(spectrum)), like, assumed)
            lower, upper = _bins(stored, like, assumed)
            _require_each_once(stored, like, spectrum, ell, lower)
        if (ell < 0).any() and wedges is None:
            raise InputError(f"{stored.name} has an ell below 0, and no wedges' edges: {like.words.give_rows}")
        has_modes = rows.modes is not None and len(rows.modes) == size and (rows.modes[np.isfinite(lower)] > 0).any()
        modes = _weights_in_a_mean(like.observable.axis, lower, upper, rows.modes if has_modes else None)
        shot_noise = stored.shot_noise if rows.shot_noise is None else float(rows.shot_noise[0])
        stated: dict[str, Any] = stored.conventions
        scale = float(stated["power_scale"]) if "power_scale" in stated else None
        return cls(
            stored.name,
            like.observable,
            stored.matrix,
            spectrum,
            ell,
            wedges if (ell < 0).any() else None,
            lower,
            upper,
            modes,
            _mean_spectrum(stored, like.words, spectrum, ell, assumed),
            shot_noise if shot_noise and len(set(spectrum)) == 1 else None,
            stated.get("normalisation"),
            scale,
            samples=stored.samples,
            is_export=stored.is_export,
            assumed=tuple(assumed),
            reconstructed=_is_reconstructed(stored) if like.is_correlation else None,
        )


def _weights_in_a_mean(axis: str, lower: np.ndarray, upper: np.ndarray, modes: np.ndarray | None) -> np.ndarray:
    """By which bins make a wider one."""
    if axis == ANGULAR_AXIS:
        return upper - lower
    return upper**3 - lower**3 if axis == "s" or modes is None else modes


def require_one_axis(first: Side, name: str, axis: str | None) -> None:
    """`axis` is the other's, if that is known."""
    ours = first.observable.axis
    if axis != ours and {axis, ours} <= set(_STATISTICS):
        remedy = "set covariance.s_edges" if axis == "s" else "leave out covariance.s_edges"
        if ANGULAR_AXIS in (axis, ours):
            raise InputError(
                f"{first.name} is of {_STATISTICS[ours]}, and {name} is of {_STATISTICS[str(axis)]}: check both"
            )
        if TRIANGLE in (axis, ours):
            remedy = "set bins.triangles" if axis == TRIANGLE else "keep the rows of P too"
        raise InputError(
            f"{first.name} is of {_STATISTICS[ours]}, and {name} is of {_STATISTICS[str(axis)]}. Neither's bins are "
            f"means of the other's, so they cannot be compared: {remedy}, and run `pcov fit`"
        )


def _is_reconstructed(stored: StoredMatrix) -> bool | None:
    if (stated := stored.conventions.get("reconstructed")) is not None:
        return stated in (True, "True", "yes")
    return reconstruction_in(" ".join([Path(stored.name).name, *stored.labels[: len(stored.labels) == 1]]))


def _named(pairs: Sequence[Sequence[str]]) -> np.ndarray:
    return np.array([" x ".join(sorted(pair)) for pair in pairs])


def _spectra(stored: StoredMatrix, like: Side, assumed: list[str]) -> np.ndarray:
    """Of each row, by name. Spectra that have none, or that the user chose, may be the other side's in turn."""
    own, pair, size = list(dict.fromkeys(like.spectrum.tolist())), stored.rows.pair, len(stored.matrix)
    labels = spectrum_labels(stored)
    if stored.is_rascalcs and like.result and (in_order := in_rascalcs_order(like.result.pairs)):
        own = _named(in_order).tolist()
    if pair is None or len(pair) != size:
        pair, labels = np.arange(size) * len(own) // size, []
    pair = pair.astype(int)
    held = list(dict.fromkeys(pair.tolist()))
    names = _names_among(stored, like) if len(labels) > max(held) else []
    if names:
        distinct = {names[place] for place in held}
        if len(distinct) == len(held) and (len(held) == len(own) == 1 or distinct & set(own)):
            return np.array(names)[pair]
    if names and not (stored.is_chosen and len(held) == len(own)):
        ours = f"the pairs {', '.join(own)}" if len(own) > 1 else "one spectrum"
        raise InputError(
            f"{like.name} has {ours}, and {stored.name} holds {', '.join(labels[place] for place in held)}: choose one "
            "with --observable, or several with commas in the first's order; and as many of the first with --pair"
        )
    if len(held) != len(own):
        raise InputError(
            f"the rows cannot be matched: {stored.name} has {len(held)} spectra with no names, and "
            f"{like.name} has {len(own)}. Choose as many of each, with --pair or {_TAKE}"
        )
    if len(own) > 1:
        assumed.append(
            f"{stored.name} does not name its spectra as {like.name} does. They are taken to be {', '.join(own)}: if "
            "they are in another order, give that with --pair."
        )
    return np.array(own)[[held.index(place) for place in pair]]


def _names_among(stored: StoredMatrix, like: Side) -> list[str]:
    """Of each of the file's spectra: its fields, or those of the other side's pair that it is called after."""
    ours = like.result.pairs if like.result else ()
    names = []
    for label, pair in zip(spectrum_labels(stored), stored.pairs, strict=True):
        fields = pair or next((each for each in ours if is_label_of(label, each)), [label])
        names.append(str(_named([fields])[0]))
    return names


def _require_each_once(
    stored: StoredMatrix, like: Side, spectrum: np.ndarray, ell: np.ndarray, lower: np.ndarray
) -> None:
    seen = set()
    for place, row in enumerate(zip(spectrum.tolist(), ell.tolist(), lower.tolist(), strict=True)):
        if row in seen:
            raise InputError(
                f"{stored.name} has {name_of(like.observable, row[1], stored.rows.wedges)} in one bin twice, so it "
                f"holds several spectra, of which the first has {place} rows. Choose one with {_TAKE}, such as "
                f"0:{place}, and describe only that"
            )
        seen.add(row)


def _mean_spectrum(
    stored: StoredMatrix, words: Wording, spectrum: np.ndarray, ell: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    rows, size = stored.rows, len(ell)
    power = flat_power(rows.power, size, bins=int(np.sum((ell == ell[0]) & (spectrum == spectrum[0]))))
    if power is None and rows.poles and (len(set(spectrum)) == 1 or rows.pair is not None):
        power = np.full(size, np.nan)
        for each, pole in rows.poles.items():
            if len(pole) in (size, np.count_nonzero(ell == each)):
                power[ell == each] = pole[ell == each] if len(pole) == size else pole
    if power is not None and power.shape == (size,) and not np.isnan(power).all():
        return power if np.nan_to_num(power).any() else None
    if rows.has_spectrum:
        notes.append(
            f"The mean {words.mean} of {stored.name} is not compared, as its shape does not show which value is of "
            f"which of the {size} rows. Give one for each row, as `{words.mean_columns.partition(',')[0]}`."
        )
    elif rows.unread:
        notes.append(
            f"The columns of {stored.name}'s rows that are not used: {', '.join(rows.unread)}. If any is its mean "
            f"{words.mean}, name it {words.mean_columns}."
        )
    return None


def _as_in(like: Side, stored: StoredMatrix) -> tuple[np.ndarray, ...]:
    own = np.arange(len(like.ell))
    if stored.rows.ell is not None:
        blocks = product(dict.fromkeys(like.spectrum), dict.fromkeys(stored.rows.ell.tolist()))
        own = np.concatenate([own[(like.spectrum == spectrum) & (like.ell == ell)] for spectrum, ell in blocks])
    other_wedges = stored.rows.wedges is not None and not np.array_equal(stored.rows.wedges, like.wedges)  # type: ignore[arg-type]
    if len(own) != len(stored.matrix) or other_wedges:
        raise InputError(
            f"the rows cannot be matched: {stored.name} has {len(stored.matrix)} and does not say what they are, and "
            f"{like.name} has {len(own)}. Either {like.words.give_rows}; or choose its rows with {_TAKE}"
        )
    return like.spectrum[own], like.ell[own], like.lower[own], like.upper[own]


def _for_each_row(stored: StoredMatrix, like: Side, values: np.ndarray) -> np.ndarray:
    size = len(stored.matrix)
    if not len(values) or size % len(values):
        spare = size % len(values) if 0 < len(values) < size else 0
        raise InputError(
            f"the rows cannot be matched: {stored.name} has {size}, which is no multiple of its {len(values)} bins. "
            f"Check them, and {like.words.give_rows}"
            + f". If {spare} rows are of something else, leave them out with {_TAKE}, as 0:{size - spare} does the last"
            * bool(spare)
        )
    return np.tile(values.astype(float), size // len(values))


def _multipoles(stored: StoredMatrix, along: np.ndarray, spectra: int, like: Side, assumed: list[str]) -> np.ndarray:
    """Unless each row has its own, a new one starts wherever k falls back."""
    given, block = stored.rows.ell, np.append(0, np.cumsum(np.diff(_for_each_row(stored, like, along)) <= 0))
    if given is not None and len(given) == len(block):
        return given.astype(int)
    block %= -(-(block[-1] + 1) // spectra)
    if given is None and like.wedges is not None:
        raise InputError(
            f"{stored.name} does not say whether it has multipoles or wedges: give --multipoles or --wedges (in "
            "Python, `ells` or `wedges`)"
        )
    if given is None and block[-1] < len(MULTIPOLES):
        given = np.array(MULTIPOLES[: block[-1] + 1])
        if len(given) > 1 or set(like.ell) != {0}:
            order = ", then ".join(map(like.name_of, given))
            or_wedges = " If they are wedges, give --wedges." * (like.is_correlation and len(given) > 1)
            assumed.append(f"{stored.name} does not name its multipoles. They are taken to be {order}.{or_wedges}")
    if given is None or len(given) != block[-1] + 1:
        raise InputError(
            f"the rows cannot be matched: those of {stored.name} run through {like.observable.axis} "
            f"{block[-1] + 1} times. Name that many multipoles with --multipoles (in Python, `ells`). If it holds "
            f"several spectra, choose one with {_TAKE}"
        )
    return given.astype(int)[block]


def _bins(stored: StoredMatrix, like: Side, assumed: list[str]) -> tuple[np.ndarray, np.ndarray]:
    rows: RowLabels = stored.rows
    if rows.lower is not None and rows.upper is not None:
        return _for_each_row(stored, like, rows.lower), _for_each_row(stored, like, rows.upper)
    if rows.k is None:
        raise InputError(f"{stored.name} gives only the lower edges of its bins: {like.words.give_rows}")
    k = _for_each_row(stored, like, rows.k)
    lower, upper = np.unique([like.lower, like.upper], axis=1)
    if like.is_correlation:
        return separation_bins(stored.name, k, np.union1d(lower, upper), assumed)
    place = np.minimum(np.searchsorted(upper, k), len(upper) - 1)
    inside = (lower[place] < k) & (k < upper[place])
    centred = np.abs(k - (lower + upper)[place] / 2) < _NEAR_ITS_K * (upper - lower)[place]
    steps = np.diff(place[inside])[np.diff(k[inside]) > 0]
    if len(steps) and (steps == 1).all() and centred[inside & (place > 0)].all():
        return np.where(inside, lower[place], np.nan), np.where(inside, upper[place], np.nan)
    return _even_bins(stored.name, k, like.words, assumed)


def _even_bins(name: str, k: np.ndarray, words: Wording, assumed: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A bin's mean k is above its middle, but hardly so in the last bins."""
    longest = max(np.split(k, np.flatnonzero(np.diff(k) <= 0) + 1), key=len)
    if len(longest) > 2 and np.isfinite(longest).all():
        width = float(f"{np.median(np.diff(longest)[len(longest) // 2 - 1 :]):.2g}")
        start = width / 2 * np.round((longest[-1] - width / 2) / (width / 2))
        lower = start + width * np.floor((k - start) / width)
        is_even = (
            np.allclose(np.diff(lower)[np.diff(k) > 0], width) and abs(longest[-1] - start - width / 2) < width / 8
        )
        if is_even:
            assumed.append(
                f"{name} gives no edges. Its bins are taken to be {width:g} h/Mpc wide, from {abs(lower.min()):.4g}."
            )
            return lower, lower + width
    raise InputError(
        f"the rows cannot be matched: {name} has k, but no edges, and its bins are not even: {words.give_rows}"
    )
