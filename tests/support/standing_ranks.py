"""One mpiexec run that carries out many tests' commands, since ranks take longer to start than to do a small job.

It draws no figures. Tests of how a job starts, crashes or ends launch their own.
"""

import io
import json
import os
import select
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress

import pytest

from pcov import cli
from tests.support.helpers import ROOT, TIMEOUT, Outcome, environment, mpiexec, no_figures

RANKS = 5
_LAST_LINE = "\n"  # Open MPI may not pass on the end of the input


class StandingRanks:
    """They start with the first command, and again after one that ended them."""

    def __init__(self):
        self._process = None

    def pcov(self, project, command, *options):
        if self._process is None:
            program = [*mpiexec(RANKS), sys.executable, "-m", __name__]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self._process = subprocess.Popen(program, env=environment(), cwd=ROOT, start_new_session=True, **pipes)
        arguments = [command, str(project.config), "--verbose", *map(str, options)]
        print(json.dumps(arguments), file=self._process.stdin, flush=True)
        spoke, *_ = select.select([self._process.stdout], [], [], TIMEOUT)
        if not (answer := spoke and self._process.stdout.readline()):
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGTERM)
            self._process = None
            pytest.fail(f"{arguments} {'ended the ranks' if spoke else 'hung'}")
        return Outcome(*json.loads(answer))

    def close(self):
        if self._process is not None:
            self._process.communicate(_LAST_LINE, TIMEOUT)
            assert self._process.returncode == 0


def serve():
    """Each line in holds a command's arguments, and each line out its exit status, output and log."""
    with cli.open_pool() as pool, no_figures():
        for line in iter(sys.stdin.readline, _LAST_LINE):
            arguments = cli.parse(json.loads(line))
            cli.start_logging(arguments.verbose)
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                code = cli._run(arguments, pool)
            print(json.dumps([code, out.getvalue(), err.getvalue()]), flush=True)


if __name__ == "__main__":
    serve()
