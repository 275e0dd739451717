"""One function for each command. Results go to standard output, and all else to the log."""

from argparse import Namespace

from pcov.cli.terminal import result_table, status_table
from pcov.config import Config
from pcov.errors import PcovError, printable
from pcov.parallel.pool import Pool
from pcov.pipeline import exporting, fitting, measuring
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.progress import log
from pcov.pipeline.status import overview
from pcov.report.words import summary


def _show(*lines: object) -> None:
    """A file's name may hold anything, a line break included."""
    print(*(printable(str(line)) for line in lines), sep="\n")


def demo(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.mocking import write_demo

    arguments.config = write_demo(arguments.folder, pool, arguments.galaxies)
    run(arguments, pool)


def init(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.initialising import init

    _show(*init(arguments.paths, arguments.output, arguments.force).split("\n"))


def run(arguments: Namespace, pool: Pool) -> None:
    measuring.measure(Config.load(arguments.config), pool, arguments.ranks_per_mesh, fit_follows=True)
    fit(arguments, pool)
    report(arguments, pool)


def measure(arguments: Namespace, pool: Pool) -> None:
    config = Config.load(arguments.config)
    measuring.measure(config, pool, arguments.ranks_per_mesh, arguments.shard, upgrade=arguments.upgrade)


def status(arguments: Namespace, pool: Pool) -> None:
    print(status_table(overview(Config.load(arguments.config))))


def fit(arguments: Namespace, pool: Pool) -> None:
    config = Config.load(arguments.config)
    covariance = fitting.fit(config, pool, arguments.allow_incomplete)
    for check in covariance.diagnostics:
        (log.info if check.passed else log.warning)("%s", check.verdict)
    print(result_table(covariance), "", *summary(covariance), "", sep="\n")
    _show(f"covariance: {ledger_of(config).covariance}")


def report(arguments: Namespace, pool: Pool) -> None:
    _show(f"report:     {fitting.report(Config.load(arguments.config), pool)}")


def export(arguments: Namespace, pool: Pool) -> None:
    cuts = arguments.k_min, arguments.k_max, arguments.ells
    _show(*exporting.export(arguments.source, arguments.output, arguments.format, *cuts))


def mock(arguments: Namespace, pool: Pool) -> None:
    from pcov.mocks.recipe import Recipe
    from pcov.pipeline.mocking import write_mocks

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
    _show(write_mocks(arguments.folder, recipe, arguments.count, arguments.seed, pool, pairs, galaxies=galaxies))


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
    _show(*validating.claims_table(found).split("\n"), "", f"page: {arguments.output / 'validation.html'}")
