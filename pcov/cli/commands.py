"""One function for each command. Results go to standard output, and all else to the log."""

from argparse import Namespace

from pcov.cli.tables import result_table, status_table
from pcov.config import Config
from pcov.parallel.pool import Pool
from pcov.pipeline import fitting, measuring
from pcov.pipeline.progress import log
from pcov.pipeline.status import ledger_of, overview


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
