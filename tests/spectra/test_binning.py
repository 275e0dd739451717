import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pcov.binning import Bins, first_shells, shell_counts, sum_in_bins
from pcov.spectra.band import plane_shares


@given(st.lists(st.integers(2, 40), min_size=2, max_size=5, unique=True))
def test_mode_counts_match_the_lattice(quarters):
    edges = np.sort(quarters) / 4
    radii = np.linalg.norm(np.indices((21, 21, 21)) - 10, axis=0).ravel()
    expected = np.histogram(radii[radii < edges[-1]], edges)[0]
    np.testing.assert_array_equal(sum_in_bins(shell_counts(int(first_shells(edges)[-1])), edges), expected)


@given(st.integers(1, 10**6), st.floats(-9e-10, 9e-10))
def test_an_edge_within_rounding_of_a_lattice_radius_is_on_it(shell, error):
    assert first_shells([np.sqrt(shell) + error]) == shell
    assert first_shells([np.sqrt(shell) + 1e-8]) == shell + 1


def test_default_bins_are_the_papers():
    bins = Bins.for_mesh(1000.0, 512)
    assert bins.soft == (1, 2, 3, 4, 5)
    assert bins.hard == tuple(range(5, 126, 10))
    assert 2 * len(bins.soft_vectors) == 484
    assert Bins.for_mesh(400.0, 64, boxes=200) == Bins((1, 2, 3), (3, 9, 15))


@given(st.integers(1, 300), st.integers(0, 2000))
def test_every_rank_gets_planes_and_none_far_more_than_its_share(ranks, spare):
    shares = plane_shares(ranks + spare, ranks)
    assert [plane for share in shares for plane in share] == list(range(ranks + spare))
    assert all(1 <= len(share) <= 1.33 * (ranks + spare) / ranks + 1 for share in shares)
