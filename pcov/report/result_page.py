"""The report of one result."""

from collections.abc import Sequence
from pathlib import Path

from pcov.core.covariance import Covariance
from pcov.core.statistic import Drawing
from pcov.drawing import style
from pcov.drawing.of_rows import OF_ANY_ROWS
from pcov.parallel.pool import Mapper
from pcov.report.applied_settings import applied_settings
from pcov.report.page import figure_files, write_page
from pcov.report.summary import summary
from pcov.statistics.registry import labelled, registered


def drawings_for(covariance: Covariance) -> Sequence[Drawing]:
    return labelled(covariance.made_by).drawings(covariance) or OF_ANY_ROWS


def report_files(path: Path) -> list[Path]:
    """All that `write_report` may write."""
    drawings = {draw for statistic in registered().values() for draw in statistic.drawings() or ()}
    return [path, *(file for draw in drawings.union(OF_ANY_ROWS) for file in figure_files(path, draw).values())]


def write_report(covariance: Covariance, path: Path, mapper: Mapper = map) -> None:
    described = labelled(covariance.made_by).describe(covariance)
    write_page(
        path,
        "report.html",
        drawings_for(covariance),
        covariance,
        mapper,
        notes=described.captions,
        c=covariance,
        described=described,
        summary=list(filter(None, [style.pretty(described.sample), *summary(covariance, described)])),
        settings=applied_settings(covariance.settings, described.unused_keys),
    )
