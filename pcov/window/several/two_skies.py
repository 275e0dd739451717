"""Two samples' masks on the sky, as the shuffled redshifts of either see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.window.randoms import Traced
from pcov.window.seeing.cone import Cone, Sky, around, pairs_and_triples, radial_profile, ring_middles, rings_for
from pcov.window.several.common_points import CommonPoints

_CENTRES, _IN_COMMON = 1000, 500  # in each sample, and in the part that both cover


@dataclass(frozen=True, eq=False)
class TwoSkies:
    """The terms of equation (J17). The first axis of an array is the sample X whose shells lose their mean."""

    triples: np.ndarray  # T^X
    noise_pairs: np.ndarray  # t^X
    covered: np.ndarray  # f of equation (J11): the share of each sample in directions that the other covers

    @classmethod
    def of(cls, pair: tuple[str, str], first: Traced, second: Traced, points: CommonPoints) -> tuple[Cone, "TwoSkies"]:
        """The cone has t^AB, and both radial profiles."""
        one, other = (Sky.of(each.positions, each.shares.mean) for each in (first, second))
        rings = rings_for(np.vstack([one.directions, other.directions]))
        pairs, triples = zip(
            pairs_and_triples(other.centres(_CENTRES), one, rings),
            pairs_and_triples(one.centres(_CENTRES), other, rings),
            strict=True,
        )

        power = points.volume * points.power(*pair)
        in_common = points.volume * np.sqrt(points.power(*pair))
        centres = Sky.of(points.positions, in_common).centres(_IN_COMMON)
        noise_pairs = [centres.weights @ around(centres, sky.halves[1], rings) for sky in (one, other)]

        of_each = [radial_profile(points.positions, points.volume * points.mean[name])[1] for name in pair]
        covered = [points.volume * points.mean[a] @ points.on_the_sky[b] for a, b in (pair, pair[::-1])]

        on_the_sky = ring_middles(rings), np.mean(pairs, axis=0), np.mean(triples, axis=0)
        cone = replace(Cone.of(points.positions, in_common, power, on_the_sky), of_each=np.array(of_each))
        return cone, cls(np.array(triples), np.array(noise_pairs), np.array(covered))

    def shuffled(self, cone: Cone, are_shuffled: Sequence[bool]) -> Cone:
        """Equation (J17), as the 2T − t t' of (W17) and the t of (W19)."""
        twice = all(are_shuffled)  # what both lose is lost only once
        squares = np.outer(cone.pairs, cone.pairs)
        lost = self.triples[list(are_shuffled)].sum(axis=0) - twice * squares
        noise_pairs = self.noise_pairs[list(are_shuffled)].sum(axis=0) - twice * cone.pairs
        return replace(cone, triples=(lost + squares) / 2, noise_pairs=noise_pairs)
