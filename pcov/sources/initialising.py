"""Looking at a user's files, and writing a configuration that fits them."""

import re
from collections.abc import Sequence
from pathlib import Path

from pcov.config.draft import Draft, one_pattern, seen_from
from pcov.config.spectrum_draft import describe_spectrum, spectra_among
from pcov.errors import InputError, PcovError, SettingsError, printable
from pcov.formats import abacus, compaso, group_tab, quijote
from pcov.formats.atomic import write_atomically
from pcov.formats.contents import StoredCatalogue, StoredSnapshot
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.inputs.columns import ColumnNames
from pcov.inputs.discover import Finder, contents, is_recognised, matches
from pcov.inputs.options import ReadOptions
from pcov.inputs.parts import open_source
from pcov.progress import listing, log, tracked
from pcov.sources.box.draft import (
    describe_bins,
    describe_catalogue,
    describe_input,
    describe_separations,
    describe_theory,
    likely_redshift,
)
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.lengths import settle_lengths
from pcov.sources.box.reading.particles import paintable_types
from pcov.sources.maps.draft import are_the_inputs, describe_maps, maps_among
from pcov.sources.survey.draft import describe_survey
from pcov.sources.survey.names import SurveyName
from pcov.sources.survey.search import files_in, named_like_a_survey, survey_tables


def init(paths: Sequence[str], target: Path, force: bool) -> str:
    """Write the configuration, and return an account of it."""
    if target.exists() and not force:
        raise PcovError(f"{target} already exists: choose another name with --output, or replace it with --force")
    draft = Draft()
    draft.comment("Written by pcov init. Relative paths start at this file's folder.")
    draft.lines.append('output = "out"')
    draft.section("input")
    files = _files(paths)[0]
    if are_the_inputs(maps := maps_among(files), files):
        describe_maps(draft, maps, target.parent)
    else:
        _describe_volumes(draft, paths, target)
    write_atomically(target, "\n".join([*draft.lines, ""]).encode(errors="replace"))
    account = [f"Wrote {target}.", "Inferred:", *(f"  {line}" for line in draft.inferred)]
    if draft.to_fill:
        account += ["You must still fill in:", *(f"  {line}" for line in draft.to_fill)]
    return "\n".join(map(printable, [*account, "Then give it to `pcov run`."]))


def _describe_volumes(draft: Draft, paths: Sequence[str], target: Path) -> None:
    on_sky, rest, spectra = _found(paths)
    # Randoms may lie beside boxes, for covariance.randoms. A stray table beside a survey is no box.
    kinds = _kinds_of_box(rest, paths, required=not on_sky)
    if kinds and not (on_sky and _is_unnamed(kinds[0][0])):
        _describe_boxes(draft, kinds, [each for each in spectra if not each.on_sky], target)
    else:
        describe_survey(draft, on_sky, [each for each in spectra if each.on_sky is not False], target.parent)


def _describe_boxes(draft: Draft, kinds: list[list[Box]], spectra: list[MeasuredSpectrum], target: Path) -> None:
    boxes, *others = kinds
    box = boxes[0]
    draft.set("paths", _patterns(boxes, target.parent), f"{len(boxes)} box(es)")
    for other in others:
        note = f"left out {len(other)} box(es) of another kind, such as {other[0].source.path}: {_described(other[0])}"
        draft.comment(note)
        log.warning("%s", note)
    for doubt in box.doubts:
        log.warning("%s", doubt)
    box_size = describe_input(draft, box)
    if isinstance(box.source, StoredCatalogue):
        describe_catalogue(draft, box)
    describe_bins(draft, box, box_size)
    describe_theory(draft, box, target.parent)
    draft.section("covariance")
    if spectra:
        describe_spectrum(draft, spectra, target.parent)
        draft.comment('The result is for that spectrum\'s periodic box, unless `window` is "cube", "sphere" or a mask.')
        return
    describe_separations(draft, box, box_size)
    draft.comment('The window of the super-sample term: "cube", "sphere", "periodic" (none) or the path of a mask')
    draft.lines.append('window = "cube"')
    draft.comment(
        'Or a survey: randoms = { path = "randoms.fits", galaxies = "galaxies.fits", normalisation = "mesh" }'
    )


def _files(paths: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """Those that may be inputs, and the folders that were named."""
    here, found, folders = Path(), [], []
    for pattern in paths:
        if not (matched := matches(pattern, here)):
            raise SettingsError(f"no file matches {pattern!r}: check the path")
        found += [path for match in matched for path in contents(match, here, deep=True)]
        folders += [match for match in matched if match.is_dir() and not is_recognised(match)]
    return found, folders


def _found(paths: Sequence[str]) -> tuple[list[Path], list[Path], list[MeasuredSpectrum]]:
    """A survey's tables, what else may be a box, and any measured spectra."""
    found, folders = _files(paths)
    names = list(dict.fromkeys(Finder(Path()).box_of(found).values()))
    by_name = [path for folder in folders for path in named_like_a_survey(folder)]
    # So that a damaged mock is reported, and not passed over.
    names = list(dict.fromkeys([*names, *(path for path in by_name if SurveyName.of(path).is_desi)]))
    on_sky = survey_tables(list(dict.fromkeys([*names, *by_name])))
    folders += [path.parent for path in on_sky]
    spectra = spectra_among([*names, *(path for folder in dict.fromkeys(folders) for path in files_in(folder))])
    taken = {*on_sky, *(each.path for each in spectra)}
    return on_sky, [name for name in names if name not in taken], spectra


def _kinds_of_box(names: list[Path], paths: Sequence[str], required: bool) -> list[list[Box]]:
    """The boxes found, in sets that could be combined, the likeliest set first."""
    if paired := {name for name in names if quijote.is_paired_fixed(name)}:
        log.warning("left out %d paired-fixed NCV_* box(es), whose variance is suppressed on purpose", len(paired))
    kinds: dict[tuple, list[Box]] = {}
    unreadable = []
    for name in tracked([name for name in names if name not in paired], len(names) - len(paired), "reading headers"):
        try:
            box = _opened(name)
        except PcovError as error:
            unreadable.append(error)
            continue
        header, redshift = box.source.header, (z := likely_redshift(box)) and round(z, 3)
        kind = (type(box.source), box.nmesh, box.assignment, redshift, header.box_size, header.omega_m, header.h)
        kinds.setdefault((*kind, box.left_out, quijote.suite_folder(name), _sample(box)), []).append(box)
    if required and not kinds:
        raise (
            unreadable[0]
            if unreadable
            else InputError(f"found no usable meshes, snapshots or catalogues in {listing(paths)}")
        )
    for reason in unreadable:
        log.warning("left out: %s", reason)
    return sorted((each for boxes in kinds.values() for each in _by_name(boxes)), key=_likeliest_first)


def _opened(path: Path) -> Box:
    """Without the particles that cannot be painted, such as Arepo's tracers."""
    source = open_source(path)
    if isinstance(source, StoredCatalogue):
        return _opened_catalogue(source)
    if isinstance(source, StoredSnapshot) and (types := paintable_types(source)) != source.types:
        return Box.of(source, ReadOptions(particle_types=types or None))
    return Box.of(source, ReadOptions())


def _opened_catalogue(source: StoredCatalogue) -> Box:
    columns = ColumnNames.of(source)
    if not columns.names_its_positions and list(columns.widths) != ["0", "1", "2"]:
        if sum(columns.widths.values()) < 3:
            raise InputError(f"{source.path} is a table with too few columns for a catalogue: check the path")
        return Box(source, ReadOptions(), 0, settle_lengths(source, ReadOptions()), "TSC", source.header.redshift)
    if source.dataset == "cleaned" and compaso.cleaning_of(source.path) is None:
        return Box.open(source.path, ReadOptions(dataset="uncleaned"))
    return Box.of(source, ReadOptions())


def _is_unnamed(box: Box) -> bool:
    return isinstance(box.source, StoredCatalogue) and box.reader is None


def _described(box: Box) -> str:
    return "a table whose positions are not named" if _is_unnamed(box) else box.describe()


def _sample(box: Box) -> tuple:
    """What sets apart catalogues that may share a header."""
    if not isinstance(source := box.source, StoredCatalogue):
        return ()
    output = group_tab.NAME.fullmatch(source.path.name)
    epochs = tuple(re.findall(r"(?<![a-z])z[=_]?([0-9]+[.p][0-9]+)", str(source.path)))
    facts = source.kind, source.dataset, source.header.shifted, tuple(ColumnNames.of(source).widths)
    return *facts, SurveyName.of(source.path).is_randoms, abacus.suite(source.path), output and output[1], epochs


def _by_name(boxes: list[Box]) -> list[list[Box]]:
    """Runs that each have haloes.h5 and galaxies.h5 hold two samples, where a.csv and b.csv are two runs."""
    groups: dict[str, list[Box]] = {}
    for box in boxes:
        groups.setdefault(re.sub("[0-9]+", "", box.source.path.name), []).append(box)
    return (
        list(groups.values()) if isinstance(boxes[0].source, StoredCatalogue) and len(groups) < len(boxes) else [boxes]
    )


def _likeliest_first(boxes: list[Box]) -> tuple:
    box = boxes[0]
    # Matter comes first, then catalogues that mark their subhaloes, and last the tables that may be anything.
    path, is_table = box.source.path, isinstance(box.source, StoredCatalogue)
    fiducial = quijote.is_fiducial(path) or abacus.is_fiducial(path)
    unmarked = box.reader is not None and bool(box.reader.catalogue.subhaloes) and "parent" not in box.reader.roles
    is_randoms = is_table and SurveyName.of(path).is_randoms
    rank = is_table, is_table and box.reader is None, is_randoms, not fiducial, -len(boxes)
    return *rank, likely_redshift(box) or 0, unmarked, -box.nmesh, box.input_bytes


def _patterns(boxes: list[Box], folder: Path) -> str | list[str]:
    paths = [seen_from(box.source.path, folder) for box in boxes]
    return one_pattern(paths, folder, lambda pattern: Finder(folder).boxes([pattern]))
