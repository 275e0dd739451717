"""Comparing redshifts, and reading one from a file's name."""

import math
import re


def same_redshift(first: float | None, second: float | None) -> bool:
    """Outputs of one epoch differ a little from run to run; a missing redshift contradicts nothing."""
    return first is None or second is None or math.isclose(1 + first, 1 + second, rel_tol=1e-3)


def redshift_in(text: str) -> float | None:
    """From `z=0.5`, as Quijote's names and CLASS's headers spell it."""
    match = re.search(r"(?<![A-Za-z])z=([0-9]+(?:\.[0-9]+)?(?:e-[0-9]+)?)", text)
    return float(match[1]) if match else None
