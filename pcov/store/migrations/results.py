"""Results of format versions 1 to 3, which were all of the power spectrum, and had no table of rows."""

import json
from collections.abc import Iterator
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from pcov.core.assemble import FEWEST_MODES
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.noise import Noise
from pcov.core.origin import ResultOrigin
from pcov.core.rows import UNNAMED, Rows
from pcov.core.terms import Responses
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.fields.statistic import FieldsPower
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.power.details import ConnectedSource, PowerDetails, with_details
from pcov.statistics.power.errors import with_errors
from pcov.statistics.power.rows import power_rows
from pcov.statistics.power.stored import ONE_SPECTRUM
from pcov.statistics.survey_power.statistic import SurveyPower, made_from
from pcov.store.records import fields_in, key_of, numbered
from pcov.store.tree import Content

_REVISION = 1  # of each statistic, that a sound result of these versions counts as
_HOLED = 0.03  # of a survey; pcov 0.2 left that share out of two terms
_LATER: dict[str, Any] = {"legs": 2, "shrunk": False, "independence": 1.0, "repaired": 0, "pairs": (), "caps": ()}
_LATER |= dict.fromkeys(["least_variance", "noise_directions", "noise_variances", "local_mean", "window", "shot_noise"])


def result_in(tree: Content) -> Covariance:
    state = {name: tree.get(name) for name in tree.datasets} | fields_in(tree, ONE_SPECTRUM)
    of_fields = numbered(tree.groups.get("fields", Content())).values()
    return result_from(
        state
        | {
            "fields": {key_of(member): result_in(member) for member in of_fields},
            "pairs": json.loads(tree.attributes.get("pairs", "[]")),
            "boxes": tuple(json.loads(tree.attributes["inputs"])),
            "settings": json.loads(tree.attributes["settings"]),
            "diagnostics": tuple(map(Diagnostic.from_json, json.loads(tree.attributes["diagnostics"]))),
        }
    )


def result_from(state: dict[str, Any]) -> Covariance:
    """From the attributes of the `Covariance` of any of those releases."""
    zeros = np.zeros(len(state["k"]))
    # Format version 1 has the monopole in real space alone, which feels no tide.
    state = {"ell": zeros.astype(int), "response_tidal": zeros, "response_tidal_error": zeros} | _LATER | state
    if state["local_mean"] is None:
        state["local_mean"] = state["settings"].get("covariance", {}).get("mean_density") == "local"
    details = PowerDetails(**{each.name: state[each.name] for each in fields(PowerDetails) if each.name in state})
    old, window = SimpleNamespace(**state), details.window

    if details.caps:
        made_by, source = SurveyPower.label, made_from(min(cap.surveys for cap in details.caps), len(details.caps))
    else:
        made_by = FieldsPower.label if old.pairs else BoxPower.label
        source = f"{len(old.boxes)} box{'es' * (len(old.boxes) > 1)}"
    rows = _rows(old, details)
    covariance = Covariance(
        rows,
        old.power,
        old.gaussian,
        old.connected,
        old.super_sample,
        Noise.of_connected(old.connected_error, old.noise_directions, old.noise_variances),
        Responses(*(state[name] for name in Responses._fields)),
        old.volume,
        lacks_window=bool(window and window.footprint and not details.caps),
        least_variance=old.least_variance,
        repaired=old.repaired,
        made_by=made_by,
        boxes=old.boxes,
        made_from=source,
        diagnostics=tuple(_with_its_rows(check, rows, details) for check in old.diagnostics),
        settings=old.settings,
        origin=_origin(old, details),
    )
    return with_errors(with_details(covariance, details))


def _rows(old: SimpleNamespace, details: PowerDetails) -> Rows:
    order = RowOrder(tuple(dict.fromkeys(old.ell.tolist())), len(old.k_edges) - 1)
    tables = []
    for place, (first, second) in enumerate(old.pairs or [(UNNAMED, UNNAMED)]):
        own = slice(place * len(order), (place + 1) * len(order))
        subtracted = (details.fields[first] if details.fields else details).subtracted_shot_noise * (first == second)
        columns = {"reliable": old.reliable[own], "theory_weight": old.theory_weight[own], "shot_noise": subtracted}
        table = power_rows(old.k_edges, order, old.k[own], old.modes[own], bool(old.setup.line_of_sight), **columns)
        tables.append(table.of_pair((first, second)))
    return Rows.in_turn(tables)


def _with_its_rows(check: Diagnostic, rows: Rows, details: PowerDetails) -> Diagnostic:
    is_extrapolated = np.diag(details.connected_source) == ConnectedSource.EXTRAPOLATED
    about = {"few modes": rows.modes < FEWEST_MODES, "extrapolation": is_extrapolated, "low k": is_extrapolated}
    return replace(check, about=rows.spans(about[check.name])) if check.name in about else check


def _origin(old: SimpleNamespace, details: PowerDetails) -> ResultOrigin:
    keys = old.settings.get("covariance", {})
    flaws = list(_flaws(details, keys))
    is_shape = details.window_variance and not keys.get("window_size")
    in_effect = {
        "fit.method": details.method,
        "fit.legs": details.legs,
        "covariance.volume": keys.get("volume") or details.setup.volume,
        "covariance.mean_density": keys.get("mean_density") or ("local" if details.local_mean else "global"),
        "covariance.mixing": details.window is not None or not is_shape,
    }
    if not details.caps:
        setup = details.setup
        in_effect |= {
            "input.redshift": setup.redshift,
            "bins.hard": list(setup.bins.hard),
            "bins.ells": list(setup.ells),
        }
    # That of the randoms was formed in another way, so they go by their keys.
    digests = dict(old.settings.get("provenance", {}).get("digests", {}))
    digests.pop("covariance.randoms", None)
    return ResultOrigin(0 if flaws else _REVISION, flaws, in_effect, digests, stamps=dict.fromkeys(old.boxes, ""))


def _flaws(details: PowerDetails, keys: dict[str, Any]) -> Iterator[str]:
    window = details.window
    if sum(each.setup.tracers for each in (details.fields or {}).values()) > 1:
        yield "the noise that two catalogues share varied with their count"
    if details.caps:
        yield "pcov drew a survey's responses towards theory"
    elif window is None:
        if keys.get("window_size"):
            yield "pcov mixed a mask's modes in the Gaussian term"
    else:
        if keys.get("box_volume") is None:
            yield "the Gaussian term held the estimator's lattice by default"
        if window.integrals is None and abs((window.counted_density or 1) - 1) > _HOLED:
            yield "pcov took the randoms' fine holes into every term"
