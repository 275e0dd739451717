"""A row's name as a reader would write it. Nothing here loads matplotlib."""

import re

from pcov.core.rows import Rows

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def in_symbols(name: str) -> str:
    """ξ₂ for xi2, and ξ(0 < |μ| < 0.5) for that wedge."""
    if re.fullmatch(r"C\([0EB]{2}\)", name):
        return name
    name = re.sub(r"^xi(?![a-z])", "ξ", name)
    if wedge := re.fullmatch(r"(.*)\(([.0-9]+)-([.0-9]+)\)", name):
        return f"{wedge[1]}({wedge[2]} < |μ| < {wedge[3]})"
    return name.translate(_LOWERED)


def section_name(rows: Rows, with_multipole: bool = False) -> str:
    """That of the first row, such as ξ of LRG × ELG."""
    name = in_symbols(rows.name[0] if with_multipole else rows.observable.symbol)
    return f"{name} of {' × '.join(rows.pairs[0])}" if rows.pairs else name


def axis_label(axis: str, unit: str, prime: str = "") -> str:
    return axis.replace("ell", "ℓ") + prime + f"  [{unit}]" * (unit not in ("", "1"))
