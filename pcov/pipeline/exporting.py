"""Exporting a result without harm to anything that went into it."""

import contextlib
import dataclasses
import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile, FieldsConfig
from pcov.config.covariance_keys import patterns_in
from pcov.errors import PcovError
from pcov.formats.matrices.lsstypes import holds_lsstypes
from pcov.inputs.discover import is_recognised, matches
from pcov.pipeline.box_set import box_set, ledger_of
from pcov.pipeline.fitting.currency import loaded_alone
from pcov.pipeline.results import Cuts, config_if_any, result_of
from pcov.progress import log
from pcov.sources.box.pairing import paired
from pcov.sources.survey.keys import OWN_FOLDER
from pcov.store import exports as formats
from pcov.store.ledger import Ledger
from pcov.store.versioned import is_pcovs


def export(source: Path, target: Path | None, kind: str | None, cuts: Cuts, tracer: str | None = None) -> list[Path]:
    """`source` is a configuration or a covariance.h5. Returns the files written."""
    config = config_if_any(source)
    path = ledger_of(config).covariance if config else source
    covariance = (result_of(config) if config else loaded_alone(path)).cut(*cuts)
    target = target or formats.default_path(path, kind or "text")
    files = formats.files_of(target, kind)
    if (pairs := cuts[-1]) and formats.format_of(target, kind) == "lsstypes":
        # It tells (LRG, ELG) from (ELG, LRG), so each pair is named as it was typed.
        covariance = dataclasses.replace(covariance, pairs=tuple((a, b) for a, b in pairs))

    ledger = Ledger(Path(os.path.realpath(path)).parent)
    inputs = [(path, "the file being exported"), (ledger.manifest, "the list of boxes")]
    inputs += [(ledger.window, "the survey's window"), (ledger.linear_power, "the kept CLASS run")]
    inputs += _inputs_of_result(ledger, covariance.settings, covariance.boxes)
    if config:
        inputs += _inputs_named(config.recorded(), config.root, _boxes(config))
        inputs.append((config.path, "the configuration"))
    for file in files:
        if what := _known_as(file, inputs) or _input_by_nature(file, ledger):
            also = "" if file == target else f", which is written beside {target.name},"
            raise PcovError(f"{file}{also} is {what}: choose another name with --output")

    for verdict in covariance.warnings:
        log.warning("%s", verdict)
    if not covariance.reliable.all():
        rows = "rows" if len(covariance.ells) > 1 else "bins"
        log.warning("%d of the %d %s are not marked reliable", sum(~covariance.reliable), len(covariance.k), rows)
    return formats.export(covariance, target, kind, tracer)


def _boxes(config: ConfigFile) -> list[str]:
    with contextlib.suppress(PcovError):
        if isinstance(config, FieldsConfig):
            return [name for files in paired(config).boxes.values() for name in files.values()]
        return box_set(config)
    return []


def _inputs_of_result(ledger: Ledger, settings: dict[str, Any], boxes: tuple[str, ...]) -> Iterator[tuple[Path, str]]:
    """Its configuration may have moved, or not be recorded, so every folder where that may be counts."""
    roots = [Path(), ledger.folder, *ledger.folder.parents]
    if provenance := settings.get("provenance"):
        configuration = ledger.resolved(provenance["configuration"])
        yield configuration, "the configuration"
        roots = [configuration.parent] if os.path.isfile(configuration) else roots
    for root in roots:
        # Under a guessed root, a name that no file has proves nothing.
        yield from (named for named in _inputs_named(settings, root, list(boxes)) if os.path.lexists(named[0]))


def _inputs_named(settings: dict[str, Any], root: Path, boxes: list[str]) -> Iterator[tuple[Path, str]]:
    for key in ("linear_power", "fiducial_power"):
        if table := settings.get("theory", {}).get(key):
            yield root / os.path.expanduser(table["path"]), f"the table of theory.{key}"
    if (survey := settings.get("covariance", {})).get("window_size"):
        yield root / os.path.expanduser(survey["window"]), "the mask"
    for key, what in (("path", "the randoms"), ("galaxies", "the survey's galaxies")):
        for pattern in patterns_in((survey.get("randoms") or {}).get(key)):
            yield from ((root / path, what) for path in matches(pattern, root))
    folders = {glob.escape(str(Path(name).parent)) for name in boxes}
    for pattern in (
        each for key in ("randoms", "shifted_randoms") for each in patterns_in(settings.get("input", {}).get(key))
    ):
        for each in {pattern.replace(OWN_FOLDER, folder) for folder in folders}:
            yield from ((root / path, "the randoms") for path in matches(each, root))
    yield from ((root / name, "one of the boxes") for name in boxes)


def _known_as(file: Path, inputs: list[tuple[Path, str]]) -> str | None:
    real, exists = os.path.realpath(file), os.path.exists(file)
    for path, what in inputs:
        if os.path.realpath(path) == real or (exists and os.path.exists(path) and file.samefile(path)):
            return what
    return None


def _input_by_nature(file: Path, ledger: Ledger) -> str | None:
    """What no key need name: a snapshot's other parts, excluded boxes, and another configuration's files."""
    real = Path(os.path.realpath(file))
    if real.parent == Path(os.path.realpath(ledger.measurements)):
        return "among the measurements"
    if not real.is_file() or holds_lsstypes(real):
        return None
    if is_pcovs(real):
        return "a result or a measurement"
    if real.suffix == ".toml":
        return "a configuration"
    if real.name == "Normfac.txt":
        return "a table's normalisation"
    in_bigfile = (real.parent / "header").is_file() and (real.name.startswith(("header", "attr", "0")))
    return "a box, a mask or a measurement, going by its format" if in_bigfile or is_recognised(real) else None
