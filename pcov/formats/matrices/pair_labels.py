"""How other programs' files name a pair of fields."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any


def plain_fields(pairs: Sequence[Sequence[str]]) -> dict[str, str]:
    """The fields' names in letters and digits, as other programs need them."""
    plain = {name: re.sub(r"[^A-Za-z0-9]", "", name) for pair in pairs for name in pair}
    distinct = all(plain.values()) and len(set(plain.values())) == len(plain)
    return plain if distinct else {name: f"field{index}{each}" for index, (name, each) in enumerate(plain.items())}


def exported_pairs(stated: Mapping[str, Any]) -> dict[tuple[str, ...], tuple[str, ...]]:
    """The pairs that an export lists, by their plain names. Another program may since have cut some from its rows."""
    pairs = json.loads(stated.get("pairs", "[]"))
    plain = plain_fields(pairs)
    return {tuple(plain[name] for name in pair): tuple(pair) for pair in pairs}


def pairs_in(text: str) -> list[list[str]]:
    """Those that the heading of pcov's text lists."""
    listed = re.search(r"^# pairs: (.*)", text, re.MULTILINE)
    return json.loads(listed[1]) if listed else []


def is_label_of(label: str, pair: Sequence[str]) -> bool:
    """As LRGxELG and ELGxLRG are of that pair, and LRG is of LRG with itself."""
    if not pair:
        return False
    plain = list(map(plain_fields([pair]).get, pair))
    spellings = [f"{a}x{b}" for a, b in (pair, pair[::-1], plain, plain[::-1])]
    return label in spellings or label == pair[0] == pair[1]
