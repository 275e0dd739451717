"""A view in a file."""

from pcov.layout import Layout, in_unit
from pcov.window.seeing.view import Overlap, View, Wavevectors
from pcov.window.stored import CONE

VIEW = Layout(
    View,
    {"k_max": "h/Mpc", "shot_noise": "(Mpc/h)^3"} | in_unit("1", "local_mean shuffled share keeps_noise"),
    groups={
        "overlap": Layout(Overlap, {"s": "Mpc/h", "integral": "(Mpc/h)^3"} | in_unit("1", "value is_counted")),
        "lattice": Layout(Wavevectors, {"steps": "h/Mpc", "lines_of_sight": "1"}),
        "cone": CONE,
    },
)
