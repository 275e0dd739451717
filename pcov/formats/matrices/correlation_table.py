"""A published table of ξ(s), as the labels of a matrix's rows. Such headings are often in words."""

import re
from dataclasses import replace

import numpy as np

from pcov.formats.matrices.heading_units import length_in
from pcov.formats.matrices.row_labels import BY_WORD, RowLabels

_OF_XI = re.compile(r"(?<![a-z])xi[_(\d]|ξ|correlation function|\b2pcf\b", re.IGNORECASE)
_OF_POWER = re.compile(r"power spectr|\bp(?:_?\w{1,3})?\(k\)", re.IGNORECASE)
_NO_NAME = re.compile(r"^\W*(?:columns?(?: are)?:?)?|/?[(\[][^)\]]*[)\]]", re.IGNORECASE)  # a preamble, and units
_TWO_WORDS = re.compile(r"\b(sigma|err|error|std|bin)\s+", re.IGNORECASE)
_WEDGE = re.compile(r"xi_?(\d+)w\W*(\d+)")  # xi_3w,1 is the first of three, across the line of sight
_ERROR = re.compile(r"sigma|err|std")
_CENTRE = re.compile(r"bin_cent(?:er|re)")
_AFTER = re.compile(r"post[-_ ]?recon|rec(?:sym|iso)|correlation2?recon", re.IGNORECASE)
_BEFORE = re.compile(r"pre[-_ ]?recon", re.IGNORECASE)


def reconstruction_in(text: str) -> bool | None:
    """Whether a heading or a name says that ξ is from after it, if it says either."""
    is_after, is_before = (bool(pattern.search(text)) for pattern in (_AFTER, _BEFORE))
    return None if is_after == is_before else is_after


def axis_in(heading: str) -> str | None:
    """Of the statistic that it speaks of, if there is just one."""
    of_xi, of_power = (bool(pattern.search(heading)) for pattern in (_OF_XI, _OF_POWER))
    return None if of_xi == of_power else "s" if of_xi else "k"


def correlation_rows(table: np.ndarray, above: list[str], named: RowLabels | None) -> RowLabels:
    """`named` is what its columns' names gave as they stand. Without any, the first column is s."""
    heading = "\n".join(above)
    unnamed = (f"{table.shape[1] - 1} without a name",) * (table.shape[1] > 1)
    in_words = (_by_words(table, line) for line in reversed(above))
    if named is None or not named.has_spectrum:
        named = next(filter(None, in_words), named or RowLabels(k=table[:, 0], unread=unnamed))
    words = {word for word in BY_WORD if re.search(rf"\b{word}\w*pole", heading, re.IGNORECASE)}
    if len(words) == 1 and named.ell is None and named.power is not None and (np.diff(table[:, 0]) > 0).all():
        named = replace(named, power=None, poles={BY_WORD[words.pop()]: named.power})
    unread = tuple(name for name in named.unread if not _ERROR.match(name.lower()))
    return replace(named, axis="s", k_unit=length_in(heading), power_unit=None, unread=unread)


def _by_words(table: np.ndarray, line: str) -> RowLabels | None:
    names = _CENTRE.sub("s", _TWO_WORDS.sub(r"\1_", _NO_NAME.sub(" ", line)).lower()).split()
    if len(names) != table.shape[1]:
        return None
    columns = dict(zip(names, table.T, strict=True))
    wedges = {(int(found[1]), int(found[2])): name for name in names if (found := _WEDGE.fullmatch(name))}
    is_whole = bool(wedges) and list(wedges) == [(len(wedges), place + 1) for place in range(len(wedges))]
    means = {-place: columns.pop(name) for (_, place), name in wedges.items() if is_whole}
    labels = RowLabels.named(columns)
    if labels.along is None:
        return None
    equal = RowLabels.of_wedges(np.linspace(0, 1, len(means) + 1))
    return replace(labels.updated(equal), poles=means) if means else labels
