"""What is kept of one sky. The formulas are in docs/method-maps.md.

A *component* is a scalar field, or the E or the B of a spin-2 one. A *window* is a mask, a product of two, or a mask's
square times the noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import ClassVar, NamedTuple

import numpy as np

from pcov.briefly import briefly
from pcov.core.parts import Part

NONE = -1  # among the places of windows


@dataclass(frozen=True, eq=False)
class MapLabels:
    """What is said of a map beside its values. None of it changes the measuring."""

    beam: np.ndarray | None = None  # b_ℓ, from 0 to ell_max
    kind: str | None = None  # for SACC
    redshifts: np.ndarray | None = None  # [(z, n), entry], for SACC


class Component(NamedTuple):
    field: int
    letter: str  # "0", "E" or "B"


@dataclass(frozen=True)
class SkySetup:
    """How a sky was measured. Skies can be combined only if they share it, and their masks."""

    names: tuple[str, ...]
    spins: tuple[int, ...]
    nside: int
    ell_max: int
    iterations: int
    b_modes: bool = False  # whether they have local power, and so rows

    redshift = None  # a map has no one

    @cached_property
    def components(self) -> list[Component]:
        return [Component(field, letter) for field, spin in enumerate(self.spins) for letter in ("EB" if spin else "0")]

    def of_field(self, field: int) -> list[int]:
        """The places of its components."""
        return [place for place, each in enumerate(self.components) if each.field == field]

    @cached_property
    def local_components(self) -> list[int]:
        return [place for place, each in enumerate(self.components) if self.b_modes or each.letter != "B"]

    def fields_of(self, pair: tuple[int, int]) -> tuple[int, int]:
        """Of two components."""
        return self.components[pair[0]].field, self.components[pair[1]].field


@dataclass(frozen=True, eq=False)
class SkyWindows:
    """All that is kept of the masks, each of which is scaled to a largest weight of 1. A suite's skies share it."""

    spectra: np.ndarray  # W[window, window, L]
    soft: np.ndarray  # [window, LM]: their real harmonics, up to `soft_ell`
    of_mask: np.ndarray  # [field]: the place of its window w
    of_pair: np.ndarray  # [field, field]: that of w w', or NONE if the two hardly overlap
    of_noise: np.ndarray  # [field]: that of w² n, or NONE
    noise_scales: np.ndarray  # [field]: the noise power n, in the map's units squared times sr, for which that is w²
    smoothed: np.ndarray  # [field, field, LM]: the product of the two masks without their fine holes
    # These are for each window w w', and zero for the others:
    squared: np.ndarray  # [window, LM]: its square, up to twice `soft_ell`
    moments: np.ndarray  # [window, (⟨w w'⟩, ⟨(w w')²⟩, ⟨(w w')⁴⟩)]

    __repr__ = briefly

    @property
    def soft_ell(self) -> int:
        """The last multipole of the local power."""
        return math.isqrt(self.soft.shape[1]) - 1

    def mean(self, window: int) -> float:
        return float(self.soft[window, 0] / math.sqrt(4 * math.pi))

    def overlap(self, first: int, second: int) -> float:
        """⟨w w'⟩ of two fields."""
        return 0.0 if (window := self.of_pair[first, second]) == NONE else float(self.moments[window, 0])

    def sky_fraction(self, first: int, second: int) -> float:
        """The share of the modes that a Gaussian field's spectrum keeps."""
        mean, of_square, _ = self.moments[self.of_pair[first, second]]
        return float(mean**2 / of_square)

    def soft_fraction(self, first: int, second: int) -> float:
        """The same for the local power, whose window is w w'."""
        _, of_square, of_fourth = self.moments[self.of_pair[first, second]]
        return float(of_square**2 / of_fourth)


def local_pairs(setup: SkySetup, windows: SkyWindows) -> list[tuple[int, int]]:
    """The pairs of components whose local power is measured."""
    pairs = combinations_with_replacement(setup.local_components, 2)
    return [pair for pair in pairs if windows.overlap(*setup.fields_of(pair))]


@dataclass(frozen=True, eq=False)
class MapsMeasurement:
    """One sky, with all its maps. Each map is less its weighted mean, and times its mask."""

    NOUNS: ClassVar = "sky", "skies"

    setup: SkySetup
    windows: SkyWindows
    means: np.ndarray  # [field]: what was taken off; 0 for spin 2
    pseudo: np.ndarray  # [component, component, ℓ]
    with_masks: np.ndarray  # [component, field, ℓ]: the cross spectra with each field's mask
    hard: np.ndarray  # the edges of the bands of the local power
    local: np.ndarray  # X[pair, hard band, LM]
    scales: np.ndarray  # [pair, hard band]: h h', by which that was multiplied
    long_waves: np.ndarray  # [component, ℓm]: the first real harmonics
    peaks: np.ndarray  # [field, rank]: the largest pixels' shares of the fourth moment
    fourth_moments: np.ndarray  # [field]: their logarithms
    labels: tuple[MapLabels, ...]
    doubts: tuple[str, ...] = ()
    name: str = ""
    parts: tuple[Part, ...] = ()

    def __repr__(self) -> str:
        setup = self.setup
        maps = ", ".join(
            f"{name or 'a map'} of spin {spin}" for name, spin in zip(setup.names, setup.spins, strict=True)
        )
        name = f" {self.name!r}" * bool(self.name)
        return f"<MapsMeasurement{name}: {maps}\n  nside {setup.nside}, to ell = {setup.ell_max}>"
