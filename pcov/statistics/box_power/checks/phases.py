"""Whether some boxes come from one simulation, as several draws of galaxies do.

A box whose soft modes correlate with another's by over 0.9 is a copy, and is refused elsewhere. Draws of sparse tracers
correlate less, and get this warning. The test takes the momentum where it serves, and else the density.

Independent boxes have uniform phases, whatever their spectrum. If a box follows an earlier one, each difference Δφ of
their phases has the density

    exp(± coupling × amplitude × cos Δφ) / I₀(coupling × amplitude)

where the amplitude is the earlier mode's over their rms, and the sign is for paired runs. A box's *ratio* is that
likelihood over a uniform one, averaged over the earlier boxes and the sign. Given a chance that a box follows another,

    odds = Π_boxes (1 − chance + chance × ratio)

They are averaged over three couplings, four chances, and the axes as given or in any order. Their mean is 1 for any
number of independent boxes, so they pass a limit with a probability under 1 over that limit. One repeated simulation
among 25 can go unseen if the shot noise is over a third of the soft power and there are no velocities.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy import special

from pcov.core.diagnostic import Diagnostic
from pcov.sources.box.common_setup import label
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.fitting.flow import clearest_soft_modes

ODDS_TO_WARN = 1e8
_COUPLINGS = (0.3, 1.0, 3.0)  # for correlations of about 0.15, 0.5 and 0.85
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
    reordered = []
    for order in permutations(range(3)):
        places = [place[tuple(vector)] for vector in vectors[:, order].tolist()]
        reordered.append(both_signs.take(places, axis=1))
    return np.stack(reordered)


def _against_earlier(modes: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each box's ratio, as [coupling, order, box]; its best likeness to an earlier box; and which box that is.

    `modes` is [box, soft vector], and `phases` is exp(iφ), as [order, box, soft vector].
    """
    boxes = len(modes)
    rms = np.sqrt(np.mean(np.abs(modes) ** 2, axis=1, keepdims=True))
    modes = modes / np.maximum(rms, np.finfo(float).tiny)
    strengths = np.multiply.outer(_COUPLINGS, np.abs(modes))
    log_norms = (np.log(special.i0e(strengths)) + strengths).sum(axis=-1).astype(np.float32)  # [coupling, box]: Σ ln I₀
    # As pairs of real numbers, their scalar product is Σ amplitude × cos Δφ.
    earlier = np.ascontiguousarray(modes, np.complex64).view(np.float32)
    phases = phases.view(np.float32)

    ratios = np.ones((len(_COUPLINGS), len(phases), boxes))
    likeness = np.zeros(boxes)
    partner = np.zeros(boxes, int)
    step = max(_PAIRS_AT_A_TIME // boxes, 1)
    for start in range(1, boxes, step):
        later = np.arange(start, min(start + step, boxes))  # a box's index is also the number before it
        last = later[-1]
        is_earlier = np.arange(last) < later[:, None]
        overlap = np.abs(phases[:, later] @ earlier[:last].T) * is_earlier  # [order, later box, earlier box]
        likeness[later] = overlap.max(axis=(0, 2))
        partner[later] = overlap.max(axis=0).argmax(axis=1)
        for ratio, coupling, log_norm in zip(ratios, _COUPLINGS, log_norms[:, :last], strict=True):
            alike = _bounded_exp(coupling * overlap - log_norm)
            opposite = _bounded_exp(-coupling * overlap - log_norm)
            ratio[:, later] = np.sum((alike + opposite) * is_earlier, axis=-1, dtype=float) / (2 * later)
    return ratios, likeness, partner


def _bounded_exp(logarithm: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(logarithm, -_LARGEST_LOG, _LARGEST_LOG))


def _log_odds(ratios: np.ndarray) -> float:
    """The mean over the couplings, over boxes as they are or reordered, and over a few, some or most being draws."""
    as_given = ratios[:, 0]
    in_any_order = ratios.mean(axis=1)
    cases = np.concatenate([as_given, in_any_order])  # [case, box]
    chances = np.geomspace(1 / cases.shape[-1], 0.9, 4)[:, None, None]
    log_odds = np.log(1 - chances + chances * cases).sum(axis=-1)  # [chance, case]
    return float(special.logsumexp(log_odds) - np.log(log_odds.size))
