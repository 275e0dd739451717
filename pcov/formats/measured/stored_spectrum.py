"""A power spectrum that another program measured, with whatever its file says of the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError

_ROUNDING = 1e-5  # of single precision, summed over a bin's modes


@dataclass(frozen=True, eq=False)
class MeasuredSpectrum:
    """An empty bin has no modes, a power of 0, and its centre for k. A bin that holds k = 0 counts that mode."""

    path: Path
    program: str
    ells: tuple[int, ...]  # in the file's order
    k_edges: np.ndarray  # h/Mpc
    k: np.ndarray
    modes: np.ndarray  # k and -k count as two
    power: np.ndarray  # [multipole, bin]; normalised, and less `shot_noise` in the monopole
    shot_noise: float | None  # 0 if the program subtracted none, and None if the file does not say
    normalisation: float | None  # A
    box_sides: tuple[float, float, float] | None  # Mpc/h
    on_sky: bool | None  # with a local line of sight, or else in a periodic box


def measured_spectrum(
    path: Path,
    program: str,
    *,
    ells: Sequence[int],
    k_edges: np.ndarray,
    k: np.ndarray,
    modes: np.ndarray,
    power: np.ndarray,
    shot_noise: float | None,
    normalisation: float | None,
    box_sides: Any,
    on_sky: bool | None,
) -> MeasuredSpectrum:
    """From the values as a file has them, which may be complex, and NaN in an empty bin."""
    k_edges, k, modes = (np.real(values).astype(float) for values in (k_edges, k, modes))
    _check_bins(path, k_edges, k, modes)
    if np.iscomplexobj(power):
        power = np.array([pole.imag if ell % 2 else pole.real for ell, pole in zip(ells, power, strict=True)])
    power = np.where(modes > 0, power, 0.0).astype(float)
    if (wrong := ~np.isfinite(power).all(axis=0)).any():
        raise InputError(
            f"{path}: the power is not finite in {_bins(wrong, k_edges)}. Look for NaN among the weights, and measure "
            "the spectrum again"
        )
    if shot_noise is not None and not np.isfinite(shot_noise):
        raise InputError(f"{path} has a shot noise of {shot_noise}: look for NaN among the weights, and measure again")
    if normalisation is not None and not 0 < normalisation < np.inf:
        raise InputError(f"{path} has a normalisation of {normalisation:g}: check the randoms, and measure again")
    k = np.where(modes > 0, k, (k_edges[:-1] + k_edges[1:]) / 2)
    sides = None if box_sides is None else _three_sides(path, box_sides)
    return MeasuredSpectrum(
        path, program, tuple(map(int, ells)), k_edges, k, modes, power, shot_noise, normalisation, sides, on_sky
    )


def _check_bins(path: Path, k_edges: np.ndarray, k: np.ndarray, modes: np.ndarray) -> None:
    if not len(k_edges) - 1 == len(k) == len(modes):
        raise InputError(f"{path} has {len(k_edges)} edges for {len(k)} bins: check that it is whole, or save it again")
    if not (np.isfinite(k_edges).all() and (np.diff(k_edges) > 0).all()):
        raise InputError(f"{path} has edges of k that are not finite, or do not rise: measure in bins whose edges do")
    if not ((modes >= 0).all() and modes.any()):
        raise InputError(f"{path} counts no modes in its bins, or a number below 0: check the bins, and measure again")
    inside = (k >= k_edges[:-1] * (1 - _ROUNDING)) & (k <= k_edges[1:] * (1 + _ROUNDING))
    if (wrong := (modes > 0) & ~inside).any():
        raise InputError(
            f"{path}: the mean k lies outside the edges in {_bins(wrong, k_edges)}. Save the spectrum again, with the "
            "edges that it was measured in"
        )


def _bins(chosen: np.ndarray, k_edges: np.ndarray) -> str:
    first, count = int(np.argmax(chosen)), np.count_nonzero(chosen)
    return f"the bin from {k_edges[first]:g} to {k_edges[first + 1]:g}" + (
        f", and {count - 1} more" if count > 1 else ""
    )


def _three_sides(path: Path, box_sides: Any) -> tuple[float, float, float]:
    sides = np.ravel(box_sides).astype(float)
    if len(sides) not in (1, 3) or not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError(f"{path} has a box of the sides {sides.tolist()}: give a spectrum of three dimensions")
    x, y, z = np.broadcast_to(sides, 3).tolist()
    return x, y, z
