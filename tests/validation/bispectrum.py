"""P with B from 25 boxes, against the textbook's estimator on 5,000 others; and the responses, against separate
universes."""

import io
import pickle
import warnings
from dataclasses import dataclass, replace

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.growth import Growth
from pcov.mocks.particle_mesh import painted_contrast
from pcov.pipeline.validating.mock_suites import make_together
from pcov.theory.cosmology import QUIJOTE
from tests.support.plain_bispectrum import PlainEstimator, closing, low_modes
from tests.validation.comparing import directions, show, variance_noise

SIDE, NMESH, PCS = 500.0, 128, 4
FITTED, BOXES, A_SET = 200, 5250, 25
PAIRS, BACKGROUND = 100, 0.05
EDGES = {"galaxies": np.arange(1, 20, 2), "matter": np.arange(1.5, 29, 3)}  # to k = 0.24 and 0.36
EDGES["particles"] = EDGES["matter"]
ELLS = {"galaxies": (0, 2, 4), "matter": (0,)}
CHI_SQUARE, AMPLITUDE = {"galaxies": 0.03, "matter": 0.05}, {"galaxies": 0.1, "matter": 0.2}
KEPT = 0.3  # of the particles, as a catalogue


def _save(path, values):
    np.save(content := io.BytesIO(), values)
    write_atomically(path, content.getvalue())


@dataclass(frozen=True)
class Measured:
    """By pcov. The "particles" are a random share of the matter's, and so a catalogue whose responses are known."""

    sample: str

    def path(self, cache, index):
        return cache / f"triangles-{self.sample}" / f"{index}.pickle"

    def writer(self, cache, pool):
        return self._write

    def _write(self, universe, path):
        keys = {"triangles": EDGES[self.sample], "redshift": 0.0}
        if self.sample == "matter":
            box = pcov.measure(universe.field, SIDE, "PCS", **keys)
        elif self.sample == "galaxies":
            keys |= {"shifts": universe.galaxies.shifts, "line_of_sight": "z"}
            box = pcov.measure_catalogue(universe.galaxies.positions, SIDE, nmesh=NMESH, s_max=32, **keys)
        else:
            matter = universe.evolved
            kept = np.random.default_rng([*universe.seed, 2]).random(len(matter.positions)) < KEPT
            keys |= {"shifts": matter.shifts[kept]}
            box = pcov.measure_catalogue(matter.positions[kept] % SIDE, SIDE, nmesh=NMESH, s_max=32, **keys)
        write_atomically(path, pickle.dumps(box))

    def boxes(self, cache, count=FITTED):
        return [pickle.loads(self.path(cache, index).read_bytes()) for index in range(count)]


@dataclass(frozen=True)
class Reference:
    """The data vector by the textbook's estimator. A separate universe takes the bins of the true wavenumbers."""

    sample: str
    background: float = 0.0

    def path(self, cache, index):
        return cache / f"plain-triangles-{self.sample}-{self.background:g}" / f"{index}.npy"

    def writer(self, cache, pool):
        edges = EDGES[self.sample]
        estimator = PlainEstimator(edges / np.cbrt(1 + self.contrast), ELLS[self.sample], closing(edges))
        return _VectorWriter(self.sample, estimator)

    @property
    def contrast(self):
        return self.background * Growth(QUIJOTE.Omega_m).first_order(1.0)[0]

    def vectors(self, cache, indices):
        return np.array([np.load(self.path(cache, index)) for index in indices])


@dataclass(frozen=True)
class _VectorWriter:
    sample: str
    estimator: PlainEstimator

    def __call__(self, universe, path):
        if self.sample == "matter":
            mesh, noise = universe.field, 0.0
        else:
            moved = universe.galaxies.positions + universe.galaxies.shifts * [0, 0, 1]
            mesh, noise = painted_contrast(moved % SIDE, SIDE, NMESH, "PCS"), SIDE**3 / len(moved)
        _save(path, self.estimator(low_modes(mesh, self.estimator.reach, PCS), SIDE, noise))


NEEDS = {Measured(each): FITTED for each in EDGES} | {Reference(each): BOXES for each in ELLS}


def estimate(boxes, linear, window="periodic", **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcov.PcovWarning)
        return pcov.estimate(boxes, linear, window=window, **keys)


def amplitude(matrix, sample, template, rows):
    """The error that a fit with `matrix` quotes, over that fit's true scatter."""
    entries = np.ix_(rows, rows)
    sigma = np.sqrt(np.diag(sample))[rows]
    weights = np.linalg.solve(matrix[entries] / np.outer(sigma, sigma), template[rows] / sigma) / sigma
    return np.sqrt(weights @ template[rows] / (weights @ sample[entries] @ weights))


def spread(found):
    return np.sqrt(np.mean(np.log(found) ** 2))


def worth(results):
    """The number of boxes whose sample covariances would differ from each other as much."""
    pairs = [(one, other) for place, one in enumerate(results) for other in results[:place]]
    return 2 * (len(results[0].rows) + 1) / np.mean([spread(directions(a.total, b.total)) ** 2 for a, b in pairs])


def agrees(result, vectors):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.compare(result, np.cov(vectors.T), len(vectors)).consistent


def accuracy(sample_name, boxes, vectors, linear):
    sample, mean = np.cov(vectors.T), vectors.mean(axis=0)
    results = [estimate(boxes[start : start + A_SET], linear) for start in range(0, len(boxes), A_SET)]
    first, found = results[0], np.array([directions(each.total, sample) for each in results])
    fits = {"P and B": np.arange(len(mean)), "B alone": np.flatnonzero(first.rows.statistic == "bispectrum")}
    of_chi_square = 1 - CHI_SQUARE[sample_name], 1 + CHI_SQUARE[sample_name]
    of_amplitude = 1 - AMPLITUDE[sample_name], 1 + AMPLITUDE[sample_name]

    rows = [
        ("chi-square a bin, the median set", np.median(found.mean(axis=1)), *of_chi_square),
        ("each set", found.mean(axis=1), None, None),
        ("directions, the median set", np.median(found[:, [0, -1]], axis=0), None, None),
        ("their spread", np.median(list(map(spread, found))), None, None),
        ("that of the reference's noise", np.sqrt((len(mean) + 1) / len(vectors)), None, None),
    ]
    for name, own in fits.items():
        ratios = [amplitude(each.total, sample, mean, own) for each in results]
        rows += [(f"amplitude's error over its scatter, {name}", np.median(ratios), *of_amplitude)]
        rows += [("each set", ratios, None, None)]
    errors = np.array([np.diag(each.total - sample) for each in results])
    quoted = np.hypot([each.variance_error for each in results], variance_noise(vectors))
    alone = directions(first.gaussian, sample)
    rows += [
        ("variances over the truth, the first set", np.diag(first.total) / np.diag(sample), None, None),
        ("variances within one sigma of the truth", np.mean(np.abs(errors) < quoted), None, None),
        ("boxes that a set is worth, by the sets' differences", worth(results), None, None),
        ("by its own `effective_samples`, the median", np.median([e.effective_samples for e in results]), None, None),
        (
            "sets that `compare` tells from the reference",
            sum(not agrees(each, vectors) for each in results),
            None,
            None,
        ),
        ("sets with any warning", sum(bool(each.warnings) for each in results), None, None),
        ("the Gaussian term alone: chi-square a bin", alone.mean(), None, None),
        ("its directions", alone, None, None),
        *(
            (f"its amplitude, {name}", amplitude(first.gaussian, sample, mean, own), None, None)
            for name, own in fits.items()
        ),
    ]
    for count in (10, 5, 3):
        few = [estimate(boxes[start : start + count], linear) for start in range(0, 20 * count, count)]
        chi_square = np.median([directions(each.total, sample).mean() for each in few])
        of_b = np.median([amplitude(each.total, sample, mean, fits["B alone"]) for each in few])
        rows += [(f"from {count}: chi-square", chi_square, None, None), ("amplitude, B alone", of_b, None, None)]
    return rows


def separate_universes(cache, noise):
    """Each row's response to the density, and its error, with this `noise` taken off as for a catalogue."""
    legs, sides = closing(EDGES["matter"]), []
    bins = len(EDGES["matter"]) - 1
    for background in (BACKGROUND, -BACKGROUND):
        record = Reference("matter", background)
        power, bispectrum = np.split(record.vectors(cache, range(PAIRS)), [bins], axis=1)
        bispectrum = bispectrum - noise * (power - noise)[:, legs].sum(axis=2) - noise**2
        # Over the global density, P and B gain (1 + δ)² and (1 + δ)³. Their lengths' cubes are smaller by 1 + δ.
        sides.append((1 + record.contrast) * np.hstack([power - noise, bispectrum]))
    differences = (sides[0] - sides[1]) / (2 * Reference("matter", BACKGROUND).contrast)
    return differences.mean(axis=0), differences.std(axis=0) / np.sqrt(PAIRS)


def responses(sample_name, boxes, truth, linear):
    """A cube of the boxes' volume, with the global mean density."""
    (true, true_error), rows = truth, []
    for name, some in ((f"{len(boxes)} boxes", boxes), (f"{A_SET} boxes", boxes[:A_SET])):
        found = estimate(some, linear, "cube", mean_density="global")
        is_triangle = found.rows.statistic == "bispectrum"
        is_short = is_triangle & (found.rows.lower > found.rows.lower.min())
        ratio = found.response / true
        error = found.window_variance * (found.response**2 - true**2) / np.diag(found.total)
        pulls = (found.response - true) / np.hypot(found.response_error, true_error)
        rows += [
            (f"{name}: response over the truth, median of the triangles", np.median(ratio[is_short]), 0.9, 1.1),
            ("of those with a leg in the first bin", np.median(ratio[is_triangle & ~is_short]), None, None),
            ("the differences' rms, over their errors", np.sqrt(np.mean(pulls[is_triangle] ** 2)), None, None),
            ("the term's error over each triangle's total variance", error[is_triangle], None, None),
            ("the term's share of that", (np.diag(found.super_sample) / np.diag(found.total))[is_triangle], None, None),
        ]
    return rows


def check(suite, cache, pool, linear):
    passed = []
    for name in ELLS:
        vectors = Reference(name).vectors(cache, range(FITTED, BOXES))
        title = f"P and B of {name}: {FITTED // A_SET} sets of {A_SET} boxes against {len(vectors):,}"
        passed.append(show(title, accuracy(name, Measured(name).boxes(cache), vectors, linear)))
    for background in (BACKGROUND, -BACKGROUND):
        make_together(replace(suite, background=background), {Reference("matter", background): PAIRS}, cache, pool)
    for name, noise in (("matter", 0.0), ("particles", SIDE**3 / suite.recipe.particles**3)):
        rows = responses(name, Measured(name).boxes(cache), separate_universes(cache, noise), linear)
        passed.append(show(f"Responses of {name}, against {PAIRS} pairs of separate universes", rows))
    return passed
