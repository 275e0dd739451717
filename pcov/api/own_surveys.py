"""Measuring on a survey's own galaxies, from Python."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from pcov.api.given import as_keys, public, warn_of
from pcov.arguments import a_path
from pcov.briefly import briefly
from pcov.direction import RADIAL, checked_multipoles
from pcov.errors import SettingsError
from pcov.inputs.discover import find_one
from pcov.inputs.marks import fingerprint
from pcov.pairs.reach import Reach
from pcov.pairs.survey_counts import CountedRandoms
from pcov.progress import log
from pcov.sources.survey.job import as_randoms
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.measurement import K_MAX, Q_MAX, SurveyBins, SurveyMeasurement
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.from_points import RandomPoints, catalogue_of, with_pairs_and_shuffling
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.sources.survey.paths import RANDOMS_KEYS, SurveyPaths
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.given_arrays import checked_column, checked_positions, shaped_positions
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints

# The meshes last as long as their randoms do.
_PAINTED: WeakKeyDictionary[Randoms, PaintedRandoms] = WeakKeyDictionary()
_VETTED: WeakKeyDictionary[Randoms, VettedRandoms] = WeakKeyDictionary()
_COUNTED: WeakKeyDictionary[Randoms, CountedRandoms] = WeakKeyDictionary()
_READ: WeakValueDictionary[str, Randoms] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Sample:
    """One survey's galaxies, with their randoms. The first five are as `measure_survey` takes them.

    Example:
        >>> sample = pcov.read_survey("galaxies.fits", "randoms.fits", Omega_m=0.3175, normalisation="mesh")
        >>> unweighted = pcov.Sample(sample.positions, sample.randoms)
    """

    positions: Any
    randoms: Randoms
    weights: Any = None
    systematic: Any = None
    shifted_randoms: Any = None
    redshift: float | None = None
    cap: str = ""
    name: str = ""

    __repr__ = briefly


@public
def read_survey(path: str | os.PathLike, randoms: Any, cosmology: Any = None, **keys: Any) -> Sample:
    """Read a survey's files, with the columns and the weights that the command would take.

    Args:
        path: the galaxies of one cap.
        randoms: a path or a glob, or a list of them. Where their names tell the caps apart, only this cap's are taken.
        cosmology: for the distances, as for `estimate`; or give `Omega_m`.
        keys: the other keys of [input] for a survey: shifted_randoms, normalisation, Omega_m, h, redshift, z_range,
            columns, galaxy_columns, weight_rule, fkp_power, shuffled and dataset.

    Returns:
        A `Sample`, for `measure_survey`. Mocks that share their randoms get one `Randoms`, which is painted once.

    Example:
        >>> sample = pcov.read_survey("galaxies.fits", "randoms.fits", Omega_m=0.3175, normalisation="mesh")
        >>> sample.positions.shape[1]
        3
    """
    name = str(find_one(a_path("path", path)))
    given = as_keys(keys) | {"paths": name, "randoms": randoms}
    config = SurveyConfig.of(Path("read_survey"), {"input": given, "theory": {"cosmology": cosmology}})
    paths = SurveyPaths.of(config, name)
    paths.require_columns(config)
    files = paths.files(config)
    galaxies = files.own_galaxies(refuse_radians=True)
    own, shifted = (_read_randoms(config, paths, key) if getattr(paths, key) else None for key in RANDOMS_KEYS)
    assert own is not None
    log.info("%s", files.account())
    warn_of(filter(None, [files.unused_weights()]))
    return Sample(
        galaxies.positions, own, galaxies.weights, galaxies.systematic, shifted, config.input.redshift, paths.cap, name
    )


def _read_randoms(config: SurveyConfig, paths: SurveyPaths, key: str) -> Randoms:
    files = paths.files(config, key)
    own = [os.path.realpath(file) for table in files.randoms[0] for file in table.files]
    settings = config.input.model_dump(exclude={"paths", *RANDOMS_KEYS}), config.theory.cosmology
    made_from = repr((own, fingerprint(list(map(Path, own))), settings))
    if (randoms := _READ.get(made_from)) is None:
        points, rows = files.randoms_sample(sys.maxsize, refuse_radians=True)
        randoms = _READ[made_from] = as_randoms(points, rows, config.input)
    return randoms


@public
def measure_survey(
    positions: Any,
    randoms: Randoms | None = None,
    weights: Any = None,
    systematic: Any = None,
    ells: Sequence[int] | None = None,
    k_max: float = K_MAX,
    q_max: float = Q_MAX,
    redshift: float | None = None,
    *,
    s_max: float | None = None,
    exact_pairs: bool = False,
    shifted_randoms: Any = None,
    cap: str = "",
    name: str = "",
) -> SurveyMeasurement:
    """Measure Yamamoto's multipoles and the local power of one survey: the data, or one mock.

    Args:
        positions: (N, 3), in Mpc/h from the observer. Or a `Sample`, which holds the randoms and the weights too.
        randoms: a `Randoms`. Give each mock the same object, and they are painted once.
        weights, systematic: a galaxy's weight is their product.
        ells: the multipoles; by default 0, 2 and 4.
        k_max, q_max: in h/Mpc, the ends of the spectrum and of the soft modes.
        redshift: the effective one, if the randoms have no redshifts.
        s_max: in Mpc/h, from 32 to 200: how far pairs are counted, for the correlation function. 32 is quick, and is
            enough for its covariance. By default it is 200 for a small survey, and 32 for a large one.
        exact_pairs: count every pair of a galaxy and a random, however long that takes. Otherwise the wide ones of a
            large survey come from spherical harmonics, which moves xi by about a twentieth of its error.
        shifted_randoms: after reconstruction, a `Randoms`, or the new positions of `randoms`. `positions` are then the
            shifted ones.
        cap: `estimate` fits each apart, and then combines them.
        name: for messages.

    Returns:
        A `SurveyMeasurement`, for `estimate` or `save`.

    Example:
        >>> sample = pcov.read_survey("galaxies.fits", "randoms.fits", Omega_m=0.3175, normalisation="mesh")
        >>> pcov.measure_survey(sample, ells=[0, 2], k_max=0.1).power.shape
        (8,)
    """
    if isinstance(sample := positions, Sample):
        if any(each is not None for each in (randoms, weights, systematic, shifted_randoms)):
            raise SettingsError("a Sample has its own randoms and weights: give it alone, or give its positions")
        positions, randoms, weights, systematic = sample.positions, sample.randoms, sample.weights, sample.systematic
        shifted_randoms, cap, name = sample.shifted_randoms, str(cap) or sample.cap, str(name) or sample.name
        redshift = sample.redshift if redshift is None else redshift
    if not isinstance(randoms, Randoms):
        raise SettingsError(f"randoms must be a pcov.Randoms, not {type(randoms).__name__}: wrap your arrays in one")
    if redshift is not None and not (isinstance(redshift, Real) and 0 <= redshift < 30):
        raise SettingsError(f"redshift is the survey's effective one, such as 0.5, not {redshift!r}")
    bins = SurveyBins(checked_multipoles(ells, RADIAL), k_max, q_max)
    wanted = Reach.checked(s_max, is_exact=exact_pairs)
    galaxies = _points(str(name) or "the galaxies", positions, weights, systematic)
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
    warn_of(doubts)
    read_shifted = partial(catalogue_of, [(0, shifted)]) if shifted else None
    points = RandomPoints(_VETTED[randoms], partial(_counted, randoms), read_shifted)
    found = with_pairs_and_shuffling(SurveyField(galaxies, ready, subtracted), points, wanted, randoms.shuffled)
    redshift = found.redshift if redshift is None else redshift
    return replace(found, redshift=redshift, cap=str(cap), name=str(name), doubts=doubts)


def _counted(randoms: Randoms) -> CountedRandoms:
    if randoms not in _COUNTED:
        _COUNTED[randoms] = CountedRandoms(catalogue_of([(0, randoms.points)]))
    return _COUNTED[randoms]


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
    given = shaped_positions("shifted_randoms", given)
    if len(given) != len(randoms.positions):
        raise SettingsError(
            f"shifted_randoms has {len(given):,} rows, and the randoms {len(randoms.positions):,}: give a new position "
            "for each, or a pcov.Randoms with weights of its own"
        )
    return _points("the shifted randoms", given, randoms.weights, randoms.systematic)
