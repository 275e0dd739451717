"""The export for desilike."""

import ast
from functools import cache

import h5py
import numpy as np
import pytest

import pcov
from pcov.store.results import save_result
from tests.support.helpers import in_process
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
        save_result(tmp_path / "covariance.h5", c)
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


def test_pairs_whose_names_join_to_one_word_stay_apart(exported, tmp_path):
    named = (dict(zip(("ax", "a", "xa"), fields(seed).values(), strict=True)) for seed in range(3))
    exported(
        c := pcov.estimate([pcov.measure_fields(each, BOX, **BINS) for each in named], window="periodic")
    ).succeeded()
    with h5py.File(tmp_path / "c.h5") as file:
        groups = [file["observable"][label] for label in file["observable/labels_values"].asstr()[()]]
        np.testing.assert_array_equal(np.concatenate([each["0/value"] for each in groups]), c.mean)
