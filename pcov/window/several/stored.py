"""The windows of several samples in a file."""

from pcov.layout import Layout, in_unit
from pcov.window.several.crossed import Crossing
from pcov.window.several.joint import JointWindow
from pcov.window.several.two_skies import TwoSkies
from pcov.window.wick.ends import Ends

_ENDS = Layout(Ends, {"s": "Mpc/h"} | in_unit("(h/Mpc)^3", "one_end both_ends") | in_unit("1", "integrals alignment"))
JOINT_WINDOW = Layout(
    JointWindow,
    {"long_profiles": "(h/Mpc)^3"} | in_unit("1", "counts merged most_shared count_noise"),
    json=("samples", "pairs"),
    groups={"ends": _ENDS},
    types={"pairs": lambda stored: list(map(tuple, stored))},
)
_TWO_SKIES = Layout(TwoSkies, in_unit("1", "triples noise_pairs covered"))
CROSSING = Layout(Crossing, {"swapping": "1"}, groups={"skies": _TWO_SKIES})
