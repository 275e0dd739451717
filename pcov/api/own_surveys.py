"""Measuring on a survey's own galaxies, from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from pcov.api.given import public, warn_of
from pcov.api.survey_arrays import measured_samples
from pcov.api.survey_samples import Sample
from pcov.core.rows import UNNAMED, checked_name
from pcov.direction import RADIAL, checked_multipoles
from pcov.errors import SettingsError
from pcov.pairs.reach import Reach
from pcov.sources.survey.measurement import K_MAX, Q_MAX, SurveyBins, SurveyMeasurement
from pcov.sources.survey.samples.measurement import SamplesMeasurement
from pcov.window.randoms import Randoms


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
    reach = Reach.checked(s_max, is_exact=exact_pairs)
    found = measured_samples({UNNAMED: sample}, bins, reach, redshift).samples[UNNAMED]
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
    found = measured_samples(samples, bins, Reach.checked(s_max, is_exact=exact_pairs))
    warn_of(dict.fromkeys(doubt for each in found.samples.values() for doubt in each.doubts))
    return replace(found, cap=cap, name=str(name))
