"""Checks that a set of measurements may be combined."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcov.errors import SettingsError
from pcov.redshift import same_redshift
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Measurement, Setup

_ROWS_AT_A_TIME = 512


def label(measurement: Measurement | JointMeasurement, index: int) -> str:
    return measurement.name or f"box {index}"


def two_leg_only(measurements: Sequence[Measurement]) -> list[str]:
    """The boxes that hold the paper's estimator alone."""
    return [label(box, index) for index, box in enumerate(measurements) if box.local is None]


def require_same_setup(first: Setup, first_name: str, other: Setup, other_name: str) -> None:
    differences = [
        ("mesh size", first.nmesh != other.nmesh, f"{first.nmesh}^3", f"{other.nmesh}^3"),
        (
            "box size",
            not math.isclose(first.box_size, other.box_size, rel_tol=1e-5),
            first.box_size,
            other.box_size,
        ),
        ("redshift", not same_redshift(first.redshift, other.redshift), first.redshift, other.redshift),
        ("assignment", first.assignment != other.assignment, first.assignment, other.assignment),
        ("interlacing", first.interlaced != other.interlaced, first.interlaced, other.interlaced),
        ("being catalogues", first.tracers != other.tracers, first.tracers, other.tracers),
        ("line of sight", first.line_of_sight != other.line_of_sight, first.line_of_sight, other.line_of_sight),
        ("multipoles", first.ells != other.ells, first.ells, other.ells),
        ("hard bins", first.bins.hard != other.bins.hard, first.bins.hard, other.bins.hard),
        ("soft bins", first.bins.shared_with(other.bins) is None, first.bins.soft, other.bins.soft),
    ]
    for what, differs, expected, found in differences:
        if differs:
            raise SettingsError(
                f"the boxes differ in {what}: {other_name} has {found}, but {first_name} has {expected}. "
                "Use boxes of one kind"
            )


def common_setup(measurements: Sequence[Measurement]) -> Setup:
    """The setup and soft bins that all the boxes share. Refuses a mixed set, and one that holds a box twice."""
    if not measurements:
        raise SettingsError("there are no measurements: give at least one")
    known = next((i for i, box in enumerate(measurements) if box.redshift is not None), 0)
    setup = measurements[known].setup
    for index, other in enumerate(measurements):
        require_same_setup(setup, label(measurements[known], known), other.setup, label(other, index))
        setup = replace(setup, bins=setup.bins.shared_with(other.setup.bins) or setup.bins)
    _refuse_unlike_densities(measurements)
    _refuse_repeats(measurements, len(setup.bins.soft_vectors))
    return setup


def common_setups(boxes: Sequence[JointMeasurement | Measurement]) -> dict[str, Setup]:
    """The same for each of several fields, which every box must have."""
    names = [list(box.fields) if isinstance(box, JointMeasurement) else [] for box in boxes]
    most = max(range(len(boxes)), key=lambda index: len(names[index]))
    for index, own in enumerate(names):
        if own != names[most]:
            lacking = ", ".join(name for name in names[most] if name not in own)
            fault = f"lacks the field {lacking}" if lacking else f"has its fields in the order {', '.join(own)}"
            raise SettingsError(
                f"{label(boxes[index], index)} {fault}, where {label(boxes[most], most)} has {', '.join(names[most])}: "
                "measure every box with the same fields, in the same order"
            )
    joint, setups = [box for box in boxes if isinstance(box, JointMeasurement)], {}
    for name in names[most]:
        try:
            setups[name] = common_setup([box.fields[name] for box in joint])
        except SettingsError as error:
            raise SettingsError(f"{name}: {error}") from None
    return setups


def _refuse_unlike_densities(measurements: Sequence[Measurement]) -> None:
    counts = np.array([box.tracers.count for box in measurements if box.tracers])
    if len(counts) < 2:
        return
    usual = int(np.argsort(counts)[len(counts) // 2])
    worst = int(np.abs(counts - counts[usual]).argmax())
    # Satellites come in groups, so counts scatter by up to twice Poisson's rule.
    if abs(counts[worst] - counts[usual]) > 10 * math.sqrt(counts[usual]) + 0.005 * counts[usual]:
        raise SettingsError(
            f"the boxes differ in density by far more than chance: {label(measurements[worst], worst)} has "
            f"{counts[worst]:,} objects, but {label(measurements[usual], usual)} has {counts[usual]:,}. Check that "
            "every catalogue is whole, and selected alike"
        )


def _refuse_repeats(measurements: Sequence[Measurement], shared_modes: int) -> None:
    """A copy, or another output of the same initial conditions, has the same soft modes up to a factor."""
    modes = np.array([box.modes.delta[:shared_modes] for box in measurements]).view(float)
    modes /= np.maximum(np.linalg.norm(modes, axis=1, keepdims=True), np.finfo(float).tiny)
    # Independent boxes pass this correlation with a probability of about 1e-14 a pair.
    limit = max(0.9, math.sqrt(1 - 1e-14 ** (2 / (modes.shape[1] - 1))))
    for start in range(0, len(modes), _ROWS_AT_A_TIME):
        correlation = np.abs(np.tril(modes[start : start + _ROWS_AT_A_TIME] @ modes.T, start - 1))
        for row, earlier in np.argwhere(correlation > limit)[:1]:
            raise SettingsError(
                f"{label(measurements[start + row], start + row)} and {label(measurements[earlier], earlier)} "
                "are the same box twice (their large-scale modes agree), which would shrink the errors "
                "falsely: leave one out, as with input.exclude"
            )


def of_one_field(measurements: list[Any]) -> list[Measurement]:
    if not all(isinstance(each, Measurement) for each in measurements):
        raise SettingsError(
            "this is for boxes of one field, not surveys or several fields: give one of a box's `fields`"
        )
    return measurements
