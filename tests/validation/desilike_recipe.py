"""The manual's recipe, with the real lsstypes. That is not on PyPI: install it, and give pytest this file's path."""

import itertools
import re

import lsstypes
import numpy as np
import pytest

from tests.store.test_desilike import EDGES, ELG, LRG, exported, joint  # noqa: F401
from tests.support.helpers import ROOT, assert_close


@pytest.fixture
def recipe(exported, tmp_path):  # noqa: F811
    """The matrix for some pairs, in some bins."""
    names = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/comparing.md").read_text(), re.DOTALL)[1], names)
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
