import numpy as np
import pytest

import pcov
from pcov.mocks.random_fields import gaussian_field
from tests.support import direct_sums
from tests.support.helpers import LINEAR, lognormal


@pytest.mark.parametrize(
    ("nmesh", "legs", "q"),
    [
        (12, [(1, 3), (2, 5), (3, 6), (1, 4)], [1, 3, 6]),
        (11, [(1, 4), (3, 5.5), (2, 5), (2, 4)], [1, 2, 5.5]),
        (14, [(1, 2), (5, 7), (3, 4), (4, 5)], [4, 7]),
    ],
)
def test_the_four_bin_estimator_matches_a_brute_force_sum(nmesh, legs, q):
    delta = lognormal(nmesh, 5, 100.0)
    found = pcov.trispectrum(delta, 100.0, "TSC", legs, q, LINEAR)
    lattice = direct_sums.Lattice(delta, 100.0, "TSC")

    def fid(n):
        return LINEAR(lattice.k_f * np.maximum(np.linalg.norm(n, axis=-1), 1))

    for i in range(len(q) - 1):
        vectors = lattice.within(q[i : i + 2])

        def quadrilaterals(f, vectors=vectors):
            return np.sum(lattice.convolve(f, f, vectors, *legs[:2]) * lattice.convolve(f, f, -vectors, *legs[2:])).real

        def disconnected(f, g, vectors=vectors):
            return lattice.volume * sum(
                lattice.convolve(
                    lambda n, a=a: f(n) * direct_sums.inside(n, a),
                    lambda n, b=b: g(n) * direct_sums.inside(n, b),
                    vectors,
                    *legs[:2],
                ).sum()
                for a, b in (legs[2:], legs[:1:-1])
            )

        data, count = lattice.data_power, quadrilaterals(direct_sums.ones)
        expected = {
            "four_point": lattice.volume**3 * quadrilaterals(lattice.at),
            "disconnected_dd": disconnected(data, data),
            "disconnected_pd": disconnected(fid, data) + disconnected(data, fid),
            "disconnected_pp": disconnected(fid, fid),
        }
        for name, value in expected.items():
            assert getattr(found, name)[i] == pytest.approx(value / count, rel=2e-5)


def test_four_bins_in_pairs_are_the_collapsed_estimator():
    delta = lognormal(20, 1)
    box = pcov.measure(delta, 400.0, "CIC", [1, 2, 3], [3, 6, 10], LINEAR)
    for b, leg in enumerate([(3, 6), (6, 10)]):
        found = pcov.trispectrum(delta, 400.0, "CIC", [(3, 6), (3, 6), leg, leg], [1, 2, 3], LINEAR)
        np.testing.assert_allclose(found.trispectrum, box.trispectrum[:, 0, b], rtol=1e-4)


def test_legs_that_cannot_close_are_refused():
    with pytest.raises(pcov.PcovError, match="cannot close"):
        pcov.trispectrum(lognormal(20, 1), 400.0, "CIC", [(1, 2), (8, 9), (3, 4), (3, 4)], [1, 2])


def test_the_estimator_at_zero_matches_a_sum_over_wicks_pairings():
    delta, edges = lognormal(10, 2), [(1, 3), (3, 5)]
    found = pcov.trispectrum_at_zero(pcov.measure(delta, 400.0, "CIC", [1, 2], [1, 3, 5]), LINEAR)
    lattice = direct_sums.Lattice(delta, 400.0, "CIC")
    for a, b in np.ndindex(2, 2):
        p, q = lattice.within(edges[a])[:, None], lattice.within(edges[b])[None]
        pairings = 1 + (p == q).all(axis=-1) + (p == -q).all(axis=-1)
        data_p, data_q = lattice.data_power(p), lattice.data_power(q)
        fid_p, fid_q = (LINEAR(lattice.k_f * np.linalg.norm(n, axis=-1)) for n in (p, q))
        expected = {
            "four_point": lattice.volume**2 * (lattice.at(p) * lattice.at(-p) * lattice.at(q) * lattice.at(-q)).real,
            "disconnected_dd": pairings * data_p * data_q,
            "disconnected_pd": pairings * (fid_p * data_q + data_p * fid_q),
            "disconnected_pp": pairings * fid_p * fid_q,
        }
        for name, terms in expected.items():
            assert getattr(found, name)[a, b] == pytest.approx(lattice.volume * terms.mean(), rel=1e-5)


def test_the_total_four_point_function_gives_the_gaussian_covariance():
    boxes = [
        pcov.measure(gaussian_field(LINEAR, 1000.0, 64, seed), 1000.0, "none", [1, 2, 3, 4], [20, 30])
        for seed in range(40)
    ]
    radius = np.linalg.norm(np.indices((61,) * 3) - 30, axis=0)
    power = LINEAR(radius[(radius >= 20) & (radius < 30)] * 2 * np.pi / 1000)
    # 250 modes in 40 fields leave 1.4% of noise.
    assert pcov.gaussian_covariance(boxes)[0, 0] == pytest.approx(2 * np.sum(power**2) / len(power) ** 2, rel=0.05)
