"""The configuration for boxes, from what one's files say."""

import math
import os
from pathlib import Path

from pcov.binning import Bins, fundamental
from pcov.config.draft import Draft, from_here
from pcov.errors import SettingsError
from pcov.formats import abacus, quijote
from pcov.formats.contents import StoredCatalogue, StoredSnapshot
from pcov.formats.header import UNKNOWN
from pcov.painting.assignment import alias_free_fraction
from pcov.painting.tracer_painter import default_nmesh
from pcov.pairs.counts import CLOSE, FARTHEST
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.lengths import what_settles
from pcov.theory.cosmology import ABACUS, QUIJOTE


def likely_redshift(box: Box) -> float | None:
    """Failing the file's own, the one that a public suite's folders give it."""
    path = box.source.path
    return next(
        (z for z in (box.redshift, abacus.redshift(path), quijote.redshift_of_groups(path)) if z is not None), None
    )


def describe_input(draft: Draft, box: Box) -> float | None:
    source, box_size = box.source, None
    if box.lengths:
        box_size = box.lengths.box_size
        draft.set("box_size", box_size, f"Mpc/h, with the unit settled by {box.lengths.source}")
    elif source.header.box_size is None and quijote.has_standard_box(source.path):
        box_size = quijote.BOX_SIZE
        draft.set("box_size", box_size, "Mpc/h, because the folders are laid out like Quijote's: check it")
    elif source.header.box_size is None and (box_size := abacus.box_size(source.path)):
        draft.set("box_size", box_size, "Mpc/h, because the folder is named like AbacusSummit's: check it")
    else:
        draft.ask("box_size", "...", f"{source.path.name} {what_settles(source)}")
    if box.redshift is None and (redshift := likely_redshift(box)) is not None:
        draft.set("redshift", redshift, "from the names of the suite's folders: check it")
    elif box.redshift is None:
        draft.ask("redshift", "...", "the files do not record it; theory.cosmology needs it")
    else:
        draft.set(
            "redshift", box.redshift, "from the files' names" if source.header.redshift is None else "from the header"
        )
    if isinstance(source, StoredCatalogue):
        return box_size
    if isinstance(source, StoredSnapshot):
        draft.set("assignment", box.assignment, "how to paint: NGP, CIC, TSC or PCS")
        draft.set("nmesh", box.nmesh, "about one cell for each particle")
        if box.left_out:
            why = f"types {list(box.left_out)} are left out: positions or masses are lacking, as for tracers"
            draft.set("particle_types", source.types, why)
        else:
            draft.comment(f"particle_types = {source.types}")
        draft.comment("interlace = true")
    elif source.painting.compensated:
        draft.set("assignment", box.assignment, "the meshes are marked compensated: their window is already removed")
    elif box.assignment:
        draft.set(
            "assignment", box.assignment, f"from the files' {'attributes' if source.painting.scheme else 'names'}"
        )
    else:
        draft.ask("assignment", '"..."', 'how the meshes were painted: NGP, CIC, TSC, PCS or "none"')
    return box_size


def describe_bins(draft: Draft, box: Box, box_size: float | None) -> None:
    draft.section("bins")
    if box_size is None:
        draft.comment("Left unset, the edges are the paper's, fitted to the box once its size is known.")
        return
    nmesh = default_nmesh(box_size, None) if isinstance(box.source, StoredCatalogue) else box.nmesh
    soft, hard = suggested_bins(box_size, nmesh, box.assignment or "CIC")
    k_f = fundamental(box_size)
    if soft:
        draft.set("soft", soft, f"edges in k_f, up to q = {soft[-1] * k_f:.3g} h/Mpc")
    else:
        draft.comment("The soft edges follow from the boxes' size and number, unless `soft` is set.")
    draft.set("hard", hard, f"edges in k_f = {k_f:.4g} h/Mpc, up to k = {hard['stop'] * k_f:.3g} h/Mpc")


def describe_separations(draft: Draft, box: Box, box_size: float | None) -> None:
    """In bins of 4 Mpc/h, to half the side."""
    stop = int(min(FARTHEST, box_size / 2 if box_size else FARTHEST)) // 4 * 4
    if isinstance(box.source, StoredCatalogue) and stop >= CLOSE:
        draft.comment("For the correlation function in place of the spectrum, bins in Mpc/h:")
        draft.comment(f"s_edges = {{ start = 20, stop = {stop}, step = 4 }}")


def suggested_bins(box_size: float, nmesh: int, assignment: str) -> tuple[list[int] | None, dict[str, int]]:
    """The default hard bins; or, on a mesh too coarse for them, two bins up to where aliasing sets in."""
    try:
        bins = Bins.for_mesh(box_size, nmesh)
    except SettingsError:
        top = max(4, math.floor(alias_free_fraction(assignment) * nmesh / 2))
        step = max(1, (top - 3) // 2)
        return [1, 2, 3], {"start": 3, "stop": top - (top - 3) % step, "step": step}
    hard = list(map(int, bins.hard))
    return None, {"start": hard[0], "stop": hard[-1], "step": hard[1] - hard[0]}


def describe_theory(draft: Draft, box: Box, folder: Path) -> None:
    draft.section("theory")
    path, header = box.source.path, box.source.header
    # A header gives neither sigma8 nor n_s, and Quijote varies both: only the folder's name can tell.
    if quijote.is_fiducial(path) and not header.contradicts(QUIJOTE):
        draft.set("cosmology", "quijote", "the folder is named like Quijote's fiducial runs")
    elif abacus.is_fiducial(path) and not header.contradicts(ABACUS):
        draft.set("cosmology", "abacus", "the folder is named like AbacusSummit's c000")
    elif likely_redshift(box) == 0 and (table := quijote.linear_table(path)):
        draft.set(
            "linear_power", from_here(os.path.relpath(table, folder.resolve())), "Quijote's table for this cosmology"
        )
    else:
        omega_m, h = (f"{value:.6g}" if value else "..." for value in (header.omega_m, header.h))
        beyond = {"Omega_k": (header.omega_k, 0), "w0": (header.w0, -1), "wa": (header.wa, 0)}
        more = "".join(f", {key} = {value:.6g}" for key, (value, usual) in beyond.items() if value not in (None, usual))
        example = f"{{ Omega_m = {omega_m}, Omega_b = ..., h = {h}, n_s = ..., sigma8 = ...{more} }}"
        draft.ask("cosmology", example, "the files do not give all of it; or set linear_power to a table of k and P")
        draft.comment('linear_power = "pk_lin.txt"')


def describe_catalogue(draft: Draft, box: Box) -> None:
    source, reader = box.source, box.reader
    assert isinstance(source, StoredCatalogue)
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
