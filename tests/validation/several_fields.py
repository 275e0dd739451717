"""Galaxies, haloes and matter of one box together, against the spectra of thousands of other boxes."""

import io
import pickle
import warnings
from functools import partial

import numpy as np

import pcov
from pcov.binning import Bins, shell_counts, sum_in_bins
from pcov.formats.atomic import write_atomically
from pcov.mocks.particle_mesh import painted_contrast
from pcov.parallel.group import SOLO
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.streams import array_stream
from pcov.spectra.transform import band_limited
from tests.validation.comparing import directions, largest_pull, show, variance_noise

SIDE, NMESH, ELLS, HARD, THIN = 500.0, 128, (0, 2), np.arange(3, 49, 5), np.arange(3, 49)
WHOLE, A_FEW = 200, 25
SETUP = Setup(SIDE, NMESH, "PCS", Bins.for_mesh(SIDE, NMESH, hard=HARD), 0.0, False, ELLS, "z", True)


def fields_of(universe):
    """All in redshift space. Each central galaxy sits on a halo, so those two share their shot noise."""
    matter = universe.evolved.positions + universe.evolved.shifts * np.array([0, 0, 1], "f4")
    tracers = {name: getattr(universe, name) for name in ("galaxies", "haloes")}
    points = {name: pcov.Points(each.positions, shifts=each.shifts) for name, each in tracers.items()}
    return points | {"matter": pcov.Mesh(painted_contrast(matter % SIDE, SIDE, NMESH, "PCS"), "PCS")}


def _thin_spectra(fields):
    """The spectra alone, at a fifth of the cost."""
    streams = [
        array_stream(each.delta) if isinstance(each, pcov.Mesh) else each.painter(name, SETUP)(SETUP)
        for name, each in fields.items()
    ]
    bands = [band_limited(stream, "PCS", HARD[-1], 0, SOLO) for stream in streams]
    squares = JointShells.of(bands, SETUP.bins.end_shell, 2, SOLO).squares
    noise = np.diag([stream.shot_noise() or 0.0 for stream in streams])[np.triu_indices(len(streams))]
    count = shell_counts(SETUP.bins.end_shell)
    return np.concatenate([SETUP.power_in(THIN, count, squares[..., pair], each) for pair, each in enumerate(noise)])


class ThreeFields:
    """The first boxes are measured in full. The rest give the covariance that those are judged by."""

    def path(self, cache, index):
        return cache / "three-fields" / f"{index}.{'pickle' if index < WHOLE else 'npy'}"

    def writer(self, cache, pool):
        return self._write

    def _write(self, universe, path):
        if path.suffix == ".npy":
            np.save(content := io.BytesIO(), _thin_spectra(fields_of(universe)))
            return write_atomically(path, content.getvalue())
        box = pcov.measure_fields(fields_of(universe), SIDE, "z", ELLS, assignment="PCS", hard=HARD, redshift=0.0)
        return write_atomically(path, pickle.dumps(box))

    def measurements(self, count, cache, pool):
        whole = [pickle.loads(self.path(cache, index).read_bytes()) for index in range(WHOLE)]
        return whole, np.array([np.load(self.path(cache, index)) for index in range(WHOLE, count)])


def rebinned(thin, edges):
    modes = sum_in_bins(shell_counts(SETUP.bins.end_shell), THIN)
    weights = (np.digitize(THIN[:-1], edges) - 1 == np.arange(len(edges) - 1)[:, None]) * modes
    return (thin.reshape(len(thin), -1, len(modes)) @ weights.T / weights.sum(axis=1)).reshape(len(thin), -1)


def estimated(linear, edges, boxes):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(boxes, linear, window="periodic", k_edges=edges * SETUP.fundamental)


def ratio_error(found, matrix, power, k_max):
    """The quoted error of the galaxies' bias over the haloes', over its scatter, in a fit that scales each field."""
    kept, mean = found.k <= k_max, power.mean(axis=0)
    in_pair = np.array([[pair.count(name) for name in found.fields] for pair in found.pairs])[found.pair]
    slopes, of_ratio = (in_pair * mean[:, None])[kept], np.array([1, -1, 0])
    weights = np.linalg.solve(matrix[np.ix_(kept, kept)], slopes)
    covariance = np.linalg.inv(slopes.T @ weights)
    return np.sqrt(of_ratio @ covariance @ of_ratio) / np.std(power[:, kept] @ weights @ covariance @ of_ratio)


def _from_a_few(results, power):
    sample, first = np.cov(power.T), results[0]
    ratios = np.array([np.diag(c.total) / np.diag(sample) for c in results])
    noise = np.hypot(variance_noise(power), first.variance_error) / np.diag(sample)
    chi_squares = [directions(c.total, sample).mean() for c in results]
    rows = [
        (f"chi-square a bin: the median of {len(results)} sets", np.median(chi_squares), 0.97, 1.03),
        ("its range", chi_squares, None, None),
        ("directions", directions(first.total, sample), None, None),
        (
            "the same of the reference's own noise",
            (1 + np.array([-1, 1]) * (len(sample) / len(power)) ** 0.5) ** 2,
            None,
            None,
        ),
        ("variances over the truth", ratios[0], None, None),
        ("their noise", noise, None, None),
        largest_pull("the largest error beyond 6%", (abs(ratios[0] - 1) - 0.06).clip(0) / noise),
        ("variances over the truth, in the mean of the sets", ratios.mean(axis=0), None, None),
        ("share of the sets with any warning", np.mean([bool(c.warnings) for c in results]), None, None),
        ("Gaussian term alone: chi-square a bin", directions(first.gaussian, sample).mean(), None, None),
        ("Gaussian term alone: directions", directions(first.gaussian, sample), None, None),
    ]
    for k_max in (0.15, 0.3, 0.6):
        what = f"a ratio of biases to k = {k_max}: its error over its scatter"
        rows.append((what, [ratio_error(c, c.total, power, k_max) for c in results], 0.9, 1.1))
        rows.append(
            ("the same with the Gaussian term alone", ratio_error(first, first.gaussian, power, k_max), None, None)
        )
    return rows


def check(measured, linear, mapper):
    (boxes, thin), passed = measured, []
    for name, edges in (("hard bins", HARD), ("bins one k_f wide", THIN)):
        power, estimate = rebinned(thin, edges), partial(estimated, linear, edges)
        rows = _from_a_few(mapper(estimate, [boxes[i : i + A_FEW] for i in range(0, WHOLE, A_FEW)]), power)
        alone = [directions(c.total, np.cov(power.T)).mean() for c in mapper(estimate, [[box] for box in boxes[:30]])]
        rows.append(("from one box: median chi-square a bin", np.median(alone), None, None))
        passed.append(
            show(f"Three fields in {name}, {power.shape[1]} rows: {A_FEW} boxes against {len(power):,}", rows)
        )
    return passed
