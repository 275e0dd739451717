"""The command line: arguments in, messages and an exit status out."""

import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from pcov.cli.arguments import parse
from pcov.cli.messages import start_logging
from pcov.errors import PcovError, RunError
from pcov.parallel.launcher import limit_threads, open_pool
from pcov.parallel.pool import Pool

log = logging.getLogger("pcov")


def main(argv: Sequence[str] | None = None) -> int:
    limit_threads()
    arguments = parse(argv)
    start_logging()
    try:
        with open_pool(arguments.workers) as pool:
            # Reported inside the pool: once it closes, a launcher may not wait for this rank's last words.
            return _reporting_errors(arguments, pool)
    except PcovError as error:
        log.error("%s", error)
        return 2
    except KeyboardInterrupt:
        log.error("interrupted; what was finished is kept, and the same command goes on from there")
        return 130


def _reporting_errors(arguments: Namespace, pool: Pool) -> int:
    from pcov.cli import commands  # after the arguments, so that --help need not wait for numpy

    try:
        getattr(commands, arguments.command)(arguments, pool)
        sys.stdout.flush()
    except (PcovError, RunError) as error:
        log.error("%s", error)
        return 2 if isinstance(error, PcovError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        log.error("%s cannot be used (%s): check the path and its permissions", error.filename, error.strerror)
        return 2
    return 0
