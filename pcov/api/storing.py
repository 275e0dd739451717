"""Keeping, opening, exporting and drawing, from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pcov.api.given import given_result, measurement_files, public, warn_of
from pcov.arguments import a_path, is_path
from pcov.core.covariance import Covariance
from pcov.core.rows import checked_name
from pcov.errors import SettingsError
from pcov.pipeline import exporting
from pcov.pipeline.outdated import result_of
from pcov.sources.registry import kind_of, load_config
from pcov.store.files import is_pcovs
from pcov.store.ledger import result_file
from pcov.store.measurements import read_measurement, save_measurement
from pcov.store.results import read_result, save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@public
def save(record: Any, path: str | os.PathLike) -> None:
    """Write a measurement or a covariance as the command does, in an HDF5 file that every later release opens.

    Args:
        record: a measurement of any kind, which `load_measurement` opens; or a `Covariance`, which `load` opens.
        path: the file. Only one of pcov's own is ever replaced.

    Example:
        >>> pcov.save(pcov.load("out").cut(ells=[0]), "monopole.h5")
        >>> pcov.load("monopole.h5").ells
        (0,)
    """
    file = a_path("path", path)
    if os.path.lexists(file) and not is_pcovs(file):
        raise SettingsError(f"{file} exists, and is no measurement or result of pcov's: choose another name")
    if isinstance(record, Covariance):
        save_result(file, record)
    else:
        kind_of([record])
        save_measurement(file, record)


@public
def load(path: str | os.PathLike) -> Covariance:
    """Open a result.

    Args:
        path: a `covariance.h5`, its output folder, or its configuration. With the last, the result's `warnings` say
            if its inputs or settings have changed since the fit.

    Returns:
        A `Covariance`.

    Example:
        >>> pcov.load("out/covariance.h5").ells
        (0, 2, 4)
    """
    file = a_path("path", path)
    if file.suffix == ".toml":
        return result_of(load_config(file))
    return read_result(result_file(file))


@public
def load_measurement(path: str | os.PathLike) -> Any:
    """Open a file of `out/measurements`, or one that `save` wrote.

    Args:
        path: the file, or a glob that matches only it.

    Returns:
        A `Measurement`, a `JointMeasurement` or a `SurveyMeasurement`.

    Example:
        >>> pcov.load_measurement("box.h5").box_size
        400.0
    """
    if len(found := measurement_files(path)) > 1:
        raise SettingsError(f"{os.fspath(path)} is {len(found)} measurements: give one, or give that to pcov.estimate")
    return read_measurement(found[0])[0]


@public
def export(
    cov: Covariance | str | os.PathLike,
    path: str | os.PathLike,
    format: str | None = None,
    tracer: str | None = None,
    **cuts: Any,
) -> list[Path]:
    """Write a result for a likelihood code, as `pcov export` does.

    Args:
        cov: a `Covariance`, or a path that `load` takes.
        path: the file. No input, measurement or result is ever replaced.
        format: "text", "npz", "sacc" or "lsstypes" for the covariance; by default the suffix decides. Or "likelihood"
            for data, window and covariance together (lsstypes in a .h5, SACC in a .fits, or plain arrays in a .npz).
        tracer: for lsstypes, the name that DESI's labels give to a single field, or to one's P with another's xi.
        cuts: the arguments of `Covariance.cut`.

    Returns:
        The files written. Text has a second, which describes the rows.

    Example:
        >>> [file.name for file in pcov.export("out", "cov.txt", k_max={4: 0.1})]
        ['cov.txt', 'cov_bins.txt']
    """
    if tracer is not None:
        checked_name(tracer)
    result = a_path("cov", cov) if is_path(cov) else given_result(cov)
    files, doubts = exporting.export(result, a_path("path", path), format, tracer, **cuts)
    warn_of(doubts)
    return files


@public
def figures(covariance: Covariance | str | os.PathLike) -> dict[str, "Figure"]:
    """Draw the report's figures.

    Args:
        covariance: a `Covariance`, or a path that `load` takes.

    Returns:
        Each as a matplotlib figure, by its name. One that this result has nothing for is left out.

    Example:
        >>> pcov.figures("out")["variances"].savefig("variances.png")
    """
    from pcov.report.result_page import drawings_for

    result = given_result(covariance)
    return {draw.__name__: figure for draw in drawings_for(result) if (figure := draw(result)) is not None}
