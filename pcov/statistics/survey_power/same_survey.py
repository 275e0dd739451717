"""Checks that measurements of surveys may be combined, and their sorting into caps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_maps import SkyMaps

_SAME_PLACE, _SAME_SIZE, _SAME_COUNT = 0.15, 0.1, 0.25  # the first in units of the survey's rms extent
_SAME_REDSHIFT, _MOST_SHARED = 0.02, 0.05
_SAME_WEIGHTS, _MOST_POWER = 0.02, 1e5  # between surveys; and in (Mpc/h)³
_A_COPY, _PLACES = 0.9, 3000  # the correlation of two surveys' soft densities, and at most where it is taken


def by_cap(surveys: Sequence[SurveyMeasurement]) -> dict[str, list[SurveyMeasurement]]:
    """Each gets a name if it has none. Refuses a mixed set, and one that holds a survey twice."""
    named = [replace(each, name=each.name or f"survey {index}") for index, each in enumerate(surveys)]
    caps: dict[str, list[SurveyMeasurement]] = {}
    for each in named:
        _require_alike(named[0], each)
        caps.setdefault(each.cap, []).append(each)
        _require_same_window(caps[each.cap][0], each)
    for (one, *_), (other, *_) in combinations(caps.values(), 2):
        _require_apart(one, other)
    for members in (members for members in caps.values() if len(members) > 1):
        _refuse_copies(members)
    return {cap: _shuffled_alike(members) for cap, members in caps.items()}


def _shuffled_alike(surveys: list[SurveyMeasurement]) -> list[SurveyMeasurement]:
    """A cap has one window, so it goes by most of its surveys. Those that earlier releases measured have no say."""
    if not (known := [each.window for each in surveys if each.window.cone]):
        return surveys
    shuffled = sum(each.shuffled for each in known) > len(known) / 2
    return [
        replace(each, window=replace(each.window, shuffled=shuffled, cone=each.window.cone or known[0].cone))
        for each in surveys
    ]


def common_redshift(surveys: Sequence[SurveyMeasurement], needed: bool = False) -> float | None:
    known = [each.redshift for each in surveys if each.redshift is not None]
    if needed and not known:
        raise SettingsError(
            "cosmology needs the survey's effective redshift: set input.redshift, or pass redshift to measure_survey"
        )
    return round(float(np.mean(known)), 4) if known else None


def _require_alike(first: SurveyMeasurement, other: SurveyMeasurement) -> None:
    def facts(each: SurveyMeasurement) -> dict[str, object]:
        named = each.window.normalisation and each.window.normalisation.name
        return vars(each.bins) | {"normalisation": named, "being reconstructed": each.reconstructed}

    for (what, expected), found in zip(facts(first).items(), facts(other).values(), strict=True):
        if found != expected:
            raise SettingsError(
                f"the surveys differ in {what}: {other.name} has {found}, but {first.name} has {expected}. Measure "
                "them alike"
            )


def _require_same_window(first: SurveyMeasurement, other: SurveyMeasurement) -> None:
    one, two = first.whereabouts, other.whereabouts
    whitening = np.linalg.inv(np.linalg.cholesky(one.spread))
    stretch = np.sqrt(np.linalg.eigvalsh(whitening @ two.spread @ whitening.T))
    volume, count = other.window.volume / first.window.volume, other.galaxies / first.galaxies
    apart = float(np.linalg.norm(two.centre - one.centre))
    # Shuffled redshifts follow the galaxies' clustering between near and far, which is strong in a small survey.
    by_chance = 4 * np.sqrt(_MOST_POWER / first.window.volume) * bool(first.window.shuffled and other.window.shuffled)
    same_place, same_size = max(_SAME_PLACE, by_chance), max(_SAME_SIZE, by_chance)
    differences = {
        f"their centres are {apart:.0f} Mpc/h apart": np.linalg.norm(whitening @ (two.centre - one.centre))
        > same_place,
        f"one is {max(stretch.max(), 1 / stretch.min()):.2f} times as wide": np.abs(np.log(stretch)).max() > same_size,
        f"one has {volume:.2f} times the effective volume": abs(np.log(volume)) > same_size,
        f"one has {count:.2f} times the galaxies": abs(np.log(count)) > _SAME_COUNT,
    }
    if first.redshift is not None and other.redshift is not None:
        apart_in_z = abs(first.redshift - other.redshift) > _SAME_REDSHIFT
        differences[f"they are at z = {first.redshift:.3g} and {other.redshift:.3g}"] = apart_in_z
    if how := next((how for how, differs in differences.items() if differs), None):
        raise SettingsError(
            f"{first.name} and {other.name} have different windows: {how}. Give mocks of one footprint, n(z) and "
            "weight. Two caps are told apart by NGC and SGC, or North and South, in their files' names (in Python, by "
            "`cap`)"
        )


def _require_apart(one: SurveyMeasurement, other: SurveyMeasurement) -> None:
    """Caps are taken to be independent."""
    own, others = SkyMaps(one), SkyMaps(other)
    shared = others.at(others.weight, own.positions[own.inside]) > others.weight.max() / 4
    if (share := np.average(shared, weights=own.weight[own.inside])) > _MOST_SHARED:
        raise SettingsError(
            f"the caps of {one.name} and {other.name} overlap, in {share:.0%} of the first, so they are not "
            "independent: measure them as one survey, or give them one cap if they are mocks of one window"
        )


def _refuse_copies(surveys: Sequence[SurveyMeasurement]) -> None:
    """Their frames may differ, so their soft densities are compared as maps, at the same places."""
    first = SkyMaps(surveys[0])
    places = first.positions[first.inside[:: len(first.inside) // _PLACES + 1]]
    fields = np.array([SkyMaps(each).density_at(places) for each in surveys])
    fields /= np.linalg.norm(fields, axis=1, keepdims=True).clip(1e-30)
    for later, earlier in np.argwhere(np.tril(fields @ fields.T, -1) > _A_COPY)[:1]:
        raise SettingsError(
            f"{surveys[later].name} and {surveys[earlier].name} are the same survey twice (their large-scale modes "
            "agree), which would shrink the errors falsely: leave one out, as with input.exclude"
        )


def unlike_weights(surveys: Sequence[SurveyMeasurement]) -> str | None:
    """A doubt, if one of a cap's surveys is weighted unlike the rest."""
    count = np.array([each.galaxies for each in surveys])
    mean = np.array([each.weight for each in surveys]) / count
    mean_square = np.array([(each.shot_noise - each.randoms_noise) * each.normalisation for each in surveys]) / count
    spread = np.sqrt(np.maximum(mean_square / mean**2 - 1, 0))
    # Weights follow the distance, so both move with the clustering of the galaxies between near and far.
    chance = np.median(spread) * np.sqrt(1 / count.min() + _MOST_POWER / surveys[0].window.volume)
    facts = {"an rms scatter, over their mean,": (spread, spread)}
    # Only the "mesh" normalisation leaves their scale free.
    if (used := surveys[0].window.normalisation) and used.name != "mesh":
        facts["a mean"] = mean, np.log(mean)
    for what, (shown, compared) in facts.items():
        usual = np.argsort(compared)[len(surveys) // 2]
        worst = np.abs(compared - compared[usual]).argmax()
        if abs(compared[worst] - compared[usual]) > _SAME_WEIGHTS + 7 * chance:
            return (
                f"The weights of {surveys[worst].name} have {what} of {shown[worst]:.3g}, but those of "
                f"{surveys[usual].name} of {shown[usual]:.3g}. Measure each with all of its weights."
            )
    return None
