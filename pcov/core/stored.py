"""A covariance in a file."""

import json
from typing import Any

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.noise import Noise
from pcov.core.origin import ResultOrigin
from pcov.core.rows import Rows, squared
from pcov.core.terms import Responses
from pcov.formats.matrices.row_labels import SIDES
from pcov.layout import Layout, in_unit

_OF_ROWS, _OF_MATRIX, _OF_AXIS = "{unit}", "{squared}", "{axis_unit}"
_BY_ROW = {
    "unit": "each row's, in rows/unit",
    "axis_unit": "each row's, in rows/axis_unit",
    "squared": "the row's times the column's, in rows/unit",
}
_ROWS = Layout(
    Rows,
    in_unit("1", "statistic name fields ell wedge axis axis_unit unit modes reliable theory_weight")
    | in_unit(_OF_AXIS, "edges centres")
    | {"shot_noise": _OF_ROWS},
)
_NOISE = Layout(
    Noise,
    in_unit("1", "of_modes of_level drift volumes variances")
    | in_unit(_OF_MATRIX, "connected_error of_super_sample")
    | {"directions": _OF_ROWS},
    names={name: f"noise/{name}" for name in ("of_modes", "of_level", "of_super_sample", "drift", "volumes")}
    | {"directions": "noise_directions", "variances": "noise_variances"},
)


def covariance_layout(details: Layout | None) -> Layout:
    inline = {"noise": _NOISE, "responses": Layout(Responses, dict.fromkeys(Responses._fields, _OF_ROWS))}
    return Layout(
        Covariance,
        in_unit(_OF_MATRIX, "gaussian connected super_sample")
        | in_unit("1", "least_variance repaired")
        | {"mean": _OF_ROWS, "volume": "(Mpc/h)^3"},
        attributes=("made_by", "made_from", "lacks_window"),
        json=("boxes", "conventions", "settings", "origin", "diagnostics"),
        groups={"rows": _ROWS},
        inline=inline | ({"details": details} if details else {}),
        names={"boxes": "inputs"},
        types={
            "boxes": tuple,
            "origin": lambda stored: ResultOrigin(**stored),
            "diagnostics": lambda stored: tuple(map(Diagnostic.from_json, stored)),
        },
        derived=_for_other_readers,
        derived_attributes=lambda c: {"pairs": json.dumps(c.pairs)} if c.pairs else {},
        units=_units,
    )


def _units(c: Covariance) -> dict[str, str]:
    first, *others = c.rows.by_observable
    return first._asdict() | (_BY_ROW if others else {"squared": squared(first.unit)})


def _for_other_readers(c: Covariance) -> dict[str, tuple[Any, str]]:
    named = c.by_name()
    derived: dict[str, tuple[Any, str]] = {
        name: (named[name], "1") for name in ("ell", "modes", "reliable", "theory_weight")
    }
    for statistic, _, unit, axis, axis_unit in c.rows.by_observable:
        derived |= {name: (named.get(name), axis_unit) for name in (axis, f"{axis}_edges")}
        derived[statistic] = named[statistic], unit
    derived |= {name: (named.get(name), _OF_AXIS) for name in SIDES}
    derived |= {"lower": (c.rows.lower, _OF_AXIS), "upper": (c.rows.upper, _OF_AXIS), "pair": (c.pair, "1")}
    derived["effective_samples"] = c.effective_samples, "1"
    if c.independent_directions < len(c.rows):
        derived["independent_directions"] = c.independent_directions, "1"
    return derived | {"total": (c.total, _OF_MATRIX), "variance_error": (c.variance_error, _OF_MATRIX)}
