"""Which surveys a configuration is about, which randoms each has, and whether its measurement can still be used."""

import glob
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pcov.config import SurveyConfig
from pcov.errors import InputError
from pcov.inputs.discover import matches
from pcov.pipeline.box_set import box_set, ledger_of
from pcov.pipeline.status import Status, with_failures
from pcov.sources.survey.keys import OWN_FOLDER
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.stated_facts import require_own_redshift
from pcov.sources.survey.stored import is_biased_by_its_randoms, load_survey
from pcov.store.ledger import fingerprint
from pcov.store.measurement_file import read_name_and_origin
from pcov.window.normalisation import BY_COLUMN, UNCHOSEN

CAP = re.compile(r"(?<![A-Za-z])(?:[NS]GC|[ns]gc|North|South|north|south)(?![A-Za-z])")
_DESI_REGION = re.compile(r"_([NS])_(?:[0-9]+_)?clustering\.")  # its early release has these in place of caps
RANDOMS_KEYS = ("randoms", "shifted_randoms")
_NOT_MEASURED = {"paths", "exclude", "redshift", *RANDOMS_KEYS}  # the files themselves are compared


def cap_of(path: Path | str) -> str:
    """NGC or SGC, by the last part of the path that names one; or DESI's N or S; else nothing."""
    if region := _DESI_REGION.search(Path(path).name):
        return region[1]
    named = CAP.findall(str(path))
    return f"{named[-1][0].upper()}GC" if named else ""


def _of_cap(cap: str, paths: list[str]) -> tuple[str, ...]:
    if not (own := [path for path in paths if cap and cap_of(path) == cap]):
        return tuple(paths)
    # DESI also keeps both caps together, under the same name less the cap's.
    of_both = {path.replace(f"_{cap}_", "_") for path in own}
    return tuple(path for path in paths if path in own or not (cap_of(path) or path in of_both))


@dataclass(frozen=True)
class SurveyPaths:
    """As the configuration spells them, from its own folder."""

    name: str
    randoms: tuple[str, ...]
    shifted_randoms: tuple[str, ...]
    cap: str

    @classmethod
    def of(cls, config: SurveyConfig, name: str) -> "SurveyPaths":
        """Where the randoms' names tell the caps apart, a survey takes only those of its own."""
        cap, folder, found = cap_of(name), glob.escape(str(Path(name).parent)), []
        for key in RANDOMS_KEYS:
            patterns = (each.replace(OWN_FOLDER, folder) for each in config.input.patterns(key))
            paths = list(dict.fromkeys(str(path) for each in patterns for path in matches(each, config.root)))
            found.append(_of_cap(cap, paths))
        return cls(name, found[0], found[1], cap)

    def require_randoms(self, config: SurveyConfig) -> None:
        for key in RANDOMS_KEYS:
            if (patterns := config.input.patterns(key)) and not getattr(self, key):
                raise InputError(
                    f"no file matches {patterns[0]!r} for {self.name}, looking from {config.root.resolve()}: check "
                    f"input.{key}"
                )


def survey_set(config: SurveyConfig) -> list[SurveyPaths]:
    """Without any randoms that input.paths happens to match."""
    surveys = [SurveyPaths.of(config, name) for name in box_set(config)]
    randoms = {
        os.path.realpath(config.located(path)) for each in surveys for path in each.randoms + each.shifted_randoms
    }
    if not (galaxies := [each for each in surveys if os.path.realpath(config.located(each.name)) not in randoms]):
        raise InputError("input.randoms matches every file of input.paths: give the galaxies' files there")
    return galaxies


def survey_settings(config: SurveyConfig) -> dict[str, Any]:
    """What a measurement depends on, apart from its files."""
    keys = config.input.model_dump(mode="json", exclude=_NOT_MEASURED, exclude_defaults=True)
    bins = config.bins.checked()
    settings = {f"input.{key}": value for key, value in keys.items()}
    settings |= {"bins.ells": list(bins.ells), "bins.k_max": bins.k_max, "bins.q_max": bins.q_max}
    settings["input.shifted_randoms"] = config.input.shifted_randoms is not None
    if (cosmology := config.theory.cosmology) and config.input.Omega_m is None:
        of_distances = (cosmology.Omega_m, cosmology.Omega_k, cosmology.w0, cosmology.wa)
        settings["theory.cosmology"] = list(of_distances)
    return settings


def survey_statuses(config: SurveyConfig, surveys: list[SurveyPaths]) -> list[Status]:
    settings, ledger = survey_settings(config), ledger_of(config)
    found = (
        _stored(config, settings, each) if ledger.measurement(each.name).exists() else Status(each.name, "missing")
        for each in surveys
    )
    return with_failures(ledger, found)


def _stored(config: SurveyConfig, settings: dict[str, Any], survey: SurveyPaths) -> Status:
    """Files that were deleted once measured leave the measurement good."""
    try:
        _, origin = read_name_and_origin(ledger_of(config).measurement(survey.name))
    except InputError as error:
        return Status(survey.name, "stale", str(error))
    if "marks" not in origin:
        return Status(survey.name, "stale", "it was measured as a box")
    before, settings = _as_measured(origin["settings"]), _as_measured(settings)
    if differing := sorted(key for key in settings | before if settings.get(key) != before.get(key)):
        return Status(survey.name, "stale", f"{differing[0]} changed")
    if origin["h"] not in (None, config.theory.cosmology and config.theory.cosmology.h):
        return Status(survey.name, "stale", "h changed, in theory.cosmology")
    for key in RANDOMS_KEYS:
        now, then = (
            {os.path.realpath(config.located(path)) for path in each} for each in (getattr(survey, key), origin[key])
        )
        if now != set(filter(os.path.exists, then)):
            return Status(survey.name, "stale", f"input.{key} matches other files")
    for file, mark in origin["marks"].items():
        if config.located(file).is_file() and fingerprint([config.located(file)]) != mark:
            return Status(survey.name, "stale", f"{file} changed")
    if config.located(survey.name).exists() and is_biased_by_its_randoms(ledger_of(config).measurement(survey.name)):
        return Status(survey.name, "stale", "pcov 0.3 measured it, with randoms too sparse for that release")
    return Status(survey.name, "done")


def _as_measured(settings: dict[str, Any]) -> dict[str, Any]:
    """The normalisations that take A from the density column differ only in the fit."""
    return {key: value for key, value in settings.items() if not (key == "input.normalisation" and value in BY_COLUMN)}


def survey_of(config: SurveyConfig, done: Status) -> SurveyMeasurement:
    """With the keys that may have been set since it was measured."""
    stored, keys = load_survey(ledger_of(config).measurement(done.name)), config.input
    if (wanted := keys.normalisation or UNCHOSEN) in BY_COLUMN and (used := stored.window.normalisation):
        named = replace(used, name=str(wanted), chosen=keys.normalisation is not None)
        stored = replace(stored, window=replace(stored.window, normalisation=named))
    require_own_redshift(keys.redshift, stored.window.redshift, "input.redshift", keys.z_range)
    return stored if keys.redshift is None else replace(stored, redshift=keys.redshift)
