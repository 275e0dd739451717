"""Blocks of a box's fields: against each statistic alone, sums over modes, and one catalogue described in two ways."""

from dataclasses import replace
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from scipy import special

import pcov
from pcov.config import Analysis
from pcov.config.request import Request
from pcov.core import matrices
from pcov.errors import SettingsError
from pcov.sections import validated
from pcov.statistics.blocks.from_boxes import FieldsBlocks
from pcov.statistics.blocks.gaussian import gaussian_term
from pcov.statistics.box_power.findings import fit_suite
from pcov.statistics.correlation.gaussian import PairIntegral
from pcov.statistics.correlation.kernel import Grid, Kernel
from pcov.statistics.correlation.transforms import K_NODES
from pcov.window.convolution import K
from tests.pipeline.test_field_runs import ODD, with_fields
from tests.statistics.correlation.test_terms import SIDE, clumped
from tests.support.helpers import LINEAR, assert_close, no_figures
from tests.support.skies import TERMS, VOLUME, ball
from tests.support.small_fields import BINS, BOX, CELLS, fields, universe
from tests.validation import blocks_of_boxes as mocks
from tests.validation.comparing import directions

K_F = 2 * np.pi / BOX
K_EDGES, WIDE = [0.02, 0.05, 0.08, 0.11, 0.14], [46.0, 70, 94]  # a mesh allows no finer bins in s
RED_BLUE = ("red", "blue")


@cache
def named(*names, line_of_sight="z", s_max=32):
    keys = {"ells": (0, 2) if line_of_sight else None, "nmesh": CELLS, "s_max": s_max} | BINS
    return [
        pcov.measure_fields({name: fields(seed)[name] for name in names}, BOX, line_of_sight, **keys)
        for seed in range(2)
    ]


@cache
def unnamed(kind):
    if kind == "mesh":
        return [pcov.measure(universe(seed)[0], BOX, assignment="none", **BINS) for seed in range(2)]
    keys = {"line_of_sight": kind, "nmesh": CELLS, "s_max": 32} | BINS
    return [pcov.measure_catalogue(x, BOX, shifts=shifts, **keys) for x, shifts in (universe(s)[1] for s in range(2))]


@cache
def in_haloes():
    return [mocks.measured((index, RED_BLUE)) for index in range(6)]


def power(pair=None, edges=K_EDGES, **keys):
    return {"statistic": "power", "fields": pair, "edges": edges} | keys


def correlation(pair=None, edges=WIDE, **keys):
    return {"statistic": "correlation", "fields": pair, "edges": edges} | keys


def assert_same(found, expected):
    for name in ("mean", "response", "variance_error", *TERMS):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-9)
    for column in ("name", "edges", "centres", "modes", "reliable"):
        np.testing.assert_array_equal(found.rows[column], expected.rows[column])


def footprint():
    return {"randoms": pcov.Randoms(ball(20_000, 3000.0), 3e-4, galaxies=3e-4 * VOLUME, normalisation="mesh")}


@pytest.mark.parametrize(
    ("kind", "keys"), [("mesh", lambda: {"mixing": False, "volume": 1e9}), ("xyz", dict), ("z", footprint)]
)
def test_one_block_is_that_statistic_alone(kind, keys):
    boxes, keys = unnamed(kind), keys()
    for block, alone in ((power(), {"k_edges": K_EDGES}), (correlation(), {"s_edges": WIDE})):
        assert_same(pcov.estimate(boxes, LINEAR, blocks=[block], **keys), pcov.estimate(boxes, LINEAR, **alone, **keys))


def test_a_name_changes_nothing():
    blocks, boxes = [power(), correlation()], named("red")
    found = pcov.estimate(boxes, LINEAR, blocks=blocks)
    assert_same(found, pcov.estimate([box.fields["red"] for box in boxes], LINEAR, blocks=blocks))
    assert (found.rows.fields == "red").all()


def test_the_spectra_of_fields_in_the_same_bins_are_those_of_k_edges_in_any_order():
    boxes, pairs = named("matter", "red"), [["red", "red"], ["matter", "matter"], ["matter", "red"]]
    found = pcov.estimate(boxes, LINEAR, blocks=[power(pair, ells=[2]) for pair in pairs])
    assert_same(found, pcov.estimate(boxes, LINEAR, k_edges=K_EDGES).cut(pairs=pairs, ells=[2]))


@pytest.mark.parametrize("window", ["periodic", "cube"])
def test_each_spectrum_s_own_bins_are_the_means_of_finer_ones(window):
    """No block's edges are among another's. Each smooths the spectrum in its own bins, which costs a few percent."""
    fine = K_F * (np.arange(15) + 2.5)
    blocks = [
        power("red", fine[::3]),
        power(["blue", "red"], fine[1::4]),
        power("blue", fine[2::2], ells=[0]),
        power("blue", fine[::7], ells=[2]),
    ]
    with patch("pcov.statistics.box_power.terms.fit_suite", wraps=fit_suite) as fits:
        found = pcov.estimate(in_haloes(), LINEAR, window=window, blocks=blocks)
    assert fits.call_count == len(RED_BLUE)

    thin = pcov.estimate(in_haloes(), LINEAR, window=window, k_edges=fine)
    is_inside = (thin.k > found.rows.lower[:, None]) & (thin.k < found.rows.upper[:, None])
    is_of_pair = (np.sort(thin.rows.fields) == np.sort(found.rows.fields)[:, None]).all(axis=-1)
    weights = is_inside * is_of_pair * (thin.ell == found.ell[:, None]) * thin.modes
    weights = weights / weights.sum(axis=1, keepdims=True)
    assert directions(weights @ thin.total @ weights.T, found.total) == pytest.approx(1, abs=0.1)


def test_an_edge_that_is_put_on_the_lattice_is_there_in_the_cross_block_too():
    on_lattice = K_F * np.array([3, 5, 8])
    exact, rounded = (
        pcov.estimate(unnamed("z"), window="periodic", blocks=[power(edges=edges), correlation()])
        for edges in (on_lattice, on_lattice + 4e-6)
    )
    assert_close(rounded.correlation(), exact.correlation(), 1e-9)


BIAS = {"red": 2.0, "blue": 1.0}
NOISE = {("red", "red"): 3000.0, ("blue", "blue"): 1500.0, ("red", "blue"): 800.0, ("blue", "red"): 800.0}


def clustering(pair, k, mu):
    return np.prod([BIAS[name] + 0.7 * mu**2 for name in pair], axis=0) * 2e5 * k * np.exp(-k / 0.06)


def summed_over_modes(rows, reach=48):
    """Σ K K' (P P + P P)/V², where each row is Σ K |δ|²/V². The noise of ξ's pairs is in closed form."""
    n = np.arange(-reach, reach + 1)
    across, count = np.unique(np.add.outer(n**2, n**2), return_counts=True)
    shell, along, count = (each.ravel() for each in np.broadcast_arrays(across[:, None] + n**2, n**2, count[:, None]))
    shell, along, count = (each[(shell > 0) & (shell < reach**2)] for each in (shell, along, count))
    shells, place = np.unique(shell, return_inverse=True)
    k, mu, (nodes, weights) = K_F * np.sqrt(shell), np.sqrt(along / shell), special.roots_sh_legendre(12)

    def kernel(statistic, ell, lower, upper):
        if statistic == "power":
            is_inside = (k >= lower) & (k < upper)
            radial = BOX**3 * is_inside / (count @ is_inside)
        else:
            s = lower + (upper - lower) * nodes
            waves = special.spherical_jn(ell, K_F * np.outer(np.sqrt(shells), s))
            radial = (-1) ** (ell // 2) * np.average(waves, axis=1, weights=weights * s**2)[place]
        return (2 * ell + 1) * special.eval_legendre(ell, mu) * radial

    kernels = np.array([kernel(*row) for row in zip(rows.statistic, rows.ell, rows.lower, rows.upper, strict=True)])
    is_xi, is_monopole = rows.statistic == "correlation", rows.ell == 0
    is_same_bin = (rows.lower == rows.lower[:, None]) & (rows.ell == rows.ell[:, None])
    in_shell = (2 * rows.ell + 1) * BOX**3 / (4 / 3 * np.pi * (rows.upper**3 - rows.lower**3))
    of_white = is_same_bin * in_shell - np.outer(is_monopole, is_monopole)
    past_the_reach = np.outer(is_xi, is_xi) * (of_white - (kernels * count) @ kernels.T)

    whole = {pair: clustering(pair, k, mu) + noise for pair, noise in NOISE.items()}
    matrix = np.zeros((len(rows), len(rows)))
    for (a, b), (c, d) in product(set(map(tuple, rows.fields)), repeat=2):
        one, other = ((rows.fields == pair).all(axis=1) for pair in ((a, b), (c, d)))
        of_modes, of_noise = (each[a, c] * each[b, d] + each[a, d] * each[b, c] for each in (whole, NOISE))
        matrix[np.ix_(one, other)] = (kernels[one] * count * of_modes) @ kernels[other].T
        matrix[np.ix_(one, other)] += of_noise * past_the_reach[np.ix_(one, other)]
    return matrix / BOX**6


def of_known_spectra(blocks, boxes):
    """The Gaussian term as it is modelled, before the boxes' own fourth moments act; and its rows."""
    request = Request(validated(Analysis, {"covariance": {"window": "periodic", "blocks": blocks}}))
    found = FieldsBlocks().infer(boxes, request).found
    grid = Grid.for_all([block.separations for block in found.blocks if block.separations])
    (measured,) = found.fields[found.blocks[0]]

    def multipoles(pair, k):
        return grid.directions.multipoles(clustering(pair, k, grid.directions.mu[:, None]))

    pieces = {
        pair: replace(piece, acting=multipoles(pair, K)[:3], noise=NOISE[pair])
        for pair, piece in measured.pieces.items()
    }
    integral = PairIntegral(replace(measured, pieces=pieces))
    integral.spectrum = lambda pair: multipoles(pair, K_NODES)
    kernels = {b: Kernel.of(b.separations, found.pieces(b), grid) for b in found.blocks if b.separations}
    in_rows = [replace(found.in_rows[block][0], measured=None) for block in found.blocks]
    return gaussian_term(integral, in_rows, kernels, found.family).matrix, found.terms[0].rows


def test_the_gaussian_term_of_known_spectra_is_the_sum_over_a_box_s_modes():
    s_edges = np.arange(20.0, 101, 16)
    blocks = [
        power("red", [0.01, 0.04, 0.09, 0.14]),
        correlation("red", s_edges),
        power(["blue", "red"], [0.03, 0.06, 0.12]),
        correlation(["blue", "red"], s_edges),
        correlation("blue", s_edges, ells=[0]),
        power("blue", [0.02, 0.05, 0.1], ells=[2]),
    ]
    found, rows = of_known_spectra(blocks, named(*RED_BLUE))
    expected = summed_over_modes(rows)
    scale, is_power = np.sqrt(np.outer(*[np.diag(expected)] * 2)), rows.statistic == "power"
    assert np.abs(expected / scale)[np.ix_(is_power, ~is_power)].max() > 0.7
    assert found / scale == pytest.approx(expected / scale, abs=0.01)


@cache
def clumps(*names):
    """They cluster only on small scales, so the noise in a box's few longest modes does not count."""

    def measured(seed):
        positions = clumped(seed) % SIDE
        is_first = np.random.default_rng(seed).random(len(positions)) < mocks.IN_FIRST
        parts = {"all": positions, "first": positions[is_first], "second": positions[~is_first]}
        given = {name: pcov.Points(each, shifts=0 * each) for name, each in parts.items()}
        if "painted" in names:
            counts = mocks.painted(parts["first"] * mocks.SIDE / SIDE)
            given["painted"] = pcov.Mesh(counts / counts.mean() - 1, "TSC")
        bins = {"soft": [1, 2, 3], "hard": [3, 8, 13], "nmesh": 48, "s_max": 32}
        return pcov.measure_fields({name: given[name] for name in names}, SIDE, "z", (0, 2), **bins)

    return [measured(seed) for seed in range(6)]


@cache
def of_clumps(*names, s_edges=range(8, 57, 8)):
    return pcov.estimate(clumps(*names), window="periodic", s_edges=s_edges)


def test_a_catalogue_split_at_random_gives_back_the_whole():
    assert directions(of_clumps("all").total, mocks.summed(of_clumps("first", "second"))) == pytest.approx(1, abs=0.1)


def test_a_catalogue_holds_the_same_with_its_subset_as_with_the_rest():
    """Both share noise with it, and their spectra are smoothed alike."""
    subset, rest = of_clumps("all", "first"), of_clumps("all", "second")
    of_all, of_first = np.array([1, -mocks.IN_FIRST]) / (1 - mocks.IN_FIRST)  # which make the rest
    shares = [[1, 0, 0], [of_all, of_first, 0], [of_all**2, 2 * of_all * of_first, of_first**2]]
    change = np.kron(shares, np.eye(len(rest.rows) // 3))
    assert directions(change @ subset.gaussian @ change.T, rest.gaussian) == pytest.approx(1, abs=0.01)
    assert directions(change @ subset.total @ change.T, rest.total) == pytest.approx(1, abs=0.1)
    assert subset.details.blocks[1].shared == pytest.approx(np.sqrt(mocks.IN_FIRST), abs=0.01)
    assert subset.independent_directions == len(subset.rows)


def test_the_noise_in_a_subset_s_cross_spectrum_varies_as_the_count_does():
    """Of Poisson points, that spectrum is V/N. Here N varies by more than Poisson's law would have it."""
    random, boxes = np.random.default_rng(0), []
    counts = np.rint(20_000 * (1 + 0.03 * random.standard_normal(8))).astype(int)
    for seed, count in enumerate(counts):
        points = np.vstack([clumped(seed) % SIDE, random.uniform(0, SIDE, (count, 3))])
        subset = points[random.random(len(points)) < 0.5]
        fields = {"all": pcov.Points(points), "subset": pcov.Points(subset)}
        boxes.append(pcov.measure_fields(fields, SIDE, soft=[1, 2, 3], hard=[3, 8, 13], nmesh=48))
    with_it = pcov.estimate(boxes, window="periodic")
    with patch("pcov.statistics.box_power.fields.terms.of_shared_noise", lambda *_: 0):
        added = with_it.connected - pcov.estimate(boxes, window="periodic").connected
    is_cross = with_it.pair == 1
    variance = np.var([box.fields["all"].shot_noise for box in boxes], ddof=1)
    assert added == pytest.approx(variance * np.outer(is_cross, is_cross), abs=0.25 * variance)


def test_neighbours_within_a_halo_are_not_taken_for_shared_objects():
    def with_satellites(seed):
        (centrals, _), (others, _) = universe(seed)[1:]
        satellites = centrals[:3000] + np.random.default_rng(seed).normal(0, 0.2, (3000, 3))
        points = {"red": pcov.Points(centrals), "blue": pcov.Points(np.vstack([satellites % BOX, others]))}
        return pcov.measure_fields(points, BOX, nmesh=CELLS, s_max=32, **BINS)

    found = pcov.estimate(map(with_satellites, range(2)), window="periodic", blocks=[correlation(list(RED_BLUE))])
    assert "shared objects" not in [each.name for each in found.diagnostics]


def test_a_catalogue_given_as_a_mesh_has_the_same_correlation_functions_in_wide_bins():
    found, expected = (of_clumps(name, "second", s_edges=(32, 56, 80, 104)) for name in ("painted", "first"))
    assert np.diag(found.total) == pytest.approx(np.diag(expected.total), rel=0.15)
    assert np.abs((found.mean - expected.mean) / np.sqrt(np.diag(expected.total))).max() < 0.3


def test_a_mesh_among_catalogues_keeps_the_global_mean():
    local, of_global = (
        pcov.estimate(named("matter", "red"), LINEAR, blocks=[correlation("matter")], mean_density=each)
        for each in ("local", "global")
    )
    assert_close(local.total, of_global.total, 1e-9)


@pytest.mark.long
def test_spectra_and_close_pairs_are_correlated_as_in_many_boxes():
    """That is mostly through the connected term."""
    count = 500
    sums = mocks.of_boxes(range(100, 100 + count), mocks.S_EDGES[:5])
    sample = np.corrcoef(np.hstack([mocks.reference_rows(sums, block) for block in mocks.LEAST_GAUSSIAN]).T)
    found = mocks.estimated([mocks.measured((index, RED_BLUE)) for index in range(25)], mocks.LEAST_GAUSSIAN)
    between = np.ix_(found.rows.statistic == "power", found.rows.statistic == "correlation")
    of_total, of_gaussian = (
        np.abs(matrices.correlation(each) - sample)[between].max() for each in (found.total, found.gaussian)
    )
    assert of_total < 3 / np.sqrt(count) < of_gaussian


BAD_BLOCKS = [
    (power(), "it names no field"),
    (correlation(["red", "green"]), "there is no field 'green'"),
    (power("red", [0.1, 0.5]), "`edges` goes to 0.5 h/Mpc, beyond what was measured"),
    (power("red", [0.1, 0.05]), "must rise"),
    (power("red", [0.0201, 0.0202]), "is empty"),
    (correlation("red", [50, 210]), "from 8 to 200"),
    (correlation("red", [50, 180]), "past half the side"),
    (correlation(["red", ODD], [20, 30, 40]), "`edges` is too fine for a mesh"),
]


@pytest.mark.parametrize(("block", "said"), BAD_BLOCKS)
def test_a_bad_block_is_named_before_anything_is_measured(tmp_path, capsys, block, said):
    project = with_fields(tmp_path, capsys, count=1)
    keys = {"window": "periodic", "volume": 300.0**3 if "half" in said else None}
    blocks = [power("blue"), {key: value for key, value in block.items() if value is not None}]
    project.set(covariance=keys | {"blocks": blocks}).pcov("run").refused("block 2 of covariance.blocks", said)
    assert not project.stored()


def test_from_python_a_bad_block_and_missing_pairs_are_named():
    with pytest.raises(SettingsError, match=r"block 2 of covariance.blocks: `edges` goes to 0.5 h/Mpc, beyond"):
        pcov.estimate(named(*RED_BLUE), LINEAR, blocks=[correlation("red"), power("red", [0.1, 0.5])])
    with pytest.raises(SettingsError, match=r"box 0 holds no counts of pairs.*measure_fields again"):
        pcov.estimate(named(*RED_BLUE, s_max=None), LINEAR, blocks=[power("red"), correlation("blue")])


def test_a_run_gives_what_python_does_and_follows_the_mean_density(tmp_path, capsys):
    project, blocks = with_fields(tmp_path, capsys, count=2), [power([ODD, "red"]), correlation("red", [20, 30, 40])]
    inputs = project.settings["input"]["fields"]
    project.set(input={"fields": {name: inputs[name] for name in (f'"{ODD}"', "red")}}, covariance={"blocks": blocks})
    project.set(bins={"s_max": 40})
    with no_figures():
        project.pcov("run").succeeded()
        local = project.covariance()
        project.set(covariance={"mean_density": "global"}).pcov("run").succeeded()
    blocks[0]["fields"] = ["matter", "red"]
    boxes = [
        pcov.measure_fields({"matter": pcov.Mesh(delta, "none"), "red": pcov.Points(red)}, BOX, s_max=40, **BINS)
        for delta, (red, _), _ in map(universe, range(2))
    ]
    for found, mean_density in ((local, "local"), (project.covariance(), "global")):
        expected = pcov.estimate(boxes, LINEAR, blocks=blocks, mean_density=mean_density)
        assert directions(found.total, expected.total) == pytest.approx(1, abs=1e-3)
        assert found.conventions["mean_density"] == mean_density
