"""Measuring on a survey's own galaxies, from Python."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

from pcov.direction import RADIAL, checked_multipoles
from pcov.errors import PcovWarning, SettingsError
from pcov.sources.survey.measurement import K_MAX, Q_MAX, SurveyBins, SurveyMeasurement
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.given_arrays import checked_column, checked_positions, shaped_positions
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints

# The meshes last as long as their randoms do.
_PAINTED: WeakKeyDictionary[Randoms, PaintedRandoms] = WeakKeyDictionary()
_VETTED: WeakKeyDictionary[Randoms, VettedRandoms] = WeakKeyDictionary()


def measure_survey(
    positions: Any,
    randoms: Randoms,
    weights: Any = None,
    systematic: Any = None,
    ells: Sequence[int] | None = None,
    k_max: float = K_MAX,
    q_max: float = Q_MAX,
    redshift: float | None = None,
    *,
    shifted_randoms: Any = None,
    cap: str = "",
    name: str = "",
) -> SurveyMeasurement:
    """Yamamoto's multipoles and the local power of one survey: the data, or one mock.

    `positions` are (N, 3), in Mpc/h from the observer, and `k_max` and `q_max` are in h/Mpc. A galaxy's weight is
    `weights` times `systematic`. Give each mock the same `Randoms` object, and they are painted once.

    After reconstruction, `positions` are the shifted ones, and `shifted_randoms` are a `Randoms`, or the new positions
    of `randoms`. `estimate` fits each `cap` apart, and then combines them.
    """
    if not isinstance(randoms, Randoms):
        raise SettingsError(f"randoms must be a pcov.Randoms, not {type(randoms).__name__}: wrap your arrays in one")
    if redshift is not None and not (isinstance(redshift, Real) and 0 <= redshift < 30):
        raise SettingsError(f"redshift is the survey's effective one, such as 0.5, not {redshift!r}")
    bins = SurveyBins(checked_multipoles(ells, RADIAL), k_max, q_max)
    galaxies = _points(name or "the galaxies", positions, weights, systematic)
    shifted = _shifted(shifted_randoms, randoms)
    if randoms not in _VETTED:
        _VETTED[randoms] = VettedRandoms.of(randoms.points.sampled(MOST_USED), "cut both to the same redshifts")
    doubts = _VETTED[randoms].judge(galaxies, shifted.sampled(MOST_USED) if shifted else None)

    ready = _PAINTED.get(randoms)
    if ready is None or ready.plan.bins != bins or (shifted is None and ready.meshes.fine is None):
        chunks = chunks_of(randoms.points, density=randoms.stated_density)
        ready = _PAINTED[randoms] = PaintedRandoms.of(randoms, chunks, galaxies, bins, shifted=shifted is not None)
    else:
        require_stated_density(galaxies, ready)
    require_own_redshift(redshift, ready.window.redshift, "redshift")
    subtracted = painted(shifted.name, chunks_of(shifted), ready.plan) if shifted else None
    for doubt in doubts:
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    return replace(SurveyField(galaxies, ready, subtracted).measurement(redshift, str(cap), str(name)), doubts=doubts)


def _points(name: str, positions: Any, weights: Any, systematic: Any) -> WeightedPoints:
    places = shaped_positions(name, positions)
    if not len(places):
        raise SettingsError(f"{name}: there are no positions: check the catalogue, and any cut")
    given = {"weights": weights, "systematic": systematic}
    points = WeightedPoints(name, places, *(checked_column(name, *each, len(places)) for each in given.items()))
    checked_positions(name, places, used=points.whole_weights > 0)
    return points.with_any_weight()


def _shifted(given: Any, randoms: Randoms) -> WeightedPoints | None:
    if given is None or isinstance(given, Randoms):
        return given.points if given else None
    if len(given) != len(randoms.positions):
        raise SettingsError(
            f"shifted_randoms has {len(given):,} rows, and the randoms {len(randoms.positions):,}: give a new position "
            "for each, or a pcov.Randoms with weights of its own"
        )
    return _points("the shifted randoms", given, randoms.weights, randoms.systematic)
