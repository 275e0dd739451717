"""The measurement of a survey's samples in a file."""

from dataclasses import replace

from pcov.core.parts import PARTS
from pcov.layout import Layout, Several, in_unit
from pcov.sources.survey.samples.measurement import Cross, Overlapping, SamplesMeasurement
from pcov.sources.survey.stored import SURVEY
from pcov.window.several.stored import CROSSING, JOINT_WINDOW

_CROSS = Layout(
    Cross,
    in_unit("(Mpc/h)^3", "swapped_power swapped_local shared_noise shared_by_randoms"),
    json=("pair",),
    groups={"survey": SURVEY, "crossing": CROSSING},
    types={"pair": tuple},
)
SAMPLES = Layout(
    SamplesMeasurement,
    json=("name", "cap"),
    groups={
        "samples": Several(replace(SURVEY, names={"name": "survey"}), is_dictionary=True),
        "groups": Several(
            Layout(Overlapping, {"reference": "1"}, groups={"window": JOINT_WINDOW, "crosses": Several(_CROSS)})
        ),
        "parts": PARTS,
    },
    derived=lambda measured: {"power": (measured.power, "(Mpc/h)^3")},
)
