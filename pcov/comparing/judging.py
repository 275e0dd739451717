"""The factor between two covariances, what their noise allows, and the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, starmap
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh, null_space, orth

from pcov.comparing.causes import SIGNIFICANT, Cause, SpectrumTest, causes, lacks_its_window, spectrum_test
from pcov.comparing.matching import Matched, averaged, checked_matrix, sections_of
from pcov.comparing.noise_draws import Draw, draws_of, mean_log_bias, mock_draws, uninflated, whitening
from pcov.comparing.sides import Side
from pcov.comparing.unknown_noise import mocks_behind
from pcov.comparing.wording import wording
from pcov.core.definite import independent_directions, within_families
from pcov.core.rows import NO_MULTIPOLE, Observable

TO_RULE_OUT = 1.25  # a factor, either way
_MOST_DRAWS, _FEWEST_DRAWS, _WORK = 1000, 60, 2e8  # the last is for all draws, in rows cubed
_BAND = 0.005, 0.995
_RESOLVED = 0.15  # a combination's Gaussian variance, over that of the smoothest, which the window leaves as it is


class Statistics(NamedTuple):
    """Logarithms of the second covariance over the first. All but the level are beyond that level."""

    level: float  # the mean over the directions that the window resolves
    amplitude: float  # along the weights that best fit the spectrum's amplitude
    trend: float  # in the upper half of the bins, less that in the lower
    lowest: float  # of any of those
    highest: float


# Smaller differences are within pcov's own accuracy, however many mocks there are.
_MATTERS = Statistics(level=0.03, amplitude=0.1, trend=0.05, lowest=0.1, highest=0.1)
# In sigma. The level has 1 false alarm in 100, and the four others about as many between them.
_ALARM = Statistics(2.58, *[SIGNIFICANT] * 4)


@dataclass(frozen=True, eq=False)
class CovarianceComparison:
    """The first covariance is pcov's result, and the second the other. Arrays are for the rows that they share."""

    first: str
    second: str
    scale: float  # by which the second must be multiplied
    scale_error: float
    directions: np.ndarray = field(repr=False)  # the second's variance over the first's, rising
    allowed: np.ndarray = field(repr=False)  # [(lowest, highest), direction], by noise alone 99 times in 100
    extremes: np.ndarray = field(repr=False)  # the lowest and the highest among those that the window resolves
    failed: tuple[str, ...]  # which of the `Statistics`, and "spectrum"
    pulls: Statistics = field(repr=False)
    differences: Statistics = field(repr=False)  # from what noise alone gives on average
    amplitude_error_ratio: float  # the error that the second quotes on the amplitude, over that fit's true scatter
    causes: tuple[Cause, ...] = field(repr=False)
    spectrum: SpectrumTest | None = field(repr=False)
    pair: np.ndarray = field(repr=False)  # of each row, by name, if the fields have any
    observables: tuple[Observable, ...] = field(repr=False)
    axis: np.ndarray = field(repr=False)  # of each row, which says its observable
    names: np.ndarray = field(repr=False)  # of each row, such as "P2", or "xi(0-0.5)" for a wedge
    ell: np.ndarray = field(repr=False)
    edges: np.ndarray = field(repr=False)  # [(lower, upper), row]
    matrices: tuple[np.ndarray, np.ndarray] = field(repr=False)
    variance_error: np.ndarray = field(repr=False)  # of the ratio of their variances, as a fraction
    powers: tuple[np.ndarray | None, np.ndarray | None] = field(repr=False)
    samples: float | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    # Where the second's noise is unknown: the fewest mocks that it could be from, and what would fail if it had none.
    fewest_samples: float | None = field(default=None, repr=False)
    undecided: tuple[str, ...] = field(default=(), repr=False)

    @property
    def observable(self) -> Observable:
        """That of the first row."""
        return self.observables[0]

    @property
    def k_edges(self) -> np.ndarray:
        """The name that `edges` had first."""
        return self.edges

    @property
    def consistent(self) -> bool:
        """No alarm is raised. That says little unless it is `conclusive` too."""
        return not self.failed

    @property
    def bound(self) -> float:
        """The largest factor, either way, that could be true."""
        return float(np.exp(abs(np.log(self.scale)) + SIGNIFICANT * self.scale_error / self.scale))

    @property
    def conclusive(self) -> bool:
        return not self.consistent or (self.bound < TO_RULE_OUT and not self.undecided)

    @property
    def verdict(self) -> str:
        if self.consistent and self.undecided:
            return (
                "Cannot tell: they differ by more than the first's noise, but the second's is unknown, and could "
                "explain that. Give its number of mocks as `samples`, or its own covariance.h5."
            )
        if self.consistent:
            within = f"a factor of {self.bound:.2f}"
            if not self.conclusive:
                return f"Cannot tell: {within} would pass too."
            if differing := [cause.label for cause in self.causes if cause.differs]:
                return f"The matrices are within {within} of each other, but differ in: {', '.join(differing)}."
            return f"They agree, to within {within}."
        said = {name: f"{np.exp(value):.2f}" for name, value in self.differences._asdict().items()}
        words = wording(*self.observables)
        ways = {
            "level": f"its variances are {1 / self.scale:.2f} times as large overall",
            "amplitude": f"beyond any factor, its amplitude's variance is {said['amplitude']} times as large",
            "trend": f"its variances at {words.upper_bins} are {said['trend']} times those at {words.lower_bins}, by "
            "comparison",
            "lowest": f"in one direction it has only {self.extremes[0]:.2f} times the variance",
            "highest": f"in one direction it has {self.extremes[-1]:.2f} times the variance",
            "spectrum": f"its mean {words.mean} is another, with {self.spectrum}",
        }
        mend = "One factor mends that." if self.failed == ("level",) else "No one factor mends that."
        return f"The second differs from the first: {'; '.join(ways[name] for name in self.failed)}. {mend}"


def compared(first: Side, second: Side) -> CovarianceComparison:
    rows = Matched.of(first, second)
    ours, notes = averaged(first.matrix, rows.from_first), [*second.assumed, *rows.left_out]
    parts = list(zip(first.parts or [first], second.parts or [second], rows.parts or [rows], strict=True))
    for one, other, own in parts if first.parts else ():  # a fault of one statistic's rows would be lost in the whole
        checked_matrix(other, own.from_second, np.diag(averaged(one.matrix, own.from_first)), [])
    theirs = checked_matrix(second, rows.from_second, np.diag(ours), notes)
    power, other_power = (
        None if s.power is None else averaged(s.power, w)
        for s, w in ((first, rows.from_first), (second, rows.from_second))
    )
    assert power is not None
    to_units = whitening(ours)
    ratio, template = to_units @ theirs @ to_units.T, to_units @ (power if power.any() else np.ones(len(power)))
    sound = _resolved(first, rows)
    in_units, novel = (
        orth(np.linalg.solve(to_units.T, each)) for each in (sound, _without_repeats(first, rows, sound))
    )
    repeats = in_units @ null_space(novel.T @ in_units)
    amplitude = template - repeats @ (repeats.T @ template)
    judge = _Judge(amplitude / np.linalg.norm(amplitude), _is_high(rows), novel, repeats)
    directions = np.linalg.eigvalsh(ratio)
    resolved, observed = judge.of_resolved(ratio, directions), np.array(judge.of(ratio, directions))

    of_first = draws_of(first, rows.from_first, uninflated(ours, theirs))
    of_second = draws_of(second, rows.from_second, uninflated(theirs, ours))
    noise = judge.by_noise(of_first, of_second, np.linalg.inv(to_units))
    differences = observed - noise.mean
    # Equation (N7). The level's bias is known exactly, so no draw moves the factor.
    differences[0] = observed[0] - mean_log_bias(second.samples, len(resolved))
    unexplained, fewest, undecided = differences, None, list[str]()

    if second.result is None and second.samples is None:
        undecided = _alarms(differences, noise.scatter)
        fewest, likeliest = mocks_behind(resolved, len(rows))
        of_mocks = mock_draws(fewest, len(rows))
        # An export has a result's noise, much of which is shared by all its rows, and so spreads no directions.
        of_second = (lambda random: of_first(random) @ of_mocks(random)) if second.is_export else of_mocks
        with_none, noise = noise, judge.by_noise(of_first, of_second, np.linalg.inv(to_units))
        # Any number of mocks from the fewest up is possible, so only what lies beyond them all counts.
        unexplained = observed - observed.clip(*np.sort([with_none.mean, noise.mean], axis=0))
        differences[0] = observed[0] - mean_log_bias(likeliest, len(resolved))
        notes.append(_unknown_noise(second, fewest))

    why, tests = list[Cause](), list[SpectrumTest]()
    for one, other, own in parts:
        entries = np.ix_(*[rows.axis == one.observable.axis] * 2)
        found = causes(one, other, own, matrices := (ours[entries], theirs[entries]))
        why += [replace(cause, of=one.observable.symbol * (len(parts) > 1)) for cause in found]
        if test := spectrum_test(one, other, own, matrices, found):
            tests.append(test)
        elif other.power is not None:
            notes.append(_spectra_not_tested(one, other))
    spectrum = min(tests, key=lambda test: test.chance, default=None)
    scale = float(np.exp(-differences[0]))
    return CovarianceComparison(
        first=first.name,
        second=second.name,
        scale=scale,
        scale_error=scale * float(Statistics(*noise.scatter).level),
        directions=directions,
        allowed=np.quantile(noise.directions, _BAND, axis=0),
        extremes=resolved[[0, -1]],
        failed=(*_alarms(unexplained, noise.scatter), *["spectrum"] * bool(spectrum and spectrum.differs)),
        pulls=Statistics(*(unexplained / noise.scatter).tolist()),
        differences=Statistics(*differences.tolist()),
        amplitude_error_ratio=_quoted_over_true(ratio, template, second.samples),
        causes=tuple(why),
        spectrum=spectrum,
        pair=rows.spectrum,
        observables=tuple(one.observable for one, *_ in parts),
        axis=rows.axis,
        names=rows.names,
        ell=rows.ell.clip(NO_MULTIPOLE),
        edges=np.array([rows.lower, rows.upper]),
        matrices=(ours, theirs),
        variance_error=noise.of_variances,
        powers=(power, other_power),
        samples=second.samples,
        notes=(*notes, *_left_unjudged(len(rows), len(sound.T), len(resolved)), *chain(*starmap(_notes, parts))),
        fewest_samples=fewest,
        undecided=tuple(undecided),
    )


def _alarms(differences: np.ndarray, errors: np.ndarray) -> list[str]:
    tests = zip(Statistics._fields, differences / errors, differences, _ALARM, _MATTERS, strict=True)
    return [name for name, pull, size, alarm, least in tests if abs(pull) > alarm and _outward(name, size) > least]


def _is_high(rows: Matched) -> np.ndarray:
    """[row]: in the upper half of its bins. Beside a spectrum, small s goes with high k."""
    if rows.parts:
        return np.concatenate([_is_high(each) ^ (each.axis == "s") for each in rows.parts])
    middle = (rows.lower + rows.upper) / 2
    return np.asarray(middle > np.median(middle))


def _resolved(first: Side, rows: Matched) -> np.ndarray:
    """[row, combination]. In bins thinner than the window, the variance of any other combination is set by the box on
    which the estimator makes its transforms."""
    assert first.result is not None
    gaussian, of_spectra = averaged(first.result.gaussian, rows.from_first), []
    for (axis, _), own in sections_of(rows.axis, rows.spectrum).items():
        of_spectrum = gaussian[np.ix_(own, own)]
        independence, combinations = eigh(of_spectrum, of_spectrum * (rows.lower[own, None] == rows.lower[own]))
        is_resolved = (independence > _RESOLVED * independence[-1]) | (axis != "k")  # only those have such a box
        of_spectra.append(combinations[:, is_resolved])
    return np.asarray(block_diag(*of_spectra))


def _without_repeats(first: Side, rows: Matched, combinations: np.ndarray) -> np.ndarray:
    """[row, combination]: those among them in which no block only repeats another."""
    assert first.result is not None
    if (family := getattr(first.result.details, "family", None)) is None:
        return combinations
    gaussian, family = averaged(first.result.gaussian, rows.from_first), family[rows.from_first.argmax(axis=1)]
    whole, apart = (combinations.T @ each @ combinations for each in (gaussian, within_families(gaussian, family)))
    repeats = min(len(rows) - independent_directions(gaussian, family), len(whole) - 1)
    return np.asarray(combinations @ eigh(whole, apart)[1][:, repeats:])  # the least novel come first


def _outward(name: str, size: float) -> float:
    """Directions that lie closer together than noise would put them are no disagreement."""
    return {"lowest": -size, "highest": size}.get(name, abs(size))


class _ByNoise(NamedTuple):
    """What two estimates of one covariance give."""

    mean: np.ndarray  # of each of the `Statistics`
    scatter: np.ndarray
    directions: np.ndarray  # of each draw
    of_variances: np.ndarray  # the scatter of the ratio of each row's two variances


class _Judge(NamedTuple):
    amplitude: np.ndarray  # a unit vector
    is_high: np.ndarray  # for each row
    resolved: np.ndarray  # [row, combination], orthonormal
    repeats: np.ndarray  # the same for those that are left out, as they only repeat others

    def of_rows(self, ratio: np.ndarray) -> np.ndarray:
        """The diagonal, without those."""
        if not self.repeats.size:
            return np.diag(ratio)
        kept = np.eye(len(ratio)) - self.repeats @ self.repeats.T
        return np.asarray(np.sum(kept @ ratio * kept, axis=1) / np.diag(kept))

    def of_resolved(self, ratio: np.ndarray, directions: np.ndarray) -> np.ndarray:
        is_all = len(self.resolved.T) == len(directions)
        return directions if is_all else np.linalg.eigvalsh(self.resolved.T @ ratio @ self.resolved)

    def of(self, ratio: np.ndarray, directions: np.ndarray) -> Statistics:
        """`ratio` is the second covariance in units of the first, and `directions` are its eigenvalues."""
        logs, variances = np.log(self.of_resolved(ratio, directions).clip(1e-300)), np.log(self.of_rows(ratio))
        trend = variances[self.is_high].mean() - variances[~self.is_high].mean() if self.is_high.any() else 0.0
        level = logs.mean()
        return Statistics(
            level, np.log(self.amplitude @ ratio @ self.amplitude) - level, trend, logs[0] - level, logs[-1] - level
        )

    def by_noise(self, first: Draw, second: Draw, to_rows: np.ndarray) -> _ByNoise:
        random, statistics, directions, variances = np.random.default_rng(0), [], [], []
        for _ in range(int(np.clip(_WORK / len(to_rows) ** 3, _FEWEST_DRAWS, _MOST_DRAWS))):
            one, other = first(random), second(random)
            root = np.linalg.solve(one, other)
            directions.append(np.linalg.eigvalsh(ratio := root @ root.T))
            statistics.append(self.of(ratio, directions[-1]))
            variances.append(np.log(np.sum((to_rows @ other) ** 2, axis=1) / np.sum((to_rows @ one) ** 2, axis=1)))
        scatter = np.maximum(np.std(statistics, axis=0), 1e-9)
        return _ByNoise(np.mean(statistics, axis=0), scatter, np.array(directions), np.std(variances, axis=0))


def _quoted_over_true(ratio: np.ndarray, template: np.ndarray, samples: float | None) -> float:
    """For a fit with the second covariance, with Hartlap's factor, to data that have the first."""
    weights = np.linalg.solve(ratio, template)
    hartlap = 1.0 if samples is None else 1 - (len(ratio) + 1) / (samples - 1)
    return float(np.sqrt(weights @ template / hartlap / (weights @ weights)))


def _unknown_noise(second: Side, fewest: float) -> str:
    if second.is_export:
        return f"{second.name} is an export, and is taken to be as noisy as the first. Its covariance.h5 knows better."
    if fewest == np.inf:
        return f"The noise of {second.name} is unknown, but its directions lie so close that it has no noise."
    return (
        f"The noise of {second.name} is unknown, so that of {fewest:,.0f} mocks is allowed for: the fewest that its "
        "directions permit. Give their number as `samples`, or inf for a matrix with no noise."
    )


def _spectra_not_tested(first: Side, second: Side) -> str:
    means = "correlation functions" if first.is_correlation else "mean spectra"
    for side in filter(lacks_its_window, (first, second)):
        return f"The two {means} are not tested: that of {side.name} is the boxes' own, without the window."
    return (
        f"The mean {first.words.mean} of {second.name} is not compared, as it or the first's has no value in some rows."
    )


def _left_unjudged(rows: int, resolved: int, novel: int) -> Iterator[str]:
    if resolved < rows:
        yield (
            f"The bins are thinner than the window. So {rows - resolved} of the directions depend on the size of "
            "each estimator's box, and the factor and the verdict leave those out. "
            "Wider bins give a safer verdict."
        )
    if novel < resolved:
        yield (
            f"The blocks repeat one another. So {resolved - novel} of the directions have almost no variance, which "
            "rests on the last details of the estimators, and the factor and the verdict leave those out."
        )


def _notes(first: Side, second: Side, rows: Matched) -> list[str]:
    notes = []
    if {first.reconstructed, second.reconstructed} == {True, False}:
        after, before = (first, second) if first.reconstructed else (second, first)
        notes.append(
            f"{after.name} is from after reconstruction, and {before.name} from before it, so they should differ."
        )
    for side, weights in ((first, rows.from_first), (second, rows.from_second)):
        if side.result is not None and not side.result.reliable[weights.any(axis=0)].all():
            remedy = f"cut them with {side.result.rows.observable.axis}_min"
            notes.append(f"Some of the rows of {side.name} that are compared are not reliable: {remedy}.")
    return notes
