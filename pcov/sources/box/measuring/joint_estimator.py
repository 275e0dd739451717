"""Measuring several fields of one box, and what they must have in common."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pcov.core.parts import PartMaker, no_parts
from pcov.errors import SettingsError
from pcov.parallel.group import SOLO, Group
from pcov.redshift import same_redshift
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.estimators import measure_meshes
from pcov.sources.box.measuring.one_simulation import require_one_simulation
from pcov.spectra.field_pairs import FieldPairs
from pcov.spectra.transform import MeshSource

MOST_HARD_ROWS = 1000  # each box keeps a matrix of them for every soft bin


def in_common(setups: Mapping[str, Setup]) -> dict[str, Setup]:
    """Each field's setup, with the bins of the coarsest mesh, and with a redshift if any has one."""
    common = joint_setup(list(setups.values()))
    witness = next((name for name, each in setups.items() if each.redshift is not None), next(iter(setups)))
    for name, own in setups.items():
        first = setups[witness]
        differences = [
            ("size", not math.isclose(own.box_size, first.box_size, rel_tol=1e-5), own.box_size, first.box_size),
            ("redshift", not same_redshift(own.redshift, first.redshift), own.redshift, first.redshift),
            (
                "line of sight",
                own.line_of_sight != first.line_of_sight,
                *(s.line_of_sight or "none" for s in (own, first)),
            ),
        ]
        for what, _, found, expected in (each for each in differences if each[1]):
            raise SettingsError(
                f"the fields differ in {what}: {name} has {found}, but {witness} has "
                f"{expected}. They must all be of one box, seen in one way"
            )
    if (rows := len(pairs := FieldPairs(len(setups))) * len(common.rows)) > MOST_HARD_ROWS:
        raise SettingsError(
            f"{len(pairs)} pairs of fields in {len(common.ells)} multipole(s) and {common.rows.bins} hard bins make "
            f"{rows:,} rows, and the limit is {MOST_HARD_ROWS:,}: widen bins.hard, or take fewer fields or multipoles"
        )
    return {
        name: replace(own, box_size=common.box_size, bins=common.bins, redshift=common.redshift)
        for name, own in setups.items()
    }


def measure_together(
    sources: Mapping[str, MeshSource],
    setups: Mapping[str, Setup],
    group: Group = SOLO,
    name: str = "",
    parts: PartMaker = no_parts,
) -> JointMeasurement:
    """`setups` are `in_common`. Every rank of the group calls this, and every rank gets the result."""
    setup = next(iter(setups.values()))
    transformed = measure_meshes(list(sources.values()), list(setups.values()), None, group)
    if len(sources) == 1:
        shells = JointShells.of_one(transformed.fields[0].shells)
    else:
        axis = transformed.axes[-1] if setup.line_of_sight else None
        shells = JointShells.of(transformed.bands, setup.bins.end_shell, axis, group)
    fields = {key: replace(field, name=name) for key, field in zip(sources, transformed.fields, strict=True)}
    box = JointMeasurement(fields, transformed.local, shells, name)
    require_one_simulation(box)
    return replace(box, parts=tuple(parts(transformed)))
