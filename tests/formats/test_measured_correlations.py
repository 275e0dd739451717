"""tests/data/measured/correlation comes from the writers of pycorr (6573e31) and lsstypes (769712e).

They were handed the pairs of 200 points and 800 randoms, in bins of 4 from 8 to 40 and 12 bins of mu. There were 600
shifted randoms.
"""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcov.errors import InputError
from pcov.formats.measured.any_spectrum import read_measured
from pcov.pairs.directions import multipole_weights, wedge_weights
from tests.support.helpers import DATA
from tests.support.lsstypes_writers import tree, write_folder, write_hdf5

SAVED = DATA / "measured" / "correlation"
EDGES, THIRDS = np.arange(8, 41, 4), np.arange(4) / 3


def as_pycorr_lists(name, columns=slice(2, None)):
    return np.loadtxt(SAVED / f"pycorr_{name}.txt").T[columns]


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_measured(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def counts(pairs, norm=1.0, **attrs):
    bins = {"s_edges": np.column_stack([EDGES[:-1], EDGES[1:]]), "mu_edges": np.array([[-1.0, 0], [0, 1]])}
    values = {"normalized_counts": np.full((8, 2), pairs), "norm": np.full((8, 2), norm)}
    return {
        "name": "count2",
        "coords_names": ["s", "mu"],
        "values_names": list(values),
        **bins,
        **values,
        "attrs": attrs,
    }


def estimator(**each):
    return tree("count_names", each, "count2_correlation") | {"meta": {"estimator": "landyszalay"}}


@pytest.mark.parametrize(
    "name", ["pycorr_poles.txt", "pycorr_smu.txt", "pycorr_jack.txt", "lsstypes_counts.h5", "lsstypes_poles.h5"]
)
def test_every_layout_gives_the_multipoles_that_pycorr_lists(name):
    found = read_measured(SAVED / name)
    np.testing.assert_array_equal(found.s_edges, EDGES)
    np.testing.assert_allclose(found.xi, as_pycorr_lists("poles"), atol=1e-8)
    assert (found.ells, found.mu_edges) == ((0, 2, 4), None)


@pytest.mark.parametrize("name", ["pycorr_wedges.txt", "pycorr_smu.txt", "lsstypes_counts.h5", "lsstypes_wedges.h5"])
def test_wedges_are_folded_and_their_rounded_names_give_thirds(name):
    found = read_measured(SAVED / name)
    found = found.projected(None, THIRDS) if found.cells else found
    np.testing.assert_allclose(found.mu_edges, THIRDS, atol=1e-12)
    np.testing.assert_allclose(found.xi, as_pycorr_lists("wedges", slice(5, None)), atol=1e-8)
    assert found.ells is None


@pytest.mark.parametrize(
    ("name", "ells", "on_sky", "reconstructed", "randoms"),
    [
        ("pycorr_commas.txt", (2,), True, False, 4),
        ("pycorr_summed.txt", (0, 2), True, False, None),
        ("pycorr_recon.txt", (0, 2), True, True, 3),
        ("pycorr_box.txt", (0, 2), False, False, None),
        ("pycorr_box_s.txt", (0,), None, False, None),
        ("lsstypes_counts.h5", (0, 2, 4), None, False, 4),
        ("lsstypes_poles.h5", (0, 2, 4), None, None, None),
    ],
)
def test_what_a_file_says_of_its_estimator(name, ells, on_sky, reconstructed, randoms):
    found = read_measured(SAVED / name)
    assert (found.ells, found.on_sky) == (ells, on_sky)
    assert (found.reconstructed, found.randoms_per_galaxy) == (reconstructed, randoms)


@pytest.mark.parametrize(("name", "randoms"), [("recon", 3), ("box", None)])
def test_the_other_estimators_from_their_counts(name, randoms):
    found = read_measured(SAVED / f"lsstypes_{name}.h5")
    np.testing.assert_allclose(found.xi[:2], as_pycorr_lists(name), atol=1e-10)
    assert (found.reconstructed, found.randoms_per_galaxy) == (name == "recon", randoms)


def test_joining_bins_sums_their_counts():
    joined = read_measured(SAVED / "lsstypes_counts.h5").rebinned(EDGES[::2])
    np.testing.assert_allclose(joined.xi, as_pycorr_lists("rebinned"), atol=1e-10)
    listed = read_measured(SAVED / "pycorr_poles.txt")
    np.testing.assert_array_equal(listed.rebinned(EDGES[2:6]).projected([2]).xi, listed.xi[1:2, 2:5])
    for edges, words in ((EDGES[::2], "no counts by which to join"), (EDGES + 1, "edges are not those wanted")):
        with pytest.raises(InputError, match=words):
            listed.rebinned(edges)
    with pytest.raises(InputError, match=r"has the multipoles .* and not wedges"):
        listed.projected(None, THIRDS)


def test_randoms_that_are_only_called_shifted_and_a_sum_over_their_files(tmp_path):
    DD, DS = counts(3.0, 1e2, size1=10), counts(2.0, 1e3, size1=10, size2=100)
    RR = counts(2.0, 1e4, size1=100)
    found = read_measured(write_folder(tmp_path / "xi", estimator(DD=DD, RR=RR, DS=DS, SD=DS, SS=RR)))
    assert (found.reconstructed, found.randoms_per_galaxy) == (False, 10)
    np.testing.assert_allclose(found.xi[:2].T, np.tile([0.5, 0], (8, 1)), atol=1e-14)

    DS, RR = counts(2.0, 4e3, size1=10, size2=100), counts(2.0, 4e4, size1=100)
    summed = estimator(DD=DD, RR=RR, DR=DS, RD=DS)
    assert read_measured(write_hdf5(tmp_path / "sum.h5", summed)).randoms_per_galaxy is None
    both = tree("observables", {"a": summed, "b": summed})
    assert "holds the correlation functions a, b" in refusal(write_hdf5(tmp_path / "both.h5", both))

    RR["normalized_counts"][0, 0] = 0
    xi = read_measured(write_hdf5(tmp_path / "empty.h5", summed)).xi
    assert np.isnan(xi[:, 0]).all() and np.isfinite(xi[:, 1:]).all()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pycorr_cross.txt", "cross-correlation"),
        ("lsstypes_cross.h5", "cross-correlation"),
        ("pycorr_rppi.txt", "bins of rp and pi"),
        ("pycorr_wp.txt", "bins of rp,"),
        ("pycorr_s.txt", "bins of s alone"),
        ("pycorr_first.txt", "los='midpoint'"),
        ("pycorr_natural.txt", "DD/RR - 1 on the sky"),
        ("pycorr_davispeebles.txt", "the counts D1D2, D1R2"),
        ("pycorr_cut_edges.txt", "a cut in rp"),
        ("lsstypes_cut.h5", "going by its RR"),
        ("pycorr_uneven.txt", "only the middles"),
    ],
)
def test_other_estimators_are_refused_with_the_cause(name, words):
    assert words in refusal(SAVED / name)


def test_a_cut_is_known_by_desis_name_for_it(tmp_path):
    assert "a cut in theta" in refusal(shutil.copyfile(SAVED / "pycorr_poles.txt", tmp_path / "xi_thetacut0.05.txt"))
    assert read_measured(shutil.copyfile(SAVED / "pycorr_poles.txt", tmp_path / "xi_no_thetacut.txt")).ells


def test_a_pickle_is_not_opened_and_the_remedy_keeps_the_edges(tmp_path):
    np.save(path := tmp_path / "it's.npy", {"D1D2": print}, allow_pickle=True)
    line = refusal(path).partition("give that file: ")[2]
    assert line.startswith("import pycorr") and repr(str(path)) in line
    compile(line, "remedy", "exec")
    assert read_measured(SAVED / "pycorr_uneven_edges.txt").s_edges.tolist() == [8, 12, 20, 40]  # from that line


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(["poles", "wedges", "smu"]), st.floats(0, 1))
def test_text_that_is_cut_short_is_refused_or_gives_the_first_bins(tmp_path_factory, name, share):
    whole = SAVED / f"pycorr_{name}.txt"
    lines = whole.read_text().splitlines(keepends=True)
    (path := tmp_path_factory.mktemp("short") / "xi.txt").write_text("".join(lines[: int(share * len(lines))]))
    try:
        found = read_measured(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        np.testing.assert_allclose(found.xi, read_measured(whole).xi[:, : found.xi.shape[1]], atol=1e-14)


@pytest.mark.parametrize("lowest", [-1, 0])
def test_the_weights_give_back_a_function_of_known_multipoles(lowest):
    edges = np.linspace(lowest, 1, 601)
    mu = (edges[1:] + edges[:-1]) / 2
    np.testing.assert_allclose(multipole_weights([0, 2, 4], edges) @ (1 + 3 * mu**2), [2, 2, 0], atol=2e-4)
    np.testing.assert_allclose(wedge_weights(np.array([0, 0.5, 1]), edges) @ np.abs(mu), [0.25, 0.75])
