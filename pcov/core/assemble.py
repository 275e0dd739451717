"""From the terms of any statistic to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pcov.core.covariance import Covariance
from pcov.core.definite import Definite, made_definite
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


class RowWeighting:
    """The same where each row has its own weights, as the spectra of several samples have."""

    def __init__(self, weights: np.ndarray) -> None:
        self.of_pieces = weights / weights.sum(axis=0)  # [piece, row]
        self._of_entries = self.of_pieces[:, :, None] * self.of_pieces[:, None]

    def mean(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Each is [row, ...]."""
        return np.einsum("pr,pr...->r...", self.of_pieces, values)

    def error_of_mean(self, errors: Sequence[np.ndarray]) -> np.ndarray:
        return np.sqrt(np.sum(np.square(self.of_pieces * errors), axis=0))

    def covariance(self, covariances: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum(self._of_entries * covariances, axis=0)

    def error_of_covariance(self, errors: Sequence[np.ndarray]) -> np.ndarray:
        return np.sqrt(np.sum(np.square(self._of_entries * errors), axis=0))

    def effective(self, sizes: Sequence[Any]) -> np.ndarray:
        """[row], from volumes or from each row's modes. A covariance goes as one over them."""
        if len(sizes) == 1:
            return np.broadcast_to(sizes[0], self.of_pieces.shape[1]).copy()
        return 1 / np.sum(self.of_pieces**2 / np.reshape(sizes, (len(sizes), -1)), axis=0)


def side_by_side(parts: Sequence[tuple[np.ndarray, Terms]]) -> Terms:
    """The terms of other rows, which are independent, as one. Each comes with its rows' places in the whole."""
    if len(parts) == 1:
        return parts[0][1]
    order, terms = np.argsort(np.concatenate([places for places, _ in parts])), [each for _, each in parts]
    noises = [each.noise for each in terms if each.noise]

    def matrix(of_each: Sequence[np.ndarray]) -> np.ndarray:
        return block_diag(*of_each)[np.ix_(order, order)]

    return replace(
        terms[0],
        rows=Rows.in_turn([each.rows for each in terms])[order],
        mean=np.concatenate([each.mean for each in terms])[order],
        gaussian=matrix([each.gaussian for each in terms]),
        connected=matrix([each.connected for each in terms]),
        super_sample=matrix([each.super_sample for each in terms]),
        noise=Noise.of_connected(
            matrix([each.connected_error for each in noises]),
            block_diag(*(each.directions for each in noises))[order],
            block_diag(*(each.variances for each in noises)),
        ),
        responses=Responses(*np.hstack([np.array(each.responses) for each in terms])[:, order]),
        volume=max(each.volume or 0.0 for each in terms),
        weight=np.concatenate([np.broadcast_to(each.weight, len(each.rows)) for each in terms])[order],
    )


def assemble(pieces: Sequence[Terms]) -> Covariance:
    """Each piece is repaired by itself, and then they add."""
    shares = RowWeighting(np.array([np.broadcast_to(each.weight, len(each.rows)) for each in pieces]))
    definite = list(map(_repaired, pieces))
    volumes = [each.volume for each in pieces if each.volume]
    return Covariance(
        rows=_rows(shares, [each.rows for each in pieces]),
        mean=shares.mean([each.mean for each in pieces]),
        gaussian=shares.covariance([each.gaussian for each in pieces]),
        connected=shares.covariance([each.connected for each in definite]),
        super_sample=shares.covariance([each.super_sample for each in pieces]),
        noise=_noise(shares, [each.noise or Noise.unknown(len(each.rows)) for each in pieces]),
        responses=_responses(shares, [each.responses for each in pieces if each.responses]),
        volume=float(shares.effective(volumes).max()) if volumes else None,
        lacks_window=any(each.lacks_window for each in pieces),
        least_variance=min(each.least_variance for each in definite),
        repaired=sum(each.repaired for each in definite),
    )


def _repaired(terms: Terms) -> Definite:
    if terms.sound is None:
        return made_definite(terms.gaussian, terms.connected, terms.of_tracers)
    of_connected = terms.sound - terms.gaussian
    rest = made_definite(terms.sound, terms.connected - of_connected, terms.of_tracers)
    return replace(rest, connected=rest.connected + of_connected)


def _rows(shares: RowWeighting, tables: Sequence[Rows]) -> Rows:
    modes = shares.effective([each.modes for each in tables])
    return replace(
        tables[0],
        centres=shares.mean([each.centres for each in tables]),
        modes=modes,
        shot_noise=shares.mean([each.shot_noise for each in tables]),
        reliable=np.all([each.reliable for each in tables], axis=0) & (modes >= FEWEST_MODES),
    )


def _noise(shares: RowWeighting, pieces: Sequence[Noise]) -> Noise:
    """Only the connected term's noise adds. The statistic gives the other terms' for the whole."""
    whole = replace(pieces[0], connected_error=shares.error_of_covariance([each.connected_error for each in pieces]))
    if whole.directions is None:
        return whole
    return replace(
        whole,
        directions=np.hstack(
            [share[:, None] * each.directions for share, each in zip(shares.of_pieces, pieces, strict=True)]
        ),
        variances=block_diag(*(each.variances for each in pieces)),
    )


def _responses(shares: RowWeighting, pieces: Sequence[Responses]) -> Responses | None:
    if not pieces:
        return None
    return Responses(
        response=shares.mean([each.response for each in pieces]),
        response_error=shares.error_of_mean([each.response_error for each in pieces]),
        response_tidal=shares.mean([each.response_tidal for each in pieces]),
        response_tidal_error=shares.error_of_mean([each.response_tidal_error for each in pieces]),
    )
