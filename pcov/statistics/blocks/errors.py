"""The errors of the blocks' Gaussian and super-sample terms, from those of each field's own spectrum."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pcov.core.assemble import Weighting
from pcov.core.covariance import Covariance
from pcov.statistics.blocks.plan import Block
from pcov.statistics.blocks.terms import BlockTerms
from pcov.statistics.correlation.transforms import K_NODES
from pcov.statistics.power.errors import of_super_sample


def with_errors_of(alone: Mapping[str, Covariance], found: BlockTerms, c: Covariance) -> Covariance:
    """`alone` has each field's spectrum in the hard bins. A pair has the mean of its fields' errors."""
    of_blocks = [np.mean([_errors(found, block, alone[name]) for name in block.pair], axis=0) for block in found.blocks]
    of_modes, of_level = np.hstack(of_blocks)
    noises = [each.noise for each in alone.values()]
    noise = replace(
        c.noise,
        of_modes=of_modes,
        of_level=of_level,
        of_super_sample=of_super_sample(c),
        drift=max(each.drift for each in noises),
        volumes=min(each.volumes for each in noises),
    )
    return replace(c, noise=noise)


def _errors(found: BlockTerms, block: Block, alone: Covariance) -> np.ndarray:
    """[(e_modes, e_level), row]."""
    first, noise = found.in_rows[block][0], alone.noise
    if first.measured:
        result, places = first.measured
        return np.array([result.noise.of_modes, result.noise.of_level])[:, places]

    in_hard_bins = np.reshape([noise.of_modes, noise.of_level], (2, len(alone.ells), -1))
    upper = alone.k_edges[1:-1]
    if first.shares is None:
        return in_hard_bins[:, np.searchsorted(alone.ells, first.rows.ell), np.searchsorted(upper, first.rows.centre)]
    # Equation (X15). The spectrum is smoothed, so its bins share their errors.
    shares = Weighting(found.weights(block)).mean([each.shares for each in found.in_rows[block]])
    return in_hard_bins[:, 0, np.searchsorted(upper, K_NODES)] @ shares.T
