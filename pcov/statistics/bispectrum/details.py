"""What a result for P and B holds beside its rows and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcov.briefly import briefly
from pcov.core.covariance import Covariance
from pcov.core.rows import Rows
from pcov.core.stored import covariance_layout
from pcov.layout import Layout, in_unit
from pcov.statistics.power.stored import ONE_SPECTRUM
from pcov.window.seeing.matrix import NoWindowError, WindowMatrix

_SHARED = ("bias", "bias_error", "growth_rate", "growth_rate_error", "caps", "setup", "window", "shot_noise")


@dataclass(frozen=True, eq=False)
class BispectrumDetails:
    """Each is an attribute of the `Covariance` too."""

    spectrum: Covariance  # that of P alone, in one periodic box
    triangle_edges: np.ndarray  # of the legs' bins, in k_f
    soft_edge: float  # the last of the soft modes that were fitted, in k_f
    window_variance: float  # σ_W²
    local_mean: bool

    __repr__ = briefly

    def __getattr__(self, name: str) -> Any:
        if name in (*_SHARED, "subtracted_shot_noise"):
            return getattr(self.spectrum, name)
        raise AttributeError(name)

    @property
    def conventions(self) -> dict[str, str | float]:
        return self.spectrum.conventions | {"mean_density": "local" if self.local_mean else "global"}

    @property
    def triangles_unit(self) -> float:
        """That of a user's list of triangles: k_f, in h/Mpc."""
        return float(self.setup.fundamental)

    def window_matrix(self, rows: Rows, k_edges: Any, ells: Sequence[int]) -> WindowMatrix:
        if set(rows.statistic) != {"power"}:
            raise NoWindowError(
                "the bispectrum has no window matrix: take your model at each triangle's mean sides, `rows.centres`. "
                'For that of P, cut the result to the statistic "power"'
            )
        return self.spectrum.details.window_matrix(rows, k_edges, ells)

    def cut(self, kept: np.ndarray, rows: Rows) -> "BispectrumDetails":
        return self


DETAILS = Layout(
    BispectrumDetails,
    in_unit("k_f", "triangle_edges soft_edge") | in_unit("1", "window_variance local_mean"),
    groups={"spectrum": covariance_layout(ONE_SPECTRUM)},
)
