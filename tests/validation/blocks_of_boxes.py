"""Spectra and correlation functions of a box's tracers, as one matrix, against the scatter of 2,000 boxes.

The red and the blue galaxies lie in haloes that trace one log-normal field, and some haloes hold both. Any other
catalogue here is a sum of those two, so one reference serves every case.
"""

import warnings
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import scipy

import pcov
from pcov.pairs.counts import MU_BINS, S_STEP, PointSet
from pcov.pairs.direct import in_a_box
from tests.support.helpers import LINEAR
from tests.validation.comparing import directions, show

SIDE, CELLS, MESH = 400.0, 40, 96
K_F = 2 * np.pi / SIDE
FITTED, A_FEW, ALONE, REFERENCE, BATCH = 50, 25, 5, 2000, 100
ELLS = (0, 2, 4)
K_EDGES, S_EDGES = np.arange(0.5, 17), np.arange(8.0, 121, 4)  # those of the reference; the first are in k_f
BINS = {"line_of_sight": "z", "hard": [2.5, 6.5, 11.5, 16.5], "soft": [1, 2, 3], "nmesh": 72, "s_max": 32}
# For each kind of halo: their mean number, their bias, and their mean numbers of red and of blue galaxies.
HALOES = ((3000, 1.5, 1.5, 0.5), (4000, 1.2, 0.6, 0.3), (9000, 0.8, 0.0, 0.8))
SIZES = (1.5, 1.5, 4.0)  # of a halo in redshift space, in Mpc/h
COLOURS = {"red": (1, 0), "blue": (0, 1), "all": (1, 1)}
IN_FIRST = 0.6


def wavevectors(cells):
    """Each is in k_f, on the half of the lattice that rfftn gives: |n| and μ, and the three components."""
    along = np.fft.fftfreq(cells, 1 / cells)
    n = np.meshgrid(along, along, np.abs(along[: cells // 2 + 1]), indexing="ij")
    length = np.sqrt(np.sum(np.square(n), axis=0))
    return length, n[2] / length.clip(1), np.array(n)


@cache
def amplitudes():
    n, mu, _ = wavevectors(CELLS)
    k = K_F * n.clip(1)
    return (n > 0) * (1 + 0.4 * mu**2) * np.sqrt(LINEAR(k) * np.exp(-((6 * k) ** 2)) * (CELLS / SIDE) ** 3)


def galaxies(index):
    """The red ones' positions, and the blue ones'."""
    random = np.random.default_rng([7, index])
    field = scipy.fft.irfftn(amplitudes() * scipy.fft.rfftn(random.standard_normal((CELLS,) * 3)))
    colours = [], []
    for count, bias, *members in HALOES:
        density = np.exp(bias * field).ravel()
        cells = np.repeat(np.arange(len(density)), random.poisson(count * density / density.sum()))
        centres = (np.transpose(np.unravel_index(cells, field.shape)) + random.random((len(cells), 3))) * SIDE / CELLS
        for colour, mean in zip(colours, members, strict=True):
            hosts = np.repeat(centres, random.poisson(mean, len(centres)), axis=0)
            colour.append((hosts + random.normal(0, SIZES, hosts.shape)) % SIDE)
    return [np.vstack(each) for each in colours]


@cache
def modes_in_bins():
    """Their places; the window of TSC at each; and [multipole and bin, mode], which sums (2ℓ + 1) L_ℓ."""
    n, mu, components = wavevectors(MESH)
    kept = np.nonzero((n > K_EDGES[0]) & (n < K_EDGES[-1]))
    in_bin = (np.digitize(n[kept], K_EDGES) - 1 == np.arange(len(K_EDGES) - 1)[:, None]) * (1 + (mu[kept] > 0))
    sums = np.vstack([(2 * ell + 1) * scipy.special.eval_legendre(ell, mu[kept]) * in_bin for ell in ELLS])
    return kept, np.prod(np.sinc(components / MESH) ** 3, axis=0)[kept], sums


def painted(positions):
    """Their counts, by TSC."""
    nearest = np.rint(positions.T * MESH / SIDE).astype(int)
    off = positions.T * MESH / SIDE - nearest
    shares = np.array([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])  # [step, axis, point]
    x, y, z = ((along + np.arange(-1, 2)[:, None]) % MESH for along in nearest)
    cells = (x[:, None, None] * MESH + y[:, None]) * MESH + z
    weights = shares[:, None, None, 0] * shares[:, None, 1] * shares[:, 2]
    return np.bincount(cells.ravel(), weights.ravel(), MESH**3).reshape((MESH,) * 3)


def summed_waves(positions):
    """Σ exp(−ik·x) at each mode."""
    kept, window, _ = modes_in_bins()
    return scipy.fft.rfftn(painted(positions).astype("f4"))[kept] / window


def sums_of(index, s_edges=S_EDGES):
    """The two colours' numbers. Then, as [colour, colour, multipole, bin], their sums over modes and over pairs."""
    both = galaxies(index)
    waves, points = np.array([summed_waves(each) for each in both]), [PointSet(x, np.ones(len(x))) for x in both]
    over_modes = (waves[:, None] * waves.conj()).real @ modes_in_bins()[2].T

    mu = (np.arange(MU_BINS) + 0.5) / MU_BINS
    weights = np.array([(2 * ell + 1) * scipy.special.eval_legendre(ell, mu) for ell in ELLS])
    weights[1:] -= weights[1:].mean(axis=1, keepdims=True)
    over_pairs = np.zeros((2, 2, len(ELLS), len(s_edges) - 1))
    for one, other in ((0, 0), (0, 1), (1, 1)):
        counts = in_a_box(points[one], SIDE, 2, s_edges[-1], partners=None if one == other else points[other])
        in_bins = np.add.reduceat(counts, np.rint(s_edges[:-1] / S_STEP).astype(int))
        over_pairs[one, other] = over_pairs[other, one] = weights @ in_bins.T
    return [len(each) for each in both], over_modes.reshape(2, 2, len(ELLS), -1), over_pairs


def of_boxes(indices, s_edges=S_EDGES):
    return [np.array(each) for each in zip(*(sums_of(index, s_edges) for index in indices), strict=True)]


def make(task):
    folder, batch = task
    if not (path := folder / "blocks-of-boxes" / f"{batch}.npz").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        first = FITTED + batch * BATCH
        np.savez(path, *of_boxes(range(first, first + BATCH)))
    with np.load(path) as stored:
        return list(stored.values())


def reference_rows(sums, block):
    """[box, row]: the block as each box gives it."""
    numbers, over_modes, over_pairs = sums
    first, second = (np.array(COLOURS[name]) for name in block["fields"])
    is_auto, is_monopole = block["fields"][0] == block["fields"][1], np.array(ELLS)[:, None] == 0
    counts = (numbers @ first)[:, None, None], (numbers @ second)[:, None, None]

    def in_bins(fine, fine_edges):
        inside = (np.diff(fine_edges) / 2 + fine_edges[:-1] > np.array(block["edges"])[:, None]).astype(float)
        return fine @ -np.diff(inside, axis=0).T

    if block["statistic"] == "power":
        modes = in_bins(modes_in_bins()[2][: len(K_EDGES) - 1].sum(axis=1), K_F * K_EDGES)
        squares = in_bins(np.einsum("a,b,nablk->nlk", first, second, over_modes), K_F * K_EDGES) / modes
        values = SIDE**3 * (squares - is_auto * is_monopole * counts[0]) / (counts[0] * counts[1])
    else:
        shells = 4 / 3 * np.pi * np.diff(np.power(block["edges"], 3)) / SIDE**3
        pairs = in_bins(np.einsum("a,b,nabls->nls", first, second, over_pairs), S_EDGES[: over_pairs.shape[-1] + 1])
        values = pairs / (counts[0] * (counts[1] - is_auto) * shells) - is_monopole
    return values[:, np.isin(ELLS, block["ells"])].reshape(len(numbers), -1)


def measured(task):
    """One box, with the fields that have these names. The `first` and the `second` are random parts of `all`."""
    index, names = task
    red, blue = galaxies(index)
    both = np.vstack([red, blue])
    is_first = np.random.default_rng([8, index]).random(len(both)) < IN_FIRST
    fields = {"red": red, "blue": blue, "all": both, "first": both[is_first], "second": both[~is_first]}
    chosen = {name: fields[name] for name in names}
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):  # they are in redshift space already
        return pcov.measure_fields({name: pcov.Points(x, shifts=0 * x) for name, x in chosen.items()}, SIDE, **BINS)


def power(first, second, step=2, ells=(0, 2)):
    return {"statistic": "power", "fields": [first, second], "ells": ells, "edges": K_F * K_EDGES[2::step]}


def correlation(first, second, step=2, ells=(0, 2)):
    return {"statistic": "correlation", "fields": [first, second], "ells": ells, "edges": S_EDGES[::step]}


LEAST_GAUSSIAN = [
    *(power("red", name, 7, (0,)) for name in ("red", "blue")),
    *(correlation(name, name, ells=(0,)) | {"edges": S_EDGES[:5:2]} for name in ("red", "blue")),
]


def estimated(boxes, blocks):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(boxes, LINEAR, window="periodic", blocks=blocks)


def of_every_pair(names, *statistics):
    return [block(*pair) for pair in combinations_with_replacement(names, 2) for block in statistics]


def accuracy(name, boxes, blocks, sums):
    """Where blocks repeat one another, some directions are raised on purpose. So only the highest is judged there."""
    sample = np.cov(np.hstack([reference_rows(sums, block) for block in blocks]).T)
    few = [estimated(boxes[start : start + A_FEW], blocks) for start in range(0, FITTED, A_FEW)]
    of_few = np.array([directions(c.total, sample) for c in few])
    of_each = np.array([directions(estimated(box, blocks).total, sample) for box in boxes[:ALONE]])
    independent, noise = few[0].independent_directions, np.sqrt(len(sample) / REFERENCE)
    limits = (0.96, 1.04) if independent == len(sample) else (None, None)
    return [
        (f"{name}, {len(sample)} rows, from {A_FEW}: chi-square a bin", of_few.mean(axis=1), *limits),
        ("  independent directions", independent, None, None),
        ("  the lowest direction", of_few[:, 0], None, None),
        ("  the highest, over that of the reference's noise alone", of_few[:, -1] / (1 + noise) ** 2, 0, 1.2),
        ("  variances over the truth", np.diag(few[0].total) / np.diag(sample), None, None),
        ("  from one: median chi-square a bin", np.median(of_each.mean(axis=1)), None, None),
        ("  its highest direction, over the noise's", of_each[:, -1] / (1 + noise) ** 2, None, None),
        ("  the Gaussian term alone: the highest direction", directions(few[0].gaussian, sample)[-1], None, None),
    ]


def summed(parts):
    """The whole catalogue's matrix, from that of the three correlation functions of its random parts."""
    shares = [IN_FIRST**2, 2 * IN_FIRST * (1 - IN_FIRST), (1 - IN_FIRST) ** 2]
    to_whole = np.kron(shares, np.eye(len(parts.rows) // 3))
    return to_whole @ parts.total @ to_whole.T


def check(folder, mapper=map):
    batches = mapper(make, [(folder, batch) for batch in range(REFERENCE // BATCH)])
    sums = [np.concatenate(each) for each in zip(*batches, strict=True)]
    whole, two, subset, parts = ("all",), ("red", "blue"), ("all", "red"), ("first", "second")
    boxes = {
        names: list(mapper(measured, [(index, names) for index in range(A_FEW if names == parts else FITTED)]))
        for names in (whole, two, subset, parts)
    }
    in_other_bins = [
        power("red", "red", 1),
        power("blue", "red") | {"edges": K_F * K_EDGES[1::3]},
        power("blue", "blue", ells=(0,)),
        power("blue", "blue", ells=(2,)) | {"edges": K_F * K_EDGES[3::4]},
    ]
    cases = [
        ("P with xi", whole, of_every_pair(whole, power, correlation)),
        ("the same in fine bins", whole, [block("all", "all", 1, ELLS) for block in (power, correlation)]),
        ("two tracers' P, each in other bins", two, in_other_bins),
        ("their xi", two, of_every_pair(two, correlation)),
        ("their P with their xi", two, of_every_pair(two, power, correlation)),
        ("wide bins of P with close pairs", two, LEAST_GAUSSIAN),
        ("xi of a catalogue and its subset", subset, of_every_pair(subset, correlation)),
        ("their P with their xi", subset, of_every_pair(subset, power, correlation)),
    ]
    rows = [row for name, names, blocks in cases for row in accuracy(name, boxes[names], blocks, sums)]
    of_whole, of_parts = (estimated(boxes[each][:A_FEW], of_every_pair(each, correlation)) for each in (whole, parts))
    sample = np.cov(reference_rows(sums, correlation("all", "all")).T)
    rows += [
        ("xi of two random parts, summed: chi-square a bin", directions(summed(of_parts), sample).mean(), 0.96, 1.04),
        # One field and several smooth the few longest modes in other ways.
        ("  its directions, against the whole's own", directions(of_whole.total, summed(of_parts)), None, None),
    ]
    return [show(f"Blocks of boxes, against {REFERENCE:,}", rows)]
