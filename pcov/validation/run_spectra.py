"""The power spectra of many runs, from measurements or from files like Quijote's."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcov.binning import Edges, bin_centres, check_rising, first_shells, fundamental, shell_counts, snapped, sum_in_bins
from pcov.errors import InputError, SettingsError
from pcov.formats import quijote
from pcov.formats.text.power_table import read_k_and_power
from pcov.inputs.discover import matches
from pcov.redshift import redshift_in, same_redshift
from pcov.sources.box.common_setup import common_setup, of_one_field
from pcov.sources.box.measurement import Measurement
from pcov.store.measurements import read_measurement

_CHECKED_BINS = 8


@dataclass(frozen=True, eq=False)
class RunSpectra:
    edges: np.ndarray  # in k_f, as fine as the source allows
    power: np.ndarray  # [run, row]
    box_size: float
    names: Sequence[str]
    default_edges: np.ndarray
    redshift: float | None = None
    ells: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, boxes: Sequence[Measurement]) -> "RunSpectra":
        setup, hard = common_setup(boxes), boxes[0].hard
        # Whole edges and the hard ones, without those that would leave a bin empty.
        candidates = np.union1d(np.arange(1, hard[-1]), hard)
        modes_below = np.append(0, np.cumsum(shell_counts(setup.bins.end_shell)))[first_shells(candidates)]
        edges = candidates[np.unique(modes_below, return_index=True)[1]]
        power = np.array([box.power_in(edges) for box in boxes])
        return cls(edges, power, setup.box_size, [box.name for box in boxes], hard, setup.redshift, setup.ells)

    @property
    def k(self) -> np.ndarray:
        return fundamental(self.box_size) * bin_centres(self.edges)

    def require_like(self, other: "RunSpectra") -> None:
        if not math.isclose(self.box_size, other.box_size, rel_tol=1e-3) or not same_redshift(
            self.redshift, other.redshift
        ):
            raise InputError(
                f"{self.names[0]} differs from {other.names[0]} in box size or redshift: give runs of one kind"
            )

    def averaging(self, edges: Edges | None) -> np.ndarray:
        """[own bin, wider bin]: weights by the number of modes, counted anew on the lattice."""
        edges = self.default_edges if edges is None else edges
        check_rising("edges", edges)
        edges = snapped(edges)
        if edges[-1] > self.edges[-1] + 1:
            raise SettingsError(f"the spectra have whole edges from 1 to {self.edges[-1]:g} k_f: lower the last edge")
        counts = shell_counts(int(first_shells(np.append(edges, self.edges)).max()))
        below = np.append(0, np.cumsum(counts))
        own, wanted = below[first_shells(self.edges)], below[first_shells(edges)]
        if not (np.isin(wanted, own).all() and np.diff(wanted).all()):
            raise SettingsError(
                f"the spectra have whole edges from 1 to {self.edges[-1]:g} k_f, which cannot make the edges "
                f"{np.asarray(edges).tolist()}: choose edges among those"
            )
        inside = (own[:-1, None] >= wanted[:-1]) & (own[1:, None] <= wanted[1:])
        return inside * sum_in_bins(counts, self.edges)[:, None] / np.diff(wanted)

    @property
    def run_numbers(self) -> list[int]:
        """The number of each run's folder; failing that, the last number in its name, or its place in the list."""
        found = [re.findall(r"(?:^|/)([0-9]+)(?=/)", name) or re.findall("[0-9]+", name) for name in self.names]
        return [int(numbers[-1]) if numbers else place for place, numbers in enumerate(found)]


def read_spectra(pattern: str, box_size: float | None = None, last_edge: float | None = None) -> RunSpectra:
    """Measurement files, or tables whose bin n is n ≤ k/k_f < n + 1. Paired-fixed runs are left out."""
    paths = [path for path in matches(pattern, Path()) if not quijote.is_paired_fixed(path)]
    if not paths:
        raise SettingsError(f"no file matches {pattern!r}: check the pattern")
    if paths[0].suffix == ".h5":
        return RunSpectra.of(of_one_field([read_measurement(path)[0] for path in paths]))
    k, redshift = _k_and_power(paths[0])[0], redshift_in(paths[0].name)
    size = _box_size(paths[0], k, box_size)
    edges = np.arange(1, _bins_on_the_lattice(k, size, last_edge) + 2)
    power = []
    for path in paths:
        own_k, own_power = _k_and_power(path)
        if own_k.shape != k.shape or not np.allclose(own_k, k, rtol=1e-4):
            raise InputError(f"{path} has other bins than {paths[0]}, or is cut short: replace or remove it")
        if not same_redshift(redshift_in(path.name), redshift):
            raise InputError(f"{path} and {paths[0]} are named for different redshifts: match one of them")
        power.append(own_power[: len(edges) - 1])
    return RunSpectra(edges, np.array(power), size, [str(path) for path in paths], edges, redshift)


def _k_and_power(path: Path) -> tuple[np.ndarray, np.ndarray]:
    k, power = read_k_and_power(path)
    order = np.argsort(k)[np.sum(k == 0) :]
    if not (np.isfinite(k + power).all() and (power[order] > 0).all()):
        raise InputError(f"{path} holds a power that is not positive and finite: replace or remove it")
    return k[order], power[order]


def _box_size(path: Path, k: np.ndarray, given: float | None) -> float:
    """The first k fixes it: a separate universe has its own."""
    first = k[:_CHECKED_BINS]
    sizes = 2 * np.pi * bin_centres(np.arange(1, len(first) + 2)) / first
    if not np.allclose(sizes, sizes[0], rtol=1e-3):
        raise InputError(f"{path} is not in bins one k_f wide from k_f on, with the mean k of each: give Pylians' bins")
    if given is not None and not math.isclose(given, sizes[0], rel_tol=1e-3):
        raise InputError(f"{path} is from a box of {sizes[0]:.6g} Mpc/h, not {given:g}: give spectra of that box")
    return float(sizes[0])


def _bins_on_the_lattice(k: np.ndarray, box_size: float, last_edge: float | None) -> int:
    """Pylians goes on to the mesh's corner, √3 times Nyquist, but past Nyquist its shells lack modes."""
    bins = len(k) if last_edge is None else min(len(k), math.ceil(last_edge) + 4)
    expected = fundamental(box_size) * bin_centres(np.arange(1, bins + 2))
    whole = np.abs(k[:bins] - expected) < 1e-5 * expected + 1e-3 * fundamental(box_size)
    return bins if whole.all() else max(int(whole.argmin()), 1)
