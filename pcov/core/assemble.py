"""From the terms of any statistic to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pcov.core.covariance import Covariance
from pcov.core.definite import made_definite
from pcov.core.noise import Noise
from pcov.core.rows import Rows
from pcov.core.terms import Responses, Terms

FEWEST_MODES = 20  # k and −k both; a box's first bin has 26


class Weighting:
    """Equation (C5): the data vector is a weighted mean of independent pieces. Each list has an entry for each."""

    def __init__(self, weights: Sequence[float]) -> None:
        self.of_pieces = np.array(weights) / np.sum(weights)

    def mean(self, values: Sequence[Any]) -> Any:
        return np.tensordot(self.of_pieces, values, 1)[()]

    def covariance(self, covariances: Sequence[Any]) -> Any:
        return np.tensordot(self.of_pieces**2, covariances, 1)[()]

    def error_of_mean(self, errors: Sequence[Any]) -> Any:
        return np.sqrt(self.covariance([np.square(each) for each in errors]))

    def error_of_covariance(self, errors: Sequence[Any]) -> Any:
        return np.sqrt(np.tensordot(self.of_pieces**4, np.square(errors), 1))[()]

    def effective(self, sizes: Sequence[Any]) -> Any:
        """Of volumes, or of numbers of modes. A covariance goes as one over them."""
        return sizes[0] if len(sizes) == 1 else 1 / self.covariance([1 / each for each in sizes])


def assemble(pieces: Sequence[Terms]) -> Covariance:
    """Each piece is repaired by itself, and then they add."""
    shares = Weighting([each.weight for each in pieces])
    definite = [made_definite(each.gaussian, each.connected, each.of_tracers) for each in pieces]
    volumes = [each.volume for each in pieces if each.volume]
    return Covariance(
        rows=_rows(shares, [each.rows for each in pieces]),
        mean=shares.mean([each.mean for each in pieces]),
        gaussian=shares.covariance([each.gaussian for each in pieces]),
        connected=shares.covariance([each.connected for each in definite]),
        super_sample=shares.covariance([each.super_sample for each in pieces]),
        noise=_noise(shares, [each.noise or Noise.unknown(len(each.rows)) for each in pieces]),
        responses=_responses(shares, [each.responses for each in pieces if each.responses]),
        volume=float(shares.effective(volumes)) if volumes else None,
        lacks_window=any(each.lacks_window for each in pieces),
        least_variance=min(each.least_variance for each in definite),
        repaired=sum(each.repaired for each in definite),
    )


def _rows(shares: Weighting, tables: Sequence[Rows]) -> Rows:
    modes = shares.effective([each.modes for each in tables])
    return replace(
        tables[0],
        centres=shares.mean([each.centres for each in tables]),
        modes=modes,
        shot_noise=shares.mean([each.shot_noise for each in tables]),
        reliable=np.all([each.reliable for each in tables], axis=0) & (modes >= FEWEST_MODES),
    )


def _noise(shares: Weighting, pieces: Sequence[Noise]) -> Noise:
    """Only the connected term's noise adds. The statistic gives the other terms' for the whole."""
    whole = replace(pieces[0], connected_error=shares.error_of_covariance([each.connected_error for each in pieces]))
    if whole.directions is None:
        return whole
    return replace(
        whole,
        directions=np.hstack([share * each.directions for share, each in zip(shares.of_pieces, pieces, strict=True)]),
        variances=block_diag(*(each.variances for each in pieces)),
    )


def _responses(shares: Weighting, pieces: Sequence[Responses]) -> Responses | None:
    if not pieces:
        return None
    return Responses(
        response=shares.mean([each.response for each in pieces]),
        response_error=shares.error_of_mean([each.response_error for each in pieces]),
        response_tidal=shares.mean([each.response_tidal for each in pieces]),
        response_tidal_error=shares.error_of_mean([each.response_tidal_error for each in pieces]),
    )
