"""The one test of whether a stored result is still what a new fit would give.

Each change ends the sentence "it was fitted before". What a result does not record is not called changed.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.errors import PcovError
from pcov.pipeline.fitting import INCOMPLETE
from pcov.pipeline.job_set import JobSet, Status
from pcov.progress import listing, log
from pcov.sources.registry import load_config
from pcov.statistics.registry import registered
from pcov.store.export_contents import OUTDATED
from pcov.store.ledger import ledger_of, result_file
from pcov.store.results import read_result

_OF_THE_FIT, _OF_MEASURING = ("theory", "fit", "covariance"), ("input", "bins")
_CHOICE_OF_JOBS = ("input.paths", "input.exclude")


def result_at(path: Path) -> tuple[Covariance, ConfigFile | None]:
    """`path` is a configuration, an output folder or a covariance.h5. The result warns if it is outdated."""
    if path.suffix == ".toml":
        return result_of(config := load_config(path)), config
    covariance = read_result(result_file(path))
    return _marked(covariance, _of_method(covariance, covariance.settings)), None


def result_of(config: ConfigFile) -> Covariance:
    covariance = read_result(ledger_of(config).covariance)
    return _marked(covariance, _changes(config, covariance))


def _marked(covariance: Covariance, changes: Iterable[str]) -> Covariance:
    if not (changed := list(dict.fromkeys(changes))):
        return covariance
    verdict = f"This result is outdated, as it was fitted before {listing(changed)}: run `pcov run` again."
    return covariance.with_checks(Diagnostic(OUTDATED, False, verdict))


def _changes(config: ConfigFile, covariance: Covariance) -> Iterator[str]:
    found, settings = JobSet(config), config.recorded()
    if found.statistic.label != covariance.made_by:
        yield f"the {covariance.made_by} became the {found.statistic.label}"
        return
    yield from _of_method(covariance, settings)

    keys = [key for key in _differing(covariance, settings, _OF_THE_FIT) if key not in covariance.origin.in_effect]
    yield from (f"{key} changed" for key in _by_content(config, covariance, keys))

    keys = _differing(covariance, settings, _OF_MEASURING)
    if (statuses := _statuses(found, keys)) is not None:
        yield from _of_measurements(covariance, statuses, found.source.noun)
        keys = _by_effect(found, covariance, statuses, keys)
    yield from (f"{key} changed" for key in keys)


def _of_method(covariance: Covariance, settings: dict[str, Any]) -> Iterator[str]:
    """The physics, and the keys whose defaults may differ between releases."""
    if (statistic := registered().get(covariance.made_by)) is None or not covariance.settings:
        return
    origin = covariance.origin
    if origin.revision != statistic.revision:
        yield from origin.flaws or ["pcov's method changed"]
    for key, value in statistic.in_effect(settings, covariance).items():
        if origin.in_effect.get(key, value) != value:
            was_never_set = _value(settings, key) is None and _value(covariance.settings, key) is None
            yield f"the default of {key} became {json.dumps(value)}" if was_never_set else f"{key} changed"


def _value(settings: dict[str, Any], key: str) -> Any:
    section, _, name = key.partition(".")
    return settings.get(section, {}).get(name)


def _differing(covariance: Covariance, settings: dict[str, Any], sections: Sequence[str]) -> list[str]:
    """The keys that both know, as they were typed."""
    return [
        f"{section}.{key}"
        for section in sections
        for key, value in covariance.settings.get(section, {}).items()
        if _as_set(settings[section].get(key, value)) != _as_set(value)
    ]


def _as_set(value: Any) -> Any:
    """Without a table's unset keys, which a later release may have more of."""
    if isinstance(value, list):
        return list(map(_as_set, value))
    if not isinstance(value, dict):
        return value
    return {key: kept for key, each in value.items() if (kept := _as_set(each)) not in (None, {})}


def _by_content(config: ConfigFile, covariance: Covariance, differing: list[str]) -> Iterator[str]:
    """A key that names a file goes by what the file holds, so that it may be moved or saved anew."""
    request = Request(config, config.root)
    digests = covariance.origin.digests
    for key in dict.fromkeys([*differing, *digests]):
        digest = None
        try:
            digest = request.digest(key) if key in digests else None
        except PcovError as error:
            if key not in differing:
                log.warning("%s could not be compared with the one that was fitted: %s", key, error)
        if digest != digests.get(key) if digest else key in differing:
            yield key


def _statuses(found: JobSet, differing: list[str]) -> list[Status] | None:
    """None if they cannot be had, as when the result was copied without its measurements."""
    names = None
    try:
        names = found.names
        return list(found.statuses())
    except PcovError as error:
        is_measured_here = any(found.ledger.measurements.glob("*.h5"))
        if names is None and (is_measured_here or set(_CHOICE_OF_JOBS) & set(differing)):
            raise
        log.warning("the %s could not be compared with those that were fitted: %s", found.source.noun, error)
        return None


def _of_measurements(covariance: Covariance, statuses: list[Status], noun: str) -> Iterator[str]:
    fitted, stamps = set(covariance.boxes), covariance.origin.stamps
    # A result that went without some says so already.
    was_incomplete = any(check.name == INCOMPLETE for check in covariance.diagnostics)
    joined = [
        each.name for each in statuses if each.name not in fitted and (each.state == "done" or not was_incomplete)
    ]
    left = sorted(fitted - {each.name for each in statuses})
    for names, verb in ((joined, "joined"), (left, "left")):
        if names:
            yield f"{len(names)} of the {noun} {verb} the set ({listing(names, 2)})"

    def is_as_fitted(status: Status) -> bool:
        return status.state == "done" and stamps.get(status.name, status.origin.stamp) == status.origin.stamp

    altered = [each for each in statuses if each.name in fitted and each.state != "missing" and not is_as_fitted(each)]
    if altered:
        reason = altered[0].reason or "it was measured again"
        yield f"{len(altered)} of the {noun} changed ({altered[0].name}: {reason})"


def _by_effect(found: JobSet, covariance: Covariance, statuses: list[Status], differing: list[str]) -> list[str]:
    """The measurements are better evidence than the keys, many of which may only restate them."""
    done = {each.name: each for each in statuses if each.state == "done"}
    if not done.keys() >= set(covariance.boxes):
        return [key for key in differing if key not in _CHOICE_OF_JOBS]
    first = next(iter(covariance.origin.stamps), covariance.boxes[0])
    before, now = covariance.origin.in_effect, found.source.in_effect(done[first].measurement)
    return [key for key, value in now.items() if (before[key] != value if key in before else key in differing)]
