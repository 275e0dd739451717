"""What pairs at a distance give, against means over directions that are drawn at random."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import lebedev_rule
from scipy.special import eval_legendre, spherical_jn

import pcov
from pcov.window.mask import Mask
from pcov.window.separations import long_mode_weights
from tests.support.helpers import LINEAR
from tests.support.skies import RADIUS, VOLUME, ball
from tests.validation.comparing import estimate


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@given(st.integers(0, 1000), st.floats(0.5, 6))
def test_a_long_modes_weights_are_its_mean_over_directions(seed, phase):
    separation, first, second = unit(np.random.default_rng(seed).standard_normal((3, 3)))
    directions, shares = lebedev_rule(41)
    wave, at_first, at_second = (
        np.cos(phase * separation @ directions) * shares / shares.sum(),
        *(eval_legendre(2, sight @ directions) for sight in (first, second)),
    )
    terms = long_mode_weights(separation @ first, separation @ second, first @ second)
    terms *= spherical_jn([0, 2, 2, 0, 2, 4], phase)
    exact = [wave.sum(), wave @ at_second, wave @ at_first, wave @ (at_first * at_second)]
    np.testing.assert_allclose([*terms[:3], terms[3:].sum()], exact, atol=1e-10)


def test_the_overlaps_of_a_survey_around_the_observer_are_those_of_their_definition():
    """Its density and weights vary, and a pair's two lines of sight are far apart."""

    def density(points):
        radius = np.linalg.norm(points, axis=1) / RADIUS
        return 3e-4 * np.exp(-2 * radius**2) * (radius < 1)

    def weight(points):
        return 1 + points[:, 2] / RADIUS

    random, uniform = np.random.default_rng(1), ball(300_000, 0)
    points = uniform[random.random(len(uniform)) < density(uniform) / 3e-4]
    overlaps = pcov.Randoms(points, density(points), weight(points), VOLUME * density(uniform).mean()).window.overlaps
    i22 = VOLUME * np.mean((density(uniform) * weight(uniform)) ** 2)
    for s in (0.5 * RADIUS, 0.9 * RADIUS):
        step = unit(random.standard_normal(uniform.shape))
        ends = uniform, uniform + s * step
        (clustering1, noise1), (clustering2, noise2) = (
            ((density(end) * weight(end)) ** 2, density(end) * weight(end) ** 2) for end in ends
        )
        near, far = (eval_legendre(2, np.sum(step * unit(end), axis=1)) for end in ends)
        # Of the Gaussian term's two pairings, one has both weights at the same end, and the other one at each.
        pairings = ((near**2 + far**2) / 2 + near * far) / 2
        products = {"clustering": clustering1 * clustering2, "cross": clustering1 * noise2, "noise": noise1 * noise2}
        for name, product in products.items():
            found = overlaps.at(s, getattr(overlaps, name)) * i22**2 / VOLUME
            np.testing.assert_allclose(np.diag(found)[:2], [product.mean(), np.mean(product * pairings)], rtol=0.04)


def test_a_slab_joins_the_multipoles_of_white_noise_as_its_transform_says():
    """Each mode is mixed with those a step away, and the steps of a thin slab lie mostly along the line of sight."""
    random, sides, edges, count = np.random.default_rng(0), np.array([900.0, 900, 100]), np.array([0.06, 0.09]), 2000
    keys = {"line_of_sight": "z", "nmesh": 24, "soft": [1, 2], "hard": [2, 6, 10]}
    boxes = [pcov.measure_catalogue(500 * random.random((count, 3)), 500.0, **keys) for _ in range(100)]
    found = estimate(boxes, LINEAR, edges / boxes[0].setup.fundamental, survey=Mask(np.ones((1, 1, 1)), sides))

    draws, half_phase = 400_000, np.linspace(-300, 300, 60_001)
    chance = np.sinc(half_phase / np.pi) ** 2
    k = np.cbrt(random.uniform(*edges**3, (draws, 1))) * unit(random.standard_normal((draws, 3)))
    other = k + 2 * random.choice(half_phase, (draws, 3), p=chance / chance.sum()) / sides
    first, second = (
        np.array([(2 * ell + 1) * eval_legendre(ell, unit(each)[:, 2]) for ell in (0, 2, 4)]) for each in (k, other)
    )
    stays = np.digitize(np.linalg.norm(other, axis=1), edges) == 1
    exact = 2 * (500.0**3 / count) ** 2 / found.modes[0] * (first * stays) @ second.T / draws
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert exact[0, 1] < -0.15 * scale[0, 1]
    np.testing.assert_allclose(found.gaussian / scale, exact / scale, atol=0.05)
