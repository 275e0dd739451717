"""Whether the files of shifted randoms can be each survey's own, going by their paths."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pcov.errors import InputError
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.paths import SurveyPaths, places
from pcov.window.vetting.vetted_randoms import ONE_FOR_EACH


def sharers_of_shifted(config: SurveyConfig, surveys: Sequence[SurveyPaths]) -> dict[str, list[str]]:
    """For each such file, the surveys that take it."""
    sharers = defaultdict(list)
    for survey in surveys:
        for path in places(config, survey.shifted_randoms):
            sharers[path].append(survey.name)
    return sharers


def require_own_shifted(config: SurveyConfig, survey: SurveyPaths, sharers: Mapping[str, list[str]]) -> None:
    unshifted = places(config, survey.randoms)
    for name in survey.shifted_randoms:
        if (path := os.path.realpath(config.located(name))) in unshifted:
            raise InputError(
                f"{name} is matched by both input.randoms and input.shifted_randoms. The first takes only the randoms "
                "as they were, and the second only those that reconstruction moved: narrow those patterns"
            )
        if len(sharers[path]) > 1:
            raise InputError(
                f"input.shifted_randoms gives {name} to both {' and '.join(sharers[path][:2])}. {ONE_FOR_EACH}, in a "
                'folder with its galaxies, as "{folder}/shifted.fits"'
            )
