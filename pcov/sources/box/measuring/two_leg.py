"""The paper's estimator, with both hard legs held to the bin, and its disconnected terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pcov.binning import Bins, reach, shell_counts, sum_in_bins
from pcov.errors import SettingsError
from pcov.parallel.group import SOLO, Group
from pcov.sources.box.measurement import Setup, SoftModes, per_pair
from pcov.spectra.band import Band, at_vectors, plane_shares
from pcov.spectra.pairs import Planes, pair_sums


def two_leg_modes(
    band: Band,
    setup: Setup,
    vectors: np.ndarray,
    delta: np.ndarray,
    pair_sum: np.ndarray,
    squares: np.ndarray,
    fiducial: Callable[[np.ndarray], np.ndarray] | None,
    group: Group,
) -> SoftModes:
    """Equation (E8) at each soft mode, before its mean over a soft bin. The results are [q, hard bin].

    `vectors` are the soft ones along the band's axes, `delta` and `pair_sum` are δ̃ and D there, and `squares` is
    Σ|δ̃|² by shell. A *pair sum* of two functions is Σ_p Θ_b(p) Θ_b(q−p) first(p) second(q−p).
    """
    bins = setup.bins
    n_pairs = pair_counts(bins, group)
    to_disconnected = 2 * setup.volume**3 * per_pair(1.0, n_pairs) ** 2  # 2 for the two pairings of the legs
    data = band.squared().plane  # |δ̃|²

    def pair_sum_with_itself(planes: Planes) -> np.ndarray:
        return at_vectors(_every_bin(planes, np.float32, bins, band.own, group), vectors)

    data_data = pair_sum_with_itself(data)
    modes = SoftModes(delta=delta, pair_sum=pair_sum, pair_count=n_pairs, disconnected_dd=to_disconnected * data_data)
    if fiducial is None:
        return modes

    expected = setup.on_hard_shells(fiducial) / setup.volume  # the fiducial |δ̃|², by shell
    fiducial_fiducial = _isotropic_sums(expected.tobytes(), bins, group)
    # The mixed sum follows from that of data + factor × fiducial with itself. The factor matches their sizes, to spare
    # single precision.
    factor, scaled_fiducial = _matched(expected, squares, bins)
    of_both = pair_sum_with_itself(lambda nz, cut: data(nz, cut) + scaled_fiducial(nz, cut))
    twice_fiducial_data = (of_both - data_data - factor**2 * fiducial_fiducial) / factor
    return replace(
        modes,
        disconnected_pd=to_disconnected * twice_fiducial_data,
        disconnected_pp=to_disconnected * fiducial_fiducial,
    )


def pair_counts(bins: Bins, group: Group = SOLO) -> np.ndarray:
    """n_pairs[q, b] of equation (E5): the number of pairs of modes of hard bin b that add up to q."""
    counts = np.rint(_isotropic_sums(np.ones(bins.end_shell).tobytes(), bins, group)).astype(np.int64)
    needed = bins.soft_membership[: bins.needed]
    reached_by_both = np.einsum("sq,qa,qb->sab", needed, counts > 0, counts > 0)  # [soft bin, hard bin, hard bin]
    unreachable = np.argwhere(reached_by_both == 0)
    if len(unreachable):
        soft, hard, _ = unreachable[0]
        raise SettingsError(
            f"bins: too few pairs of modes of the hard bin {bins.hard[hard]:g} to {bins.hard[hard + 1]:g} add "
            f"up to a mode of the soft bin {bins.soft[soft]:g} to {bins.soft[soft + 1]:g}: widen that hard "
            "bin, or start the hard bins at a higher k"
        )
    return counts


def _every_bin(planes: Planes, dtype: type, bins: Bins, own: range, group: Group) -> np.ndarray:
    """The pair sums of a function with itself: a cube of soft vectors, with the hard bin as a last axis."""
    cubes = [pair_sums(planes, dtype, shells, own, bins.soft_reach) for shells in bins.hard_shells]
    return group.sum(np.stack(cubes, axis=-1))


def _matched(expected: np.ndarray, squares: np.ndarray, bins: Bins) -> tuple[np.ndarray, Planes]:
    """The factor that gives `expected` the data's power in each hard bin, and its planes so scaled."""
    measured = sum_in_bins(squares, bins.hard)
    model = sum_in_bins(expected * shell_counts(bins.end_shell), bins.hard)
    factors = np.divide(measured, model, out=np.ones_like(model), where=(measured > 0) & (model > 0))
    scaled = expected.copy()
    for shells, factor in zip(bins.hard_shells, factors, strict=True):
        scaled[shells.start : shells.stop] *= factor
    return factors, _isotropic_planes(scaled.astype(np.float32))


def _isotropic_planes(per_shell: np.ndarray) -> Planes:
    def plane(nz: int, cut: int) -> np.ndarray:
        squares = np.arange(-cut, cut + 1, dtype=np.int32) ** 2
        return per_shell.take(np.add.outer(squares + nz**2, squares), mode="clip")

    return plane


@lru_cache(maxsize=8)
def _isotropic_sums(per_shell: bytes, bins: Bins, group: Group) -> np.ndarray:
    """Pair sums of a function of |n|. They are the same for every box, so they are kept, and exact."""
    planes = _isotropic_planes(np.frombuffer(per_shell))
    own = plane_shares(reach(bins.end_shell) + 1, group.size)[group.rank]
    return at_vectors(_every_bin(planes, np.float64, bins, own, group), bins.soft_vectors)
