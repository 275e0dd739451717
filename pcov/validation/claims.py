"""Each of the paper's claims, beside what a study finds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcov.config.fit_keys import FitOptions
from pcov.statistics.box_power.fit_plan import COLLAPSED, FitPlan
from pcov.statistics.box_power.fitting.likelihood import PairResult
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import Estimator
from pcov.validation.references import four_point_variances
from pcov.validation.study import FEW, MANY, Study, in_the_box, sample_variance_scatter

FIDUCIAL_ERROR = 0.05
RESOLVED = 0.04  # the most that doubling the force resolution may change P
_FEWEST_FOR_SCATTER = 10


@dataclass(frozen=True)
class Claim:
    what: str
    paper: str
    ours: str


def _span(values: np.ndarray, form: str = ".3f") -> str:
    low, high = (format(value, form) for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def _where(study: Study, bins: np.ndarray) -> str:
    return f"at k = {_span(study.pooled.k[bins], '.2f')}"


def claims(study: Study) -> list[Claim]:
    parts = (_connected, _paper_sized_gain, _response, _gaussian_gain, _likelihoods, _fiducial)
    return [claim for part in parts for claim in part(study)]


def _connected(study: Study) -> Iterator[Claim]:
    accuracy, gain = "Connected term over brute force", "Gain in precision over the sample covariance, N-body boxes"
    if study.sample is None or study.true_connected is None:
        yield from (Claim(what, paper, "needs a sample covariance") for what, paper in ((accuracy, "1"), (gain, "15")))
        return
    bins, truth, size = study.collapsed, np.diag(study.true_connected), study.group_size
    noise = np.mean((np.diag(study.sample.error) / truth)[bins])
    ratios = [_span((np.diag(each.connected) / truth)[bins]) for each in (study.estimate, study.pooled)]
    found = f"{ratios[0]} from {size} boxes, {ratios[1]} from {len(study.boxes):,}, {_where(study, bins)}"
    yield Claim(accuracy, "1 to a few percent, for k > 5 q_max", f"{found}; the reference's noise is {noise:.1%}")

    repeats = np.array([np.diag(fit.t0) for fit in study.repeated_regressions]) / study.plan.setup.volume
    scatter, sample = repeats.std(axis=0, ddof=1), sample_variance_scatter(study.sample.power, size)
    ratio, precision = (np.mean(values[bins]) for values in (sample / scatter, scatter / truth))
    found = f"{ratio:.1f} by regression, which scatters by {precision:.1%}"
    if len(fits := study.variant(size)) >= _FEWEST_FOR_SCATTER:
        sampled = np.std([fit.mean[-1] for fit in fits], ddof=1) / study.plan.setup.volume
        width = np.mean([fit.width[-1] for fit in fits]) / study.plan.setup.volume
        at = sample[study.shown_bin]
        found += f"; {at / sampled:.1f} by the likelihood ({at / width:.1f} if its posterior's width is believed)"
    yield Claim(gain, "15, from the posterior's width", found)


def _paper_sized_gain(study: Study) -> Iterator[Claim]:
    """Too few boxes for groups: each is a repeat, and the sample variance's scatter is Wishart's."""
    if not (boxes := study.paper_sized):
        return
    setup = boxes[0].setup
    pooled = in_the_box(boxes, FitPlan.checked(setup, len(boxes), FitOptions("regression", legs=2), None))
    repeats = [np.diag(fit_regression([box], slice(None), Estimator(2)).t0) / setup.volume for box in boxes]
    scatter, bins = np.std(repeats, axis=0, ddof=1) / np.sqrt(FEW), pooled.k >= COLLAPSED * pooled.observed.q_max
    gain = np.mean((np.sqrt(2 / (FEW - 1)) * np.diag(pooled.total) / scatter)[bins])
    precision = np.median((scatter / np.diag(pooled.connected))[bins])
    found = f"{gain:.1f} ± {gain / np.sqrt(2 * len(boxes) - 2):.1f} by regression, which scatters by {precision:.1%}"
    yield Claim(f"The same for boxes of {setup.box_size:g} Mpc/h, from the scatter of {len(boxes)}", "15", found)


def resolved_bins(study: Study) -> np.ndarray:
    """Those where the response is squeezed, and where the mocks can be trusted."""
    measured = study.pooled.k > 2 * study.plan.q_max
    if study.power_shift is None:
        return study.collapsed & measured
    return measured & np.logical_and.accumulate(np.abs(study.power_shift) < RESOLVED)


def _response(study: Study) -> Iterator[Claim]:
    what, paper = "Response over separate universes", "1 to a few percent"
    reference, bins, pooled = study.separate_universe, resolved_bins(study), study.pooled
    if reference is None:
        yield Claim(what, paper, "needs separate-universe pairs")
        return
    if not bins.any():
        bins, what = study.collapsed, f"{what}, in bins that these boxes do not resolve"
    truth = reference.response / reference.power
    one_leg, two_leg = (
        _span((each / pooled.power / truth)[bins]) for each in (pooled.response, pooled.response_two_leg)
    )
    few = _span((study.estimate.response / study.estimate.power / truth)[bins])
    noise = np.mean((reference.error / reference.response)[bins])
    found = f"{few} from {study.group_size} boxes, {one_leg} from {len(study.boxes):,}, {_where(study, bins)}"
    yield Claim(what, paper, f"{found}; the reference's noise is {noise:.1%}")
    yield Claim("The same with the paper's two-leg estimator", paper, two_leg)
    values = zip(pooled.k[bins], (pooled.response / pooled.power)[bins], truth[bins], strict=True)
    listed = "; ".join(f"{ours:.2f} and {theirs:.2f} at k = {k:.2f}" for k, ours, theirs in values)
    yield Claim("a₀/P itself, from the boxes and from the separate universes", "not tabulated", listed)


def _gaussian_gain(study: Study) -> Iterator[Claim]:
    what, fields = "Gain in precision, Gaussian fields", study.gaussian_fields
    if not fields:
        yield Claim(what, "21.4 ± 1.0", "needs Gaussian fields")
        return
    bins = fields[0].setup.bins
    estimates = four_point_variances(fields, len(bins.soft) - 1)
    # A group's estimate is the mean of its fields', so every field counts as one repeat.
    scatter = estimates.std(axis=0, ddof=1) / np.sqrt(FEW)
    gains = (sample_variance_scatter(np.array([field.power for field in fields]), FEW) / scatter)[1:]
    modes = 2 * len(bins.soft_vectors)
    found = f"{gains.mean():.1f} ± {gains.std(ddof=1) / np.sqrt(len(gains)):.1f}; counting modes gives {modes**0.5:.1f}"
    yield Claim(what, "21.4 ± 1.0", found)


def _error_ratios(changed: list[PairResult], usual: list[PairResult], size: int) -> str:
    if not usual:
        return f"needs {size} boxes and a linear spectrum"
    a0, t0 = np.mean([fit.width for fit in changed], axis=0) / np.mean([fit.width for fit in usual], axis=0)
    found = f"a₀ {a0:.2f}, T₀ {t0:.2f} in posterior width"
    if len(usual) >= _FEWEST_FOR_SCATTER:
        a0, t0 = np.std([fit.mean for fit in changed], axis=0) / np.std([fit.mean for fit in usual], axis=0)
        found += f"; a₀ {a0:.2f}, T₀ {t0:.2f} in the scatter of {len(usual)} fits"
    return found


def _likelihoods(study: Study) -> Iterator[Claim]:
    few = study.group_size
    variants: list[tuple[str, str, int, dict[str, str | bool]]] = [
        ("Errors without the soft power, over those with it", "2.5", few, {"soft_power": False}),
        (f"Gaussian likelihood's errors over the t's, {few} boxes", "0.8", few, {"likelihood": "gaussian"}),
        (f"The same, {MANY} boxes", "1", MANY, {"likelihood": "gaussian"}),
        (
            f"Errors with the full q covariance over block-diagonal, {MANY} boxes",
            "a₀ 1, T₀ 1.3",
            MANY,
            {"q_covariance": "full"},
        ),
    ]
    for what, paper, size, options in variants:
        yield Claim(what, paper, _error_ratios(study.variant(size, **options), study.variant(size), size))


def disconnected_variants(study: Study) -> dict[str, np.ndarray] | None:
    """[soft bin, b]: the mean trispectrum by other estimators, over the optimal one's, less 1."""
    terms = [(box.disconnected_dd, box.disconnected_pd, box.disconnected_pp) for box in study.boxes[: 4 * FEW]]
    if terms[0][2] is None:
        return None
    dd, pd, pp = np.mean(np.array(terms), axis=0)
    optimal = np.mean([np.diagonal(box.trispectrum, axis1=1, axis2=2) for box in study.boxes[: 4 * FEW]], axis=0)
    # The terms are linear and quadratic in the fiducial spectrum, so no box need be measured again.
    wrong = 1 + FIDUCIAL_ERROR
    subtracted = {"optimal": wrong * pd - wrong**2 * pp, "realization-independent": wrong**2 * pp, "data-only": dd}
    return {name: ((pd - pp - term) / optimal)[: study.plan.soft_bins] for name, term in subtracted.items()}


def _fiducial(study: Study) -> Iterator[Claim]:
    changes = disconnected_variants(study)
    rows = [
        (
            "optimal",
            f"Change in T from a fiducial spectrum {FIDUCIAL_ERROR:.0%} too high, lowest two hard bins",
            "0.2%",
        ),
        ("realization-independent", "The same with the realization-independent estimator", "up to 10%"),
        ("data-only", "Change in T from using no fiducial spectrum", "0.1%"),
    ]
    for name, what, paper in rows:
        sizes = changes and np.abs(changes[name][:, :2].mean(axis=0))
        yield Claim(
            what, paper, "needs a fiducial spectrum" if sizes is None else " and ".join(f"{x:.2%}" for x in sizes)
        )
