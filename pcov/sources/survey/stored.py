"""A survey's measurement in a file."""

from pcov.core.parts import PARTS
from pcov.layout import Layout, in_unit
from pcov.painting.frame import Frame
from pcov.pairs.stored import PAIR_COUNTS
from pcov.sources.survey.measurement import SoftFields, SurveyBins, SurveyMeasurement, Whereabouts
from pcov.spectra.yamamoto import SHELL_WIDTH, ThinShells
from pcov.window.stored import WINDOW

SURVEY = Layout(
    SurveyMeasurement,
    in_unit("(Mpc/h)^3", "shot_noise randoms_noise")
    | in_unit("1", "weight galaxies randoms redshift reconstructed")
    | {"normalisation": "(h/Mpc)^3"},
    json=("name", "cap", "doubts"),
    groups={
        "window": WINDOW,
        "shells": Layout(
            ThinShells,
            {"modes": "1", "k": "h/Mpc", "power": "(Mpc/h)^3"},
            derived_attributes=lambda shells: {"width": SHELL_WIDTH},
        ),
        "frame": Layout(Frame, {"axes": "1"} | in_unit("Mpc/h", "corner sides distance")),
        "whereabouts": Layout(Whereabouts, {"centre": "Mpc/h", "spread": "(Mpc/h)^2"}),
        "soft": Layout(
            SoftFields,
            {"vectors": "2 pi / sides", "local": "(Mpc/h)^3", "density": "1", "shapes": "1", "smoothing": "Mpc/h"},
        ),
        "parts": PARTS,
        "pair_counts": PAIR_COUNTS,
    },
    inline={"bins": Layout(SurveyBins, attributes=("ells", "k_max", "q_max"))},
    types={"doubts": tuple},
    derived=lambda survey: {"power": (survey.power, "(Mpc/h)^3")},
)
