"""Results of several blocks with a made-up matrix, whose every entry has the units of its two rows."""

from dataclasses import replace
from functools import cache

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.noise import Noise
from pcov.core.rows import Rows
from pcov.spectra.row_order import RowOrder
from pcov.statistics.blocks.details import BlockDetails, BlocksDetails
from pcov.statistics.blocks.from_surveys import SamplesBlocks
from pcov.statistics.correlation.binning import SeparationBins
from pcov.statistics.power.rows import power_rows
from pcov.window.seeing.view import View
from tests.comparing.test_matrix_files import result as of_power

A, B = "LRG", r"<b>$\ELG_{1$"  # which is neither HTML nor TeX
SHARED_NOISE = 500.0
K_EDGES, S_EDGES = np.linspace(0.02, 0.1, 5), np.arange(50.0, 91, 10)


def power(pair, ells=(0, 2), edges=K_EDGES):
    order = RowOrder(ells, len(edges) - 1)
    k = (edges[1:] + edges[:-1])[order.bin] / 2
    return power_rows(edges, order, k, 1e5 * k**2, True, shot_noise=3000.0 * (pair[0] == pair[1])).of_pair(pair)


def xi(pair, ells=(0, 2), edges=S_EDGES, wedges=None):
    bins = SeparationBins(edges, () if wedges else ells, wedges and np.linspace(0, 1, wedges + 1))
    return bins.rows((edges[1:] + edges[:-1]) / 2, modes=100.0).of_pair(pair)


def made(*blocks, reconstructed=()):
    """Only the first field's spectrum has a survey's window. Any other block's is the mean over its bins."""
    rows, random = Rows.in_turn(blocks), np.random.default_rng(0)
    sigma = np.where(rows.axis == "k", 1e3, 1e-3) * random.uniform(1, 2, len(rows))
    shared = random.standard_normal((len(rows), 3))
    gaussian = (np.eye(len(rows)) + 0.1 * shared @ shared.T) * np.outer(sigma, sigma)
    noise = replace(Noise.unknown(len(rows)), of_modes=np.full(len(rows), 0.01), of_level=np.full(len(rows), 0.01))

    details, family, names = [], np.zeros(len(rows), int), dict.fromkeys(rows.fields.ravel().tolist())
    for number, ((statistic, pair), own) in enumerate(rows.sections.items()):
        family[own], is_cross = number, pair[0] != pair[1]
        views = (View(0.1, shot_noise=SHARED_NOISE * is_cross, keeps_noise=is_cross),)
        views = of_power().views if statistic == "power" and set(pair) == {next(iter(names))} else views
        of_statistic = {"normalisation": 2.0 + number} if statistic == "power" else {"mean_from": "pairs"}
        details.append(BlockDetails(statistic, pair, views, reconstructed=pair[0] in reconstructed, **of_statistic))
    return Covariance(
        rows,
        sigma * random.uniform(5, 10, len(rows)),
        gaussian,
        0 * gaussian,
        0 * gaussian,
        noise,
        volume=1e9,
        made_by=SamplesBlocks.label,
        details=BlocksDetails(dict.fromkeys(names, of_power()), tuple(details), family, 1e-4 + 0 * sigma, 1.0, True),
        conventions={"line_of_sight": "radial", "mean_density": "local", "normalisation": "mesh"},
        made_from="1 survey",
    )


@cache
def mixed():
    """A's spectrum is in two blocks, which are apart and have other bins. B's xi has wedges, and the cross xi not."""
    return made(
        power((A, A)),
        xi((B, B), wedges=2),
        power((A, B), (0,), K_EDGES[::2]),
        xi((A, B), (0,)),
        power((A, A), (4,), K_EDGES[::2]),
        reconstructed=[B],
    )


@cache
def before_and_after():
    return made(power((A, A)), xi((B, B)), reconstructed=[B])


def with_a_repeat(c, left=0.03):
    """The last row all but repeats the first, and has only that share of a variance of its own."""
    mixing = np.eye(len(c.rows))
    mixing[-1] *= left**0.5
    mixing[-1, 0] = (c.gaussian[-1, -1] / c.gaussian[0, 0]) ** 0.5
    return replace(c, gaussian=mixing @ c.gaussian @ mixing.T)
