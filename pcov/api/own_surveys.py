"""Measuring on a survey's own galaxies, from Python."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary, WeakValueDictionary, ref

from pcov.api.given import as_keys, public, warn_of
from pcov.arguments import a_path
from pcov.briefly import briefly
from pcov.core.rows import UNNAMED, checked_name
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
from pcov.sources.survey.measuring.from_points import RandomPoints, catalogue_of
from pcov.sources.survey.measuring.meshes import chunks_of
from pcov.sources.survey.measuring.painted_group import PaintedGroup, RandomsToPaint, painted_groups
from pcov.sources.survey.measuring.together import SampleToMeasure, measure_together, shared_galaxies
from pcov.sources.survey.paths import RANDOMS_KEYS, SurveyPaths
from pcov.sources.survey.samples.measurement import SamplesMeasurement
from pcov.sources.survey.samples.naming import naming, of_sample
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.given_arrays import checked_column, checked_positions, shaped_positions
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints

# The meshes last as long as their randoms do.
_PAINTED: WeakKeyDictionary[Randoms, tuple[Any, list[PaintedGroup]]] = WeakKeyDictionary()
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
        sample = replace(sample, cap=str(cap) or sample.cap, name=str(name) or sample.name)
    else:
        sample = Sample(
            positions, cast(Randoms, randoms), weights, systematic, shifted_randoms, None, str(cap), str(name)
        )
    bins = SurveyBins(checked_multipoles(ells, RADIAL), k_max, q_max)
    found = _measured({UNNAMED: sample}, bins, Reach.checked(s_max, is_exact=exact_pairs), redshift).samples[UNNAMED]
    warn_of(found.doubts)
    return found


@public
def measure_samples(
    samples: Mapping[str, Sample],
    ells: Sequence[int] | None = None,
    k_max: float = K_MAX,
    q_max: float = Q_MAX,
    redshift: float | None = None,
    *,
    s_max: float | None = None,
    exact_pairs: bool = False,
    cap: str = "",
    name: str = "",
) -> SamplesMeasurement:
    """Measure every auto and cross spectrum of several samples of one survey: of the data, or of one mock.

    Args:
        samples: each under its name, as a `Sample` of one cap. They may share galaxies or randoms. Give each mock the
            same `Randoms`, and those are painted once.
        redshift: the effective one, for each sample that has none of its own.
        s_max, exact_pairs: as for `measure_survey`. Two samples' wide pairs are counted only if one of these is set.
        ells, k_max, q_max, cap, name: as for `measure_survey`.

    Returns:
        A `SamplesMeasurement`, for `estimate` or `save`.

    Example:
        >>> def within(*z_range):
        ...     keys = {"Omega_m": 0.3175, "normalisation": "mesh", "z_range": z_range}
        ...     return pcov.read_survey("galaxies.fits", "randoms.fits", **keys)
        >>> pcov.measure_samples({"near": within(0, 0.16), "far": within(0.12, 1)}, k_max=0.1).pairs
        (('near', 'near'), ('near', 'far'), ('far', 'far'))
    """
    wanted = 'as in {"red": pcov.Sample(positions, randoms), "blue": ...}'
    if not (isinstance(samples, Mapping) and samples):
        raise SettingsError(f"measure_samples needs each sample under its name, {wanted}")
    for field, sample in samples.items():
        if not isinstance(sample, Sample):
            raise SettingsError(f"the sample {field!r} is a {type(sample).__name__}: wrap each in a Sample, {wanted}")
        checked_name(field)
    if len(caps := {each.cap for each in samples.values()} - {""}) > 1:
        of_each = ", ".join(f"{each.cap} for {field}" for field, each in samples.items() if each.cap)
        raise SettingsError(f"the samples are of other caps ({of_each}): measure each cap's samples together")

    cap = str(cap) or "".join(caps)
    samples = {
        field: replace(each, cap=cap, redshift=redshift if each.redshift is None else each.redshift)
        for field, each in samples.items()
    }
    bins = SurveyBins(checked_multipoles(ells, RADIAL), k_max, q_max)
    found = _measured(samples, bins, Reach.checked(s_max, is_exact=exact_pairs))
    warn_of(dict.fromkeys(doubt for each in found.samples.values() for doubt in each.doubts))
    return replace(found, cap=cap, name=str(name))


class _Checked(NamedTuple):
    galaxies: WeightedPoints
    randoms: Randoms
    shifted: WeightedPoints | None
    redshift: float | None
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, sample: Sample, field: str, redshift: float | None) -> "_Checked":
        if not isinstance(randoms := sample.randoms, Randoms):
            raise SettingsError(
                f"randoms must be a pcov.Randoms, not {type(randoms).__name__}: wrap your arrays in one"
            )
        redshift = sample.redshift if redshift is None else redshift
        if redshift is not None and not (isinstance(redshift, Real) and 0 <= redshift < 30):
            raise SettingsError(f"redshift is the survey's effective one, such as 0.5, not {redshift!r}")
        galaxies = _points(str(sample.name) or "the galaxies", sample.positions, sample.weights, sample.systematic)
        shifted = _shifted(sample.shifted_randoms, randoms)
        if randoms not in _VETTED:
            _VETTED[randoms] = VettedRandoms.of(randoms.points.sampled(MOST_USED), "cut both to the same redshifts")
        doubts = _VETTED[randoms].judge(galaxies, shifted.sampled(MOST_USED) if shifted else None)
        return cls(galaxies, randoms, shifted, redshift, tuple(of_sample(field, doubt) for doubt in doubts))

    def to_paint(self) -> RandomsToPaint:
        chunks = chunks_of(self.randoms.points, density=self.randoms.stated_density)
        return RandomsToPaint(self.randoms, chunks, self.galaxies, self.shifted is not None)

    def to_measure(self) -> SampleToMeasure:
        read_shifted = partial(catalogue_of, [(0, self.shifted)]) if self.shifted else None
        points = RandomPoints(_VETTED[self.randoms], partial(_counted, self.randoms), read_shifted)
        chunks = chunks_of(self.shifted) if self.shifted else None
        return SampleToMeasure(self.galaxies, points, chunks, self.randoms.shuffled)


def _measured(
    samples: Mapping[str, Sample], bins: SurveyBins, reach: Reach, redshift: float | None = None
) -> SamplesMeasurement:
    checked = {}
    for field, sample in samples.items():
        with naming(field):
            checked[field] = _Checked.of(sample, field, redshift)
    shared = shared_galaxies({field: each.galaxies for field, each in checked.items()})
    groups = _painted(checked, bins)
    for field, ready in ((field, ready) for group in groups for field, ready in group.randoms.items()):
        with naming(field):
            require_stated_density(checked[field].galaxies, ready)
            require_own_redshift(checked[field].redshift, ready.window.redshift, "redshift")

    found = measure_together(
        groups, {field: each.to_measure() for field, each in checked.items()}, shared, lambda _: reach
    )
    labelled = {
        field: replace(
            survey,
            redshift=survey.redshift if checked[field].redshift is None else checked[field].redshift,
            cap=str(samples[field].cap),
            name=str(samples[field].name),
            doubts=checked[field].doubts,
        )
        for field, survey in found.samples.items()
    }
    return replace(found, samples=labelled)


def _painted(samples: Mapping[str, _Checked], bins: SurveyBins) -> list[PaintedGroup]:
    """They are kept with the first sample's randoms, for as long as the same samples come again."""
    first = next(iter(samples.values())).randoms
    made_from = bins, [(field, ref(each.randoms), each.shifted is None) for field, each in samples.items()]
    if first not in _PAINTED or _PAINTED[first][0] != made_from:
        _PAINTED.pop(first, None)
        _PAINTED[first] = made_from, painted_groups({field: each.to_paint() for field, each in samples.items()}, bins)
    return _PAINTED[first][1]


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
