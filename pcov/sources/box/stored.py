"""A box's measurement in a file."""

from dataclasses import replace
from typing import Any

from pcov.binning import Bins
from pcov.core.parts import PARTS
from pcov.layout import Layout, Several, in_unit
from pcov.pairs.stored import PAIR_COUNTS
from pcov.sources.box.joint_measurement import CrossCounts, JointMeasurement
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import LocalPower, Measurement, Setup, Shells, SoftModes, Tracers

_DISCONNECTED = in_unit("(Mpc/h)^9", "disconnected_dd disconnected_pd disconnected_pp")
_LOCAL = Layout(LocalPower, {"modes": "(Mpc/h)^4.5", "disconnected": "(Mpc/h)^9"})
_BINS = Layout(
    Bins,
    in_unit("k_f", "soft hard"),
    attributes=("spare",),
    names={"spare": "spare_soft_bins"},
    types=dict.fromkeys(["soft", "hard"], lambda edges: tuple(edges.tolist())),
)
SETUP = Layout(
    Setup,
    attributes=("box_size", "nmesh", "assignment", "interlaced", "ells", "tracers", "redshift", "line_of_sight"),
    inline={"bins": _BINS},
    types={"box_size": float, "redshift": float, "interlaced": bool},
)


def _binned(view: Measurement) -> dict[str, tuple[Any, str]]:
    units = in_unit("(Mpc/h)^3", "power soft_power")
    if view.setup.is_plain_matter:
        units |= {"bispectrum": "(Mpc/h)^6"} | in_unit("(Mpc/h)^9", "four_point trispectrum") | _DISCONNECTED
    binned = {name: (getattr(view, name), unit) for name, unit in units.items()}
    return binned | {"modes/soft_vectors": (view.setup.bins.soft_vectors, "k_f")}


_VIEW = Layout(
    Measurement,
    attributes=("shot_noise",),
    groups={
        "modes": Layout(SoftModes, in_unit("1", "delta pair_sum pair_count") | _DISCONNECTED),
        "shells": Layout(Shells, in_unit("1", "count squares fourths response angular_squares angular_fourths")),
        "local": _LOCAL,
        "tracers": Layout(Tracers, in_unit("1", "count squared_weights momentum")),
        "parts": PARTS,
        "pair_counts": PAIR_COUNTS,
    },
    inline={"setup": SETUP},
    derived=_binned,
)
BOX = replace(
    _VIEW,
    json=("name",),
    groups={**_VIEW.groups, "other_axes": Several(_VIEW, name=lambda _, view: view.setup.line_of_sight)},
)
FIELDS = Layout(
    JointMeasurement,
    json=("name",),
    groups={
        "local": _LOCAL,
        "shells": Layout(JointShells, in_unit("1", "squares fourths")),
        "fields": Several(replace(_VIEW, json=("name",), names={"name": "box"}), is_dictionary=True),
        "parts": PARTS,
        "cross_counts": Several(
            Layout(CrossCounts, json=("pair",), inline={"counts": PAIR_COUNTS}, types={"pair": tuple})
        ),
    },
    derived=lambda box: {"power": (box.power, "(Mpc/h)^3")},
)
