"""The paper's 78 fits on two cores."""

from functools import partial

import numpy as np

from pcov.config.fit_keys import FitOptions
from pcov.parallel.launcher import open_pool
from pcov.parallel.mapping import map_on
from pcov.statistics.box_power.findings import fit_suite
from pcov.statistics.box_power.fit_plan import FitPlan
from tests.benchmarks.timing import PAPER_HARD, PAPER_SOFT, seconds, table
from tests.support.helpers import LINEAR, synthetic_boxes


def run():
    boxes = synthetic_boxes(
        np.random.default_rng(0), 25, [9000.0] * 12, 2e11 * (1 + np.eye(12)), PAPER_HARD, PAPER_SOFT
    )
    plan = FitPlan.checked(boxes[0].setup, 25, FitOptions("likelihood", q_max=5), LINEAR)
    with open_pool(workers=2) as pool:
        taken = seconds(lambda: fit_suite(boxes, plan, partial(map_on, pool, "fitting")))
    table("The 78 fits", ["workers", "seconds, with their start-up"], [[2, taken]])
