"""The shot noise that a cross spectrum keeps, where its catalogues share objects.

It falls as their count rises. The regression takes that out with the reference field, whose own noise has no place
among the long modes, so it is put back here.
"""

import numpy as np

from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.rows import JointRows


def of_shared_noise(findings: JointFindings, rows: JointRows) -> np.ndarray:
    """Equation (M15), as [row, row'], times the volume."""
    by_box = np.array([[field.subtracted_noise for field in box.fields.values()] for box in findings.boxes])
    own = by_box.mean(axis=0)  # [field]: S, or 0 for one that is no catalogue

    power = rows.spectra.monopoles[-1]  # [field, field], with the noise
    clustering = (np.diag(power) - own).clip(0)
    shared = np.clip(power - np.sqrt(np.outer(clustering, clustering)), 0, np.minimum.outer(own, own))
    np.fill_diagonal(shared, 0)

    # Objects that come in groups make a count vary by more than Poisson's law says.
    weights = findings.reference.weights
    of_poisson = weights @ (shared + np.diag(own)) @ weights
    contrasts = np.divide(by_box - own, own, out=np.zeros(by_box.shape), where=own > 0) @ weights
    between_boxes = findings.plan.setup.volume * contrasts @ contrasts / max(len(contrasts) - 1, 1)

    in_rows = findings.pairs.symmetric_part(shared)[rows.pair] * rows.for_each_pair(rows.one.order.ell == 0)
    return np.outer(in_rows, in_rows) * max(of_poisson, between_boxes)
