"""The bins of a correlation function whose table has s, but no edges."""

import numpy as np

from pcov.errors import InputError
from pcov.formats.measured.even_bins import even_edges

_SAME = 0.02  # of a bin's width
_NEAR = 0.15  # tables of BOSS have labels that are a tenth of a bin from its middle
_ROUND = 0.5  # Mpc/h: edges are multiples of it


def separation_bins(
    name: str, s: np.ndarray, other_edges: np.ndarray, assumed: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lower and upper edge. They are the other side's if they nearly can be, and a note says which."""
    longest = max(np.split(s, np.flatnonzero(np.diff(s) <= 0) + 1), key=len)
    edges = _even(longest) if len(longest) > 1 and np.isfinite(s).all() else None
    if edges is not None:
        width = edges[1] - edges[0]
        shift = (other_edges[0] - edges[0] + width / 2) % width - width / 2
        shift = shift if abs(shift) < _NEAR * width and np.allclose(np.diff(other_edges), width) else 0.0
        said = f"{name} gives no edges. Its bins are taken to be {width:g} Mpc/h wide, from {edges[0] + shift:g}"
        off = f", as the first's are, though its s would put them {abs(shift):.2g} {'higher' if shift < 0 else 'lower'}"
        assumed.append(f"{said}{off * bool(abs(shift) > _SAME * width)}. If they are not, give --s-edges.")
        lower = edges[0] + shift + width * np.floor((s - edges[0]) / width)
        return lower, lower + width

    place = np.searchsorted(other_edges, s).clip(1, len(other_edges) - 1)
    lower, upper = other_edges[place - 1], other_edges[place]
    if not (_is_in_middle(s, lower, upper, _NEAR) and (np.diff(place)[np.diff(s) > 0] == 1).all()):
        raise InputError(
            f"the rows cannot be matched: {name} has s, but no edges, and its bins are not even: give them with "
            "--s-edges (in Python, `s_edges`), or as the columns `lower` and `upper` of --rows"
        )
    assumed.append(f"{name} gives no edges. Its bins are taken to be the first's, in which its s lie.")
    return lower, upper


def _even(s: np.ndarray) -> np.ndarray | None:
    """Round edges are tried first, since the mean s of their pairs rises almost as evenly as their middles."""
    width = _ROUND * np.round((s[-1] - s[len(s) // 2 - 1]) / (len(s) - len(s) // 2) / _ROUND)
    edges = _ROUND * np.round((s[-1] + width / 2) / _ROUND) - width * np.arange(len(s), -1, -1)
    return edges if width > 0 and edges[0] >= 0 and _is_in_middle(s, edges[:-1], edges[1:], _SAME) else even_edges(s)


def _is_in_middle(s: np.ndarray, lower: np.ndarray, upper: np.ndarray, slack: float) -> bool:
    """Pairs lie about as the shell's volume does, or below that where they are clustered."""
    middle, mean = (lower + upper) / 2, 0.75 * (upper**4 - lower**4) / (upper**3 - lower**3)
    return bool((np.abs(s - s.clip(middle, mean)) < slack * (upper - lower)).all())
