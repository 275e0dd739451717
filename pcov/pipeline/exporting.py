"""Exporting a result without harm to anything that went into it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcov.config import ConfigFile
from pcov.core.covariance import Covariance
from pcov.errors import PcovError
from pcov.formats.matrices.lsstypes import holds_lsstypes
from pcov.inputs.discover import is_recognised, matches
from pcov.pipeline.data_vector import has_survey_in_mean, likelihood_of
from pcov.pipeline.job_set import JobSet
from pcov.pipeline.outdated import result_at
from pcov.sources.registry import read_beside
from pcov.store import exports as formats
from pcov.store.export_contents import labels_of
from pcov.store.files import is_pcovs
from pcov.store.ledger import Ledger, ledger_of, result_file
from pcov.window.reading.keys import patterns_in


def export(
    result: Covariance | Path, target: Path | None, kind: str | None, tracer: str | None = None, **cuts: Any
) -> tuple[list[Path], list[str]]:
    """A path is as `result_at` takes it. Returns the files written, and the warnings about their rows."""
    covariance, config = result_at(result) if isinstance(result, Path) else (result, None)
    covariance, path = covariance.cut(**cuts), _path_of(result, config)
    target = target or formats.default_path(path, kind or "text")
    formats.require_place_for_tracer(target, kind, tracer)
    layout, warnings = formats.format_of(target, kind), covariance.warnings
    if cuts.get("pairs") and layout == "lsstypes":
        covariance = _named_as_typed(covariance, cuts["pairs"])
    if (np.diff(order := formats.order_in(layout, covariance.rows)) < 0).any():
        covariance = covariance.of_rows(order)
        warnings.append(f"{layout} has its own order of rows, so the file's is not the result's: {_order(covariance)}")

    ledger = Ledger(Path(os.path.realpath(path)).parent)
    inputs = [(path, "the file being exported")] if isinstance(result, Path) else []
    inputs += [
        (ledger.manifest, "the list of boxes"),
        *_inputs_of_result(ledger, covariance.settings, covariance.boxes),
    ]
    if config:
        inputs += [
            *_inputs_named(config.recorded(), config.root, _files_of_jobs(config)),
            (config.path, "the configuration"),
        ]
    for file in formats.files_of(target, kind):
        if what := _known_as(file, inputs) or _input_by_nature(file, ledger):
            also = "" if file == target else f", which is written beside {target.name},"
            raise PcovError(f"{file}{also} is {what}: choose another name with --output")

    rows = covariance.rows
    if not rows.reliable.all():
        what = "rows" if len(rows.blocks) > 1 else "bins"
        warnings.append(f"{sum(~rows.reliable)} of the {len(rows)} {what} are not marked reliable")
    warnings += labels_of(covariance).sacc_doubts if layout == "sacc" else ()
    likelihood, of_data = likelihood_of(covariance, config, ledger) if kind == formats.LIKELIHOOD else (None, [])
    return formats.write_export(covariance, target, kind, tracer, likelihood), warnings + of_data


def _order(covariance: Covariance) -> str:
    blocks = (covariance.rows[block] for block in covariance.rows.blocks)
    return ", ".join(each.name[0] + "".join(f" of {' x '.join(pair)}" for pair in each.pairs) for each in blocks)


def _path_of(result: Covariance | Path, config: ConfigFile | None) -> Path:
    """Of its covariance.h5. One that is only in memory counts as lying here."""
    if config:
        return ledger_of(config).covariance
    return result_file(result if isinstance(result, Path) else Path())


def _named_as_typed(covariance: Covariance, pairs: Any) -> Covariance:
    """lsstypes tells (LRG, ELG) from (ELG, LRG). On the sky those are two spectra, and neither stands for the other."""
    rows = covariance.rows
    fields = np.reshape(pairs, (-1, 2))[rows.pair]
    is_swapped = (fields != rows.fields).any(axis=1) & (rows.statistic == "power")
    if is_swapped.any() and all(map(has_survey_in_mean, covariance.of_each_field)):
        first, second = rows[is_swapped].pairs[0]
        raise PcovError(
            f"this result is for the spectrum of {first} with {second}, in which {first} has the line of sight: give "
            "the pair in that order, or fit again with the other in covariance.pairs or covariance.blocks"
        )
    return dataclasses.replace(covariance, rows=dataclasses.replace(covariance.rows, fields=fields))


def _files_of_jobs(config: ConfigFile) -> list[str]:
    with contextlib.suppress(PcovError):
        source = JobSet(config).source
        return [file for name in source.names for file in source.files_of(name).values()]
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
    if spectrum := survey.get("spectrum"):
        yield root / os.path.expanduser(spectrum), "the spectrum of covariance.spectrum"
    for key, what in (("path", "the randoms"), ("galaxies", "the survey's galaxies")):
        for pattern in patterns_in((survey.get("randoms") or {}).get(key)):
            yield from ((root / path, what) for path in matches(pattern, root))
    yield from read_beside(settings.get("input", {}), root, boxes)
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
