"""The pairs within and between the catalogues of one box."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

from pcov.core.rows import Pair
from pcov.painting.mesh_stream import MeshStream
from pcov.pairs.counts import PairCounts
from pcov.pairs.gathering import box_counts
from pcov.pairs.reach import Reach
from pcov.parallel.group import SOLO, Group
from pcov.sources.box.joint_measurement import CrossCounts, JointMeasurement


def with_pairs(
    box: JointMeasurement, streams: Mapping[str, MeshStream], wanted: Callable[[Pair], Reach], group: Group = SOLO
) -> JointMeasurement:
    """Of the fields whose streams kept their objects as they were painted. Every rank of the group calls this."""
    catalogues = {name: objects for name, each in streams.items() if (objects := each.pairs and each.pairs.objects())}

    def counted(first: str, second: str) -> PairCounts:
        partners = None if first == second else catalogues[second]
        return box_counts(catalogues[first], partners, wanted((first, second)), box.box_size, box.setup.axis, group)

    own = {name: replace(box.fields[name], pair_counts=counted(name, name)) for name in catalogues}
    between = tuple(CrossCounts(pair, counted(*pair)) for pair in combinations(catalogues, 2))
    return replace(box, fields=box.fields | own, cross_counts=between)
