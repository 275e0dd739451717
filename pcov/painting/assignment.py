"""Mass-assignment schemes: their names, and how far their deconvolved modes can be trusted."""

from pcov.errors import SettingsError

# The power of sinc in each scheme's window, which is also the number of cells it spans.
ORDER = {"none": 0, "NGP": 1, "CIC": 2, "TSC": 3, "PCS": 4}
_TOLERATED_ALIAS = 0.02


def canonical_assignment(name: str) -> str:
    for known in ORDER:
        if str(name).strip().lower() == known.lower():
            return known
    raise SettingsError(f"assignment {name!r} is not known: use one of {', '.join(ORDER)}")


def alias_free_fraction(assignment: str, interlaced: bool = False) -> float:
    """The fraction of Nyquist at which the nearest image of a flat spectrum adds 2% along an axis."""
    order = ORDER[assignment]
    if order == 0:
        return 1.0
    ratio = _TOLERATED_ALIAS ** (1 / (2 * order))
    image = 4 if interlaced else 2
    return min(1.0, image * ratio / (1 + ratio))
