"""The window of a cross spectrum: the overlap of one sample's W₁₁ with another's, as precisely as a model needs it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from pcov.window.close_pairs import ClosePairs
from pcov.window.pair_counts import Shares, pair_sums
from pcov.window.randoms import Traced
from pcov.window.separations import MIXING_AT_ZERO
from pcov.window.several.between import Between
from pcov.window.several.common_points import CommonPoints
from pcov.window.several.joint import PARTS, JointWindow
from pcov.window.several.shared import SAME_OBJECT
from pcov.window.several.two_skies import TwoSkies
from pcov.window.weighted_points import distances
from pcov.window.wick.ends import CLUSTERING
from pcov.window.window import Integrals, Overlaps, Window

_OF_EACH = 1_000_000  # randoms
_PAIRS = 400_000  # in an octave. Only the multipoles of W₁₁ are wanted, and those have more of their own
_SEED = list(b"order of two samples")


@dataclass(frozen=True, eq=False)
class Crossing:
    """What the window of two samples has, beside what any `Window` has."""

    swapping: np.ndarray  # [s, ℓ, ℓ']: what `smoothing` gains with the second sample's line of sight instead
    skies: TwoSkies

    @classmethod
    def of(
        cls,
        pair: tuple[str, str],
        first: Traced,
        second: Traced,
        points: CommonPoints,
        joint: JointWindow,
        of_samples: Between,
    ) -> tuple[Window, "Crossing"]:
        """The window has the first sample's line of sight. Its I₂₂ is ∫W₁₁W₁₁', and its I₁₁ the geometric mean."""
        positions, own, other = _together(first, second)
        # A random that is in both samples would be paired with itself.
        i22 = ClosePairs.among(positions, own / own.sum() + other / other.sum()).beyond(SAME_OBJECT).overlap(own, other)
        none = np.zeros(len(own))
        sums = pair_sums(positions, Shares(own, none, none, partner=other), _PAIRS)
        s = np.array([0, *(each.s for each in sums)])
        of_either_end = np.array([MIXING_AT_ZERO, *(each.smoothing / i22 for each in sums)])

        def on_s(overlap: np.ndarray) -> np.ndarray:
            within = scipy.interpolate.make_interp_spline(of_samples.s, overlap, 1)(s.clip(max=of_samples.s[-1]))
            return within * (s <= of_samples.s[-1])[:, None, None]

        # Equation (J10): the estimator's L_ℓ is on one sample's line of sight, and not on either at random.
        a, b = map(joint.samples.index, pair)
        held = (of_samples.one_end + of_samples.both_ends) / 2 / of_samples.one_end[a, b, 0, 0, 0]
        lean = on_s(held[a, b] - held[b, a]) / 2

        end = PARTS * joint.pairs.index(pair) + CLUSTERING
        volume, power = joint.volume(pair), points.power(*pair)
        i11 = float(np.sqrt(own.sum() * other.sum()))
        cone, skies = TwoSkies.of(pair, first, second, points)
        window = Window(
            volume,
            overlaps=Overlaps(s, of_either_end + lean, on_s(joint.ends.mean_of_ends(end, end))),
            density=min(first.window.density or 0, second.window.density or 0),
            redshift=_mean_redshift(first, points, power),
            integrals=Integrals(i11=i11, i12=0.0, i22=i22, i23=0.0, i34=0.0, i44=i22**2 / volume),
            cone=cone,
        )
        return window, cls(-2 * lean, skies)

    def swapped(self, window: Window) -> Window:
        """For the other order of the two samples."""
        assert window.overlaps is not None
        return replace(window, overlaps=replace(window.overlaps, smoothing=window.overlaps.smoothing + self.swapping))


def _together(first: Traced, second: Traced) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both samples' randoms in random order, and what each adds to either sample's I₁₁."""
    own, other = (each.shares.mean[:_OF_EACH] for each in (first, second))
    order = np.random.default_rng(_SEED).permutation(len(own) + len(other))
    return (
        np.concatenate([first.positions[:_OF_EACH], second.positions[:_OF_EACH]]).take(order, 0),
        np.pad(own * first.shares.mean.sum() / own.sum(), (0, len(other)))[order],
        np.pad(other * second.shares.mean.sum() / other.sum(), (len(own), 0))[order],
    )


def _mean_redshift(sample: Traced, points: CommonPoints, window: np.ndarray) -> float | None:
    """Under a window within this sample."""
    footprint = sample.window.footprint
    if footprint is None or footprint.distance is None or footprint.redshift is None:
        return None
    redshift = np.interp(distances(points.positions), footprint.distance, footprint.redshift)
    return float(np.average(redshift, weights=points.volume * window))
