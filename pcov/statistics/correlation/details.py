"""What a result for the correlation function holds beside its rows and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcov.briefly import briefly
from pcov.core.covariance import Covariance
from pcov.core.rows import Rows
from pcov.core.stored import covariance_layout
from pcov.direction import RADIAL
from pcov.layout import Layout, Several, in_unit
from pcov.statistics.correlation.seen import correlation_window
from pcov.statistics.power.stored import ONE_SPECTRUM
from pcov.window.seeing.matrix import WindowMatrix
from pcov.window.seeing.stored import VIEW
from pcov.window.seeing.view import View

_SHARED = ("bias", "bias_error", "growth_rate", "growth_rate_error", "caps", "setup", "window", "window_variance")


@dataclass(frozen=True, eq=False)
class CorrelationDetails:
    """Each is an attribute of the `Covariance` too."""

    power: Covariance  # that of P in the hard bins, from the same fit
    estimator: str  # "landy-szalay", or in a periodic box "natural"
    mean_from: str  # "pairs", or the "mesh" with the close pairs
    local_mean: bool
    views: tuple[View, ...]  # for the window matrix
    reconstructed: bool = False
    randoms_per_galaxy: float | None = None  # None if they add no noise of their own

    __repr__ = briefly

    def __getattr__(self, name: str) -> Any:
        if name in _SHARED:
            return getattr(self.power, name)
        raise AttributeError(name)

    @property
    def conventions(self) -> dict[str, str | float]:
        line_of_sight = self.power.conventions.get("line_of_sight")
        known = {
            "estimator": self.estimator,
            "line_of_sight": "midpoint" if line_of_sight == RADIAL else line_of_sight,
            "mean_density": "local" if self.local_mean else "global",
            "reconstructed": "yes" if self.reconstructed else None,
            "randoms_per_galaxy": self.randoms_per_galaxy,
        }
        return {key: value for key, value in known.items() if value is not None}

    def required_views(self) -> tuple[View, ...]:
        return self.views

    def window_matrix(self, rows: Rows, k_edges: Any, ells: Sequence[int]) -> WindowMatrix:
        return correlation_window(self.views, rows, k_edges, ells)

    def cut(self, kept: np.ndarray, rows: Rows) -> "CorrelationDetails":
        return self


DETAILS = Layout(
    CorrelationDetails,
    in_unit("1", "local_mean reconstructed randoms_per_galaxy"),
    attributes=("estimator", "mean_from"),
    groups={"power": covariance_layout(ONE_SPECTRUM), "views": Several(VIEW)},
)
