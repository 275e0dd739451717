"""A user's model at a window matrix's nodes, or why it cannot be used."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcov.arguments import numbers
from pcov.errors import PcovError, SettingsError

Model = Callable[[np.ndarray], Any]
_FADED = 1e-6  # of a model's largest value


class ModelAxis(NamedTuple):
    name: str
    unit: str
    if_too_short: str  # the remedy
    if_an_array: str = ""


IN_K = ModelAxis(
    "k",
    "h/Mpc",
    "Extend it, or give window_matrix the k_edges that it covers",
    ". For an array at window_matrix().k, multiply it by window_matrix().value, and add window_matrix().offset",
)
IN_S = ModelAxis("s", "Mpc/h", "Extend it, or give the model as a spectrum")


def model_values(model: Model, nodes: np.ndarray, ells: tuple[int, ...], axis: ModelAxis, spare: int) -> np.ndarray:
    """[multipole, node]. A table may end within the last `spare` nodes."""
    x, unit, remedy, if_an_array = axis
    wanted = len(ells), len(nodes)
    span = f"from {x} = {nodes[0]:.3g} to {nodes[-1]:.3g} {unit}"
    if not callable(model):
        raise SettingsError(f"the model must be a function of {x} that gives its multipoles{if_an_array}")
    try:
        given = model(nodes.copy())
    except (ValueError, PcovError) as error:  # as an interpolator raises beyond its table
        raise SettingsError(f"the model is needed {span}, but it raised: {error}. {remedy}") from error
    values = numbers("the model", given).astype(float)
    if values.shape != wanted:
        raise SettingsError(
            f"the model gives the shape {values.shape} for {len(nodes)} values of {x}: it must give {wanted}, with "
            f"a row for each of ell = {ells}. Give zeros for a multipole that it lacks"
        )
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=0))):
        raise SettingsError(
            f"the model is not finite at {x} = {nodes[bad[0]]:.3g} {unit}, and is needed {span}. {remedy}"
        )
    if (last := last_of_table(values)) < len(nodes) - spare:
        raise SettingsError(
            f"the model seems to stop at {x} = {nodes[last]:.3g} {unit}, as it is zero or constant from there, but "
            f"it is needed {span}. {remedy}"
        )
    return values


def last_of_table(values: np.ndarray) -> int:
    """Past its table, numpy's interpolation repeats the last value or gives a zero. A white spectrum has no table."""
    changes = np.flatnonzero((np.diff(values) != 0).any(axis=0))
    if not len(changes) or np.abs(values[:, changes[-1]]).max() < _FADED * np.abs(values).max():
        return values.shape[1]
    return int(changes[-1] + 1)
