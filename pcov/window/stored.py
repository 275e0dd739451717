"""A window in a file."""

from pcov.layout import Layout, in_unit
from pcov.window.normalisation import Normalisation
from pcov.window.seeing.cone import Cone
from pcov.window.window import Evidence, Footprint, Integrals, LongModes, Overlaps, Window

FOOTPRINT = Layout(
    Footprint,
    {"image": "1", "extent": "degrees, or Mpc/h", "distance": "Mpc/h", "redshift": "1", "density": "(h/Mpc)^3"},
)
CONE = Layout(
    Cone,
    {"distance": "Mpc/h", "radial": "h/Mpc", "of_each": "h/Mpc"}
    | in_unit("1", "chord pairs triples lines_of_sight noise_pairs"),
)
WINDOW = Layout(
    Window,
    in_unit("(Mpc/h)^3", "volume shot_noise box_volume")
    | in_unit("1", "redshift counted_density shuffled")
    | {"density": "(h/Mpc)^3"},
    json=("integrals", "normalisation", "evidence"),
    groups={
        "long_modes": Layout(LongModes, {"k": "h/Mpc", "spectra": "1"}),
        "overlaps": Layout(
            Overlaps, {"s": "Mpc/h", "smoothing": "1", "clustering": "(h/Mpc)^3", "cross": "1", "noise": "(Mpc/h)^3"}
        ),
        "footprint": FOOTPRINT,
        "cone": CONE,
    },
    types={
        "integrals": lambda stored: Integrals(**stored),
        "normalisation": lambda stored: Normalisation(**stored),
        "evidence": lambda stored: Evidence(**stored),
    },
)
