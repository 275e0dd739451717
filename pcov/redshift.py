"""Comparing redshifts, and reading one from a file's name."""

import math
import re

# A run's last step may overshoot the present, as Bolshoi-Planck's does, to a = 1.00231.
OVERSHOOT = 0.005


def not_past_today(redshift: float) -> float:
    return 0.0 if -OVERSHOOT <= redshift < 0 else redshift


def same_redshift(first: float | None, second: float | None) -> bool:
    """Outputs of one epoch differ a little from run to run; a missing redshift contradicts nothing."""
    if first is None or second is None:
        return True
    return math.isclose(1 + not_past_today(first), 1 + not_past_today(second), rel_tol=1e-3)


def redshift_in(text: str) -> float | None:
    """From `z=0.5`, as Quijote's names and CLASS's headers spell it."""
    match = re.search(r"(?<![A-Za-z])z=([0-9]+(?:\.[0-9]+)?(?:e-[0-9]+)?)", text)
    return float(match[1]) if match else None
