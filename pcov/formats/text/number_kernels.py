"""The quick way through lines of ordinary numbers. Any line that it doubts is left to the rules of `cells`.

`numpy.loadtxt` takes over three times as long. Each line is followed by its line end, which stops every loop.
"""

import numpy as np

from pcov.jit import compiled

_TAB, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _ZERO, _E, _D = b'\t "#+-0ed'
_LOWER_CASE = 32
_POWERS = np.array([float(f"1e{power}") for power in range(290)])


@compiled(inline=True)
def _at(codes: np.ndarray, index: int) -> int:
    return np.int64(codes[np.uint64(index)])  # type: ignore[return-value]


@compiled
def first_kinds(codes: np.ndarray, starts: np.ndarray, kinds: np.ndarray, found: np.ndarray) -> None:
    """The first of each line's characters whose kind is not 0."""
    for line in range(len(starts)):
        i = starts[line]
        while kinds[codes[i]] == 0:
            i += 1
        found[line] = kinds[codes[i]]


@compiled(inline=True)
def _number(codes: np.ndarray, i: int, mark: int) -> tuple[float, int]:
    """The value, or NaN, and where it ends. Past 15 digits the last bit may differ from Python's."""
    sign = -1.0 if _at(codes, i) == _MINUS else 1.0
    i += _at(codes, i) == _MINUS or _at(codes, i) == _PLUS
    first, digits, exponent = i, 0, 0
    while 0 <= _at(codes, i) - _ZERO <= 9 and digits < 10**17:
        digits, i = 10 * digits + _at(codes, i) - _ZERO, i + 1
    if _at(codes, i) == mark:
        first, i = first + 1, i + 1
        while 0 <= _at(codes, i) - _ZERO <= 9:
            if digits < 10**17:
                digits, exponent = 10 * digits + _at(codes, i) - _ZERO, exponent - 1
            i += 1
    good = i > first
    if _at(codes, i) | _LOWER_CASE == _E or _at(codes, i) | _LOWER_CASE == _D:
        falling = _at(codes, i + 1) == _MINUS
        i += 1 + (falling or _at(codes, i + 1) == _PLUS)
        first, power = i, 0
        while 0 <= _at(codes, i) - _ZERO <= 9 and power < 1000:
            power, i = 10 * power + _at(codes, i) - _ZERO, i + 1
        good, exponent = good and i > first, exponent + (-power if falling else power)
    if not good or abs(exponent) >= len(_POWERS):
        return np.nan, i
    return sign * (digits / _POWERS[-exponent] if exponent < 0 else digits * _POWERS[exponent]), i


@compiled
def parse(
    codes: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    separator: int,
    mark: int,
    slots: np.ndarray,
    least: int,
    values: np.ndarray,
    doubted: np.ndarray,
) -> None:
    """Cell c of each line goes to values[slots[c], line], unless its slot is −1. A line has `least` cells or more."""
    tab = _SPACE if separator == _TAB else _TAB  # which pads a cell, unless it separates them
    also = _TAB if separator == _SPACE else separator
    for line in range(len(starts)):
        i, end, cell, good = starts[line], ends[line], 0, True
        while good:
            while _at(codes, i) == _SPACE or _at(codes, i) == tab:
                i += 1
            if i >= end:
                break
            quoted = _at(codes, i) == _QUOTE
            i += quoted
            if cell >= len(slots):
                good = _at(codes, i) == separator
            elif slots[cell] >= 0:
                value, i = _number(codes, i, mark)
                values[slots[cell], line], good = value, value == value
            elif quoted:
                while i < end and _at(codes, i) != _QUOTE:
                    i += 1
            else:
                good = _at(codes, i) != _HASH
                while i < end and _at(codes, i) != separator and _at(codes, i) != also:
                    good &= _at(codes, i) < 128  # it could be a wide space
                    i += 1
            if quoted:
                good &= _at(codes, i) == _QUOTE
                i += i < end
            while separator != _SPACE and (_at(codes, i) == _SPACE or _at(codes, i) == tab):
                i += 1
            if i < end:
                good &= _at(codes, i) == separator or _at(codes, i) == also
                i += 1
            cell += 1
        doubted[line] = not good or cell < least
