"""One field of a box, from its headers: how it will be measured, and what can be found wrong before that."""

from dataclasses import replace
from pathlib import Path

from pcov.binning import Bins
from pcov.direction import lines_of_sight
from pcov.errors import InputError, SettingsError
from pcov.formats import quijote
from pcov.formats.contents import StoredCatalogue, StoredSource
from pcov.formats.file_access import broken_link
from pcov.inputs.parts import open_source
from pcov.progress import listing, log
from pcov.redshift import redshift_in, same_redshift
from pcov.sources.box.common_setup import require_same_setup
from pcov.sources.box.keys import Config
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.objects import ObjectReader
from pcov.spectra.triangles import Triangles


def refuse_paired_fixed(config: Config, names: list[str]) -> None:
    followed = [name for name in names if not broken_link(config.located(name))]
    paired = [name for name in followed if quijote.is_paired_fixed(config.located(name))]
    if paired and not config.input.allow_paired_fixed:
        raise SettingsError(
            f"input.paths takes in paired-fixed NCV_* runs ({listing(paired, 2)}), whose variance is suppressed on "
            "purpose: match the numbered folders with [0-9]*, or set input.allow_paired_fixed = true"
        )


def opened(config: Config, name: str) -> StoredSource:
    if fault := broken_link(config.located(name)):
        raise InputError(fault)
    source = open_source(config.located(name), config.input.dataset)
    if isinstance(source, StoredCatalogue):
        ObjectReader.of(source, config.input)  # a table that lacks a column costs only its own box
    return source


def box_of(config: Config, source: StoredSource, like: Setup | None) -> Box:
    """A catalogue is painted on the mesh of those that it will join, which may be finer than the default."""
    options = config.input
    if like and like.tracers and isinstance(source, StoredCatalogue):
        options = replace(options, nmesh=options.nmesh or like.nmesh)
    return Box.of(source, options, config.theory.cosmology, config.bins.hard)


def setup_of(box: Box, config: Config, earlier: tuple[str, Setup] | None, boxes: int) -> Setup:
    """How one of so many boxes will be measured, checked against the name and setup of an `earlier` one."""
    path, box_size = box.source.path, box.required_lengths().box_size
    box.require_answers()
    if box.assignment is None:
        raise SettingsError(
            f"{path} does not record how it was painted: set input.assignment to NGP, CIC, TSC or PCS, or to "
            '"none" if it has no window to remove'
        )
    first_name, first = earlier or ("", None)
    size, nmesh = (first.box_size, first.nmesh) if first else (box_size, box.nmesh)
    if config.bins.triangles:
        Triangles.of(config.bins.triangles).require_on(nmesh)
    bins = Bins.for_mesh(size, nmesh, config.bins.soft, config.bins.hard, boxes)
    for doubt in [*box.doubts, *bins.snapping_notes(config.bins.soft, config.bins.hard)]:
        log.warning("%s", doubt)
    setup = Setup(
        box_size,
        box.nmesh,
        box.assignment,
        bins,
        box.redshift,
        config.input.interlace,
        config.ells,
        lines_of_sight(config.input.line_of_sight)[0],
        tracers=box.reader is not None,
    )
    if first:
        require_same_setup(first, str(config.located(first_name)), setup, str(path))
        # input.redshift may overrule the names, but not hide that they differ.
        if not same_redshift(redshift_in(path.name), redshift_in(Path(first_name).name)):
            raise SettingsError(f"the boxes differ in redshift, going by the names {path} and {first_name}: use one")
    return setup
