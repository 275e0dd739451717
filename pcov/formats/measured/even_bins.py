"""The edges of bins of which a file gives only the middles."""

import numpy as np

_EVEN = 1e-3  # of a bin's width: how far middles of few digits may be from even steps


def even_edges(middles: np.ndarray) -> np.ndarray | None:
    """None, unless they rise in even steps."""
    width = (middles[-1] - middles[0]) / max(len(middles) - 1, 1)
    edges = middles[0] + width * (np.arange(len(middles) + 1) - 0.5)
    is_even = width > 0 and np.allclose(edges[:-1] + width / 2, middles, rtol=0, atol=_EVEN * width)
    return edges.round(12) if is_even else None
