"""Pair counts in a measurement, and in its file."""

from dataclasses import replace

import numpy as np

from pcov.layout import Layout, in_unit
from pcov.pairs.counts import S_STEP, PairCounts

PAIR_COUNTS = Layout(
    PairCounts,
    in_unit("1", "galaxies weight_of_pairs unclustered randoms is_exact"),
    derived=lambda counts: {
        "s_edges": (S_STEP * np.arange(counts.galaxies.shape[0] + 1), "Mpc/h"),
        "mu_edges": (np.linspace(0, 1, counts.galaxies.shape[1] + 1), "1"),
    },
)


def compact(counts: PairCounts) -> PairCounts:
    """A fit holds those of every mock. Single precision halves them, and moves ξ by about 1e-7."""
    arrays = {name: each.astype(np.float32) for name, each in vars(counts).items() if isinstance(each, np.ndarray)}
    return replace(counts, **arrays)  # type: ignore[arg-type]
