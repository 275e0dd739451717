"""The units of k and of a spectrum, wherever a heading or a column's name states them."""

import re
from typing import NamedTuple

_TEX = re.compile(r"\\(?:mathrm|rm|text|[,;! ])|[${}~]")
_PLAIN = str.maketrans({"⁻": "^-", "¹": "1", "³": "^3", "⁶": "^6", "−": "-", "_": " ", "·": " "})
_HUBBLE_RATE = re.compile(r"km\W*s\W*1?\W*mpc\S*")
_PER_LENGTH = re.compile(
    r"(?<![a-z/^\d.-])(?:[h1] ?/|inv|per) ?\(?[kmg]pc(?: ?/ ?h)?(?![a-z]| ?\)? ?\^\d)"  # h/Mpc, 1/(Mpc/h)
    r"|(?:(?<![a-z])h ?\*? ?|\()?[kmg]pc(?: ?/ ?h\))? ?\^?\(?-1(?!\d)"  # h Mpc^-1, (Mpc/h)^-1
)
_VOLUME = re.compile(
    r"(?P<number>(?<![a-z\d])\d[\d.e+-]* ?)?"  # which makes it a survey's volume, and no unit of a column
    r"(?P<unit>(?:h\^?-[36] ?\*? ?)?\(?(?:h\^?-1 ?)?(?<![1h]/)[kmg]pc(?: ?/ ?h)?\)?\^?[36](?: ?/ ?h| ?h\^?-)?)"
)
_LENGTH = re.compile(r"(?<![a-z/])(?:h\^?\(?-1\)? ?\*? ?)?[kmg]pc(?: ?/ ?h| ?h\^?-1)?(?![a-z]| ?/ ?h|\)?\^)")
_IN_MPC = {"kpc": 1e-3, "mpc": 1.0, "gpc": 1e3}


class LengthUnit(NamedTuple):
    """The length of which k's unit is the inverse, or a spectrum's the cube."""

    megaparsecs: float
    over_h: bool

    def __str__(self) -> str:
        name = {1e-3: "kpc", 1.0: "Mpc", 1e3: "Gpc"}[self.megaparsecs]
        return f"({name}/h)" if self.over_h else name


def units_in(heading: str) -> tuple[LengthUnit | None, LengthUnit | None]:
    """Those of k and of the spectrum. The last to be stated counts, since a column's name follows any remark."""
    text = _plain(heading)
    of_power = [found["unit"] for found in _VOLUME.finditer(text) if not found["number"]]
    return _last(_PER_LENGTH.findall(text)), _last(of_power)


def length_in(heading: str) -> LengthUnit | None:
    """The unit of s."""
    return _last(_LENGTH.findall(_plain(heading)))


def _plain(heading: str) -> str:
    text = _TEX.sub("", heading).replace("**", "^").translate(_PLAIN).replace("^-^", "^-").lower()
    return _HUBBLE_RATE.sub("", re.sub(r"[ \t]+", " ", text))


def _last(units: list[str]) -> LengthUnit | None:
    if not units:
        return None
    return LengthUnit(next(size for name, size in _IN_MPC.items() if name in units[-1]), "h" in units[-1])
