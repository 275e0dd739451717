"""What is measured between two samples, against sums over their points that share no code with it."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre

import pcov
from pcov.window.several.common_points import CommonPoints
from pcov.window.several.coverage import Coverage
from pcov.window.several.joint import JointWindow
from pcov.window.several.shared import Probe, shared_share
from pcov.window.several.two_skies import TwoSkies
from tests.support import small_surveys
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import ball

CENTRE, APART, RADIUS = np.array([120.0, -150, 220]), np.array([20.0, -25, 45]), 100.0
SHARED = 40  # galaxies


@cache
def two_balls():
    """They overlap in part, and are unequal in size. Only the first has weights. Their first galaxies are shared."""
    random = np.random.default_rng(0)
    in_both = 0.1 * ball(SHARED, 0, 5) + CENTRE + APART / 2
    samples = {}
    for name, centre, clumps, seed in (("a", CENTRE, 100, 1), ("b", CENTRE + APART, 70, 3)):
        own = 0.37 * ball(clumps, 0, seed).repeat(3, axis=0) + 3 * random.standard_normal((3 * clumps, 3))
        galaxies, randoms = np.vstack([in_both, own + centre]), 0.4 * ball(5000 + 10 * clumps, 0, seed + 1) + centre
        weights, of_randoms = (
            random.uniform(0.5, 1.5, len(each)) if name == "a" else None for each in (galaxies, randoms)
        )
        samples[name] = pcov.Sample(galaxies, pcov.Randoms(randoms, None, of_randoms, normalisation="mesh"), weights)
    # Cells give the lines of sight. These are half as wide as usual, so that little else is left.
    with patch("pcov.sources.survey.measuring.meshes._WIDEST_ANGLE", 1 / 70):
        return samples, pcov.measure_samples(samples, k_max=0.08, q_max=0.04, s_max=32)


def weights_of(sample):
    """Of its galaxies, and of its randoms times alpha."""
    given = (sample.weights, sample.positions), (sample.randoms.weights, sample.randoms.positions)
    own, of_randoms = (np.ones(len(places)) if weights is None else weights for weights, places in given)
    return own, of_randoms * own.sum() / of_randoms.sum()


def field_of(sample):
    own, of_randoms = weights_of(sample)
    return np.vstack([sample.positions, sample.randoms.positions]), np.append(own, -of_randoms)


@pytest.mark.parametrize("pair", [("a", "b"), ("b", "a")])
def test_the_cross_spectrum_and_its_local_power_are_direct_sums(pair):
    """As in pypower, the first sample has the line of sight, and no shot noise is taken off."""
    samples, measured = two_balls()
    found = measured.of_pair(pair)
    (held, held_weights), (free, free_weights) = (field_of(samples[name]) for name in pair)
    axes, steps, sight = found.frame.axes, np.array(found.frame.steps), held / np.linalg.norm(held, axis=1)[:, None]
    reach = np.ceil(0.08 / steps).astype(int)
    every = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) * steps
    chosen = [0, 1, len(found.q) // 2, len(found.q) - 1]
    soft_waves = np.exp(-1j * (free @ axes.T - found.frame.corner) @ (found.soft.vectors[chosen] * steps).T)

    expected = np.zeros((3, 3, len(chosen)), complex)
    for index, (lower, upper) in enumerate(pairwise(found.bins.hard_edges)):
        k = np.linalg.norm(every, axis=1)
        p = every[(lower <= k) & (k < upper)] @ axes
        mu = (p / np.linalg.norm(p, axis=1, keepdims=True)) @ sight.T
        of_free = np.exp(1j * p @ free.T) @ (free_weights[:, None] * soft_waves)
        for ell in (0, 2, 4):
            of_held = (2 * ell + 1) * (np.exp(-1j * p @ held.T) * eval_legendre(ell, mu)) @ held_weights
            expected[ell // 2, index] = of_held @ of_free / len(p)
    expected = expected.reshape(9, -1).T / found.normalisation

    autos = [measured.samples[name].power[:3] + measured.samples[name].shot_noise for name in pair]
    scale = np.tile(np.sqrt(np.prod(autos, axis=0)), 3) * np.sqrt(2 * found.bins.rows.ell + 1)
    errors = np.abs(found.soft.local[chosen] - expected) / scale
    assert errors[:, :3].max() < 2e-4 and errors.max() < 0.005
    assert np.abs((found.power - expected[0].real) / scale).max() < 0.005
    # The other order is another estimator, by far more than that.
    assert np.abs((measured.of_pair(pair[::-1]).power - expected[0].real) / scale).max() > 0.02


def test_the_normalisation_is_the_mean_of_each_one_s_galaxies_with_the_other_s_randoms():
    """pypower's, on CIC meshes of 10 Mpc/h."""
    samples, measured = two_balls()
    frame = measured.samples["a"].frame

    def mesh(positions, weights):
        places, found = (positions @ frame.axes.T - frame.corner) / 10, np.zeros((frame.sides / 10).round().astype(int))
        for corner in product((0, 1), repeat=3):
            cells = np.floor(places).astype(int) + corner
            np.add.at(found, tuple(cells.T), weights * np.prod(1 - np.abs(places - cells), axis=1))
        return found

    (d1, r1), (d2, r2) = (
        map(mesh, (each.positions, each.randoms.positions), weights_of(each)) for each in samples.values()
    )
    assert measured.of_pair(("a", "b")).normalisation == pytest.approx(np.sum(d1 * r2 + r1 * d2) / 2 / 10**3, rel=1e-4)


def test_the_noise_of_the_shared_galaxies_is_found():
    samples, measured = two_balls()
    cross = measured.cross(("a", "b"))
    assert cross.shared_noise * cross.survey.normalisation == pytest.approx(samples["a"].weights[:SHARED].sum())
    assert cross.shared_by_randoms == 0


@pytest.mark.long
def test_a_cross_window_is_the_overlap_of_two_balls():
    """From afar, so that the line of sight is fixed. The second ball is nearer by `shift`, and smaller."""
    shift, distance, small = 150.0, 2e4, 0.7
    places = {"a": ball(40_000, distance, 1), "b": small * ball(30_000, 0, 2) + [0, 0, distance - shift]}
    samples = {
        name: pcov.Sample(each[:2000] + 1, pcov.Randoms(each[2000:], normalisation="mesh"))
        for name, each in places.items()
    }
    window = pcov.measure_samples(samples, ells=[0], k_max=0.08, q_max=0.02, s_max=32).of_pair(("a", "b")).window

    def shared_volume(apart, one=250.0, other=small * 250):
        apart = np.clip(apart, one - other, one + other)
        return (
            np.pi
            * (one + other - apart) ** 2
            * (apart**2 + 2 * apart * (one + other) - 3 * (one - other) ** 2)
            / (12 * apart)
        )

    s, (mu, weights) = np.array([30.0, 80, 150, 300]), np.polynomial.legendre.leggauss(200)
    overlap = shared_volume(np.sqrt(shift**2 + s[:, None] ** 2 + 2 * shift * s[:, None] * mu)) / shared_volume(shift)
    for ell in (0, 2):
        found = np.interp(s, window.overlaps.s, window.overlaps.smoothing[:, ell // 2, 0])
        assert found == pytest.approx(overlap @ (weights * eval_legendre(ell, mu)) / 2, abs=0.02)
    assert window.volume == pytest.approx(shared_volume(shift), rel=0.08)


HEIGHT, DEPTHS = 0.6, {"a": (500, 700), "b": (600, 900)}  # in sin Dec, and in distance


def stripes(**in_ra):
    random, traced = np.random.default_rng(0), {}
    for name, (near, far) in DEPTHS.items():
        ra, z = random.uniform(*in_ra[name], 60_000), random.uniform(-HEIGHT, HEIGHT, 60_000)
        directions = np.column_stack([np.sqrt(1 - z**2) * np.cos(ra), np.sqrt(1 - z**2) * np.sin(ra), z])
        distance = np.cbrt(random.uniform(near**3, far**3, (60_000, 1)))
        traced[name] = pcov.Randoms(directions * distance, galaxies=20_000, normalisation="mesh").traced()
    return traced


def test_with_shuffled_redshifts_on_one_sky_the_mean_density_is_that_of_the_overlap():
    """So a cross spectrum's normalisation follows the very galaxies that it is measured on."""
    points, pair = CommonPoints.of(stripes(a=(0, 1), b=(0, 1))), ("a", "b")
    joint, _ = JointWindow.of(points, [("a", "a"), pair, ("b", "b")])
    long_modes = joint.long_modes().covariance(LINEAR)
    of_density = long_modes[: len(long_modes) // 2, : len(long_modes) // 2]

    def variances(shuffled):
        """Of the overlap's contrast less the mean's: from the long modes, and from each sample's shot noise."""
        of_windows = np.subtract(*joint.to_contrasts(pair, {"a": 0.5, "b": 0.5}, shuffled))
        of_counts = np.subtract(*joint.to_counts(pair, shuffled)[:2])
        return np.array([of_windows @ of_density @ of_windows, *(of_counts @ joint.count_noise[::2] @ of_counts)])

    # Half of the difference between a part's contrast and the whole's has the variance (1/share − 1)/4N.
    shares = np.array([(700**3 - 600**3) / (far**3 - near**3) for near, far in DEPTHS.values()])
    assert variances(set())[1:] == pytest.approx((1 / shares - 1) / 4, rel=0.1)
    assert (np.abs(variances({"a", "b"})) < 0.06 * variances(set())).all()


def test_two_skies_have_the_pairs_and_the_triples_of_their_areas():
    """A share per χ² is π over a solid angle, and less towards the edges."""
    traced = stripes(a=(0, 1.0), b=(0.6, 2.0))
    cone, skies = TwoSkies.of(("a", "b"), *traced.values(), CommonPoints.of(traced))

    def at_zero(in_rings):
        return np.polyfit(cone.chord[1:9], in_rings[1:9], 1)[1]

    own, common = 2 * HEIGHT * np.array([1.0, 1.4]), 2 * HEIGHT * 0.4
    assert skies.covered == pytest.approx(common / own, rel=0.05)
    assert at_zero(cone.pairs) == pytest.approx(np.pi * common / own.prod(), rel=0.08)
    assert [at_zero(np.diag(each)) for each in skies.triples] == pytest.approx(
        np.pi**2 * common / own[::-1] / own**2, rel=0.12
    )
    assert [at_zero(each) for each in skies.noise_pairs] == pytest.approx(np.pi / own, rel=0.08)
    assert at_zero(skies.shuffled(cone, [True, True]).noise_pairs) == pytest.approx(
        np.pi * (own.sum() - common) / own.prod(), rel=0.08
    )
    mean_distance = [3 / 4 * (far**4 - near**4) / (far**3 - near**3) for near, far in DEPTHS.values()]
    assert cone.of_each @ cone.distance / cone.of_each.sum(axis=1) == pytest.approx(mean_distance, rel=0.01)


def test_one_named_sample_is_that_survey():
    galaxies = small_surveys.seen(0)
    sample = pcov.Sample(galaxies.positions, small_surveys.randoms(), galaxies.fkp, galaxies.systematic)
    named = pcov.measure_samples({"red": sample}, k_max=small_surveys.K_MAX, redshift=0.15, s_max=32)
    assert np.array_equal(named.power, small_surveys.survey(0).power)
    assert np.array_equal(named.samples["red"].soft.local, small_surveys.survey(0).soft.local)


def test_a_measurement_is_kept_whole(tmp_path):
    _, measured = two_balls()
    pcov.save(measured, tmp_path / "samples.h5")
    for again in (pcov.load_measurement(tmp_path / "samples.h5"), pickle.loads(pickle.dumps(measured))):
        assert again.pairs == (("a", "a"), ("a", "b"), ("b", "b")) and np.array_equal(again.power, measured.power)
        assert np.array_equal(again.of_pair(("b", "a")).soft.local, measured.of_pair(("b", "a")).soft.local)
        assert np.array_equal(again.groups[0].window.ends.both_ends, measured.groups[0].window.ends.both_ends)
    fewer = measured.with_bins(replace(measured.bins, ells=(0,), q_max=0.03))
    assert_close(fewer.of_pair(("b", "a")).power, measured.of_pair(("b", "a")).power[:3], 1e-12)
    assert fewer.groups[0].reference.shape[-1] == len(fewer.samples["a"].q) < len(measured.samples["a"].q)


def test_samples_that_do_not_belong_together_are_refused():
    samples, _ = two_balls()
    a, b = samples.values()
    order = np.random.default_rng(0).permutation(len(a.positions))
    again = replace(a, positions=a.positions[order].astype("f4"), weights=3 * a.weights[order])

    def at_redshifts(sample, to_distance):
        z = np.linalg.norm(sample.randoms.positions, axis=1) / to_distance
        return replace(sample, randoms=replace(sample.randoms, redshifts=z))

    for given_samples, cause in (
        ({"a": a, "b": again}, "a and b are one catalogue given twice"),
        ({"a": at_redshifts(a, 3000), "b": at_redshifts(b, 3005)}, "other fiducial cosmologies.*1.0017 times"),
        ({"a": replace(a, cap="NGC"), "b": replace(b, cap="SGC")}, r"other caps \(NGC for a, SGC for b\)"),
        ({"a": a, "b": replace(b, randoms=replace(b.randoms, normalisation=0.02))}, "other normalisations"),
        ({"a": a, "b": replace(b, weights=np.ones(3))}, "the sample b: .*weights"),
        ({"a": a, "b": b.positions}, "wrap each in a Sample"),
        ([a, b], "each sample under its name"),
    ):
        with pytest.raises(pcov.PcovError, match=cause):
            pcov.measure_samples(given_samples, k_max=0.08, q_max=0.04)


@given(st.integers(0, 2**31), st.floats(0, 1), st.sampled_from([1.0, 0.3]))
def test_shared_objects_are_found_in_any_order_and_after_rounding(seed, share, probed):
    random = np.random.default_rng(seed)
    points, weights = 900 * random.random((6000, 3)), random.uniform(0.5, 2, (2, 6000))
    in_second = random.permutation(np.flatnonzero((random.random(6000) < share) | (np.arange(6000) >= 3000)))
    first = Probe(probed).add(points[:3000], weights[0, :3000]).gathered()
    second = Probe(probed).add(points[in_second].round(2), weights[1, in_second]).gathered()
    in_both = in_second[in_second < 3000]
    own = np.sum(weights[0, :3000] ** 2) * np.sum(weights[1, in_second] ** 2)
    expected = weights[0, in_both] @ weights[1, in_both] / np.sqrt(own)
    assert shared_share(first, second) == pytest.approx(expected, abs=1e-9 if probed == 1 else 0.06)


def test_a_sample_covers_its_own_footprint_and_little_more():
    randoms, others = small_surveys.seen_randoms(0).positions, small_surveys.seen_randoms(1).positions
    coverage = Coverage(randoms[randoms[:, 1] > 0], np.ones(np.count_nonzero(randoms[:, 1] > 0)))
    covered = coverage.covers(others)
    assert covered[others[:, 1] > 0].mean() > 0.99 and not covered[others[:, 1] < -15].any()
    assert covered[others[:, 1] < 0].mean() < 0.03
