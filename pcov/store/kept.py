"""Slow results that are kept beside the output, so that the next fit need not repeat them.

`origin` names all that one was computed from.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import h5py

from pcov.errors import InputError
from pcov.store.versioned import creating, opening, read_arrays, write_arrays
from pcov.theory.boltzmann import Solved
from pcov.window.stored import read_window, write_window
from pcov.window.window import Window

T = TypeVar("T")

_SOLVED = {"k": "h/Mpc", "matter": "(Mpc/h)^3", "cold": "(Mpc/h)^3", "redshift": "1", "growth_rate": "1"}


def kept_window(path: Path, origin: str, make: Callable[[], Window]) -> Window:
    return _kept(path, "window", origin, make, read_window, write_window)


def kept_solution(path: Path, origin: str, make: Callable[[], Solved]) -> Solved:
    return _kept(path, "linear power", origin, make, _read_solved, _write_solved)


def _read_solved(group: h5py.Group) -> Solved:
    return Solved(**read_arrays(group, Solved))


def _write_solved(group: h5py.Group, solved: Solved) -> None:
    write_arrays(group, solved, _SOLVED)


def _kept(
    path: Path,
    kind: str,
    origin: str,
    make: Callable[[], T],
    read: Callable[[h5py.Group], T],
    write: Callable[[h5py.Group, T], None],
) -> T:
    # One that is absent or damaged is made again.
    with contextlib.suppress(InputError), opening(path, kind) as file:
        if file.attrs["origin"] == origin:
            return read(file)
    made = make()
    with creating(path, kind) as file:
        file.attrs["origin"] = origin
        write(file, made)
    return made
