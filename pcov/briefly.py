"""A record's repr: a few lines, however large its arrays are."""

import dataclasses
import textwrap
from typing import Any

import numpy as np

_WIDTH, _MOST_LINES, _MOST_ITEMS = 100, 5, 4


def briefly(record: Any) -> str:
    """Use as `__repr__ = briefly`. Fields that are None or empty, or that have `repr=False`, are left out."""
    values = {each.name: getattr(record, each.name) for each in dataclasses.fields(record) if each.repr}
    shown = [f"{name}={_short(value)}" for name, value in values.items() if not _is_empty(value)]
    text = f"{type(record).__name__}({', '.join(shown)})"
    return textwrap.fill(text, _WIDTH, max_lines=_MOST_LINES, placeholder=" ...)", subsequent_indent="    ")


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | tuple | list | dict) and not value)


def _short(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, str | int | np.generic):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if hasattr(value, "shape"):
        return f"array[{'x'.join(map(str, value.shape))}]"
    if isinstance(value, tuple | list | dict):
        items = [_short(each) for each in list(value)[:_MOST_ITEMS]]
        return f"({', '.join(items)}{', ...' * (len(value) > _MOST_ITEMS)})"
    return f"<{type(value).__name__}>"
