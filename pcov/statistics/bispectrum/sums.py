"""What is kept of one box for its triangles, and its own bispectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcov.briefly import briefly
from pcov.core.parts import Part
from pcov.errors import SettingsError
from pcov.sources.box.measurement import Measurement
from pcov.spectra.triangles import KEY, Triangles
from pcov.statistics.bispectrum.cells import ModeCells, cells_for
from pcov.statistics.bispectrum.lattice import counts_of

_PREFIX = "triangles: "  # of its parts' names
_UNITS = {"edges": "k_f", "soft": "k_f"}


def has_triangles(measurement: Any) -> bool:
    return any(part.name.startswith(_PREFIX) for part in getattr(measurement, "parts", ()))


@dataclass(frozen=True, eq=False)
class TriangleSums:
    """Each is a `Part` of the measurement. All are of δ̃, and have no powers of the volume."""

    edges: np.ndarray  # of the legs' bins
    soft: np.ndarray  # those of the soft bins
    closed: np.ndarray  # [triangle]: Σ δ̃ δ̃ δ̃ at q = 0
    local: np.ndarray  # [q, triangle]: the same at each soft mode
    power: np.ndarray  # [cell]: ⟨|δ̃|²⟩
    slopes: np.ndarray  # [cell, rest]: β
    residuals: np.ndarray  # [q = 0 or soft, entry]: the upper half of each bin's matrix (B6) in turn, over its scale
    scales: np.ndarray  # [q = 0 or soft, bin]

    __repr__ = briefly

    @classmethod
    def of(
        cls,
        cells: ModeCells,
        closed: np.ndarray,
        local: np.ndarray,
        power: np.ndarray,
        slopes: np.ndarray,
        residuals: Sequence[Sequence[np.ndarray]],
        scales: np.ndarray,
    ) -> "TriangleSums":
        packed = [np.concatenate([matrix[_upper_half(len(matrix))] for matrix in each]) for each in residuals]
        return cls(np.array(cells.edges), np.array(cells.soft), closed, local, power, slopes, np.array(packed), scales)

    def as_parts(self) -> list[Part]:
        return [Part(_PREFIX + name, values, _UNITS.get(name, "1")) for name, values in vars(self).items()]

    @classmethod
    def kept_in(cls, box: Measurement, name: str = "this box") -> "TriangleSums":
        if not has_triangles(box):
            raise SettingsError(
                f"{name} was measured without triangles: set {KEY} (in Python, `triangles`), and measure it again"
            )
        return cls(**{name.removeprefix(_PREFIX): values for name, values, _ in box.parts if name.startswith(_PREFIX)})

    def cells(self, has_direction: bool) -> ModeCells:
        return cells_for(tuple(self.edges.tolist()), tuple(self.soft.tolist()), has_direction)

    def scaled_residuals(self, triangles: Triangles, at_soft_q: bool) -> np.ndarray:
        """[entry]: as `unpacked` takes them. These add from box to box."""
        entries = [len(leg.rests) * (len(leg.rests) + 1) // 2 for leg in triangles.legs]
        return self.residuals[int(at_soft_q)] * np.repeat(self.scales[int(at_soft_q)], entries)


def _upper_half(size: int) -> np.ndarray:
    return ~np.tri(size, k=-1, dtype=bool)


def unpacked(entries: np.ndarray, triangles: Triangles) -> list[np.ndarray]:
    """The matrix of each bin, between the triangles that have a leg in it."""
    matrices, start = [], 0
    for size in (len(leg.rests) for leg in triangles.legs):
        matrix, own = np.empty((size, size)), entries[start : (start := start + size * (size + 1) // 2)]
        matrix[_upper_half(size)] = matrix.T[_upper_half(size)] = own
        matrices.append(matrix)
    return matrices


@dataclass(frozen=True, eq=False)
class Bispectrum:
    """That of one box. Each array has an entry for every triangle, and the legs rise."""

    k: np.ndarray  # [triangle, leg]: the mean sides, in h/Mpc
    bins: np.ndarray  # [triangle, leg]: the middles of their bins, in k_f
    value: np.ndarray  # in (Mpc/h)⁶; a catalogue's is less its shot noise
    shot_noise: np.ndarray  # what was subtracted
    power: np.ndarray  # [triangle, leg]: the monopole in each leg's bin, in (Mpc/h)³; a catalogue's is less its noise
    counts: np.ndarray  # N_t, the number of ordered triangles. pySpectrum's is that over 6, 2 or 1

    __repr__ = briefly

    @classmethod
    def of(cls, box: Measurement) -> "Bispectrum":
        """Equations (B1) and (B4)."""
        sums, setup, noise = TriangleSums.kept_in(box), box.setup, box.subtracted_noise
        cells = sums.cells(setup.line_of_sight is not None)
        counts, bins = counts_of(cells), cells.triangles.bins
        power = setup.volume * cells.mean_in_legs(sums.power)[bins] - noise
        shot_noise = noise * power.sum(axis=1) + noise**2
        value = setup.volume**2 * sums.closed / counts.closed - shot_noise
        middles = (sums.edges[:-1] + sums.edges[1:]) / 2
        return cls(setup.fundamental * counts.sides, middles[bins], value, shot_noise, power, counts.closed)
