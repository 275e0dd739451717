"""Looking at a user's files, and writing a configuration that fits them."""

import glob
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pcov.assignment import alias_free_fraction
from pcov.binning import Bins, fundamental
from pcov.errors import InputError, PcovError, SettingsError
from pcov.inputs import quijote
from pcov.inputs.base import Snapshot
from pcov.inputs.box import Box
from pcov.inputs.discover import contents, find_boxes, matches, one_name_a_box
from pcov.inputs.options import ReadOptions
from pcov.inputs.units import what_settles
from pcov.pipeline.progress import listing, log, tracked
from pcov.store.atomic import write_atomically
from pcov.theory.boltzmann import QUIJOTE


class _Draft:
    """A TOML file whose every value says where it came from."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.inferred: list[str] = []
        self.to_fill: list[str] = []

    def comment(self, text: str) -> None:
        # A file's name could otherwise end the comment and add keys.
        self.lines.append("# " + "".join(letter if letter.isprintable() else "?" for letter in text))

    def section(self, name: str) -> None:
        self.lines += ["", f"[{name}]"]

    def set(self, key: str, value: Any, why: str) -> None:
        self.comment(why)
        self.lines.append(f"{key} = {_toml(value)}")
        self.inferred.append(
            f"{key} = {listing(value) if key == 'paths' and isinstance(value, list) else _toml(value)}: {why}"
        )

    def ask(self, key: str, example: str, why: str) -> None:
        self.comment(f"FILL IN: {why}")
        self.comment(f"{key} = {example}")
        self.to_fill.append(f"{key}: {why}")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    several_paths = isinstance(value, list) and isinstance(value[0], str)
    return json.dumps(value, ensure_ascii=False, indent=4 if several_paths else None).replace("\x7f", "\\u007f")


def init(paths: Sequence[str], target: Path, force: bool) -> str:
    """Write the configuration, and return an account of it."""
    if target.exists() and not force:
        raise PcovError(f"{target} already exists: choose another name with --output, or replace it with --force")
    boxes, *others = _kinds_of_box(paths)
    box, draft = boxes[0], _Draft()
    draft.comment("Written by pcov init. Relative paths start at this file's folder.")
    draft.lines.append('output = "out"')
    draft.section("input")
    draft.set("paths", _patterns(boxes, target.parent), f"{len(boxes)} box(es)")
    for other in others:
        note = f"left out {len(other)} box(es) of another kind, such as {other[0].source.path}: {other[0].describe()}"
        draft.comment(note)
        log.warning("%s", note)
    box_size = _describe_input(draft, box)
    _describe_bins(draft, box, box_size)
    _describe_theory(draft, box, target.parent)
    draft.section("covariance")
    draft.comment('The window of the super-sample term: "cube", "sphere", "periodic" (none) or the path of a mask')
    draft.lines.append('window = "cube"')
    write_atomically(target, "\n".join([*draft.lines, ""]).encode(errors="replace"))
    account = [f"Wrote {target}.", "Inferred:", *(f"  {line}" for line in draft.inferred)]
    if draft.to_fill:
        account += ["You must still fill in:", *(f"  {line}" for line in draft.to_fill)]
    return "\n".join([*account, "Then give it to `pcov run`."])


def _kinds_of_box(paths: Sequence[str]) -> list[list[Box]]:
    """The boxes found, in sets that could be combined, the likeliest set first."""
    here, found = Path(), []
    for pattern in paths:
        if not (matched := matches(pattern, here)):
            raise SettingsError(f"no file matches {pattern!r}: check the path")
        found += [path for match in matched for path in contents(match, here, deep=True)]
    names = [Path(name) for name in one_name_a_box(found, here)]
    if paired := {name for name in names if quijote.is_paired_fixed(name)}:
        log.warning("left out %d paired-fixed NCV_* box(es), whose variance is suppressed on purpose", len(paired))
    kinds: dict[tuple, list[Box]] = {}
    unreadable = []
    for name in tracked([name for name in names if name not in paired], len(names) - len(paired), "reading headers"):
        try:
            box = Box.open(name, ReadOptions())
        except InputError as error:
            unreadable.append(error)
            continue
        header, redshift = box.source.header, box.redshift and round(box.redshift, 3)
        kind = (type(box.source), box.nmesh, box.assignment, redshift, header.box_size, header.omega_m, header.h)
        kinds.setdefault((*kind, quijote.suite_folder(name)), []).append(box)
    if not kinds:
        raise unreadable[0] if unreadable else InputError(f"found no usable meshes or snapshots in {listing(paths)}")
    for reason in unreadable:
        log.warning("left out: %s", reason)
    return sorted(kinds.values(), key=_likeliest_first)


def _likeliest_first(boxes: list[Box]) -> tuple:
    box = boxes[0]
    return not quijote.is_fiducial(box.source.path), -len(boxes), box.redshift or 0, -box.nmesh, box.input_bytes


def _seen_from(path: Path, folder: Path) -> Path:
    return path if path.is_absolute() else Path(os.path.relpath(path, folder.resolve()))


def _patterns(boxes: list[Box], folder: Path) -> str | list[str]:
    """One glob if it matches exactly these boxes, so that runs added later are found; else their list."""
    paths = [_seen_from(box.source.path, folder) for box in boxes]
    if len({len(path.parts) for path in paths}) == 1:
        pattern = os.path.join(*map(_wildcard, zip(*(path.parts for path in paths), strict=True)))
        try:
            if set(find_boxes([pattern], folder)) == set(map(str, paths)):
                return pattern
        except SettingsError:
            pass
    return [glob.escape(str(path)) for path in paths]


def _common_start(names: Sequence[str]) -> str:
    return os.path.commonprefix(names)  # noqa: RUF071  (letter by letter is what is wanted)


def _wildcard(names: tuple[str, ...]) -> str:
    if len(set(names)) == 1:
        return glob.escape(names[0])
    prefix = _common_start(names).rstrip("0123456789")
    rests = [name[len(prefix) :] for name in names]
    suffix = _common_start([rest[::-1] for rest in rests])[::-1].lstrip("0123456789")
    return glob.escape(prefix) + ("[0-9]*" if all(rest[:1].isdigit() for rest in rests) else "*") + glob.escape(suffix)


def _describe_input(draft: _Draft, box: Box) -> float | None:
    source, box_size = box.source, None
    if box.lengths:
        box_size = box.lengths.box_size
        draft.set("box_size", box_size, f"Mpc/h, with the unit settled by {box.lengths.source}")
    elif source.header.box_size is None and quijote.has_standard_box(source.path):
        box_size = quijote.BOX_SIZE
        draft.set("box_size", box_size, "Mpc/h, because the folders are laid out like Quijote's: check it")
    else:
        draft.ask("box_size", "...", f"{source.path.name} {what_settles(source)}")
    if box.redshift is None:
        draft.ask("redshift", "...", "the files do not record it; theory.cosmology needs it")
    else:
        draft.set(
            "redshift", box.redshift, "from the files' names" if source.header.redshift is None else "from the header"
        )
    if isinstance(source, Snapshot):
        draft.set("assignment", box.assignment, "how to paint: NGP, CIC, TSC or PCS")
        draft.set("nmesh", box.nmesh, "about one cell for each particle")
        draft.comment(f"particle_types = {source.types}")
        draft.comment("interlace = true")
    elif box.assignment:
        draft.set("assignment", box.assignment, "from the files' names")
    else:
        draft.ask("assignment", '"..."', 'how the meshes were painted: NGP, CIC, TSC, PCS or "none"')
    return box_size


def _describe_bins(draft: _Draft, box: Box, box_size: float | None) -> None:
    draft.section("bins")
    if box_size is None:
        draft.comment("Left unset, the edges are the paper's, fitted to the box once its size is known.")
        return
    try:
        bins = Bins.for_mesh(box_size, box.nmesh)
        soft, (start, stop, step) = bins.soft, (bins.hard[0], bins.hard[-1], bins.hard[1] - bins.hard[0])
    except SettingsError:
        top = max(4, math.floor(alias_free_fraction(box.assignment or "CIC") * box.nmesh / 2))
        step = max(1, (top - 3) // 2)
        soft, start, stop = (1, 2, 3), 3, top - (top - 3) % step
    k_f = fundamental(box_size)
    draft.set("soft", list(map(int, soft)), f"edges in k_f = {k_f:.4g} h/Mpc, up to q = {soft[-1] * k_f:.3g} h/Mpc")
    hard = {"start": int(start), "stop": int(stop), "step": int(step)}
    draft.set("hard", hard, f"edges in k_f, up to k = {stop * k_f:.3g} h/Mpc")


def _describe_theory(draft: _Draft, box: Box, folder: Path) -> None:
    draft.section("theory")
    path, header = box.source.path, box.source.header
    # A header gives neither sigma8 nor n_s, and Quijote varies both: only the folder's name can tell.
    if quijote.is_fiducial(path) and QUIJOTE.contradiction(header.omega_m, header.h) is None:
        draft.set("cosmology", "quijote", "the folder is named like Quijote's fiducial runs")
    elif box.redshift == 0 and (table := quijote.linear_table(path)):
        draft.set("linear_power", os.path.relpath(table, folder.resolve()), "Quijote's table for this cosmology")
    else:
        omega_m, h = (f"{value:.6g}" if value else "..." for value in (header.omega_m, header.h))
        example = f"{{ Omega_m = {omega_m}, Omega_b = ..., h = {h}, n_s = ..., sigma8 = ... }}"
        draft.ask("cosmology", example, "the files do not give all of it; or set linear_power to a table of k and P")
        draft.comment('linear_power = "pk_lin.txt"')
