"""Whether the fields of a box are of one simulation, and yet are not one and the same."""

import numpy as np

from pcov.binning import sum_in_bins
from pcov.errors import InputError
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Measurement

_SIGNIFICANT = 4.0  # sigma
_LEAST_OF_ITS_OWN = 1e-5  # of a field's power; the local power's single precision would show below this


def noise_level(field: Measurement) -> float:
    """The shot noise. Where that is not known, the power in the last bin bounds it."""
    return field.shot_noise or float(field.power[field.setup.rows.ell == 0][-1])


def require_one_simulation(box: JointMeasurement) -> None:
    where, names = f"{box.name}: " * bool(box.name), list(box.fields)
    power = box.order.as_matrix(sum_in_bins(box.shells.squares[0].T, box.hard).T)
    if len(names) == 1 or not (sizes := np.sqrt(np.einsum("bii->bi", power))).all():
        return
    own_share, combinations = np.linalg.eigh(power / sizes[:, None] / sizes[:, :, None])
    if own_share[worst := own_share[:, 0].argmin(), 0] < _LEAST_OF_ITS_OWN:
        alike = [name for name, part in zip(names, combinations[worst, :, 0], strict=True) if abs(part) > 0.01]
        how = "are one field given twice" if len(alike) == 2 else "hold one field that is a sum of the others"
        raise InputError(
            f"{where}{' and '.join(alike)} {how}, to a part in {1 / _LEAST_OF_ITS_OWN:,.0f} of their power. Their "
            "covariance would have no inverse: leave one out, or give each its own selection"
        )
    for first, second in (pair for pair in box.pairs if pair[0] != pair[1]):
        found, expected, error = _soft_correlation(box.fields[first], box.fields[second])
        if abs(found) < min(expected / 2, expected - _SIGNIFICANT * error):
            raise InputError(
                f"{where}{first} and {second} are not of one simulation: their soft modes are correlated by "
                f"{found:.2f} +- {error:.2f}, where their noise leaves about {expected:.2f}. Check how the boxes are "
                "paired, and that both have the same origin and order of axes"
            )


def _soft_correlation(*fields: Measurement) -> tuple[float, float, float]:
    """As found; as it would be for tracers of one field; and its error if they are not."""
    one, other = (field.modes.delta for field in fields)
    powers = np.array([field.setup.volume * np.mean(np.abs(field.modes.delta) ** 2) for field in fields])
    # A field whose soft power is all noise can come out this far above it by chance.
    clustered = 1 - np.array([noise_level(field) for field in fields]) / powers * (1 + 2 / len(one) ** 0.5)
    found = np.vdot(one, other).real / (np.linalg.norm(one) * np.linalg.norm(other))
    return float(found), float(np.sqrt(clustered.clip(0).prod())), (2 * len(one)) ** -0.5
