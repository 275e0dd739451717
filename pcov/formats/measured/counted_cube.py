"""The side of a cubic box, from the modes that a spectrum counts in its bins. jax-power does not store it."""

import numpy as np

_REACH = 40  # in fundamental modes: bins beyond it are not looked at
_FEWEST_BINS = 3
_ENOUGH_MODES = 10_000  # later bins may lie past a small mesh's Nyquist frequency, and lack modes
_ROUNDING = 2e-5  # of single precision, summed over a bin's modes


def side_of_cube(k_edges: np.ndarray, k: np.ndarray, modes: np.ndarray) -> float | None:
    """None, unless a cube has exactly these modes between these edges, with these mean wavenumbers.

    Order the wavevectors 2 pi n / L by their length. The bins then hold successive runs of them, and all that is
    unknown is how many come before the first bin. That number gives L, through the mean k.
    """
    filled = np.flatnonzero(modes)
    filled = filled[: max(_FEWEST_BINS, np.count_nonzero(np.cumsum(modes[filled]) <= _ENOUGH_MODES))]
    if len(filled) < _FEWEST_BINS or (modes % 1).any():
        return None
    squares = np.arange(-_REACH, _REACH + 1) ** 2
    lengths = np.sqrt(np.sort(squares[:, None, None] + squares[:, None] + squares, axis=None))
    lengths = lengths[lengths <= _REACH]
    summed = np.concatenate([[0], np.cumsum(lengths)])

    total = int(modes[filled].sum())
    start = np.arange(len(lengths) - total)  # each candidate for the number of modes before the bin
    fundamental = modes[filled] @ k[filled] / (summed[start + total] - summed[start])
    for place in filled:
        end, lower, upper = start + int(modes[place]), k_edges[place], k_edges[place + 1]
        mean_k = fundamental * (summed[end] - summed[start]) / modes[place]
        before, first, last, after = fundamental * lengths[[start - 1, start, end - 1, end]]
        fits = np.isclose(mean_k, k[place], rtol=_ROUNDING, atol=0)
        fits &= (first >= lower * (1 - _ROUNDING)) & (last <= upper * (1 + _ROUNDING))
        fits &= ((start == 0) | (before <= lower * (1 + _ROUNDING))) & (after >= upper * (1 - _ROUNDING))
        start, fundamental = end[fits], fundamental[fits]
    return float(f"{2 * np.pi / np.median(fundamental):.6g}") if len(fundamental) else None
