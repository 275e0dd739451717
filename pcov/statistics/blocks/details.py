"""What a result of several blocks holds beside its rows and its terms."""

from dataclasses import dataclass, replace

import numpy as np

from pcov.briefly import briefly
from pcov.core.covariance import Covariance
from pcov.core.rows import Pair, Rows
from pcov.core.stored import covariance_layout
from pcov.layout import Layout, Several, in_unit
from pcov.statistics.power.stored import ONE_SPECTRUM
from pcov.window.seeing.stored import VIEW
from pcov.window.seeing.view import View


@dataclass(frozen=True, eq=False)
class BlockDetails:
    """Of one statistic of one pair of fields."""

    statistic: str
    pair: Pair
    views: tuple[View, ...] = ()  # for its window matrix: one for each cap, or for the boxes
    normalisation: float | None = None  # A, of a survey's spectrum
    shared: float = 0.0  # the shot noise that two fields share, over the geometric mean of their own
    reconstructed: bool = False  # either field is
    mean_from: str = ""  # for a correlation function: "pairs", or the "mesh" with the close pairs

    __repr__ = briefly

    def has(self, rows: Rows) -> np.ndarray:
        """[row]: whether each is one of its own."""
        return (rows.statistic == self.statistic) & (rows.fields == self.pair).all(axis=1)


@dataclass(frozen=True, eq=False)
class BlocksDetails:
    """Each is an attribute of the `Covariance` too."""

    fields: dict[str, Covariance]  # the result for each field's own spectrum, in the hard bins
    blocks: tuple[BlockDetails, ...]
    family: np.ndarray  # [row]: rows share it if their Gaussian term is sound by itself, as those of one block are
    window_variance: np.ndarray  # [row]: σ_W²
    independence: float  # the least Gaussian variance of any combination of one spectrum's bins, over that unmixed
    local_mean: bool
    randoms_per_galaxy: float | None = None  # of the correlation functions, if the user gave it

    __repr__ = briefly

    def cut(self, kept: np.ndarray, rows: Rows) -> "BlocksDetails":
        """`kept` are the places of those `rows`."""
        blocks = tuple(each for each in self.blocks if each.has(rows).any())
        return replace(self, blocks=blocks, family=self.family[kept], window_variance=self.window_variance[kept])


_BLOCK = Layout(
    BlockDetails,
    in_unit("1", "shared reconstructed") | {"normalisation": "(h/Mpc)^3"},
    attributes=("statistic", "mean_from"),
    json=("pair",),
    groups={"views": Several(VIEW)},
    types={"pair": tuple},
)
DETAILS = Layout(
    BlocksDetails,
    in_unit("1", "family window_variance independence local_mean randoms_per_galaxy"),
    groups={"fields": Several(covariance_layout(ONE_SPECTRUM), is_dictionary=True), "blocks": Several(_BLOCK)},
)
