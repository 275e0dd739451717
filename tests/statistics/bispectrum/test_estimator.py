"""One box's triangles, against sums over the triangles themselves."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from pcov.spectra.triangles import Triangles
from pcov.statistics.bispectrum.cells import cells_for
from pcov.statistics.bispectrum.lattice import counts_of, product_of_spectra
from pcov.statistics.bispectrum.sums import TriangleSums, unpacked
from tests.support.helpers import assert_close, lognormal
from tests.support.plain_bispectrum import PlainEstimator, closing, low_modes

SIDE = 400.0


def in_bins(edges):
    reach = int(edges[-1])
    vectors = np.array(list(product(range(-reach, reach + 1), repeat=3)))
    n = np.linalg.norm(vectors, axis=1)
    return [vectors[(n > 0) & (n >= lower) & (n < upper)] for lower, upper in pairwise(edges)]


def each_triangle(edges, q=(0, 0, 0)):
    """For each three bins, [leg, triangle, axis]: every p₁ + p₂ + p₃ = q."""
    bins = in_bins(edges)
    for i, j, k in closing(edges):
        first, second = (each.reshape(-1, 3) for each in np.broadcast_arrays(bins[i][:, None], bins[j]))
        legs = np.array([first, second, np.array(q) - first - second])
        n = np.linalg.norm(legs[2], axis=1)
        yield legs[:, (n > 0) & (n >= edges[k]) & (n < edges[k + 1])]


def at(modes, vectors):
    return modes[tuple(np.moveaxis(vectors, -1, 0))]


@settings(max_examples=6)
@given(
    st.sampled_from([0.5, 1, 1.5, 2.2]),
    st.lists(st.sampled_from([1, 1.3, 2]), min_size=1, max_size=2),
    st.integers(0, 99),
)
def test_b_its_counts_and_its_sides_are_those_of_a_direct_sum(first, widths, seed):
    edges, delta = first + np.cumsum([0, *widths, 1]), lognormal(22, seed)
    found = pcov.bispectrum(pcov.measure(delta, SIDE, "none", triangles=edges))
    modes, triangles = np.fft.fftn(delta.astype(float), norm="forward"), list(each_triangle(edges))
    assert found.counts.tolist() == [legs.shape[1] for legs in triangles]
    assert_close(found.value, [SIDE**6 * at(modes, legs).prod(axis=0).mean().real for legs in triangles], 1e-5)
    assert_close(found.k, [2 * np.pi / SIDE * np.linalg.norm(legs, axis=2).mean(axis=1) for legs in triangles], 1e-9)


@pytest.mark.parametrize("axis", ["x", "y", "z"])
def test_the_local_statistic_is_that_sum_at_each_soft_mode_without_legs_that_cancel(axis):
    edges, delta = [1, 2.5, 4], lognormal(16, 1)
    box = pcov.measure(delta, SIDE, "none", line_of_sight=axis, triangles=edges)
    modes, found = np.fft.fftn(delta.astype(float), norm="forward"), TriangleSums.kept_in(box).local
    for q, of_q in list(zip(box.setup.bins.soft_vectors, found, strict=False))[::9]:
        kept = [legs[:, (legs != q).any(axis=2).all(axis=0)] for legs in each_triangle(edges, q)]
        assert_close(of_q, [at(modes, legs).prod(axis=0).sum() for legs in kept], 1e-5)


def test_the_product_of_three_spectra_is_that_of_a_direct_sum_in_redshift_space():
    cells = cells_for((1.0, 2.5, 4.0), (1.0, 2.0), True)
    power = np.random.default_rng(0).uniform(1, 3, len(cells))
    found = product_of_spectra(cells, power)

    def summed(q):
        return [power[at(cells.on_octant, np.abs(legs))].prod(axis=0).sum() for legs in each_triangle(cells.edges, q)]

    assert_close(found.closed, summed((0, 0, 0)), 1e-10)
    assert_close(found.at_soft_q, np.mean([summed(q) for q in cells.soft_vectors], axis=0), 1e-10)


def test_the_rests_spectra_are_those_of_a_direct_regression():
    edges, delta = [1, 3, 5], lognormal(24, 2)
    sums = TriangleSums.kept_in(pcov.measure(delta, SIDE, "none", triangles=edges))
    triangles, modes = Triangles.of(edges), np.fft.fftn(delta.astype(float), norm="forward")
    fields = []
    for vectors in in_bins(edges):
        filtered = np.zeros_like(modes)
        filtered[tuple(vectors.T)] = at(modes, vectors)
        fields.append(np.fft.ifftn(filtered, norm="forward").real)
    rests = np.array([np.fft.fftn(fields[i] * fields[j], norm="forward") for i, j in triangles.rests])

    for own, (leg, found) in enumerate(
        zip(triangles.legs, unpacked(sums.scaled_residuals(triangles, False), triangles), strict=True)
    ):
        expected = 0
        for layer in in_bins(np.arange(edges[own], edges[own + 1] + 1)):
            d, r = at(modes, layer), np.array([at(rests[rest], layer) for rest in leg.rests])
            r -= np.outer((r @ d.conj()).real / np.vdot(d, d).real, d)
            expected += np.vdot(d, d).real * (r @ r.conj().T).real / (len(d) - 1)
        assert_close(found, expected, 1e-4)


def test_many_bins_on_their_own_meshes_give_what_one_whole_mesh_does_however_little_is_held(monkeypatch):
    edges, delta = np.arange(1.5, 20, 3), lognormal(60, 3)
    expected = PlainEstimator(edges)(low_modes(delta, 19, order=2), SIDE)[len(edges) - 1 :]
    at_once = pcov.measure(delta, SIDE, "CIC", triangles=edges)
    monkeypatch.setattr("pcov.statistics.bispectrum.measuring.local.MOST_WAITING", 1e5)
    in_batches = pcov.measure(delta, SIDE, "CIC", triangles=edges)
    np.testing.assert_allclose(pcov.bispectrum(at_once).value, expected, rtol=2e-4)
    for one, other in zip(at_once.parts, in_batches.parts, strict=True):
        assert_close(one.values, other.values, 1e-6)


def test_a_catalogue_loses_the_triples_that_hold_one_object_twice_by_each_bins_mean_power():
    """That is pySpectrum's rule. The triples themselves would count each mode as often as it closes a triangle."""
    edges, positions = [1, 2, 3.5], SIDE * np.random.default_rng(4).random((60, 3)) ** 1.2
    found = pcov.bispectrum(pcov.measure_catalogue(positions, SIDE, nmesh=96, triangles=edges))
    is_distinct = np.fromfunction(lambda a, b, c: (a != b) & (b != c) & (a != c), (60,) * 3)
    expected = []
    modes = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T
    power = SIDE**3 * np.abs(np.exp(-2j * np.pi / SIDE * modes @ positions.T).mean(axis=1)) ** 2
    of_bins = {place: power[np.digitize(np.linalg.norm(modes, axis=1), edges) == place].mean() for place in (1, 2)}
    for legs in each_triangle(edges):
        first, second, third = waves = np.exp(-2j * np.pi / SIDE * legs @ positions.T)  # each [triangle, object]
        of_triangles = SIDE**3 * np.mean(np.abs(waves.mean(axis=2)) ** 2, axis=1)
        in_bins = [of_bins[place] for place in np.digitize(np.linalg.norm(legs[:, 0], axis=1), edges)]
        triples = (first[:, :, None] * second[:, None]).reshape(len(first), -1).T @ third
        distinct = SIDE**6 * triples.reshape(is_distinct.shape)[is_distinct].sum().real / 60**3 / len(first)
        expected.append(distinct + SIDE**3 / 60 * np.sum(of_triangles - in_bins))
    assert_close(found.value, expected, 1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e-3])
def test_a_faint_field_scales_exactly(scale):
    faint, plain = (pcov.measure(each * lognormal(16, 5), SIDE, "none", triangles=[1, 3, 5]) for each in (scale, 1))
    assert_close(pcov.bispectrum(faint).value, scale**3 * pcov.bispectrum(plain).value, 1e-5)
    found, expected = (
        TriangleSums.kept_in(each).scaled_residuals(Triangles.of([1, 3, 5]), True) for each in (faint, plain)
    )
    assert_close(found, scale**6 * expected, 1e-4)


def test_quijote_has_its_1898_triangles_with_the_last_leg_running_fastest():
    triangles = Triangles.of(np.arange(1.5, 80, 3))
    assert len(triangles) == 1898 and triangles.bins[:4].tolist() == [[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 2]]


def test_the_counts_are_pyspectrums(shared):
    file = shared / "peers/pyspectrum/counts.Ngrid360.Nmax10.Ncut3.step3.pyfftw"
    theirs = np.fromfile(file, count=1000, offset=4).reshape(10, 10, 10) / 360**3
    cells = cells_for(tuple(np.arange(1.5, 32, 3)), (1.0, 2.0), False)
    longest_first = tuple(cells.triangles.bins[:, ::-1].T)
    np.testing.assert_allclose(counts_of(cells).closed, theirs[longest_first], rtol=2e-6)
    assert np.count_nonzero(theirs) == len(cells.triangles)
