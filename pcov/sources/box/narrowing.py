"""A box's measurement as if less had been measured: fewer bins, multipoles, lines of sight or fields."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcov.binning import shell_moments
from pcov.sources.box.joint_measurement import JointMeasurement, pairs_of
from pcov.sources.box.joint_shells import JointShells, layer_of
from pcov.sources.box.measurement import Measurement, Setup


def narrowed(box: Measurement, setup: Setup, every_axis: bool = False) -> Measurement:
    """`setup` lies within the box's own, but may have another redshift."""
    views = {view.setup.line_of_sight: view for view in box.views}
    chosen = views.pop(setup.line_of_sight)
    others = (narrowed(view, replace(setup, line_of_sight=axis)) for axis, view in views.items() if every_axis)
    return replace(_of_one_view(chosen, setup), name=box.name, other_axes=tuple(others))


def _of_one_view(view: Measurement, setup: Setup) -> Measurement:
    measured = view.setup
    view = replace(view, other_axes=()).with_bins(replace(setup.bins, hard=measured.bins.hard))
    shells = _sliced(view.shells, slice(setup.bins.end_shell))
    if len(setup.bins.soft) - 1 < measured.bins.needed:
        shells = replace(shells, response=None)  # it is a sum over all the soft modes that were measured
    return replace(
        view,
        setup=setup,
        modes=replace(_sliced(view.modes, _hard_bins(measured, setup)), delta=view.modes.delta),
        shells=shells,
        local=view.local and view.local.of_rows(_rows(measured, setup)),
    )


def narrowed_fields(box: JointMeasurement, setups: Mapping[str, Setup]) -> JointMeasurement:
    """The fields that have these setups, in their order."""
    measured, setup = box.setup, next(iter(setups.values()))
    held = [set(pair) for pair in box.pairs]
    pairs = np.array([held.index(set(pair)) for pair in pairs_of(setups)])
    rows = (pairs[:, None] * len(measured.rows) + _rows(measured, setup)).ravel()
    fourths = _layers_below(box.shells.fourths, setup.bins.end_shell, measured.bins.end_shell)
    return replace(
        box,
        fields={name: narrowed(box.fields[name], own) for name, own in setups.items()},
        local=box.local.with_bins(setup.bins).of_rows(rows),
        shells=JointShells(box.shells.squares[:, : setup.bins.end_shell, pairs], fourths[..., pairs[:, None], pairs]),
        cross_counts=tuple(each for each in box.cross_counts if set(each.pair) <= set(setups)),
    )


def _hard_bins(measured: Setup, wanted: Setup) -> slice:
    first = measured.bins.hard.index(wanted.bins.hard[0])
    return slice(first, first + wanted.rows.bins)


def _rows(measured: Setup, wanted: Setup) -> np.ndarray:
    places = np.arange(len(measured.rows)).reshape(len(measured.ells), -1)  # [multipole, hard bin]
    return places[[measured.ells.index(ell) for ell in wanted.ells], _hard_bins(measured, wanted)].ravel()


def _sliced(record: Any, kept: slice) -> Any:
    """Along the last axis of each array."""
    return replace(record, **{name: each[..., kept] for name, each in vars(record).items() if each is not None})


def _layers_below(fourths: np.ndarray, end_shell: int, measured_end: int) -> np.ndarray:
    """The last layer may reach past the new edge, and keeps the share of its modes that lies within."""
    layers = layer_of(np.arange(measured_end))
    last = layers[end_shell - 1]
    moments = shell_moments(measured_end, len(fourths)) * (layers == last)  # [n, shell]
    share = np.ones((len(fourths), last + 1))
    share[:, last] = moments[:, :end_shell].sum(axis=1) / moments.sum(axis=1).clip(1e-300)
    return fourths[:, : last + 1] * share[..., None, None]
