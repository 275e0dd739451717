"""Landy and Szalay's counts: their conventions against pycorr's, and those from harmonics against exact ones."""

import numpy as np
import pytest
from scipy.special import eval_legendre

from pcov.pairs import resolution
from pcov.pairs import survey_counts as counting
from pcov.pairs.band_limited import band_limited
from pcov.pairs.counts import CLOSE, MU_BINS, S_STEP, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.harmonics import ShellGrid, ShellHarmonics, SkyExtent, equatorial_axes
from pcov.pairs.survey_counts import CountedRandoms, survey_counts
from pcov.parallel.group import SOLO
from tests.pairs.all_pairs import on_a_patch, on_summing_ranks
from tests.support.helpers import SHARED, assert_close, unavailable

PYCORR = SHARED / "peers" / "pycorr_reference"
REACH = 120.0
# The distances, and the half widths in longitude and latitude.
SHAPES = {
    "a patch": ((400, 600), 25, 15),
    "a small, distant field": ((2900, 3100), 3, 3),
    "the whole sky": ((150, 260), 180, 90),
    "a cone from the observer": ((0, 350), 50, 40),
    "a ball about the observer": ((0, 200), 180, 90),
    "a deep beam": ((250, 1050), 4, 4),
}


def test_the_conventions_are_pycorrs():
    if not PYCORR.is_dir():
        unavailable(f"pycorr's counts are not at {PYCORR}")
    tables = (np.loadtxt(PYCORR / f"{name}_1.txt") for name in ("data", "randoms"))
    galaxies, randoms = (PointSet(table[:, :3], table[:, -1]) for table in tables)
    found = survey_counts(galaxies, CountedRandoms(randoms), None, 41.0)

    def theirs(name):
        """[s, mu > 0], and the norm."""
        path = PYCORR / f"{name}_individual_weights.txt"
        norm = path.read_text().partition("\n")[0].partition("#norm = ")[2]
        return np.loadtxt(path)[:, -1].reshape(40, 20)[:, 10:], float(norm or 1)

    def ours(counts):
        return counts[2:].reshape(40, 2, 10, -1).sum(axis=(1, 3))

    (dd, dd_norm), (rr, rr_norm) = theirs("counts_D1D1"), theirs("counts_R1R1")
    both_signs = np.loadtxt(PYCORR / "counts_D1R1_individual_weights.txt")[:, -1].reshape(40, 20)
    dr, dr_norm = both_signs[:, 10:] + both_signs[:, 9::-1], theirs("counts_D1R1")[1]
    assert (found.weight_of_pairs, randoms.weight_of_pairs) == pytest.approx((dd_norm, rr_norm))
    assert galaxies.weights.sum() * randoms.weights.sum() == pytest.approx(dr_norm)

    # In single precision, a pair on an edge may cross it: so two pairs may differ in any bin, and few bins may differ.
    def assert_same(found, expected, one_pair):
        assert np.all(np.abs(found - expected) < 2 * one_pair)
        assert np.mean(np.abs(found - expected) < 0.01 * one_pair) > 0.5

    assert_same(ours(found.galaxies), 2 * dd, 2)
    assert_same(ours(found.randoms) * rr_norm / dd_norm, 2 * rr, 2)
    assert_same(ours(found.unclustered + found.randoms) * dr_norm / dd_norm / 2, dr, 1)
    xi = ours(found.galaxies - found.unclustered) / ours(found.randoms)
    assert_same(xi, theirs("correlation_function_auto1")[0], dd_norm**-1 * rr_norm / rr)


def test_after_reconstruction_only_the_denominator_has_the_unshifted_randoms():
    galaxies, randoms, shifted = (on_a_patch(count, *SHAPES["a patch"]) for count in (200, 500, 600))
    found = survey_counts(galaxies, CountedRandoms(randoms), shifted, REACH)
    ds = on_the_sky(galaxies, shifted, REACH) / (galaxies.weights.sum() * shifted.weights.sum())
    ss, rr = (on_the_sky(each, None, REACH) / each.weight_of_pairs for each in (shifted, randoms))
    np.testing.assert_allclose(found.unclustered / found.weight_of_pairs, 2 * ds - ss, atol=1e-15)
    np.testing.assert_allclose(found.randoms / found.weight_of_pairs, rr, atol=1e-15)


def smooth_sums(counts, width):
    """[centre, multipole], with a Gaussian in s. Harmonics lose nothing of one that is two spacings wide."""
    s, mu = (np.arange(len(counts)) + 0.5) * S_STEP, (np.arange(MU_BINS) + 0.5) / MU_BINS
    centres = np.linspace(4 * width, len(counts) * S_STEP - 4 * width, 3)[:, None]
    return np.exp(-(((s - centres) / width) ** 2) / 2) @ counts @ eval_legendre([0, 2, 4], mu[:, None])


def assert_same_when_smoothed(found, exact, spacing, tolerance=2e-4):
    """The exact counts' own bins leave an error of about 0.02 over the root of the number of pairs."""
    found, exact = (smooth_sums(each, 2 * spacing) for each in (found, exact))
    assert np.abs((found - exact) / exact[:, :1]).max() < tolerance


@pytest.mark.parametrize("shape", SHAPES)
def test_harmonics_give_the_same_points_pairs(shape):
    first, second = (on_a_patch(count, *SHAPES[shape]) for count in (6000, 9000))
    if shape == "a cone from the observer":
        first.positions[0] = 0
    axes = equatorial_axes(second)
    extents = [SkyExtent.of(each, axes) for each in (first, second)]
    grid = ShellGrid(6.0, SkyExtent.around(extents).copies(REACH + 48))
    assert (grid.copies > 1) == (shape in ("a patch", "a small, distant field", "a deep beam"))
    one, other = (
        ShellHarmonics.of(*each, grid, SOLO) for each in zip((first, second), [axes] * 2, extents, strict=True)
    )
    assert_same_when_smoothed(band_limited(one, other, REACH, SOLO), on_the_sky(first, second, REACH), 6.0)
    assert_same_when_smoothed(band_limited(other, None, REACH, SOLO), on_the_sky(second, None, REACH), 6.0)


@pytest.fixture
def spacing(monkeypatch):
    """Sends even few points through harmonics, with the spacing that it is called with."""
    monkeypatch.setattr(counting, "_FEW", 1e7)
    monkeypatch.setattr(counting, "_FEW_OF_DR", 1e7)
    monkeypatch.setattr(counting, "_SPARSE", 0)
    monkeypatch.setattr(resolution, "_ALLOWED", np.inf)
    return lambda value: monkeypatch.setattr(resolution, "_FINEST", value)


def in_wide_bins(counts):
    return counts.reshape(-1, 8, 3, MU_BINS // 3).sum(axis=(1, 3))


@pytest.mark.parametrize("finest", [5.0, 8.0])
def test_only_noise_is_lost_even_with_shuffled_redshifts(spacing, finest):
    spacing(finest)
    galaxies, randoms = (on_a_patch(count, *SHAPES["a patch"]) for count in (6000, 30_000))
    distances = np.random.default_rng(0).choice(np.linalg.norm(galaxies.positions, axis=1), 30_000)
    randoms.positions[:] *= (distances / np.linalg.norm(randoms.positions, axis=1))[:, None]
    counted = CountedRandoms(randoms)
    for found, points, orders in (
        (counted.pairs(REACH), (randoms, None), 2),
        (counted.pairs_with(galaxies, REACH), (galaxies, randoms), 1),
    ):
        squared = (each and PointSet(each.positions, each.weights**2) for each in points)
        noise = np.sqrt(orders * in_wide_bins(on_the_sky(*squared, REACH)))
        lost = (in_wide_bins(found - on_the_sky(*points, REACH)) / noise)[2:]
        assert 0.1 < np.sqrt(np.mean(lost**2)) < 1 and np.abs(lost).max() < 4


def test_galaxies_far_outside_the_randoms_pair_with_no_copy_of_them(spacing):
    spacing(6.0)
    galaxies, randoms = on_a_patch(30_000, (380, 620), 100, 15), on_a_patch(30_000, *SHAPES["a patch"])
    counted = CountedRandoms(randoms)
    counted.pairs(REACH)
    assert_same_when_smoothed(counted.pairs_with(galaxies, REACH), on_the_sky(galaxies, randoms, REACH), 6.0)


@pytest.mark.parametrize("depth", [25, 70])
def test_a_thin_shell_has_no_pairs_beyond_its_depth(spacing, depth):
    spacing(5.0)
    galaxies, randoms = (on_a_patch(count, (500, 500 + depth), 25, 15) for count in (4000, 20_000))
    found, dd = survey_counts(galaxies, CountedRandoms(randoms), None, REACH), on_the_sky(galaxies, None, REACH)
    s = np.arange(len(dd))[:, None] * S_STEP
    along, is_empty = s * np.arange(MU_BINS) / MU_BINS, found.randoms == 0
    assert found.randoms.min() == 0 and is_empty[along > depth].all()
    assert not is_empty[(along < depth - 10) & (s > 20)].any()

    # What is left out is left out of every count, and is never among the close pairs.
    left_out = is_empty & (s >= CLOSE)
    assert dd[left_out].any() and not found.unclustered[left_out].any()
    np.testing.assert_array_equal(found.galaxies, dd * ~left_out)


def test_the_holes_of_a_mask_reach_the_close_pairs(spacing):
    """Only stripes 2 Mpc/h wide are seen, which the harmonics cannot resolve."""
    spacing(6.0)
    patches = (on_a_patch(count, (400, 500), 8, 8) for count in (30_000, 60_000))
    kept = ((each, each.positions[:, 0] / np.linalg.norm(each.positions, axis=1) * 450 % 4 < 2) for each in patches)
    galaxies, randoms = (PointSet(each.positions[rows], each.weights[rows]) for each, rows in kept)
    found = survey_counts(galaxies, counted := CountedRandoms(randoms), None, 40.0)
    exact, smooth = on_the_sky(randoms, None, 32.0), counted._from_harmonics(40.0, SOLO).counts
    ours = found.randoms * randoms.weight_of_pairs / found.weight_of_pairs
    missed, blurred = (np.abs(in_wide_bins(each[:64]) / in_wide_bins(exact) - 1)[2:].max() for each in (ours, smooth))
    assert missed < 0.01 < blurred  # 4 times DR's noise in the first of these bins


def test_randoms_in_parts_give_the_same_close_pairs(spacing, monkeypatch):
    spacing(10.0)
    monkeypatch.setattr(counting, "_MOST_AT_ONCE", 11_000)
    galaxies, randoms = (on_a_patch(count, *SHAPES["a patch"]) for count in (6000, 30_000))
    in_order = np.argsort(randoms.positions[:, 0])
    counted = CountedRandoms(PointSet(randoms.positions[in_order], randoms.weights[in_order]))
    found, exact = counted.pairs_with(galaxies, REACH)[:80], on_the_sky(galaxies, randoms, 40)
    assert np.mean(np.isclose(found, exact)) > 0.99  # in single precision, a pair on an edge may cross it
    assert found.sum() == pytest.approx(exact.sum(), rel=1e-5)
    # A third of 2e6 pairs is counted.
    assert counted.pairs(REACH)[:80].sum() == pytest.approx(on_the_sky(randoms, None, 40).sum(), rel=0.01)


def test_dr_is_counted_on_request_and_for_sparse_galaxies(spacing, monkeypatch):
    spacing(8.0)
    galaxies, randoms = (on_a_patch(count, *SHAPES["a patch"]) for count in (6000, 20_000))
    counted, exact = CountedRandoms(randoms), on_the_sky(galaxies, randoms, REACH)
    found = survey_counts(galaxies, counted, None, REACH, exact_dr=True)
    scale = galaxies.weights.sum() * randoms.weights.sum() / found.weight_of_pairs
    np.testing.assert_allclose((found.unclustered + found.randoms) / 2 * scale, exact, atol=1e-6)
    assert not np.allclose(counted.pairs_with(galaxies, REACH), exact)
    monkeypatch.setattr(counting, "_SPARSE", 6000)
    np.testing.assert_array_equal(counted.pairs_with(galaxies, REACH), exact)


def test_ranks_share_the_harmonics(spacing):
    spacing(8.0)
    galaxies, randoms = (on_a_patch(count, *SHAPES["a patch"]) for count in (6000, 20_000))
    alone = survey_counts(galaxies, CountedRandoms(randoms), None, REACH)
    for found in on_summing_ranks(
        3, lambda group: survey_counts(galaxies, CountedRandoms(randoms), None, REACH, group)
    ):
        for name in ("galaxies", "unclustered", "randoms"):
            assert_close(getattr(found, name), getattr(alone, name), 1e-5)
