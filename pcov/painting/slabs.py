"""Painting points on several meshes of one frame at once. Each rank holds a share of every mesh's planes."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pcov.painting.assignment import ORDER
from pcov.painting.canvas import Points, in_step
from pcov.painting.clouds import paint, sorted_by_plane
from pcov.painting.frame import in_cells
from pcov.parallel.group import Group


class Layer(NamedTuple):
    cells: tuple[int, int, int]
    assignment: str
    weight_power: int = 1

    def felt_by(self, group: Group, rank: int) -> tuple[float, float]:
        """The fractions of x between which a point may touch that rank's planes."""
        planes, reach = group.share(self.cells[0], rank), ORDER[self.assignment] / 2
        return (planes.start - 1 - reach) / self.cells[0], (planes.stop + reach) / self.cells[0]


def painted_slabs(chunks: Iterable[Points], layers: Mapping[str, Layer], group: Group) -> dict[str, np.ndarray]:
    """From this rank's points, as fractions of the frame. No cloud may cross a face."""
    own = {name: group.share(layer.cells[0]) for name, layer in layers.items()}
    slabs = {name: np.zeros((len(own[name]), *layer.cells[1:]), np.float32) for name, layer in layers.items()}
    planes = max(side for layer in layers.values() for side in layer.cells)
    spans = [_span(layers.values(), planes, group, rank) for rank in range(group.size)]
    for fractions, weights in in_step(chunks, group):
        # In the order of the planes, the meshes stay in the cache, and painting is several times as fast.
        fractions, weights, starts = sorted_by_plane(
            (fractions[:, 0] * planes).astype("i4"), fractions, weights, planes
        )
        rows = (slice(starts[first], starts[end]) for first, end in spans)
        for arrived, its_weights in group.deliver([(fractions[each], weights[each]) for each in rows]):
            for name, (cells, assignment, power) in layers.items():
                places, first = in_cells(arrived, cells), own[name].start
                paint(slabs[name], places, cells[0], assignment, its_weights**power, first, nmesh=cells[0])
    return slabs


def _span(layers: Iterable[Layer], planes: int, group: Group, rank: int) -> tuple[int, int]:
    """The first and the end of those, out of so many planes, whose points the rank needs."""
    lowest, highest = zip(*(layer.felt_by(group, rank) for layer in layers), strict=True)
    return max(math.floor(min(lowest) * planes), 0), min(math.ceil(max(highest) * planes), planes)
