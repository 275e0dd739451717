"""The export for desilike, and the manual's recipe. lsstypes is not on PyPI, so the recipe runs only where it is."""

import ast
import itertools
import re
from functools import cache

import h5py
import numpy as np
import pytest

import pcov
from pcov.store.covariance_file import save
from tests.support.helpers import ROOT, assert_close, in_process
from tests.support.small_fields import BINS, BOX, fields

EDGES = np.linspace(0.05, 0.14, 7)
LRG, ELG = "LRG", "ELG_LOP-21.5"


@cache
def joint():
    named = ({LRG: each["red"], ELG: each["blue"]} for each in map(fields, range(4)))
    boxes = [pcov.measure_fields(each, BOX, "z", (0, 2), nmesh=24, **BINS) for each in named]
    return pcov.estimate(boxes, window="periodic", k_edges=EDGES)


@pytest.fixture
def exported(tmp_path, capsys):
    def export(c, *options):
        save(tmp_path / "covariance.h5", c)
        return in_process(capsys, "export", tmp_path / "covariance.h5", "-o", tmp_path / "c.h5", *options)

    return export


def labels_in(path):
    with h5py.File(path) as file:
        assert file["observable/labels_names"].asstr()[()] == "observables-tracers"
        return [tuple(map(ast.literal_eval, each)) for each in file["observable/labels_reprs"].asstr()[()]]


def test_each_spectrum_has_desis_labels_with_its_tracers_as_they_were_typed(exported, tmp_path):
    exported(joint()).succeeded()
    assert labels_in(tmp_path / "c.h5") == [("spectrum2", pair) for pair in joint().pairs]
    exported(joint(), "--pair", ELG, LRG).succeeded()
    assert labels_in(tmp_path / "c.h5") == [("spectrum2", (ELG, LRG))]
    exported(joint().fields[LRG], "--tracer", "QSO").succeeded()
    assert labels_in(tmp_path / "c.h5") == [("spectrum2", ("QSO", "QSO"))]
    exported(joint(), "--tracer", "QSO").refused("keep their own names")
    exported(joint().fields[LRG], "--tracer", "QSO", "--format", "npz").refused("--format lsstypes")


def test_the_effective_samples_are_those_of_the_rows_that_are_exported(exported, tmp_path):
    exported(joint(), "--k-max", 0.1, "--pair", LRG, LRG).succeeded()
    samples = joint().cut(k_max=0.1, pairs=[(LRG, LRG)]).effective_samples
    assert samples != pytest.approx(joint().effective_samples, rel=0.1)
    with h5py.File(tmp_path / "c.h5") as file:
        assert (file.attrs["effective_samples"], file.attrs["nobs"]) == (pytest.approx(samples), round(samples))


@pytest.fixture
def recipe(exported, tmp_path):
    """The matrix for some pairs, in some bins."""
    lsstypes, names = pytest.importorskip("lsstypes"), {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/desilike.md").read_text(), re.DOTALL)[1], names)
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
def test_the_recipe_takes_one_field_with_or_without_a_name(recipe, exported, options):
    exported(c := joint().fields[LRG], *options).succeeded()
    assert_close(recipe([("QSO", "QSO")]), c.total, 1e-12)


@pytest.mark.parametrize("edges", [EDGES[:-1:2] + 0.0075, np.linspace(0.05, 0.14, 13), EDGES + 0.015, EDGES * 1.001])
def test_the_recipe_refuses_other_bins(recipe, edges):
    with pytest.raises(ValueError, match="other bins"):
        recipe([(LRG, LRG)], edges)
