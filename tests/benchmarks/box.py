"""One box on one core."""

from functools import partial

import numpy as np

import pcov
from tests.benchmarks.timing import PAPER_HARD, PAPER_SOFT, floor, mesh_file, peak_memory, side_by_side, table


def run():
    delta = np.load(mesh_file(512, 0))
    measure = partial(pcov.measure, delta, 1000.0, "CIC", PAPER_SOFT, PAPER_HARD)
    with peak_memory() as memory:
        measure()
    rfftn, box = side_by_side([floor(delta), measure])
    table("One box", ["rfftn, s", "pcov, s", "in rfftn", "GB beyond the mesh"], [[rfftn, box, box / rfftn, memory[0]]])
