"""The table of rows, and the cuts that it serves."""

from functools import cache

import h5py
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pcov
from tests.support.helpers import LINEAR, in_process
from tests.support.small_fields import joint_box

EDGES = np.linspace(0.02, 0.14, 7)
LIMITS = st.dictionaries(st.sampled_from([0, 2]), st.floats(0.01, 0.15))


@cache
def result(of_fields=True):
    boxes = [joint_box(seed) if of_fields else joint_box(seed).fields["red"] for seed in range(3)]
    return pcov.estimate(boxes, LINEAR, k_edges=EDGES, volume=1e9)


def test_the_rows_say_what_each_entry_is():
    c = result()
    assert c.rows.name.tolist() == (["P0"] * 6 + ["P2"] * 6) * 6 and set(c.rows["unit"]) == {"(Mpc/h)^3"}
    assert c.rows.fields[::12].tolist() == list(map(list, c.pairs))
    np.testing.assert_array_equal(c.rows.edges[:6, 0], np.column_stack([EDGES[:-1], EDGES[1:]]))
    np.testing.assert_array_equal([c.mean, c.rows.centre], [c.power, c.k])
    red, blue = (c.fields[name].shot_noise for name in ("red", "blue"))
    assert c.rows.shot_noise[::12].tolist() == [red, 0, 0, blue, 0, 0]


@given(LIMITS, LIMITS, st.booleans())
def test_each_multipole_has_its_own_cut(k_min, k_max, of_fields):
    c = result(of_fields)
    kept = np.array([k_min.get(ell, 0) <= k <= k_max.get(ell, 1) for ell, k in zip(c.ell, c.k, strict=True)])
    assume(kept.any())
    cut = c.cut(k_min, k_max)
    for name in ("total", "connected_error", "connected_source"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(c, name)[np.ix_(kept, kept)])
    for name in ("mean", "k", "ell", "response", "variance_error", "reliable"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(c, name)[kept])
    np.testing.assert_array_equal(
        c.cut(k_min).cut(k_max={e: k for e, k in k_max.items() if e in c.cut(k_min).ells}).total, cut.total
    )


@pytest.mark.parametrize("of_fields", [False, True])
def test_such_a_cut_is_stored_exported_compared_and_drawn(tmp_path, capsys, of_fields):
    c = result(of_fields)
    cut = c.cut(k_min={2: 0.04}, k_max=[0.12, 0.08])
    pcov.save(c, tmp_path / "covariance.h5")
    for name in ("c.txt", "c.npz", "c.fits", "c.h5"):
        options = "--k-min", "2=0.04", "--k-max", "0.12,0.08", "-o", tmp_path / name
        in_process(capsys, "export", tmp_path / "covariance.h5", *options).succeeded()
        found = pcov.compare(c, tmp_path / name)
        np.testing.assert_array_equal(found.ell, cut.ell)
        np.testing.assert_allclose(found.matrices, [cut.total] * 2, rtol=1e-9)
    with h5py.File(tmp_path / "c.h5") as file:
        first = file["observable"][file["observable/labels_values"].asstr()[0]]
        assert [len(first[f"{ell}/value"]) for ell in (0, 2)] == [5, 2]
    pcov.save(cut, tmp_path / "cut.h5")
    np.testing.assert_array_equal(pcov.load(tmp_path / "cut.h5").rows.edges, cut.rows.edges)
    assert len(pcov.figures(cut)) >= 4


@pytest.mark.parametrize("of_fields", [False, True])
def test_a_warning_about_some_rows_goes_when_they_are_cut(of_fields):
    def extrapolates(c):
        return any("extrapolated" in verdict for verdict in c.warnings)

    c = result(of_fields)
    assert extrapolates(c) and extrapolates(c.cut(k_min={0: 0.06})) and not extrapolates(c.cut(k_min=0.06))
    assert any("3 boxes" in verdict for verdict in c.cut(k_min=0.06).warnings)


@pytest.mark.parametrize("limit", [{1: 0.1}, [0.1], "0.1", np.nan, {0: "a"}, [0.1, 0.1, 0.1], 0.001])
def test_a_limit_that_means_nothing_is_refused(limit):
    with pytest.raises(pcov.PcovError, match="k_max"):
        result().cut(k_max=limit)
