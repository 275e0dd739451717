"""A check's verdict: when a comparison fails, and how large an error it may hide when it does not."""

from dataclasses import dataclass, replace
from typing import Any

from pcov.core.fitting.jackknife import SIGNIFICANT
from pcov.core.rows import Span

BIAS_THAT_MATTERS = 0.1  # of a variance or a response; with thousands of boxes a smaller one is significant too


@dataclass(frozen=True)
class Diagnostic:
    name: str
    passed: bool
    verdict: str
    conclusive: bool = True  # False if it passed for lack of the power to fail
    about: tuple[Span, ...] = ()  # if it is about only some rows, where those lie. It goes when they are cut

    @classmethod
    def cannot_tell(cls, name: str, found: str, missed: str) -> "Diagnostic":
        return cls(name, True, f"{found}: cannot tell, as {missed} would pass too.", conclusive=False)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Diagnostic":
        return replace(cls(**stored), about=tuple(Span(*each) for each in stored.get("about", ())))


@dataclass(frozen=True)
class Comparison:
    difference: float  # of what was found from what was expected
    error: float
    slack: float = 0.0  # what the expectation itself may be off by

    @property
    def tolerance(self) -> float:
        return SIGNIFICANT * self.error + self.slack

    @property
    def fails(self) -> bool:
        return not abs(self.difference) <= self.tolerance

    @property
    def bound(self) -> float:
        """The largest true difference that could have given this result."""
        return abs(self.difference) + self.tolerance


def agreement(name: str, found: str, bound: float, mistake: float, what: str = "an error") -> Diagnostic:
    """The verdict on a comparison that did not fail. They agree only if the `mistake` that it is for is ruled out."""
    if bound < mistake:
        return Diagnostic(name, True, f"{found}: they agree, to within {bound:.0%}.")
    return Diagnostic.cannot_tell(name, found, f"{what} of {f'{bound:.0%}' if bound < 1 else '100% or more'}")


def small_difference(name: str, found: str, bound: float) -> Diagnostic:
    """The verdict on a difference that is beyond chance, but too small to be a failure."""
    return Diagnostic(name, True, f"{found}: that is more than chance gives, but the difference is under {bound:.0%}.")
