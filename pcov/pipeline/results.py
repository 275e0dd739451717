"""What each command does for a configuration of each kind: boxes, boxes of several fields, or surveys."""

from collections.abc import Sequence
from pathlib import Path

from pcov.config import AnyConfig, FieldsConfig, SurveyConfig, load_config
from pcov.core.covariance import Covariance
from pcov.parallel.pool import Pool
from pcov.pipeline import fitting, measuring
from pcov.pipeline.field_sets.field_fitting import fit_fields, overview_of_fields, stored_joint_result
from pcov.pipeline.field_sets.field_jobs import measure_field_sets
from pcov.pipeline.fitting.currency import stored_result
from pcov.pipeline.status import Status, overview
from pcov.pipeline.surveying.survey_fitting import fit_surveys, stored_survey_result
from pcov.sources.survey.job import measure_surveys
from pcov.sources.survey.source import survey_set, survey_statuses

Cuts = tuple[float, float, Sequence[int] | None, Sequence[Sequence[str]] | None]  # as `Covariance.cut` takes them


def config_if_any(source: Path) -> AnyConfig | None:
    """`source` is a configuration or a covariance.h5."""
    return None if source.suffix in (".h5", ".hdf5") else load_config(source)


def measure_all(
    config: AnyConfig, pool: Pool, ranks: int | None, shard: tuple[int, int], fit_follows: bool, upgrade: bool
) -> None:
    if isinstance(config, SurveyConfig):
        measure_surveys(config, pool, ranks, shard, fit_follows)
    elif isinstance(config, FieldsConfig):
        measure_field_sets(config, pool, ranks, shard, fit_follows)
    else:
        measuring.measure(config, pool, ranks, shard, fit_follows, upgrade)


def statuses_of(config: AnyConfig) -> list[Status]:
    if isinstance(config, SurveyConfig):
        return survey_statuses(config, survey_set(config))
    return overview_of_fields(config) if isinstance(config, FieldsConfig) else overview(config)


def fit_all(config: AnyConfig, pool: Pool, allow_incomplete: bool) -> Covariance:
    if isinstance(config, SurveyConfig):
        return fit_surveys(config, allow_incomplete)
    if isinstance(config, FieldsConfig):
        return fit_fields(config, allow_incomplete)
    return fitting.fit(config, pool, allow_incomplete)


def result_of(config: AnyConfig) -> Covariance:
    if isinstance(config, SurveyConfig):
        return stored_survey_result(config)
    return stored_joint_result(config) if isinstance(config, FieldsConfig) else stored_result(config)
