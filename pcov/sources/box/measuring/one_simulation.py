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
    power = box.order.as_matrix(sum_in_bins(box.shells.squares[0].T, box.hard).T)  # [hard bin, field, field]
    rms = np.sqrt(np.einsum("bii->bi", power))
    if len(box.fields) == 1 or not rms.all():
        return
    where = f"{box.name}: " if box.name else ""
    correlation = power / rms[:, None] / rms[:, :, None]
    _require_distinct(correlation, list(box.fields), where)
    _require_correlated(box, where)


def _require_distinct(correlation: np.ndarray, names: list[str], where: str) -> None:
    """The least eigenvalue of a bin's correlation matrix is the power of the combination that cancels best."""
    eigenvalues, combinations = np.linalg.eigh(correlation)
    worst_bin = eigenvalues[:, 0].argmin()
    if eigenvalues[worst_bin, 0] < _LEAST_OF_ITS_OWN:
        parts = combinations[worst_bin, :, 0]
        alike = [name for name, part in zip(names, parts, strict=True) if abs(part) > 0.01]
        how = "are one field given twice" if len(alike) == 2 else "hold one field that is a sum of the others"
        raise InputError(
            f"{where}{' and '.join(alike)} {how}, to a part in {1 / _LEAST_OF_ITS_OWN:,.0f} of their power. Their "
            "covariance would have no inverse: leave one out, or give each its own selection"
        )


def _require_correlated(box: JointMeasurement, where: str) -> None:
    """Two fields fail if their soft modes have under half of the expected correlation, and that is beyond chance."""
    for first, second in (pair for pair in box.pairs if pair[0] != pair[1]):
        found, expected, error = _soft_correlation(box.fields[first], box.fields[second])
        if abs(found) < min(expected / 2, expected - _SIGNIFICANT * error):
            raise InputError(
                f"{where}{first} and {second} are not of one simulation: their soft modes are correlated by "
                f"{found:.2f} +- {error:.2f}, where their noise leaves about {expected:.2f}. Check how the boxes are "
                "paired, and that both have the same origin and order of axes"
            )


def _soft_correlation(first: Measurement, second: Measurement) -> tuple[float, float, float]:
    """As found; as it would be for tracers of one field; and its error if they are not."""
    one, other = first.modes.delta, second.modes.delta
    found = np.vdot(one, other).real / (np.linalg.norm(one) * np.linalg.norm(other))
    expected = np.sqrt(_clustered_share(first) * _clustered_share(second))
    error = (2 * len(one)) ** -0.5
    return float(found), float(expected), error


def _clustered_share(field: Measurement) -> float:
    """1 − S/⟨|d|²⟩, at its least: a field whose soft power is all noise can come out two sigma above it by chance."""
    delta = field.modes.delta
    soft_power = field.setup.volume * np.mean(np.abs(delta) ** 2)
    most_noise = noise_level(field) / soft_power * (1 + 2 / len(delta) ** 0.5)
    return float(np.maximum(1 - most_noise, 0))
