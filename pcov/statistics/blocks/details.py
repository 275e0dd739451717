"""What a result of several blocks holds beside its rows and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcov.briefly import briefly
from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, Pair, Rows
from pcov.core.stored import covariance_layout
from pcov.layout import Layout, Several, in_unit
from pcov.statistics.correlation.seen import correlation_window
from pcov.statistics.power.stored import ONE_SPECTRUM
from pcov.window.seeing.matrix import NoWindowError, WindowMatrix, window_matrix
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
        """[row]: whether each is one of its own. An export may name the pair in the other order."""
        return (rows.statistic == self.statistic) & (np.sort(rows.fields) == sorted(self.pair)).all(axis=1)

    @property
    def cut_to_it(self) -> str:
        """As a user would type that."""
        pairs = f", pairs=[{self.pair!r}]" * (self.pair[0] != UNNAMED)
        return f"cov.cut(statistic={self.statistic!r}{pairs})"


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

    @property
    def reconstructed(self) -> bool | None:
        """None if only some of the blocks are."""
        first, *others = {each.reconstructed for each in self.blocks}
        return None if others else first

    @property
    def power_scale(self) -> float:
        """I₂₂/A. On the sky each spectrum has its own, and a result keeps only those of the auto spectra."""
        pairs = [each.pair for each in self.blocks if each.statistic == "power"]
        if not pairs or not any(each.caps for each in self.fields.values()):
            return 1.0
        return self.fields[pairs[0][0]].power_scale if len(set(np.ravel(pairs))) == 1 else np.nan

    def required_views(self) -> tuple[View, ...]:
        """Those of one pair, whose overlap is the same for either statistic."""
        first = self.blocks[0]
        if len({each.pair for each in self.blocks}) > 1:
            raise NoWindowError(f"each pair has a window of its own: choose one first, as with {first.cut_to_it}")
        if not first.views:
            raise NoWindowError(
                "this result has no window, as an earlier version of pcov measured its surveys: run "
                "`pcov run --upgrade` on its configuration"
            )
        return first.views

    def window_matrix(self, rows: Rows, k_edges: Any, ells: Sequence[int]) -> WindowMatrix:
        block, *others = self.blocks
        if others:
            raise NoWindowError(
                f"each statistic of each pair has a window matrix of its own: choose one first, as with "
                f"{block.cut_to_it}. `cov.window_matrices` has them all, and `cov.convolve` serves all the rows at once"
            )
        if block.statistic == "correlation":
            return correlation_window(self.required_views(), rows, k_edges, ells)
        return window_matrix(self.required_views(), rows.edges[:, 0], rows.ell, k_edges, ells)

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
