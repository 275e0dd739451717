"""What every public function does with its arguments and its errors."""

import glob
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pcov.arguments import a_number, a_path, is_path, one_or_several
from pcov.core.covariance import Covariance
from pcov.errors import InputError, PcovWarning, SettingsError
from pcov.inputs.discover import matches
from pcov.parallel.failures import explained
from pcov.pipeline.outdated import result_at
from pcov.sources.registry import kind_of
from pcov.store.ledger import Ledger
from pcov.store.measurements import read_measurement

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """What the system or a missing package refuses is a PcovError, as it is for the command."""

    @wraps(function)
    def explaining(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except (OSError, ImportError) as error:
            raise explained(error) or error from None

    return explaining


def warn_of(doubts: Iterable[str]) -> None:
    """On the line that called the public function."""
    for doubt in doubts:
        warnings.warn(doubt, PcovWarning, stacklevel=4)


def as_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With paths as a configuration has them."""
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in keys.items()}


def measurements_in(given: Any) -> list[Any]:
    """From one measurement or several; or the paths of their files, globs, or an output folder."""
    measurements = []
    for each in one_or_several(given):
        measurements += [read_measurement(path)[0] for path in measurement_files(each)] if is_path(each) else [each]
    kind_of(measurements)
    return measurements


def measurement_files(given: Any) -> list[Path]:
    path = a_path("a measurement's file", given)
    if os.path.isdir(path):
        folder = Ledger(path).measurements if Ledger(path).measurements.is_dir() else path
        pattern = os.path.join(glob.escape(str(folder)), "*.h5")
    else:
        pattern = glob.escape(str(path)) if os.path.exists(path) else str(path)
    if not (found := list(matches(pattern, Path()))):
        raise InputError(f"no measurement's file matches {os.fspath(given)!r}: check the path")
    return found


def given_result(given: Any) -> Covariance:
    """From a result, or its file, its output folder or its configuration."""
    if is_path(given):
        return result_at(a_path("the result", given))[0]
    if not isinstance(given, Covariance):
        raise SettingsError(f"a {type(given).__name__} is not pcov's own result: give a Covariance, or its path")
    return given


def a_side(box_size: Any) -> float:
    """One number, or the three that nbodykit gives."""
    sides = {a_number("box_size, in Mpc/h,", each) for each in one_or_several(box_size)}
    if len(sides) != 1:
        raise SettingsError(f"box_size has the sides {sorted(sides)}, but a box must be a cube: give its one side")
    return sides.pop()
