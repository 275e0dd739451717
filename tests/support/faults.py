"""pcov's command line with one fault planted: python -m tests.support.faults FAULT ARGUMENT..."""

import itertools
import os
import signal
import sys
import time

from pcov.cli import main
from pcov.formats.contents import StoredMesh
from pcov.parallel.environment import launch
from pcov.pipeline import measuring
from pcov.sources.box.measuring import two_leg

fault = sys.argv.pop(1)
rank = launch().rank
planes, pair_sums, fsync = StoredMesh.planes, two_leg.pair_sums, os.fsync
calls = itertools.count()


def faulty_planes(mesh, wanted):
    for index, plane in zip(wanted, planes(mesh, wanted), strict=True):
        if mesh.path.parent.name == "1" and index == mesh.nmesh - 2:
            if fault == "raise":
                raise ZeroDivisionError("planted")
            if fault == "raise-on-first-rank":
                time.sleep(3600)  # a long task, which the failed job must not wait for
            if fault == "exit":
                sys.exit(0)
            if fault == "die":
                os.kill(os.getpid(), signal.SIGKILL)
        yield plane


def faulty_pair_sums(*arguments):
    if fault == "raise-late" and rank == 0 and next(calls) == 3:
        raise MemoryError("planted")
    return pair_sums(*arguments)


def faulty_fsync(descriptor):
    if fault.startswith("kill-in-write") and next(calls) == int(fault.rpartition("-")[2]):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(descriptor)


def faulty_save(*arguments):
    raise ZeroDivisionError("planted")


if fault == "raise-on-first-rank":
    measuring.save_measurement = faulty_save
StoredMesh.planes, two_leg.pair_sums, os.fsync = faulty_planes, faulty_pair_sums, faulty_fsync
sys.argv.insert(1, fault)  # spawned workers import this module again, and need the same arguments

if __name__ == "__main__":
    sys.exit(main(sys.argv[2:]))
