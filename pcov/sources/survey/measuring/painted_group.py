"""All that the measurement of samples takes from their randoms. One survey is a group of one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcov.core.rows import Pair
from pcov.errors import SettingsError
from pcov.parallel.group import SOLO, Group
from pcov.parallel.once import OnceForAll
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.meshes import WeightedChunk, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms, mesh_plan, require_memory, traced_for
from pcov.sources.survey.measuring.pair_weights import PairWeights
from pcov.window.randoms import Randoms
from pcov.window.several.common_points import CommonPoints
from pcov.window.several.crossed import Crossing
from pcov.window.several.grouping import overlapping
from pcov.window.several.joint import JointWindow
from pcov.window.several.shared import Probe, shared_share
from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import Window

_TO_PROBE = 4  # times the even sample: about as many randoms as there may be
_SAME_DISTANCE, _TO_COMPARE = 3e-4, 5000  # as a fraction, at one redshift; and for so many randoms


class RandomsToPaint(NamedTuple):
    described: Randoms  # they may be an even sample
    chunks: Iterable[WeightedChunk]  # this rank's share of them all
    galaxies: WeightedPoints  # which give only their number, to test the density with
    is_shifted: bool = False  # other randoms then make the field, and these need no fine mesh


class _Windows(NamedTuple):
    own: dict[str, Window]
    joint: JointWindow | None
    crossed: dict[Pair, tuple[Window, Crossing]]


@dataclass(frozen=True, eq=False)
class PaintedGroup:
    """Samples that overlap, directly or through others, on their one mesh."""

    randoms: dict[str, PaintedRandoms]
    # These are empty for a group of one.
    joint: JointWindow | None
    crossed: dict[Pair, tuple[Window, Crossing]]
    weights: dict[Pair, PairWeights]
    probes: dict[str, np.ndarray]
    probed_share: float

    @classmethod
    def of(
        cls, samples: Mapping[str, RandomsToPaint], pairs: Sequence[Pair], bins: SurveyBins, group: Group
    ) -> "PaintedGroup":
        plan = mesh_plan([each.described.sample for each in samples.values()], bins)
        if group.size == 1:
            require_memory(plan, len(samples))
        share = Probe.share_for(_TO_PROBE * max(len(each.described.positions) for each in samples.values()))
        probes = {name: Probe(share) for name in samples if len(samples) > 1}

        meshes = {}
        with OnceForAll(partial(_windows, samples, pairs), group) as work:
            for name, (described, chunks, _, is_shifted) in samples.items():
                chunks = work.watching(probes[name].watching(chunks) if probes else chunks)
                normalising = described.normalisation == "mesh"
                meshes[name] = painted(described.name, chunks, plan, group, not is_shifted, normalising)
            windows = work.result()
        randoms = {
            name: PaintedRandoms(each.sample, each.normalisation, plan, meshes[name], windows.own[name], group)
            for name, (each, *_) in samples.items()
        }

        probed = {name: probe.gathered(group) for name, probe in probes.items()}
        weights = {
            (a, b): PairWeights.of(randoms[a], randoms[b], 1.0 if a == b else shared_share(probed[a], probed[b]))
            for a, b in (pairs if windows.joint else ())
        }
        return cls(randoms, windows.joint, windows.crossed, weights, probed, share)


def painted_groups(samples: Mapping[str, RandomsToPaint], bins: SurveyBins, group: Group = SOLO) -> list[PaintedGroup]:
    """Every rank of the group calls this."""
    for (one, first), (other, second) in combinations(samples.items(), 2):
        _require_alike(one, first.described, other, second.described)
    return [
        PaintedGroup.of({name: samples[name] for name, partner in pairs if name == partner}, pairs, bins, group)
        for pairs in overlapping({name: each.described.sample for name, each in samples.items()})
    ]


def _windows(samples: Mapping[str, RandomsToPaint], pairs: Sequence[Pair]) -> _Windows:
    traced = {name: traced_for(each.described, each.galaxies) for name, each in samples.items()}
    own = {name: each.window for name, each in traced.items()}
    if len(samples) == 1:
        return _Windows(own, None, {})
    points = CommonPoints.of(traced)
    joint, of_samples = JointWindow.of(points, pairs)
    crossed = {(a, b): Crossing.of((a, b), traced[a], traced[b], points, joint, of_samples) for a, b in pairs if a != b}
    return _Windows(own, joint, crossed)


def _require_alike(one: str, first: Randoms, other: str, second: Randoms) -> None:
    kinds = [each.normalisation if isinstance(each.normalisation, str) else "a number" for each in (first, second)]
    if kinds[0] != kinds[1]:
        raise SettingsError(
            f"the samples {one} and {other} have other normalisations, {kinds[0]} and {kinds[1]}, so their cross "
            "spectrum has none: give them the same"
        )
    if first.redshifts is None or second.redshifts is None:
        return

    (z, distance), (other_z, other_distance) = map(_distances, (first, second))
    in_both = (other_z > z[0]) & (other_z < z[-1])
    if np.count_nonzero(in_both) > _TO_COMPARE / 100:
        ratio = float(np.median(other_distance[in_both] / np.interp(other_z[in_both], z, distance)))
        if abs(ratio - 1) > _SAME_DISTANCE:
            raise SettingsError(
                f"the samples {one} and {other} have other fiducial cosmologies: at one redshift, {other} lies "
                f"{ratio:.4f} times as far away. Turn the redshifts of both into distances with the same one"
            )


def _distances(randoms: Randoms) -> tuple[np.ndarray, np.ndarray]:
    """Of some of them, with their redshifts first, by which they are sorted."""
    some = slice(None, None, len(randoms.positions) // _TO_COMPARE + 1)
    z = np.broadcast_to(np.asarray(randoms.redshifts, float), len(randoms.positions))[some]
    distance = np.linalg.norm(randoms.points.positions[some], axis=1)
    order = np.argsort(z)
    return z[order], distance[order]
