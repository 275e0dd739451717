"""The Gaussian term of a cube and of a sphere in thin bins, against exact sums over the modes of an estimator's box."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft

import pcov
from tests.support.helpers import LINEAR, synthetic_boxes
from tests.validation.comparing import directions, show

POWER = 3000.0


@cache
def white_boxes():
    return synthetic_boxes(np.random.default_rng(0), 3, [9000.0], [[1e9]], hard=(5, 32), power=lambda k: POWER)


@cache
def exact(shape, across, side, edges, cell):
    """White noise in the shape, transformed in a cubic box: C = 2 P² Σ |W(p − p')|² / (N N') over both bins' modes."""
    cells = round(side / cell)
    x, y, z = np.meshgrid(*[cell * (np.arange(cells) + 0.5) - across / 2] * 3, sparse=True)
    inside = (np.sqrt(x**2 + y**2 + z**2) if shape == "sphere" else np.maximum(np.maximum(x, y), z)) < across / 2
    overlap = fft.irfftn(np.abs(fft.rfftn(inside / inside.sum())) ** 2, inside.shape) * cells**3
    full, half = (2 * np.pi * each(cells, cell) for each in (fft.fftfreq, fft.rfftfreq))
    k = np.sqrt(full[:, None, None] ** 2 + full[:, None] ** 2 + half**2)
    # The sum over pairs of modes is one over separations, of the overlap times each bin's transform.
    shells = np.array(
        [fft.irfftn(((k >= lo) & (k < hi)).astype("f4"), inside.shape).ravel() for lo, hi in pairwise(edges)]
    )
    shells /= shells[:, :1]
    return 2 * POWER**2 * (shells * overlap.ravel()) @ shells.T / cells**3


def chi_square(shape, across, side, edges, cell=10.0, **keys):
    volume = across**3 * (np.pi / 6 if shape == "sphere" else 1)
    found = pcov.estimate(white_boxes(), LINEAR, window=shape, volume=volume, k_edges=edges, **keys)
    return directions(found.gaussian, exact(shape, across, side, tuple(edges), cell)).mean()


def check():
    rows, across = [], 1000.0
    for shape in ("cube", "sphere"):
        for width in (0.005, 0.02):
            edges, name = np.arange(0.04, 0.181, width), f"{shape} in bins of {width}"
            rows += [
                (f"{name}: pcov's box", chi_square(shape, across, 1600, edges), 0.93, 1.07),
                (f"{name}: the same without mixing", chi_square(shape, across, 1600, edges, mixing=False), None, None),
                (f"{name}: a box twice its size", chi_square(shape, across, 2000, edges), 0, 1.02),
                (f"{name}: a box 2% over its size", chi_square(shape, across, 1020, edges), None, None),
                (f"{name}: with box_volume", chi_square(shape, across, 1020, edges, box_volume=1020**3), None, None),
            ]
        thinner_than_the_lattice = chi_square(shape, across / 2, across, np.arange(0.04, 0.181, 0.005))
        rows.append((f"{shape} of half that size in bins of 0.005: pcov's box", thinner_than_the_lattice, None, None))
    return show("White noise in a shape 1000 Mpc/h across: chi-square a bin", rows)
