"""The spectrum whose covariance is wanted: its geometry, its bins and its mean density."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pcov.errors import SettingsError
from pcov.window.mask import Mask, mask_window
from pcov.window.shapes import shaped_window
from pcov.window.window import Window


@dataclass(frozen=True, eq=False)
class Target:
    """What is None is as in the boxes."""

    geometry: str | Mask | Window = "cube"
    k_edges: Sequence[float] | None = None
    volume: float | None = None
    local_mean: bool | None = None  # by default, for catalogues alone
    mixing: bool | None = None  # of a cube's or a sphere's modes; by default, they mix
    box_volume: float | None = None  # on which its estimator makes the transforms; by default, the window's own
    pairs: Sequence[Sequence[str]] | None = None  # of several fields; by default, all

    def require_one_field(self) -> None:
        if self.pairs is not None:
            raise SettingsError(
                "covariance.pairs chooses among the spectra of several fields of a box: remove that key"
            )

    def window(self, box_volume: float, axis: int) -> Window:
        """For boxes of this volume, with this line of sight."""
        if isinstance(self.geometry, Window):
            return self.geometry
        if isinstance(self.geometry, Mask):
            return mask_window(self.geometry, axis)
        return shaped_window(self.geometry, self.volume or box_volume, self.mixing is not False)

    def on_lattice(self, window: Window) -> Window:
        """With the volume of the estimator's box settled. A window that does not mix modes has no use for one."""
        window.require_room_in(self.box_volume)
        if window.overlaps is None:
            return window
        return replace(window, box_volume=self.box_volume or window.box_volume)
