"""The command line: arguments in, messages and an exit status out."""

import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from pcov.cli.arguments import parse
from pcov.cli.messages import start_logging
from pcov.errors import PcovError
from pcov.parallel.failures import explained, trace_of
from pcov.parallel.launcher import is_first_rank, limit_threads, open_pool
from pcov.parallel.pool import Pool, exit_quickly

log = logging.getLogger("pcov")


def main(argv: Sequence[str] | None = None) -> int:
    limit_threads()
    exit_quickly()
    arguments = parse(argv)
    start_logging(arguments.verbose)
    try:
        if not arguments.parallel:
            # MPI would wait for every task of the step, and under `srun --pty` the others never come.
            return _run(arguments, Pool()) if is_first_rank() else 0
        with open_pool(arguments.workers) as pool:
            if arguments.command in ("run", "demo"):
                pool.load_ahead("pcov.pipeline.measuring", "numba", "pcov.report.result_page")
            return _run(arguments, pool)
    except KeyboardInterrupt:
        log.error("interrupted; what was finished is kept, and the same command goes on from there")
        return 130
    except Exception as error:
        if (status := _report(error)) is None:
            print(trace_of(error), file=sys.stderr)
        return status or 1


def _run(arguments: Namespace, pool: Pool) -> int:
    """Errors are reported while the pool is open: once it closes, a launcher may not wait for last words."""
    try:
        from pcov.cli import commands  # after the arguments, so that --help need not wait for numpy

        getattr(commands, arguments.command)(arguments, pool)
        sys.stdout.flush()
    except BrokenPipeError:
        _drop_output()
        return 1
    except Exception as error:
        if (status := _report(error)) is None:
            raise
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return status
    return 0


def _report(error: Exception) -> int | None:
    """Log the error and give its exit status, unless it is a fault of pcov's own."""
    if (known := explained(error)) is None:
        return None
    log.error("%s", known)
    return 2 if isinstance(known, PcovError) else 1


def _drop_output() -> None:
    """Or Python complains again, as it exits, that standard output cannot be written."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
