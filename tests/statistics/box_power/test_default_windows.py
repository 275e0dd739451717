"""By default every window but the periodic one mixes modes, on the lattice of an estimator's box."""

import pickle

import numpy as np
import pytest

import pcov
from pcov.window.mask import Mask, mask_window
from tests.support.helpers import LINEAR
from tests.support.skies import DENSITY, K_EDGES, VOLUME, ball, clumps, verdict
from tests.support.small_fields import joint_box
from tests.validation import lattice
from tests.validation.comparing import directions

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
THIN = np.arange(0.06, 0.121, 0.005)


@pytest.mark.parametrize("shape", ["cube", "sphere"])
def test_thin_bins_have_the_chi_square_of_the_exact_sum_over_modes(shape):
    def chi_square(side=1600, **keys):
        return lattice.chi_square(shape, 1000.0, side, THIN[:7], cell=20.0, **keys)

    assert chi_square() == pytest.approx(1, abs=0.07)
    assert 0.9 < chi_square(side=2000) < chi_square()  # a larger box is on the safe side
    assert chi_square(mixing=False) < 0.7 and chi_square(box_volume=1e11) > chi_square()


def test_a_mask_gets_the_box_of_its_filled_part():
    weights = np.pad(np.ones((10, 4, 1)), 3)
    assert mask_window(Mask(weights, 100.0 * np.array(weights.shape))).box_volume == 1600 * 800 * 300


def test_randoms_get_the_box_that_pcov_would_measure_them_in_unless_another_is_given():
    randoms = pcov.Randoms(ball(6000), DENSITY, galaxies=DENSITY * VOLUME, normalisation="mesh")
    usual, given = (pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=THIN, box_volume=v) for v in (None, 2e8))
    assert usual.window.box_volume == pytest.approx(1000**3, rel=0.04) and given.window.box_volume == 2e8
    assert directions(usual.gaussian, given.gaussian).min() > 0.97
    said = verdict(usual, "lattice")
    assert said.passed and not said.conclusive and "covariance.box_volume" in said.verdict
    assert not any(check.name == "lattice" for check in given.diagnostics)


def test_randoms_that_were_pickled_with_an_earlier_window_get_todays():
    randoms = pcov.Randoms(ball(6000), DENSITY, galaxies=DENSITY * VOLUME, normalisation="mesh")
    now = pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=THIN)
    for later in ("box_volume", "cone"):
        del vars(randoms.window)[later]
    as_it_was = pickle.dumps(randoms, protocol=2).replace(b"pcov.window.", b"pcov.survey.")
    as_it_was = as_it_was.replace(b"survey.weighted_points", b"survey.own_galaxies")
    earlier = pcov.estimate(clumps(), LINEAR, randoms=pickle.loads(as_it_was), k_edges=THIN)
    np.testing.assert_array_equal(earlier.total, now.total)


def test_several_fields_have_the_lattice_as_each_does_alone():
    boxes = [joint_box(seed, None) for seed in range(6)]
    usual, without = (pcov.estimate(boxes, LINEAR, k_edges=THIN, box_volume=v) for v in (None, 1e11))
    assert directions(without.gaussian, usual.gaussian).max() > 2
    joint, alone = usual.cut(pairs=[("red", "red")]).gaussian, usual.fields["red"].gaussian
    np.testing.assert_allclose(directions(joint, alone).mean(), 1, atol=0.1)


def test_a_periodic_box_has_neither():
    found = pcov.estimate(clumps(), LINEAR, window="periodic", k_edges=K_EDGES).cut(ells=[0])
    assert found.window is None and not np.triu(found.gaussian, 1).any()
