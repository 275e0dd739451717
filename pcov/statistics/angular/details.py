"""What a result for maps holds beside its rows and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcov.arguments import numbers
from pcov.briefly import briefly
from pcov.core.rows import Rows
from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.layout import Layout, in_unit
from pcov.sources.maps.measurement import MapLabels, SkySetup
from pcov.sources.maps.stored import MAP_LABELS, SKY_SETUP, SPECTRUM_UNIT
from pcov.window.seeing.matrix import NoWindowError, WindowMatrix
from pcov.window.seeing.model import Model


@dataclass(frozen=True, eq=False)
class BandpowerWindows(WindowMatrix):
    """The model has every ℓ from 0 of the pair's first component, then of the next, in NaMaster's order."""

    __repr__ = briefly

    @property
    def ell(self) -> np.ndarray:
        return self.k

    def applied_to(self, model: Model, of: str = "k") -> np.ndarray:
        """A model that gives one spectrum has no B modes."""
        wanted = len(self.ells), len(self.ell)
        values = numbers("the model", model(self.ell.copy()) if callable(model) else model).astype(float)
        if values.shape not in (wanted, wanted[1:]) or not np.isfinite(values).all():
            raise SettingsError(
                f"the model gives the shape {values.shape}: it must be finite at each ell from 0 to {wanted[1] - 1}, "
                f"as one spectrum or as {wanted}"
            )
        return self.value[:, : values.size] @ values.ravel() + self.offset


@dataclass(frozen=True, eq=False)
class AngularDetails:
    """Each is an attribute of the `Covariance` too."""

    setup: SkySetup
    labels: tuple[MapLabels, ...]
    component: np.ndarray  # [row]: 0 where there is no B mode
    bandpower_windows: np.ndarray  # [row, component, ℓ]
    decoupled_noise: np.ndarray  # [row]: that of the noise which the user stated
    sky_bandpowers: np.ndarray  # [sky, row]
    keeps_mean: np.ndarray  # [field]
    sky_fraction: np.ndarray  # [field]: ⟨w²⟩²/⟨w⁴⟩
    soft_ell: int
    soft_modes: float
    long_ell: int
    gaussian_level: float  # γ
    # Of the first sky, as [field, real harmonic]: the masked map, its local power over its mean, and its w².
    long_waves: np.ndarray
    local_power: np.ndarray
    coverage: np.ndarray

    __repr__ = briefly
    window = None  # no survey's

    def window_matrix(self, rows: Rows, k_edges: Any, ells: Sequence[int]) -> BandpowerWindows:
        if k_edges is not None or ells is not MULTIPOLES:
            raise SettingsError("bandpower windows have a column for every ell: leave out k_edges and ells")
        if len(rows.sections) > 1:
            raise NoWindowError(
                f"each pair of maps has its own windows: choose one first, as with cov.cut(pairs=[{rows.pairs[0]!r}]). "
                "`cov.window_matrices` has them all, and `cov.convolve` serves all the rows at once"
            )
        components = int(np.prod([1 + self.setup.spins[self.setup.names.index(name)] // 2 for name in rows.fields[0]]))
        value, ell = self.bandpower_windows[:, :components].reshape(len(rows), -1), np.arange(self.setup.ell_max + 1.0)
        offset = self.decoupled_noise - rows.shot_noise
        return BandpowerWindows(value.copy(), ell, np.append(ell, len(ell)) - 0.5, tuple(range(components)), offset)

    def cut(self, kept: np.ndarray, rows: Rows) -> "AngularDetails":
        of_rows = {name: getattr(self, name)[kept] for name in ("component", "bandpower_windows", "decoupled_noise")}
        return replace(self, sky_bandpowers=self.sky_bandpowers[:, kept], **of_rows)


DETAILS = Layout(
    AngularDetails,
    in_unit("1", "component bandpower_windows keeps_mean sky_fraction soft_ell soft_modes long_ell gaussian_level")
    | in_unit("1", "long_waves local_power coverage")
    | in_unit(SPECTRUM_UNIT, "decoupled_noise sky_bandpowers"),
    groups={"setup": SKY_SETUP, "labels": MAP_LABELS},
)
