"""Those details in a file."""

from dataclasses import replace

from pcov.core.stored import covariance_layout
from pcov.layout import Layout, Several, in_unit
from pcov.sources.box.stored import SETUP
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.details import ConnectedSource, PowerDetails
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.window.seeing.stored import VIEW
from pcov.window.stored import FOOTPRINT, WINDOW

FIT = Layout(
    Fit,
    in_unit("(Mpc/h)^3", "a0 a0_error a2 a2_error")
    | in_unit("(Mpc/h)^9", "t0 t0_error")
    | in_unit("1", "r_minus_one converged at_prior_edge")
    | {"samples": "(Mpc/h)^3, (Mpc/h)^9"},
)
_OBSERVED = Layout(
    Observed,
    in_unit("h/Mpc", "q k q_max linear_k")
    | in_unit("(Mpc/h)^3", "soft_power box_power linear linear_power")
    | in_unit("(Mpc/h)^6", "bispectrum in_box")
    | {"trispectrum": "(Mpc/h)^9"},
)
_CAP = Layout(
    Cap,
    in_unit("1", "surveys galaxies randoms reconstructed soft_modes soft_kept local_power")
    | in_unit("1", "gaussian_level gaussian_level_error power_scale")
    | in_unit("(Mpc/h)^3", "shot_noise volume box_volume soft_power soft_expected")
    | {"normalisation": "(h/Mpc)^3", "soft_edges": "h/Mpc"},
    json=("name",),
    groups={"footprint": FOOTPRINT},
)
ONE_SPECTRUM = Layout(
    PowerDetails,
    in_unit("1", "legs shrunk axes window_variance independence local_mean gaussian_error")
    | in_unit("1", "bias bias_error growth_rate growth_rate_error")
    | in_unit("(Mpc/h)^3", "shot_noise response_two_leg")
    | {"connected_source": ", ".join(f"{source.value}: {source.name.lower()}" for source in ConnectedSource)},
    attributes=("method",),
    groups={
        "setup": SETUP,
        "observed": _OBSERVED,
        "window": WINDOW,
        "caps": Several(_CAP),
        "views": Several(VIEW),
        "fits": Several(FIT, is_dictionary=True, name=lambda method, _: method),
    },
    derived=lambda details: {"subtracted_shot_noise": (details.subtracted_shot_noise, "(Mpc/h)^3")},
)
DETAILS = replace(
    ONE_SPECTRUM, groups={**ONE_SPECTRUM.groups, "fields": Several(covariance_layout(ONE_SPECTRUM), is_dictionary=True)}
)
