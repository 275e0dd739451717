"""Whether some boxes come from one simulation, as several draws of galaxies do.

Independent boxes have uniform phases, whatever their spectrum. Against that, each box in turn is given a chance of
following one of the boxes before it. The product of those likelihood ratios has a mean of 1 for any number of
independent boxes, so it passes a limit with a probability under 1 over that limit.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy import special

from pcov.core.covariance import Diagnostic
from pcov.sources.box.common_setup import label
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.fitting.flow import clearest_soft_modes

ODDS_TO_WARN = 1e8
_COUPLINGS = (0.3, 1.0, 3.0)  # κ of the phase differences, for correlations of about 0.15, 0.5 and 0.85
_LARGEST_LOG = 80.0  # a lower ratio is on the safe side, and this one fits single precision
_PAIRS_AT_A_TIME = 1 << 18


def shared_phases(boxes: Sequence[Measurement], remedies: Remedies) -> list[Diagnostic]:
    if len(boxes) < 2:
        return []
    modes = clearest_soft_modes(boxes)
    reordered = _with_axes_reordered(np.exp(1j * np.angle(modes)), boxes[0].setup.bins.soft_vectors)
    ratios, likeness, partner = _against_earlier(modes, reordered)
    if _log_odds(ratios) < np.log(ODDS_TO_WARN):
        return []
    closest = int(likeness.argmax())
    verdict = (
        f"Some boxes seem to come from one simulation: their long modes share phases far beyond chance, most of all in "
        f"{label(boxes[closest], closest)} and {label(boxes[partner[closest]], partner[closest])}. Several draws of "
        "tracers, or views along several axes, count as one box, so the result is less precise than its errors say, "
        f"and other checks may fail for that reason alone. {remedies.keep_one_of_each}"
    )
    return [Diagnostic("shared phases", False, verdict)]


def _with_axes_reordered(modes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """[order, box, soft vector], for the six orders of x, y and z. The first is the boxes' own."""
    place = {tuple(vector): index for index, vector in enumerate(np.vstack([vectors, -vectors]).tolist())}
    both_signs = np.hstack([modes, modes.conj()]).astype(np.complex64)
    orders = (vectors[:, order].tolist() for order in permutations(range(3)))
    return np.stack([both_signs.take([place[tuple(vector)] for vector in order], axis=1) for order in orders])


def _against_earlier(modes: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean likelihood ratio of each box's phases, as [coupling, order, box]; its best likeness; and to which box.

    A phase difference has the density exp(±κ a cos Δφ)/I₀(κ a), for the earlier mode's amplitude a. The sign is for
    paired runs.
    """
    count, sizes = len(modes), np.sqrt(np.mean(np.abs(modes) ** 2, axis=1, keepdims=True))
    modes = modes / np.maximum(sizes, np.finfo(float).tiny)
    strengths = np.multiply.outer(_COUPLINGS, np.abs(modes))
    log_norms = (np.log(special.i0e(strengths)) + strengths).sum(axis=-1).astype(np.float32)
    earlier, phases = np.ascontiguousarray(modes, np.complex64).view(np.float32), phases.view(np.float32)
    ratios, likeness, partner = np.ones((len(_COUPLINGS), len(phases), count)), np.zeros(count), np.zeros(count, int)
    step = max(_PAIRS_AT_A_TIME // count, 1)
    for start in range(1, count, step):
        later = np.arange(start, min(start + step, count))
        is_earlier = np.arange(later[-1]) < later[:, None]
        overlap = np.abs(phases[:, later] @ earlier[: later[-1]].T) * is_earlier
        likeness[later], partner[later] = overlap.max(axis=(0, 2)), overlap.max(axis=0).argmax(axis=1)
        for ratio, coupling, log_norm in zip(ratios, _COUPLINGS, log_norms[:, : later[-1]], strict=True):
            each = (
                np.exp(np.clip(sign * coupling * overlap - log_norm, -_LARGEST_LOG, _LARGEST_LOG)) for sign in (1, -1)
            )
            ratio[:, later] = np.sum(sum(each) * is_earlier, axis=-1, dtype=float) / (2 * later)
    return ratios, likeness, partner


def _log_odds(ratios: np.ndarray) -> float:
    """The mean over the couplings, over boxes as they are or reordered, and over a few, some or most being draws."""
    ratios = np.concatenate([ratios[:, 0], ratios.mean(axis=1)])
    chances = np.geomspace(1 / ratios.shape[-1], 0.9, 4)[:, None, None]
    logs = np.log(1 - chances + chances * ratios).sum(axis=-1)
    return float(special.logsumexp(logs) - np.log(logs.size))
