"""What a result says of its randoms' redshifts."""

from collections import Counter
from collections.abc import Sequence

from pcov.core.diagnostic import Diagnostic
from pcov.window.window import Window

_NAME = "shuffled redshifts"
_SHOWN = {
    "own": "The randoms' redshifts are drawn from the galaxies' own",
    "other": "The randoms' redshifts are not drawn from these galaxies'",
    "repeated": "The randoms' redshifts repeat, but only galaxies that are not reconstructed can show whose they are",
    "smooth": "The randoms' redshifts do not repeat, so they are not drawn from the galaxies'",
}


def shuffling(windows: Sequence[Window], section: str) -> list[Diagnostic]:
    """For one cap's surveys, or the one window that boxes are given. `section` is where their keys are."""
    known = [each.evidence for each in windows if each.evidence and each.evidence.redshifts]
    if not known:
        return []
    shown, _ = Counter(str(each.redshifts) for each in known).most_common(1)[0]
    is_shuffled = windows[0].shuffled
    key = f"{section}.shuffled (in Python, that of the Randoms)"
    done = f"the radial integral constraint is {'included' if is_shuffled else 'left out'}"

    own = sum(each.redshifts == "own" for each in known)
    if 0 < own < len(known):
        verdict = (
            f"{_SHOWN['own']} in only {own} of the {len(known)} surveys, and {done} for all. Give each survey randoms "
            "that are made in the same way, or leave the odd ones out."
        )
        return [Diagnostic(_NAME, False, verdict)]
    if all(each.said_shuffled is None for each in known):
        if shown != "repeated":
            return [Diagnostic(_NAME, True, f"{_SHOWN[shown]}, and {done}.")]
        verdict = (
            f"{_SHOWN[shown]}, so {done}. Set {key} to true if they are the survey's own, as for BOSS's and DESI's "
            "data, and otherwise to false."
        )
        return [Diagnostic(_NAME, False, verdict)]

    said = f"shuffled = {str(is_shuffled).lower()}"
    if shown == "repeated" or (shown == "own") == is_shuffled:
        return [Diagnostic(_NAME, True, f"With {said}, {done}. The files do not contradict that.")]
    verdict = f"{_SHOWN[shown]}, but {done}, since {said}. Remove {key}, unless these randoms only stand in for others."
    return [Diagnostic(_NAME, False, verdict)]
