"""One function for each command. Results go to standard output, and all else to the log."""

from argparse import Namespace

from pcov.cli.tables import result_table, status_table
from pcov.config import Config
from pcov.errors import PcovError
from pcov.parallel.pool import Pool
from pcov.pipeline import fitting, measuring
from pcov.pipeline.progress import log
from pcov.pipeline.status import ledger_of, overview
from pcov.report.summary import summary
from pcov.store import export as exporting
from pcov.store.covariance import load


def demo(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.mocking import write_demo

    arguments.config = write_demo(arguments.folder, pool)
    run(arguments, pool)


def init(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.init import init

    print(init(arguments.paths, arguments.output, arguments.force))


def run(arguments: Namespace, pool: Pool) -> None:
    measuring.measure(Config.load(arguments.config), pool, arguments.ranks_per_mesh, fit_follows=True)
    fit(arguments, pool)
    report(arguments, pool)


def measure(arguments: Namespace, pool: Pool) -> None:
    measuring.measure(Config.load(arguments.config), pool, arguments.ranks_per_mesh, arguments.shard)


def status(arguments: Namespace, pool: Pool) -> None:
    print(status_table(overview(Config.load(arguments.config))))


def fit(arguments: Namespace, pool: Pool) -> None:
    config = Config.load(arguments.config)
    covariance = fitting.fit(config, pool, arguments.allow_incomplete)
    for check in covariance.diagnostics:
        (log.info if check.passed else log.warning)("%s", check.verdict)
    print(result_table(covariance), "", *summary(covariance), "", sep="\n")
    print(f"covariance: {ledger_of(config).covariance}")


def report(arguments: Namespace, pool: Pool) -> None:
    print(f"report:     {fitting.report(Config.load(arguments.config))}")


def export(arguments: Namespace, pool: Pool) -> None:
    source = arguments.source
    config = None if source.suffix in (".h5", ".hdf5") else Config.load(source)
    path = ledger_of(config).covariance if config else source
    covariance = (fitting.stored_result(config) if config else load(path)).cut(arguments.k_min, arguments.k_max)
    target = arguments.output or path.with_suffix(exporting.SUFFIXES[arguments.format or "text"][0])
    if target.resolve() in (path.resolve(), source.resolve()):
        raise PcovError(f"{target} is the file being exported: choose another name with --output")
    for verdict in covariance.warnings:
        log.warning("%s", verdict)
    if not covariance.reliable.all():
        log.warning("%d of the %d bins are not marked reliable", sum(~covariance.reliable), len(covariance.k))
    print(*exporting.export(covariance, target, arguments.format), sep="\n")


def mock(arguments: Namespace, pool: Pool) -> None:
    from pcov.mocks.recipe import Recipe
    from pcov.pipeline.mocking import write_mocks

    particles = arguments.particles or arguments.nmesh
    recipe = Recipe(
        "gaussian" if arguments.kind == "gaussian" else "nbody",
        arguments.box_size,
        arguments.nmesh,
        particles,
        arguments.force_mesh or particles,
        arguments.steps,
        arguments.redshift,
    )
    pairs = arguments.kind == "separate-universe"
    print(write_mocks(arguments.folder, recipe, arguments.count, arguments.seed, pool, pairs))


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
            Config.load(arguments.config), arguments.spectra, pairs, arguments.output, pool
        )
    print(validating.claims_table(found), f"page: {arguments.output / 'validation.html'}", sep="\n\n")
