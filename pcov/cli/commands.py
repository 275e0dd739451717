"""One function for each command. Results go to standard output, and all else to the log."""

import shlex
from argparse import Namespace
from functools import partial
from typing import Any

from pcov.cli.terminal import in_brief, result_table, status_table
from pcov.errors import PcovError, printable
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline import exporting, fitting, measuring
from pcov.pipeline.data_vector import has_survey_in_mean
from pcov.pipeline.job_set import JobSet
from pcov.pipeline.outdated import result_of
from pcov.progress import log
from pcov.report.summary import summary
from pcov.sources.registry import load_boxes_config, load_config
from pcov.statistics.registry import labelled
from pcov.store.export_contents import OUTDATED
from pcov.store.ledger import ledger_of

_OF_BOXES = {"nmesh": 128, "particles": None, "force_mesh": None, "steps": 10, "redshift": 0.0}  # and their defaults


def _show(*lines: object) -> None:
    """A file's name may hold anything, a line break included."""
    print(*(printable(str(line)) for line in lines), sep="\n")


def demo(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.mocking import write_demo
    from pcov.pipeline.mocking_surveys import write_surveys

    if arguments.survey:
        arguments.config = write_surveys(arguments.folder, 1, 0, pool)
    else:
        arguments.config = write_demo(arguments.folder, pool, arguments.galaxies)
    run(arguments, pool)


def init(arguments: Namespace, pool: Pool) -> None:
    from pcov.sources.initialising import init

    _show(*init(arguments.paths, arguments.output, arguments.force).split("\n"))


def run(arguments: Namespace, pool: Pool) -> None:
    measure(arguments, pool, fit_follows=True)
    fit(arguments, pool)
    report(arguments, pool)


def measure(arguments: Namespace, pool: Pool, fit_follows: bool = False) -> None:
    config = load_config(arguments.config)
    measuring.measure(config, pool, arguments.ranks_per_mesh, arguments.shard, fit_follows, arguments.upgrade)


def status(arguments: Namespace, pool: Pool) -> None:
    found = JobSet(load_config(arguments.config))
    print(status_table(found.statuses(), found.source.noun))


def fit(arguments: Namespace, pool: Pool) -> None:
    covariance = fitting.fit(config := load_config(arguments.config), pool, arguments.allow_incomplete)
    for check in covariance.diagnostics:
        (log.debug if check.passed else log.warning)("%s", check.verdict)
    described = labelled(covariance.made_by).describe(covariance)
    if arguments.verbose:
        print(result_table(covariance, described), "", *summary(covariance, described), "", sep="\n")
    else:
        _show(*in_brief(covariance, described))
    _show(f"covariance: {ledger_of(config).covariance}")


def report(arguments: Namespace, pool: Pool) -> None:
    from pcov.report.result_page import write_report

    config = load_config(arguments.config)
    covariance, page = result_of(config), ledger_of(config).report
    for check in covariance.diagnostics:
        if check.name == OUTDATED:
            log.warning("%s", check.verdict)
    write_report(covariance, page, partial(map_on, pool, "drawing"))
    _show(f"report:     {page}")
    if has_survey_in_mean(covariance):
        _show(f"To fit a model: pcov export {shlex.quote(str(arguments.config))} --format likelihood")


def _cuts(arguments: Namespace) -> dict[str, Any]:
    names = "k_min", "k_max", "s_min", "s_max", "ell_min", "ell_max", "ells", "pairs", "statistic", "triangles"
    return {name: getattr(arguments, name) for name in names}


def export(arguments: Namespace, pool: Pool) -> None:
    files, warnings = exporting.export(
        arguments.source, arguments.output, arguments.format, arguments.tracer, **_cuts(arguments)
    )
    for warning in warnings:
        log.warning("%s", warning)
    _show(*files)


def compare(arguments: Namespace, pool: Pool) -> None:
    from pcov.comparing.describing import OtherKeys
    from pcov.pipeline.comparing_files import compare_files, typed_rows
    from pcov.report.comparison_page import findings

    k_edges, s_edges = (
        edges and dict(zip(("start", "stop", "step"), edges, strict=True))
        for edges in (arguments.k_edges, arguments.s_edges)
    )
    rows = typed_rows(k_edges, s_edges, arguments.multipoles, arguments.wedges)
    keys = OtherKeys(arguments.samples, rows, arguments.observable, arguments.take, arguments.h)
    page = arguments.output / "comparison.html"
    found = compare_files(arguments.first, arguments.second, keys, arguments.rows or (), _cuts(arguments), page)
    for note in found.notes:
        log.warning("%s", note)
    _show(*findings(found), "", f"page: {page}")


def mock(arguments: Namespace, pool: Pool) -> None:
    from pcov.mocks.recipe import Recipe
    from pcov.pipeline.mocking import write_mocks
    from pcov.pipeline.mocking_maps import write_skies
    from pcov.pipeline.mocking_surveys import USUAL_BOX, write_surveys

    if arguments.kind == "maps":
        others = (*_OF_BOXES, "box_size", "density", "samples")
        if given := [name for name in others if getattr(arguments, name) is not None]:
            raise PcovError(f"--{given[0].replace('_', '-')} is not for maps, which take only --nside: remove it")
        _show(write_skies(arguments.folder, arguments.nside or 128, arguments.count, arguments.seed, pool))
        return
    if arguments.nside:
        raise PcovError("--nside is for maps: use `pcov mock maps`, or remove it")
    if arguments.kind == "survey":
        if given := [name for name in _OF_BOXES if getattr(arguments, name) is not None]:
            raise PcovError(
                f"--{given[0].replace('_', '-')} is for boxes: a mock survey takes only --box-size, --density "
                "and --samples"
            )
        box_size = arguments.box_size or USUAL_BOX
        folder, count, seed = arguments.folder, arguments.count, arguments.seed
        _show(write_surveys(folder, count, seed, pool, box_size, arguments.density, arguments.samples))
        return
    if arguments.samples:
        raise PcovError("--samples is for a survey, and these are boxes: use `pcov mock survey`, or remove it")
    for name, default in (_OF_BOXES | {"box_size": 500.0}).items():
        setattr(arguments, name, default if getattr(arguments, name) is None else getattr(arguments, name))
    galaxies = arguments.kind == "galaxies"
    cells_per_particle = 2 if galaxies else 1  # haloes need a force that is finer than the lattice
    particles = arguments.particles or arguments.nmesh // cells_per_particle
    recipe = Recipe(
        "gaussian" if arguments.kind == "gaussian" else "nbody",
        arguments.box_size,
        arguments.nmesh,
        particles,
        arguments.force_mesh or cells_per_particle * particles,
        arguments.steps,
        arguments.redshift,
    )
    pairs = arguments.kind == "separate-universe"
    folder, count, seed = arguments.folder, arguments.count, arguments.seed
    _show(write_mocks(folder, recipe, count, seed, pool, pairs, galaxies=galaxies, density=arguments.density))


def validate(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline import validating

    pairs = arguments.separate_universes
    if arguments.config is None:
        if arguments.spectra or pairs:
            raise PcovError(
                "--spectra and --separate-universes are references for your own boxes: give their CONFIG too"
            )
        found = validating.validate_on_mocks(validating.SIZES[arguments.size], arguments.output, pool)
    else:
        found = validating.validate_on_files(
            load_boxes_config(arguments.config), arguments.spectra, pairs, arguments.output, pool
        )
    _show(*validating.claims_table(found).split("\n"), "", f"page: {arguments.output / 'validation.html'}")
