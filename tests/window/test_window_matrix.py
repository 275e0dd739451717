"""The window matrix of each kind of result, as a user calls it."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy
from scipy.special import eval_legendre, spherical_jn

import pcov
from tests.support import small_surveys
from tests.support.helpers import LINEAR
from tests.support.skies import BOX, DENSITY, K_EDGES, RADIUS, VOLUME, ball, clumps
from tests.support.small_fields import joint_box

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
SURVEY_EDGES = [0.02, 0.04, 0.06, 0.08, 0.1]
WIDTH = 12.0


def kaiser(k):
    return np.outer([5.1, 2.3, 0.13], LINEAR.function(k))


def bell(k):
    """Its correlation function is a Gaussian too."""
    return np.outer([1, 0, 0], np.exp(-((k * WIDTH) ** 2) / 2))


@cache
def of_boxes(window="cube", **keys):
    return pcov.estimate(clumps(), LINEAR, window=window, k_edges=K_EDGES, **keys)


@cache
def in_ball(normalisation, count=60_000):
    randoms = pcov.Randoms(ball(count), DENSITY, galaxies=DENSITY * VOLUME, normalisation=normalisation)
    return pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES)


@cache
def of_survey():
    return pcov.estimate(small_surveys.survey(0), LINEAR, k_edges=SURVEY_EDGES)


def assert_near(found, wanted, share):
    """Within a share of each bin's monopole."""
    assert np.abs((found - wanted).reshape(3, -1) / np.reshape(wanted, (3, -1))[0]).max() < share


def test_a_periodic_box_averages_the_model_over_each_bins_modes():
    cov = of_boxes("periodic")
    p = (np.indices((21, 21, 21)).reshape(3, -1).T - 10.0)[np.arange(21**3) != 21**3 // 2]
    radius = np.linalg.norm(p, axis=1)
    legendre = np.array([eval_legendre(ell, p[:, 2] / radius) for ell in (0, 2, 4)])
    power = np.sum(kaiser(radius * 2 * np.pi / BOX) * legendre, axis=0) + cov.shot_noise
    bins = np.digitize(radius + 1e-9, K_EDGES * BOX / (2 * np.pi))
    wanted = [(4 * i + 1) * np.mean((power * legendre[i])[bins == b]) for i in range(3) for b in (1, 2, 3, 4)]
    assert_near(cov.convolve(kaiser), wanted - cov.shot_noise * (cov.ell == 0), 3e-4)


def test_without_mixing_each_bin_is_the_models_mean_over_a_shell():
    cov = of_boxes(volume=1e9, mixing=False)
    k = np.linspace(K_EDGES[:-1], K_EDGES[1:], 401)
    wanted = scipy.integrate.simpson(kaiser(k.ravel()).reshape(3, *k.shape) * k**2, axis=1)
    assert_near(cov.convolve(kaiser), (wanted / scipy.integrate.simpson(k**2, axis=0)).ravel(), 1e-4)


def in_a_sphere(lower, upper):
    """The bell's monopole, by quadrature in s and in k."""
    s, k = np.linspace(0, 100, 1001), np.linspace(lower, upper, 101)
    xi = np.exp(-((s / WIDTH) ** 2) / 2) / (2 * np.pi * WIDTH**2) ** 1.5
    pairs = 4 * np.pi * s**2 * (1 - 3 * s / RADIUS / 4 + (s / RADIUS) ** 3 / 16)
    power = scipy.integrate.simpson(spherical_jn(0, np.outer(k, s)) * pairs * xi, x=s)
    return scipy.integrate.simpson(power * k**2) / scipy.integrate.simpson(k**2)


def test_a_sphere_and_a_ball_of_randoms_both_give_the_closed_form():
    wanted = np.append(list(map(in_a_sphere, K_EDGES[:-1], K_EDGES[1:])), np.zeros(8))
    assert_near(of_boxes("sphere", volume=VOLUME, mean_density="global").convolve(bell), wanted, 5e-4)
    assert_near(in_ball("density").convolve(bell) - in_ball("density").window_matrix().offset, wanted, 0.01)
    assert wanted[0] < 0.96 * bell(K_EDGES[:2].mean())[0, 0]


def test_a_full_mask_is_a_cube(tmp_path):
    np.save(path := tmp_path / "mask.npy", np.ones((8, 8, 8)))
    masked = pcov.estimate(clumps(), LINEAR, window=str(path), window_size=500.0, k_edges=K_EDGES)
    assert_near(masked.convolve(kaiser), of_boxes(volume=500.0**3).convolve(kaiser), 1e-3)


def test_a_local_mean_removes_the_shot_noise_in_the_windows_own_spectrum():
    cov = pcov.estimate(clumps(), LINEAR, window="sphere", volume=VOLUME, k_edges=[0.004, 0.0041, 0.05])
    x = 0.00405 * RADIUS
    assert cov.window_matrix().offset[0] == pytest.approx(-((3 * spherical_jn(1, x) / x) ** 2) / DENSITY, rel=2e-3)


def test_the_model_follows_the_normalisation():
    usual, given = in_ball("density"), in_ball(1.25 * DENSITY**2 * VOLUME)
    np.testing.assert_allclose(given.convolve(kaiser), usual.convolve(kaiser) / 1.25, rtol=1e-6, atol=1e-3)


def test_a_surveys_model_and_spectrum_change_alike_with_the_normalisation():
    survey = small_surveys.survey(0)
    other = survey.with_normalisation(replace(survey.window.normalisation, value=2 * survey.normalisation))
    cov = pcov.estimate(other, LINEAR, k_edges=SURVEY_EDGES)
    np.testing.assert_allclose(cov.convolve(kaiser) / cov.mean, of_survey().convolve(kaiser) / of_survey().mean, 1e-4)


def test_caps_are_weighted_as_their_spectra_are():
    seen, randoms = small_surveys.opposite(small_surveys.seen(1)), small_surveys.opposite(small_surveys.seen_randoms())
    is_seen, is_random = seen.positions[:, 2] > -20, randoms.positions[:, 2] > -20
    randoms = pcov.Randoms(*(each[is_random] for each in randoms[:3]), normalisation="mesh")
    south = replace(small_surveys.measured(type(seen)(*(each[is_seen] for each in seen)), randoms), cap="south")
    caps = replace(small_surveys.survey(0), cap="north"), south
    each = [pcov.estimate(cap, LINEAR, k_edges=SURVEY_EDGES).convolve(kaiser) for cap in caps]
    both = pcov.estimate(caps, LINEAR, k_edges=SURVEY_EDGES).convolve(kaiser)
    np.testing.assert_allclose(both, np.average(each, 0, [cap.normalisation for cap in caps]), rtol=1e-6)
    assert np.abs(each[0] / each[1] - 1).max() > 0.02


def test_reconstruction_keeps_the_window_of_the_unshifted_randoms():
    def moved(positions):
        return positions + 3 * np.sin(positions[:, ::-1] / 40)

    galaxies, shifted = small_surveys.seen(0), moved(small_surveys.seen_randoms().positions)
    survey = small_surveys.measured(galaxies._replace(positions=moved(galaxies.positions)), shifted_randoms=shifted)
    cov = pcov.estimate(survey, LINEAR, k_edges=SURVEY_EDGES)
    assert cov.caps[0].reconstructed
    # Each is over its own A, which follows the galaxies.
    assert_near(*(each.convolve(kaiser) * each.caps[0].normalisation for each in (cov, of_survey())), 1e-3)


def test_a_cut_takes_rows_and_leaves_the_columns():
    cov = of_survey()
    cut = cov.cut(k_min=0.04, k_max={0: 0.1, 2: 0.08, 4: 0.06})
    kept = [1, 2, 3, 5, 6, 9]
    np.testing.assert_allclose(cut.window_matrix().value, cov.window_matrix().value[kept], atol=1e-12)
    np.testing.assert_allclose(cut.convolve(kaiser), cov.convolve(kaiser)[kept])
    assert cut.window_matrix().k[0] > 0 and cut.window_matrix().k_edges[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("result", [of_survey, of_boxes, lambda: of_boxes("periodic"), lambda: in_ball("density")])
def test_a_stored_result_gives_the_same_matrix(result, tmp_path):
    pcov.save(cov := result(), tmp_path / "c.h5")
    for again in (pcov.load(tmp_path / "c.h5"), pickle.loads(pickle.dumps(replace(cov)))):
        np.testing.assert_allclose(again.convolve(kaiser), cov.convolve(kaiser), rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_any_bins_for_the_model_give_the_same_rows(seed):
    random, cov = np.random.default_rng(seed), of_survey()
    step = random.uniform(0.001, 0.005)
    k_edges = np.append(0, np.cumsum(step * random.uniform(0.8, 1.2, round(random.uniform(0.25, 0.8) / step))))
    ells = tuple(random.permutation([0, 2, 4]).tolist())
    window = cov.window_matrix(k_edges, ells)
    found = window.value @ kaiser(window.k)[np.array(ells) // 2].ravel() + window.offset
    assert_near(found, cov.convolve(kaiser), 2e-3)
    assert window.ells == ells and np.array_equal(window.k_edges, k_edges)


def test_the_windows_multipoles_start_at_the_power_scale_and_end_with_the_survey():
    cov = of_boxes("sphere", volume=VOLUME)
    found = cov.window_multipoles([0, RADIUS, 2.1 * RADIUS])
    np.testing.assert_allclose(found, np.outer([1, 0, 0, 0, 0], [1, 5 / 16, 0]), atol=1e-5)
    assert of_survey().window_multipoles(0)[0, 0] == pytest.approx(of_survey().power_scale)


TABLE = np.linspace(0.001, 0.15, 100)


@pytest.mark.parametrize(
    "model, said",
    [
        (lambda k: kaiser(k)[:2], r"shape \(2, 150\).*must give \(3, 150\)"),
        (lambda k: kaiser(k).T, r"shape \(150, 3\)"),
        (lambda k: np.where(k < 0.2, kaiser(k), np.nan), "not finite at k = 0.201"),
        (scipy.interpolate.interp1d(TABLE, kaiser(TABLE)), "is needed from k = 0.001 to 0.299 h/Mpc, but it raised"),
        (lambda k: [np.interp(k, TABLE, each) for each in kaiser(TABLE)], "seems to stop at k = 0.151"),
        (lambda k: kaiser(k) * (k < 0.15), "seems to stop at k = 0.151"),
        (np.ones((3, 150)), "must be a function of k"),
    ],
)
def test_a_bad_model_is_named(model, said):
    with pytest.raises(pcov.PcovError, match=said):
        of_survey().convolve(model)


def test_a_white_model_is_no_table_that_has_ended():
    found = of_boxes(volume=1e9, mean_density="global").convolve(lambda k: np.outer([1, 0, 0], np.ones(len(k))))
    # It is taken to fall past its last node. A window has area/(π volume Δk) of its power beyond Δk.
    assert_near(found, np.repeat([1.0, 0, 0], 4), 6 / (np.pi * 1000 * 0.2))


@pytest.mark.parametrize(
    "keys, said",
    [
        ({"k_edges": np.linspace(0, 0.1, 51)}, "from 0.005 to 0.15 at least"),
        ({"k_edges": np.linspace(0.02, 0.3, 51)}, "from 0.005 to 0.15 at least"),
        ({"k_edges": np.linspace(0, 0.3, 11)}, "0.03 h/Mpc wide"),
        ({"k_edges": np.linspace(0, 0.3, 5001)}, "5,000 bins"),
        ({"ells": [0, 1]}, "some of 0, 2 and 4"),
    ],
)
def test_bad_columns_are_named(keys, said):
    with pytest.raises(pcov.PcovError, match=said):
        of_survey().window_matrix(**keys)


def test_too_few_randoms_are_refused_and_as_many_as_the_message_asks_are_enough():
    with pytest.raises(pcov.PcovError, match=r"too few randoms.* (\d+) times as many") as refusal:
        in_ball("density", 6000).window_matrix()
    times = int(str(refusal.value).split(" times")[0].split()[-1])
    assert np.isfinite(in_ball("density", 6000 * times).convolve(kaiser)).all()


def test_several_fields_point_to_each_ones_own():
    cov = pcov.estimate([joint_box(seed, None) for seed in range(3)], LINEAR, window="periodic")
    with pytest.raises(pcov.PcovError, match=r"cov.fields\['red'\]"):
        cov.window_matrix()
    assert len(cov.fields["red"].convolve(kaiser)) == len(cov.fields["red"].mean)
