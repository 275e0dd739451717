"""Bins too thin for their multipoles, and numbers far out of range, end at once in a message with the true cause."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.special import eval_legendre

import pcov
from pcov.core.definite import relative_to
from pcov.spectra.row_order import degenerate_bins
from tests.support.helpers import LINEAR, in_process, lognormal
from tests.support.tracer_results import tracer_boxes

BOX, K_F = 400.0, 2 * np.pi / 400
POINTS = BOX * np.random.default_rng(0).random((3000, 3))
QUIJOTE = {"Omega_m": 0.3175, "Omega_b": 0.049, "h": 0.6711, "n_s": 0.9624, "sigma8": 0.834}


def measured(**keys):
    return pcov.measure_catalogue(POINTS, BOX, line_of_sight="z", **{"hard": [3, 7]} | keys)


@pytest.mark.parametrize("ells", [(0,), (0, 2), (0, 4), (0, 2, 4)])
def test_the_degenerate_shells_are_those_that_counting_directions_finds(ells):
    directions = {}
    for vector in product(range(15), repeat=3):
        if 0 < (shell := sum(n * n for n in vector)) < 200:
            directions.setdefault(shell, set()).add(Fraction(vector[2] ** 2, shell))
    shells = sorted(directions)
    values = ([eval_legendre(ells, math.sqrt(square)) for square in directions[shell]] for shell in shells)
    expected = [index for index, each in enumerate(values) if np.linalg.matrix_rank(each) < len(ells)]
    assert degenerate_bins(np.sqrt([*shells, 200]), ells).tolist() == expected


def test_a_result_bin_with_too_few_directions_is_named():
    edges = np.array([1.6, 1.9, 3, 7]) * K_F
    with pytest.raises(pcov.PcovError, match=r"k_edges.*from 0.0251327 to 0.0298451.*values of mu\^2.*widen it"):
        pcov.estimate(tracer_boxes("z"), LINEAR, window="periodic", k_edges=edges)
    for boxes, volume in ((tracer_boxes("z"), 1e9), (tracer_boxes(None), None)):
        found = pcov.estimate(boxes, LINEAR, window="periodic", k_edges=edges, volume=volume)
        assert np.linalg.eigvalsh(found.correlation())[0] > 1e-3


@pytest.mark.parametrize(
    ("bins", "words"),
    [({"hard": [1, 1.2, 7]}, "bins.hard: the bin from 1 to 1.2"), ({"soft": [1.7, 1.8]}, "bins.soft: the modes")],
)
def test_measured_bins_with_too_few_directions_are_named(bins, words):
    with pytest.raises(pcov.PcovError, match=rf"{words}.*mu\^2"):
        pcov.estimate([measured(**bins)], window="periodic")


def test_soft_bins_that_cannot_be_halved_are_fitted_whole():
    halved, whole = (pcov.estimate([measured(soft=soft)], window="periodic") for soft in ([1, 1.7, 1.8], [1, 1.8]))
    np.testing.assert_allclose(halved.total, whole.total, rtol=1e-6)


def test_thin_bins_are_known_before_any_box_is_measured(project):
    project.set(input={"line_of_sight": "z"}, covariance={"window": "periodic", "k_edges": [0.025, 0.03, 0.1]})
    project.pcov("run").refused("from 0.025 to 0.03", "mu^2")
    assert not project.stored()
    assert "cannot be fitted" in project.set(bins={"hard": [1, 1.2, 7]}).pcov("measure").succeeded().err


@pytest.mark.parametrize(
    ("gaussian", "words"),
    [([[1, 0], [0, 0]], "no power"), ([[1, 1], [1, 1]], "too few directions"), ([[1, 0], [0, np.nan]], "not finite")],
)
def test_each_fault_of_the_gaussian_term_has_its_own_message(gaussian, words):
    with pytest.raises(pcov.PcovError, match=words):
        relative_to(np.array(gaussian, float), np.eye(2))


def estimated(linear=LINEAR, **keys):
    return pcov.estimate(tracer_boxes("z"), linear, **keys)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: measured(hard=[3, 100_000]), "bins.hard goes to 100000 k_f, and the limit is 8,192"),
        (lambda: measured(hard=[3, 1e300]), "bins.hard has an edge that is negative, vast"),
        (lambda: measured(soft=[1, 10**400]), "bins.soft has an edge that is negative, vast"),
        (lambda: measured(hard={"start": -math.inf, "stop": 7, "bins": 2}), "start is vast or not finite"),
        (lambda: measured(hard={"start": 3, "stop": 10**400, "step": 2}), "stop is vast or not finite"),
        (lambda: measured(nmesh=10**30), "65,536"),
        (lambda: measured().power_in([3, math.nan]), "not finite"),
        (lambda: measured().power_in([3, 1e10]), "beyond what was measured"),
        (lambda: pcov.measure(lognormal(16, 0), 1e300, "none", hard=[3, 7]), "box_size must be"),
        (lambda: estimated(k_edges=[0.05, 1e10]), "beyond what was measured"),
        (lambda: estimated(k_edges=[1e-300, 2e-300], volume=1e9), "only 1e-300 h/Mpc wide"),
        (lambda: estimated(volume=1e300), "volume = 1e.300 is vast"),
        (lambda: estimated(lambda k: 0 * k), "peaks at P = 0"),
        (lambda: estimated(lambda k: 1e300 * LINEAR(k)), r"give P in \(Mpc/h\)"),
        (lambda: estimated(lambda k: LINEAR(k) * (k > 0.02)), "zero at some of the soft modes"),
        (lambda: estimated(None, cosmology=QUIJOTE | {"h": 1e-300}), "h near 0.7"),
        (lambda: estimated(None, cosmology=QUIJOTE | {"n_s": 1e3}), "n_s is near"),
        (lambda: estimated(None, cosmology=QUIJOTE | {"sigma8": 1e3}), "sigma8 near"),
        (lambda: estimated(None, cosmology=QUIJOTE | {"w0": -1e300}), "w0 is near"),
        (lambda: pcov.linear_power("quijote", -0.5), "from z = 0"),
        (lambda: pcov.linear_power("quijote", math.nan), "from z = 0"),
    ],
)
def test_numbers_far_out_of_range_are_refused(call, words):
    with pytest.raises(pcov.PcovError, match=words):
        call()


def test_a_mesh_past_the_memory_is_refused_from_python(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "20")
    with pytest.raises(pcov.PcovError, match=r"bins\.hard to 100 k_f is past the memory"):
        measured(hard=[3, 100])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["nbody", "--count", 10**10], "limit of 100,000"),
        (["nbody", "--steps", 10**10], "10,000 steps"),
        (["nbody", "--nmesh", 10**400], "65,536 cells"),
        (["gaussian", "--box-size", 1e300], "box size"),
        (["galaxies", "--box-size", 1e6], "a smaller box"),
    ],
)
def test_vast_mocks_are_refused(tmp_path, capsys, flags, words):
    in_process(capsys, "mock", flags[0], tmp_path, *flags[1:], "--workers", 1).refused(words)
