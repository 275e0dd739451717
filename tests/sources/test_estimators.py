import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.binning import Bins
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.estimators import measure_mesh
from pcov.sources.box.reading.streams import array_stream
from tests.support import direct_sums
from tests.support.helpers import DATA, STATISTICS, assert_close, assert_same_measurement, launch, lognormal

PNGOLIN = json.loads((DATA / "pngolin_values.json").read_text())["cases"]


def fiducial(k):
    return 2e4 / (1 + (k / 0.05) ** 2) ** 0.8


def assert_matches_pngolin(delta, case):
    found = pcov.measure(delta, case["box_size"], case["assignment"], case["soft"], case["hard"], fiducial)
    for name in ("soft_power", "power", "bispectrum", "four_point", "disconnected_pp", "disconnected_pd"):
        np.testing.assert_allclose(getattr(found, name), case[name], rtol=1e-4)


def assert_local_power_matches(found, lattice, ells=(0,), axis=2):
    bins = found.setup.bins
    local, noise = direct_sums.one_leg(lattice, bins.soft_vectors, bins.hard, ells, axis)
    for row in range(local.shape[1]):
        assert_close(found.local.modes[:, row], local[:, row], 2e-5)
    for measured, inside in zip(found.local.disconnected, bins.soft_membership > 0, strict=True):
        expected = noise[inside].mean(axis=0)
        scale = np.sqrt(np.abs(np.outer(np.diag(expected), np.diag(expected))))
        np.testing.assert_allclose(measured / scale, expected / scale, atol=2e-5)


def test_formula_field_matches_pngolin():
    g = np.random.RandomState(2024).standard_normal((48, 48, 48))
    x = np.exp(0.6 * g + 0.4 * np.roll(g, 1, axis=0))
    assert_matches_pngolin((x / x.mean() - 1).astype(np.float32), PNGOLIN["formula"])


def test_fastpm_mesh_matches_pngolin(shared):
    density = np.fromfile(shared / "fastpm/mesh/PaintGrid/000000", "<f4").reshape(64, 64, 64)
    assert_matches_pngolin(density / density.mean() - 1, PNGOLIN["fastpm"])


@pytest.mark.parametrize(
    ("nmesh", "assignment", "soft", "hard"),
    [
        (12, "CIC", [1, 2, 3], [2, 4, 6]),
        (13, "PCS", [1, 2, 3], [1, 3.5, 6.5]),
        (16, "TSC", [1, 1.5, 4], [3, 4, 5.5]),
        (9, "NGP", [2, 3, 4.5], [1, 3, 4.5]),
        (15, "none", [1, 7], [1, 1.5, 3]),
        (34, "CIC", [1, 2], [11, 14, 17]),
    ],
)
def test_every_estimator_matches_a_brute_force_sum(nmesh, assignment, soft, hard):
    delta = lognormal(nmesh, nmesh, 100.0)
    found = pcov.measure(delta, 100.0, assignment, soft, hard, fiducial)
    lattice = direct_sums.Lattice(delta, 100.0, assignment)
    expected = direct_sums.binned(lattice, soft, hard, fiducial)
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=2e-5, atol=1e-7 * np.abs(value).max())
    for name, value in direct_sums.shells(lattice, soft, hard[-1]).items():
        assert_close(getattr(found.shells, name), value, 1e-5)
    pp, pd, dd = (expected[f"disconnected_{name}"] for name in ("pp", "pd", "dd"))
    for estimator, term in {"optimal": pd - pp, "realization-independent": pp, "data-only": dd}.items():
        connected = expected["four_point"] - np.array([np.diag(row) for row in term])
        assert_close(found.trispectrum_with(estimator), connected, 2e-5)
    np.testing.assert_array_equal(found.trispectrum, found.trispectrum_with("optimal"))
    assert_local_power_matches(found, lattice)


@pytest.mark.parametrize(("nmesh", "order"), [(14, "C"), (15, "F")])
def test_the_local_power_takes_any_weight_in_direction(nmesh, order):
    delta = np.asarray(lognormal(nmesh, 4), order=order)
    setup = Setup(
        400.0, nmesh, "CIC", Bins.for_mesh(400.0, nmesh, [1, 2, 3], [2, 4, 7]), ells=(0, 2, 4), line_of_sight="z"
    )
    found = measure_mesh(array_stream(delta), setup)
    assert_local_power_matches(found, direct_sums.Lattice(delta, 400.0, "CIC"), (0, 2, 4))


def test_the_sampled_disconnected_term_is_the_whole_sum_to_well_within_the_soft_modes_noise(monkeypatch):
    delta, bins = lognormal(80, 0), ([1, 2, 3, 4, 5], [20, 30, 40])
    sampled, stored_otherwise = (
        pcov.measure(field, 400.0, "none", *bins).local.disconnected for field in (delta, np.asfortranarray(delta))
    )
    monkeypatch.setattr("pcov.sources.box.measuring.disconnected.FEWEST_PAIRS", 1 << 40)
    whole = pcov.measure(delta, 400.0, "none", *bins).local.disconnected
    noise = np.sqrt(1 / np.array([13, 33, 79, 117]))[:, None, None] * whole.max(axis=2, keepdims=True)
    added_variance = np.mean(np.diagonal((sampled - whole) / noise, 0, 1, 2) ** 2)
    assert 1e-6 < added_variance < 0.01  # as the docs promise
    assert_close(stored_otherwise, sampled, 1e-5)


def test_values_of_single_modes_match_a_brute_force_sum():
    delta = lognormal(14, 3)
    found = pcov.measure(delta, 400.0, "CIC", [1, 3], [3, 7])
    lattice, q = direct_sums.Lattice(delta, 400.0, "CIC"), found.setup.bins.soft_vectors
    counts = lattice.convolve(direct_sums.ones, direct_sums.ones, q, (3, 7), (3, 7))
    noise = lattice.convolve(lattice.data_power, lattice.data_power, q, (3, 7), (3, 7))
    np.testing.assert_array_equal(found.modes.pair_count[:, 0], counts)
    assert_close(found.modes.delta, lattice.at(q), 1e-5)
    assert_close(found.modes.pair_sum[:, 0], lattice.convolve(lattice.at, lattice.at, q, (3, 7), (3, 7)), 1e-5)
    assert_close(found.modes.disconnected_dd[:, 0], 2 * 400.0**3 * noise / counts**2, 1e-5)


@given(
    nmesh=st.integers(12, 25),
    shift=st.tuples(*[st.integers(0, 11)] * 3),
    axes=st.permutations([0, 1, 2]),
    flipped=st.integers(0, 2),
)
def test_statistics_do_not_depend_on_where_the_box_is_cut_or_how_it_is_turned(nmesh, shift, axes, flipped):
    delta = lognormal(nmesh, 1)
    moved = np.flip(np.roll(delta, shift, (0, 1, 2)).transpose(axes), flipped)
    first, second = (pcov.measure(field, 400.0, "TSC", [1, 2, 3], [2, 4, nmesh / 2]) for field in (delta, moved))
    for name in STATISTICS:
        assert_close(getattr(second, name), getattr(first, name), 2e-5)
    assert_close(second.shells.response, first.shells.response, 2e-5)


def test_memory_order_and_precision_change_nothing_and_the_input_is_left_alone():
    delta = lognormal(20, 2)
    before = delta.copy()
    expected = pcov.measure(delta, 400.0, "CIC", [1, 2, 3], [3, 6, 9])
    for variant in (np.asfortranarray(delta), delta.astype(">f8")):
        assert_same_measurement(pcov.measure(variant, 400.0, "cic", [1, 2, 3], [3, 6, 9]), expected)
    assert_same_measurement(pickle.loads(pickle.dumps(expected)), expected, 0)
    np.testing.assert_array_equal(delta, before)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda delta: delta + 1, "not a density contrast"),
        (lambda delta: (delta + 1) / 216, "not a density contrast"),
        (lambda delta: delta[:, :, :-1], "not a cube"),
        (lambda delta: np.where(delta == delta.max(), np.nan, delta), "NaN"),
        (lambda delta: delta * 0, "zero everywhere"),
    ],
)
def test_fields_that_are_not_contrasts_are_refused(change, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.measure(change(lognormal(16, 0)), 400.0, "CIC", [1, 2], [3, 6])


def test_bins_that_no_pair_of_modes_connects_are_refused():
    with pytest.raises(pcov.PcovError, match="too few pairs"):
        pcov.measure(lognormal(16, 0), 400.0, "CIC", [1, 4, 5], [1, 2, 6])


def test_the_python_interface_starts_neither_mpi_nor_matplotlib():
    script = "import sys, pcov; pcov.measure; pcov.load; print({'mpi4py.MPI', 'matplotlib'} & set(sys.modules))"
    assert launch(program=("-c", script)).succeeded().out.strip() == "set()"
