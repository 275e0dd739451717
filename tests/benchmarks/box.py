"""One box on one core: pcov against the floor of one FFT, Pylians' power spectrum, and the plain method."""

import contextlib
import io
from functools import partial

import numpy as np
import Pk_library
from scipy import fft

import pcov
from tests.benchmarks.timing import (
    PAPER_HARD,
    PAPER_SOFT,
    floor,
    memory,
    mesh_file,
    peak_memory,
    seconds,
    side_by_side,
    table,
)
from tests.support.helpers import LINEAR


def pylians(delta):
    with contextlib.redirect_stdout(io.StringIO()):
        Pk_library.Pk(delta, 1000.0, axis=0, MAS="CIC", threads=1, verbose=False)


def plain_method(delta, hard):
    """Seconds for the four-point function alone with full-mesh transforms, from the time of two pairs."""
    modes, n = fft.rfftn(delta), np.fft.fftfreq(len(delta), 1 / len(delta)).astype(np.float32)
    radius = np.sqrt(n[:, None, None] ** 2 + n[:, None] ** 2 + n[: modes.shape[2]] ** 2)

    def pair(*bins):
        local = (fft.rfftn(fft.irfftn(modes * ((hard[b] <= radius) & (radius < hard[b + 1]))) ** 2) for b in bins)
        return np.vdot(*(each[radius < PAPER_SOFT[-1]] for each in local))

    return seconds(lambda: (pair(0, 1), pair(0, -2))) / 2 * len(hard) * (len(hard) - 1) / 2


def run():
    rows = []
    for nmesh in (128, 256, 512, 1024):
        delta, hard = np.load(mesh_file(nmesh, 0)), [edge for edge in PAPER_HARD if edge <= nmesh / 4]
        measure = partial(pcov.measure, delta, 1000.0, "CIC", PAPER_SOFT, hard)
        measure()  # compiles, and counts the pairs
        large = nmesh > 512
        rfftn, ours = side_by_side([floor(delta), measure], rounds=2 if large else 5)
        with peak_memory() as theirs_peak:
            theirs = side_by_side([partial(pylians, delta)], rounds=1 if large else 2)[0]
        plain = "not run" if large else plain_method(delta, hard) / rfftn
        rows.append([nmesh, len(hard) - 1, rfftn, ours / rfftn, theirs / rfftn, plain, memory(measure), theirs_peak[0]])
    header = ["mesh", "hard bins", "rfftn, s", "pcov", "Pylians Pk", "plain method, extrapolated", "pcov, GB", "Pk, GB"]
    table("One box, in units of one rfftn; memory beyond the mesh", header, rows)

    delta = np.load(mesh_file(512, 0))
    cases = {
        "12 bins": (PAPER_HARD, None),
        "12 bins, fiducial spectrum": (PAPER_HARD, LINEAR),
        "120 bins": (range(5, 126), None),
    }
    calls = [partial(pcov.measure, delta, 1000.0, "CIC", PAPER_SOFT, *case) for case in cases.values()]
    peaks = [memory(call) for call in calls]
    times = side_by_side(calls, rounds=2)
    rows = [[name, taken, taken / times[0], peak] for name, taken, peak in zip(cases, times, peaks, strict=True)]
    table("Bins, at 512³", ["case", "seconds", "over 12 bins", "GB"], rows)
