"""The keys of a new configuration that only catalogues have."""

from pcov.inputs.base import Catalogue
from pcov.inputs.box import Box
from pcov.inputs.header import UNKNOWN
from pcov.pipeline.draft import Draft


def describe_catalogue(draft: Draft, box: Box) -> None:
    source, reader = box.source, box.reader
    assert isinstance(source, Catalogue)
    if box.options.dataset:
        draft.set("dataset", box.options.dataset, "no folder `cleaning` was found, so merged haloes are still apart")
    if reader is None:
        names = ", ".join(list(source.tables[0].columns)[:30])
        example = "{ position = [0, 1, 2], velocity = [3, 4, 5] }"
        draft.ask("columns", example, f"no column has a usual name for positions; they are {names}")
        draft.comment('line_of_sight = "z"')
        return
    draft.comment(f"Found: {box.contents()}")
    if source.header.shifted == UNKNOWN:
        draft.set("line_of_sight", "z", "the axis along which AbacusHOD shifts")
        draft.ask("shifted", "...", "true if they came from a folder galaxies_rsd, or else false")
    elif source.header.shifted:
        draft.set("line_of_sight", source.header.shifted, "the axis along which AbacusHOD shifts")
        draft.set("shifted", True, "the folder is named galaxies_rsd")
    elif "velocity" in reader.roles:
        draft.set("line_of_sight", "z", "redshift space, as there are velocities; remove it for real space")
        if source.header.velocity is None:
            draft.set("velocity_unit", "km/s", 'peculiar; the files do not say, so check it ("Mpc/h" for shifts)')
        if source.kind == "objects":
            draft.set("shifted", False, "the files do not say, so check it (true if already in redshift space)")
    else:
        draft.comment("There are no velocities. If the positions are in redshift space already:")
        draft.comment('line_of_sight = "z"')
        draft.comment("shifted = true")
    if "parent" in reader.roles:
        draft.set("hosts_only", True, f"subhaloes are left out, by the column {reader.roles['parent'][0]}")
    elif source.subhaloes:
        draft.set("hosts_only", False, "subhaloes are KEPT, as nothing marks them: find_parents would")
    if "mass" in reader.roles:
        draft.comment("min_mass = 1e13")
    draft.comment("keep_fraction = 0.5")
