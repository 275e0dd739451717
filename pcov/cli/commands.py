"""One function for each command. Results go to standard output, and all else to the log."""

from argparse import Namespace

from pcov.cli.tables import result_table, status_table
from pcov.config import Config
from pcov.errors import PcovError
from pcov.parallel.pool import Pool
from pcov.pipeline import fitting, measuring
from pcov.pipeline.progress import log
from pcov.pipeline.status import ledger_of, overview
from pcov.store import export as exporting
from pcov.store.covariance import load


def demo(arguments: Namespace, pool: Pool) -> None:
    from pcov.pipeline.demo import prepare_demo

    arguments.config = prepare_demo(arguments.folder, pool)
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
    print(result_table(covariance))
    print(f"covariance: {ledger_of(config).covariance}")


def report(arguments: Namespace, pool: Pool) -> None:
    print(f"report:     {fitting.report(Config.load(arguments.config))}")


def export(arguments: Namespace, pool: Pool) -> None:
    source = arguments.source
    path = source if source.suffix in (".h5", ".hdf5") else ledger_of(Config.load(source)).covariance
    covariance = load(path).cut(arguments.k_min, arguments.k_max)
    target = arguments.output or path.with_suffix(exporting.SUFFIXES[arguments.format or "text"][0])
    if target.resolve() in (path.resolve(), source.resolve()):
        raise PcovError(f"{target} is the file being exported: choose another name with --output")
    for verdict in covariance.warnings:
        log.warning("%s", verdict)
    if not covariance.reliable.all():
        log.warning("%d of the %d bins are not marked reliable", sum(~covariance.reliable), len(covariance.k))
    print(*exporting.export(covariance, target, arguments.format), sep="\n")
