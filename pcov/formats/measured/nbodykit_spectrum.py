"""The JSON of nbodykit's ConvolvedFFTPower and FFTPower, and of their tables alone. None has shot noise subtracted."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum, measured_spectrum


def spectrum_in_nbodykit_json(path: Path, text: str) -> MeasuredSpectrum:
    try:
        return _spectrum(path, json.loads(text, object_hook=_decoded))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy or save it again") from None
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(
            f"{path} is JSON, but no power spectrum of nbodykit: give what ConvolvedFFTPower or FFTPower saved"
        ) from None


def _decoded(entry: dict[str, Any]) -> Any:
    """An array with named columns becomes a dictionary of them."""
    if "__complex__" in entry:
        return complex(*entry["__complex__"])
    if "__data__" not in entry:
        return entry
    values = np.array(entry["__data__"])
    if isinstance(columns := entry.get("__dtype__"), list):
        return {name: values[..., place] for place, (name, *_) in enumerate(columns)}
    return values


def _spectrum(path: Path, saved: dict[str, Any]) -> MeasuredSpectrum:
    table = saved.get("poles") or saved.get("power") or saved
    columns, stated = table["data"], table.get("attrs", {}) | saved.get("attrs", {})
    ells = [int(found[1]) for name in columns if (found := re.fullmatch(r"power_(\d+)", name))]
    if ells:
        k, modes, power = columns["k"], columns["modes"], np.array([columns[f"power_{ell}"] for ell in ells])
    else:
        ells, (k, modes, power) = [0], _monopole_of_wedges(columns)
    shot_noise = float(stated["shotnoise"]) if "shotnoise" in stated else None
    if shot_noise and 0 in ells:
        power[ells.index(0)] -= shot_noise
    return measured_spectrum(
        path,
        "nbodykit",
        ells=ells,
        k_edges=table["edges"][0],
        k=k,
        modes=modes,
        power=power,
        shot_noise=shot_noise,
        normalisation=stated.get("randoms.norm") or None,  # 0 if there were no randoms
        box_sides=stated.get("BoxSize"),
        on_sky=True if "randoms.norm" in stated else False if "los" in stated else None,
    )


def _monopole_of_wedges(columns: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """FFTPower was asked for no multipoles, and has one wedge in mu or several. Returns k, the modes and P0."""
    k, modes, power = (columns[name].real.reshape(len(columns[name]), -1) for name in ("k", "modes", "power"))
    share = modes / np.maximum(modes.sum(axis=1, keepdims=True), 1)
    k, monopole = (np.where(modes > 0, share * values, 0).sum(axis=1) for values in (k, power))
    return k, modes.sum(axis=1), monopole[None]
