"""Waiting without holding a core, which MPI's blocking calls do."""

import time
from collections.abc import Callable

_FIRST_NAP, _LONGEST_NAP = 2e-5, 3e-3  # seconds


def wait_until(ready: Callable[[], bool]) -> None:
    nap = _FIRST_NAP
    while not ready():
        time.sleep(nap)
        nap = min(1.3 * nap, _LONGEST_NAP)
