"""The manual's recipes, with the real lsstypes. That is not on PyPI: install it, and give pytest this file's path."""

import itertools

import lsstypes
import numpy as np
import pytest

import pcov
from tests.project.test_docs import blocks
from tests.store.test_desilike import EDGES, ELG, LRG, exported, joint  # noqa: F401
from tests.store.test_likelihoods import kaiser, own_galaxies
from tests.support.helpers import ROOT, assert_close

OF_LIKELIHOOD, OF_COVARIANCE = blocks(ROOT / "docs/comparing.md", "py")


@pytest.fixture
def recipe(exported, tmp_path):  # noqa: F811
    """The matrix for some pairs, in some bins."""
    names = {}
    exec(OF_COVARIANCE, names)
    exported(joint()).succeeded()

    def matrix_of(pairs, edges=EDGES, ells=(0, 2)):
        bins = np.column_stack([edges[:-1], edges[1:]])
        poles = [lsstypes.Mesh2SpectrumPole(bins.mean(axis=1), bins, np.ones(len(bins)), ell=ell) for ell in ells]
        return names["covariance_of"](dict.fromkeys(pairs, lsstypes.Mesh2SpectrumPoles(poles)), tmp_path / "c.h5")

    return matrix_of


def test_the_recipe_is_right_in_any_order_and_in_fewer_or_wider_bins(recipe):
    c = joint()
    for pairs in itertools.permutations([(LRG, LRG), (ELG, LRG), (ELG, ELG)]):
        assert_close(recipe(pairs), c.cut(pairs=pairs).total, 1e-12)
    cross = c.cut(pairs=[(LRG, ELG)])
    assert_close(recipe(cross.pairs, EDGES[1:5], [2]), cross.total[7:10, 7:10], 1e-12)
    assert_close(recipe(cross.pairs, ells=[2, 0]), np.roll(cross.total, 6, axis=(0, 1)), 1e-12)
    means = np.kron(np.eye(6), [1, 1]) * cross.modes
    means /= means.sum(axis=1, keepdims=True)
    assert_close(recipe(cross.pairs, EDGES[::2]), means @ cross.total @ means.T, 1e-12)


@pytest.mark.parametrize("options", [[], ["--tracer", "QSO"]])
def test_the_recipe_takes_one_field_with_or_without_a_name(recipe, exported, options):  # noqa: F811
    exported(c := joint().fields[LRG], *options).succeeded()
    assert_close(recipe([("QSO", "QSO")]), c.total, 1e-12)


@pytest.mark.parametrize("edges", [EDGES[:-1:2] + 0.0075, np.linspace(0.05, 0.14, 13), EDGES + 0.015, EDGES * 1.001])
def test_the_recipe_refuses_other_bins(recipe, edges):
    with pytest.raises(ValueError, match="other bins"):
        recipe([(LRG, LRG)], edges)


@pytest.mark.parametrize("tracer", [None, "ELG_LOP-21.5"])
def test_lsstypes_gives_a_likelihood_the_results_own_chi_square(tmp_path, monkeypatch, tracer):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    pcov.export(c := own_galaxies(), "out/likelihood.h5", "likelihood", tracer)
    exec(OF_LIKELIHOOD, names := {})
    stored, window = names["stored"], names["window"]
    model = np.concatenate([kaiser(leaf.coords("k"))[label["ells"] // 2] for label, leaf in window.theory.items()])
    assert stored.chi2(model) == pytest.approx(c.chi_square(c.mean - c.convolve(kaiser)), rel=1e-10)
    assert_close(names["data"].value() - window.dot(model, zpt=True), c.mean - c.convolve(kaiser), 1e-10)
    assert stored.attrs["zeff"] == window.observable.get(ells=0).attrs["zeff"] == 0.15

    fewer, cut = stored.at.observable.select(k=(0.04, 0.08)), c.cut(0.04, 0.08)
    fewer.write("again.h5")
    expected = cut.chi_square(cut.mean - cut.convolve(kaiser))
    assert lsstypes.read("again.h5").chi2(model) == pytest.approx(expected, rel=1e-10)
