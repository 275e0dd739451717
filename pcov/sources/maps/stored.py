"""A sky's measurement in a file."""

from pcov.core.parts import PARTS
from pcov.layout import Layout, Several, in_unit
from pcov.sources.maps.measurement import MapLabels, MapsMeasurement, SkySetup, SkyWindows

SPECTRUM_UNIT = "sr"  # times those of the two maps
SKY_SETUP = Layout(
    SkySetup, attributes=("spins", "nside", "ell_max", "iterations", "b_modes"), json=("names",), types={"names": tuple}
)
MAP_LABELS = Several(Layout(MapLabels, in_unit("1", "beam redshifts"), attributes=("kind",)))
_WINDOWS = Layout(
    SkyWindows,
    in_unit("1", "soft of_mask of_pair of_noise smoothed squared moments") | in_unit("sr", "spectra noise_scales"),
)
MAPS = Layout(
    MapsMeasurement,
    in_unit(SPECTRUM_UNIT, "pseudo with_masks local scales")
    | in_unit("1", "means hard long_waves peaks fourth_moments"),
    json=("name", "doubts"),
    groups={"windows": _WINDOWS, "labels": MAP_LABELS, "parts": PARTS},
    inline={"setup": SKY_SETUP},
    types={"doubts": tuple},
)
