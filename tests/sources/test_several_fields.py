"""Measuring several fields together: against literal sums, Pylians, and each field alone."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

import pcov
from tests.support import direct_sums
from tests.support.helpers import DATA, assert_close, assert_same_measurement, lognormal
from tests.support.small_fields import BINS, BOX, CELLS, fields, joint_box, universe

SOFT, HARD = [1, 2], [2, 3.5, 5]


def meshes(nmesh=11):
    """Three that are partly correlated. One is stored in Fortran's order, and one is finer."""
    first, second, third = (lognormal(nmesh, seed) for seed in range(3))
    return {"a": first, "b": np.asfortranarray(first + second / 2), "c": third / 3 - first}


@pytest.mark.parametrize(("line_of_sight", "ells"), [(None, (0,)), ("x", (0, 2, 4))])
def test_every_sum_is_the_literal_one(line_of_sight, ells):
    given = meshes()
    found = pcov.measure_fields(
        {n: pcov.Mesh(m, "CIC") for n, m in given.items()}, BOX, line_of_sight, ells, soft=SOFT, hard=HARD
    )
    of = {name: direct_sums.Lattice(mesh, BOX, "CIC") for name, mesh in given.items()}
    lattice, pairs = of["a"], list(combinations_with_replacement(given, 2))
    p, volume = lattice.within((HARD[0], HARD[-1])), lattice.volume
    assert list(found.pairs) == pairs

    def weights(n):
        return direct_sums.row_weights(n, HARD, ells, 0, lattice)

    def cross(a, b, n):
        return (of[a].at(n) * of[b].at(n).conj()).real

    assert_close(found.power, np.concatenate([volume * weights(p) @ cross(a, b, p) for a, b in pairs]), 1e-5)
    local, disconnected, vectors = [], [], found.setup.bins.soft_vectors
    for q in vectors:
        both = [of[a].at(p) * of[b].at(q - p) + of[b].at(p) * of[a].at(q - p) for a, b in pairs]
        local.append(np.concatenate([volume**1.5 * weights(p) @ each / 2 for each in both]))
        # X_AB is also the sum over all p of this weight times A(p) B(q − p), to which Wick's theorem applies.
        n = lattice.vectors
        u = (weights(n) + weights(q - n)) / 2
        wick = [
            [cross(a, c, n) * cross(b, d, q - n) + cross(a, d, n) * cross(b, c, q - n) for c, d in pairs]
            for a, b in pairs
        ]
        disconnected.append(volume**3 * np.einsum("an,xyn,bn->xayb", u, wick, u).reshape(len(local[0]), -1))
    assert_close(found.local.modes, np.array(local), 1e-5)
    assert_close(found.local.disconnected[0], np.mean(disconnected, axis=0), 1e-5)

    n = lattice.within((1, HARD[-1]))
    length, products = np.linalg.norm(n, axis=1), np.array([of[a].at(n) * of[b].at(n) for a, b in pairs])
    layers = np.rint(4 * length) == np.arange(found.shells.fourths.shape[1])[:, None]
    powers_of_mu = (n[:, 0] / length) ** (2 * np.arange(5 if line_of_sight else 1)[:, None])
    assert_close(
        found.shells.fourths, np.einsum("mn,ln,xn,yn->mlxy", powers_of_mu, layers, products, products.conj()).real, 1e-5
    )


def test_the_cross_spectrum_is_that_of_pylians():
    delta, (positions, shifts), _ = universe(0)
    given = {"red": pcov.Points(positions, shifts=shifts), "matter": pcov.Mesh(delta, "CIC")}
    found = pcov.measure_fields(given, BOX, "y", assignment="TSC", soft=[1, 2], hard=[3, 12]).power_in(range(1, 13))
    # From Pylians 0.12: MA of these points, shifted along y, then XPk with the mesh about axis 1.
    expected = np.load(DATA / "pylians_cross.npy").T
    np.testing.assert_allclose(found.reshape(3, 3, -1)[1] / expected[0], expected / expected[0], atol=1e-4)


@pytest.mark.parametrize("line_of_sight", [None, "z"])
def test_each_field_is_measured_as_it_would_be_alone(line_of_sight):
    found, (delta, (positions, shifts), _) = joint_box(0, line_of_sight), universe(0)
    keys = {"ells": found.setup.ells, "line_of_sight": line_of_sight, **BINS}
    red, matter = (
        pcov.measure_catalogue(positions, BOX, shifts=shifts, nmesh=CELLS, **keys),
        pcov.measure(delta, BOX, "none", **keys),
    )
    for name, alone, place in (("red", red, 0), ("matter", matter, 5)):
        assert_close(found.power.reshape(6, -1)[place], alone.power, 1e-6)
        assert_close(found.fields[name].local.modes, alone.local.modes, 1e-6)
        assert_close(found.fields[name].local.disconnected, alone.local.disconnected, 1e-6)
    if line_of_sight is None:
        assert_same_measurement(found.fields["matter"], matter)


def test_the_points_may_have_a_finer_mesh_than_the_matter():
    finer = pcov.measure_fields(fields(0), BOX, "z", (0, 2), nmesh=2 * CELLS, **BINS)
    assert [each.setup.nmesh for each in finer.fields.values()] == [2 * CELLS, 2 * CELLS, CELLS]
    _, (positions, shifts), _ = universe(0)
    red = pcov.measure_catalogue(positions, BOX, None, shifts, "z", (0, 2), 2 * CELLS, **BINS)
    assert_close(finer.power[:4], red.power, 1e-6)
    assert_close(finer.power[-4:], joint_box(0).power[-4:], 1e-6)


def changed(**others):
    return fields(0) | others


@pytest.mark.parametrize(
    ("given", "keys", "words"),
    [
        (lambda: changed(again=fields(0)["red"]), {}, "red and again are one field given twice"),
        (lambda: changed(twice=pcov.Mesh(2 * universe(0)[0], "none")), {}, "one field given twice"),
        (
            lambda: changed(all=pcov.Points(np.vstack([fields(0)[n].positions for n in ("red", "blue")]))),
            {},
            "a sum of the others",
        ),
        (
            lambda: changed(matter=fields(1)["matter"]),
            {"soft": [1, 2, 3, 4, 5]},
            "red and matter are not of one simulation",
        ),
        (
            lambda: changed(matter=pcov.Mesh(np.roll(universe(0)[0], 12, 0), "none")),
            {"soft": [1, 2, 3, 4, 5]},
            "same origin",
        ),
        (lambda: changed(matter=universe(0)[0]), {}, "'matter' is a ndarray"),
        (lambda: changed(blue=pcov.Points(np.ones((5, 2)))), {}, "blue: positions has the shape"),
        (
            lambda: changed(
                sky=pcov.Randoms(np.random.default_rng(0).random((5000, 3)) * 300 + 200, 1e-4, galaxies=100)
            ),
            {},
            "its own window",
        ),
        (lambda: {"two\nlines": fields(0)["red"]}, {}, "one line of text"),
        (dict, {}, "each field under its name"),
        (changed, {"line_of_sight": "xyz"}, "along one"),
        (
            lambda: {str(i): fields(0)["red"] for i in range(19)},
            {"line_of_sight": "z"},
            "1,140 rows, and the limit is 1,000",
        ),
    ],
)
def test_bad_fields_are_refused(given, keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.measure_fields(given(), BOX, **BINS | keys)
