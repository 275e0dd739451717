"""From the stored measurements of surveys to covariance.h5, and whether that is still what a new fit would give."""

import dataclasses
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

from pcov.config import SurveyConfig
from pcov.core.covariance import Covariance
from pcov.errors import PcovError
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.fitting import keep_result, usable
from pcov.pipeline.fitting.currency import marked_outdated
from pcov.pipeline.fitting.reuse import kept_linear_power
from pcov.pipeline.fitting.superseded import SURVEY_REVISION, superseded
from pcov.pipeline.surveying.survey_analysis import covariance_of_surveys
from pcov.progress import log
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.source import survey_of, survey_set, survey_statuses
from pcov.statistics.power.own_spectrum.wanted import digest_of
from pcov.statistics.survey_power.plan import require_theory
from pcov.statistics.survey_power.same_survey import by_cap, common_redshift
from pcov.store.covariance_file import load

_BY_CONTENT = ("paths", "exclude", "randoms", "linear_power", "spectrum")  # files may move


def fit_surveys(config: SurveyConfig, allow_incomplete: bool = False) -> Covariance:
    done, incomplete = usable(config, survey_statuses(config, survey_set(config)), allow_incomplete, "surveys")
    surveys = [survey_of(config, each) for each in done]
    caps = by_cap(surveys)
    for first, *_ in caps.values():
        first.window.require_normalisation("input.normalisation", config.covariance.mean_density != "global")
    require_theory(bool(config.theory.cosmology or config.theory.linear_power))
    linear = kept_linear_power(config, common_redshift(surveys, bool(config.theory.cosmology)), tracers=True)
    settings = config.recorded() | {"provenance": _provenance(config, surveys)}
    log.debug(
        "fitting %s", " and ".join(f"{len(each)} survey(s){f' of the {cap}' * bool(cap)}" for cap, each in caps.items())
    )
    log.debug("linear power: %s", linear and linear.name)
    covariance = covariance_of_surveys(caps, config, config.root, linear)
    return keep_result(
        config, dataclasses.replace(covariance, diagnostics=covariance.diagnostics + incomplete), settings
    )


def _provenance(config: SurveyConfig, surveys: Sequence[SurveyMeasurement]) -> dict[str, Any]:
    """Another layout of ranks repeats a measurement only to rounding, so its counts and its A stand for it."""
    table, spectrum = config.theory.linear_power, config.covariance.own_spectrum(config.root)
    facts = {
        each.name: (each.galaxies, each.randoms, f"{each.normalisation:.4g} {each.power[0]:.3g}") for each in surveys
    }
    return {
        "configuration": ledger_of(config).relative(config.path),
        "revision": SURVEY_REVISION,
        "digests": {
            "theory.linear_power": table and table.read(config.root).digest(),
            "covariance.spectrum": spectrum and digest_of(spectrum),
        },
        "surveys": hashlib.sha256(repr(sorted(facts.items())).encode()).hexdigest()[:16],
    }


def stored_survey_result(config: SurveyConfig) -> Covariance:
    """covariance.h5, with a warning if anything that went into it has changed since."""
    covariance = load(ledger_of(config).covariance)
    return marked_outdated(covariance, _changes(config, covariance))


def _changes(config: SurveyConfig, covariance: Covariance) -> Iterator[str]:
    wanted, kept = config.recorded(), covariance.settings
    if not covariance.caps:
        yield "its inputs became surveys"
        return
    yield from superseded(covariance, wanted)
    for section in ("input", "bins", "theory", "fit", "covariance"):
        for key, value in kept.get(section, {}).items():
            if wanted[section].get(key, value) != value and key not in _BY_CONTENT:
                yield f"{section}.{key} changed"
    try:
        found = survey_statuses(config, survey_set(config))
        incomplete = any(check.name == "complete" for check in covariance.diagnostics)
        now = _provenance(config, [survey_of(config, each) for each in found if each.state == "done"])
    except PcovError as error:
        log.warning("the surveys could not be compared with those that were fitted: %s", error)
        return
    yield from (
        f"{key} changed" for key, each in now["digests"].items() if each != kept["provenance"]["digests"].get(key)
    )
    joined = not incomplete and any(each.name not in covariance.boxes for each in found)
    if joined or now["surveys"] != kept["provenance"]["surveys"]:
        yield "its surveys changed (`pcov status` says how)"
