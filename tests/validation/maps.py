"""Angular spectra from 25 skies and from one, against NaMaster's estimator on thousands of others."""

import io
import pickle
import warnings
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.skies import MockSkies, MockSky
from tests.support.plain_angular import PlainPair, harmonics
from tests.validation.bispectrum import amplitude, worth
from tests.validation.comparing import directions, show, variance_noise

FITTED, SKIES, A_SET, SINGLE = 200, 3400, 25, 60
# The limit on chi-square from 25, and on its median from one.
CASES = {
    "convergence": (0.05, 0.12),
    "shear": (0.05, None),
    "clusters": (0.10, None),
    "convergence and clusters": (0.10, None),
    "convergence on a twelfth": (None, None),
    "convergence on the full sky": (None, None),
    "two masks, with holes, uneven noise and B modes": (0.10, None),
    "a Gaussian field with acoustic peaks": (0.03, None),
}


@dataclass(frozen=True)
class Suite:
    nside: int = 128
    stream: int = 41

    @property
    def ell_max(self):
        return 2 * self.nside

    @property
    def edges(self):
        return np.linspace(10, self.ell_max, 11).round().astype(int)

    @cached_property
    def skies(self):
        return MockSkies(self.nside)

    @cached_property
    def masks(self):
        """The holes are discs of 1.5 degrees. The weights are those of a survey whose depth varies fourfold."""
        skies, towards = self.skies, self.skies.sphere.directions()
        centres = towards[np.random.default_rng(0).integers(len(towards), size=500)]
        is_clear = np.all([towards @ each < np.cos(np.radians(1.5)) for each in centres], axis=0)
        depth = 1.25 + 0.75 * np.sin(5 * towards[:, 0]) * np.cos(4 * towards[:, 1])
        weights = depth * (towards @ [0.2, 0.4, 0.894] > 0.4)
        return {"third": skies.cap(1 / 3), "twelfth": skies.cap(1 / 12), "holes": skies.cap(1 / 3) * is_clear} | {
            "full": np.ones(len(towards)),
            "weights": weights,
            "noise": 2 * skies.noise_variance / depth,
        }

    def maps(self, index):
        """By case, and then by name."""
        sky, masks, sphere = MockSky(self.skies, [self.stream, index]), self.masks, self.skies.sphere
        random, ell = np.random.default_rng([self.stream, index, 3]), np.arange(sphere.ell_max + 1)
        uneven = sky.shear + np.sqrt(masks["noise"]) * random.standard_normal(sky.shear.shape)
        with_peaks = (1 + 0.6 * np.cos(2 * np.pi * ell / 60)) / (ell + 10.0) ** 2
        gaussian = sphere.synthesis(sphere.gaussian_modes(with_peaks, random))[0]
        kappa, clusters = (pcov.SkyMap(each, masks["third"]) for each in (sky.convergence, sky.clusters))
        of_cases = [
            {"kappa": kappa},
            {"shear": pcov.SkyMap(sky.shear, masks["third"])},
            {"y": clusters},
            {"kappa": kappa, "y": clusters},
            {"kappa": pcov.SkyMap(sky.convergence, masks["twelfth"])},
            {"kappa": pcov.SkyMap(sky.convergence, masks["full"])},
            {
                "kappa": pcov.SkyMap(sky.convergence, masks["holes"]),
                "shear": pcov.SkyMap(uneven, masks["weights"], masks["noise"] + self.skies.noise_variance),
            },
            {"gaussian": pcov.SkyMap(gaussian, masks["third"])},
        ]
        return dict(zip(CASES, of_cases, strict=True))

    @cached_property
    def estimators(self):
        def of(one, other):
            return PlainPair((one.mask, other.mask), one.values.ndim + other.values.ndim - 2, self.edges, self.ell_max)

        return {
            case: {pair: of(*map(maps.get, pair)) for pair in combinations_with_replacement(maps, 2)}
            for case, maps in self.maps(0).items()
        }

    def vectors(self, index):
        """By case. The clusters' mean is taken off, and the others' stay."""
        transformed, vectors = {}, {}
        for case, maps in self.maps(index).items():
            for name, each in (item for item in maps.items() if id(item[1]) not in transformed):
                mean = np.average(each.values, weights=each.mask) if name == "y" else 0
                transformed[id(each)] = each, harmonics((each.values - mean) * each.mask, self.ell_max)
            rows = []
            for pair, estimator in self.estimators[case].items():
                found = estimator(*(transformed[id(maps[name])][1] for name in pair))
                rows += list(np.delete(found, [2] * (len(found) == 4), axis=0)[: None if "B modes" in case else 1])
            vectors[case] = np.concatenate(rows)
        return vectors


_suite = cache(Suite)  # so that each worker makes its masks once


def _of_references(nside, stream, folder, start):
    if not (path := folder / f"reference-{start}.npz").exists():
        found = [_suite(nside, stream).vectors(index) for index in range(start, start + 100)]
        np.savez(content := io.BytesIO(), **{case: [each[case] for each in found] for case in CASES})
        write_atomically(path, content.getvalue())
    return dict(np.load(path))


def _of_a_set(nside, stream, folder, start):
    if not (path := folder / f"measured-{start}.pickle").exists():
        skies = [_suite(nside, stream).maps(index) for index in range(start, start + A_SET)]
        found = {case: [pcov.measure_maps(each[case], b_modes="B modes" in case) for each in skies] for case in CASES}
        write_atomically(path, pickle.dumps(found))
    return pickle.loads(path.read_bytes())


def estimate(skies, edges):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(skies, ell_edges=edges)


def _range(values):
    return np.quantile(values, [0.16, 0.84])


def _within(limit):
    return (1 - limit, 1 + limit) if limit else (None, None)


def accuracy(case, skies, vectors, edges):
    """In the rows that the first set calls reliable."""
    kept = np.flatnonzero(estimate(skies[:A_SET], edges).rows.reliable)
    vectors, every = vectors[:, kept], np.arange(len(kept))
    sample, mean, rows = np.cov(vectors.T), vectors.mean(axis=0), [("rows", len(kept), None, None)]
    sets = [estimate(skies[start : start + A_SET], edges).of_rows(kept) for start in range(0, len(skies), A_SET)]
    singles = [estimate(each, edges).of_rows(kept) for each in skies[:SINGLE]]
    for name, results, limit in (("from 25", sets, CASES[case][0]), ("from one", singles, CASES[case][1])):
        found = np.array([directions(each.total, sample) for each in results])
        amplitudes = [amplitude(each.total, sample, mean, every) for each in results]
        errors = np.array([np.diag(each.total - sample) for each in results])
        quoted = np.hypot([each.variance_error for each in results], variance_noise(vectors))
        rows += [
            (f"{name}: chi-square a bin, the median", np.median(found.mean(axis=1)), *_within(limit)),
            ("two thirds of them", _range(found.mean(axis=1)), None, None),
            ("directions, the median", np.median(found[:, [0, -1]], axis=0), None, None),
            ("amplitude's error over its scatter, the median", np.median(amplitudes), None, None),
            ("two thirds of them", _range(amplitudes), None, None),
            ("variances within one sigma of the truth", np.mean(np.abs(errors) < quoted), None, None),
            ("share with a warning", np.mean([bool(each.warnings) for each in results]), None, None),
        ]
    alone = directions(sets[0].gaussian, sample)
    pulls = np.concatenate([np.diag(each.connected) / np.diag(each.connected_error) for each in sets])
    of_means = (np.mean([each.mean for each in sets], axis=0) - mean) / np.sqrt(np.diag(sample) / len(skies))
    of_zero = (0, 1.5) if "Gaussian" in case else (None, None)
    return [
        *rows,
        ("skies that a set is worth", worth(sets), None, None),
        ("the mean bandpowers' rms difference, over its error", np.sqrt(np.mean(of_means**2)), 0, 3),
        ("the Gaussian term alone: chi-square a bin", alone.mean(), None, None),
        ("its amplitude", amplitude(sets[0].gaussian, sample, mean, every), None, None),
        ("the connected term's rms, over its error", np.sqrt(np.mean(pulls**2)), *of_zero),
    ]


def gathered(cache, mapper, suite):
    (folder := cache / f"maps-{suite.nside}-{suite.stream}").mkdir(parents=True, exist_ok=True)
    own = suite.nside, suite.stream, folder
    references = list(mapper(partial(_of_references, *own), range(FITTED, SKIES, 100)))
    sets = list(mapper(partial(_of_a_set, *own), range(0, FITTED, A_SET)))
    return {
        case: ([sky for each in sets for sky in each[case]], np.vstack([each[case] for each in references]))
        for case in CASES
    }


def check(cache, mapper, suite=Suite()):
    return [
        show(
            f"{case[0].upper() + case[1:]}, against {len(vectors):,} skies", accuracy(case, skies, vectors, suite.edges)
        )
        for case, (skies, vectors) in gathered(cache, mapper, suite).items()
    ]
