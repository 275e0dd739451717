"""What a statistic adds to a measurement, beside the power and the local power that every source measures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pcov.errors import SettingsError
from pcov.layout import Layout, Several
from pcov.parallel.group import Group
from pcov.spectra.band import Band


class Part(NamedTuple):
    name: str
    values: np.ndarray
    unit: str


class Transformed(Protocol):
    """A job in Fourier space, while it is being measured. Each rank of the group holds some planes of each band."""

    @property
    def bands(self) -> Sequence[Band]:
        """For a box, δ̃ of each field. For a survey, F_ℓ of each multipole."""

    @property
    def group(self) -> Group: ...


PartMaker = Callable[[Transformed], Sequence[Part]]
PARTS = Several(Layout(Part, {"values": "{unit}"}, json=("name", "unit"), units=lambda part: {"unit": part.unit}))


def no_parts(transformed: Transformed) -> Sequence[Part]:
    return ()


def parts_of_all(makers: Sequence[PartMaker], transformed: Transformed) -> Sequence[Part]:
    return [part for make in makers for part in make(transformed)]


def part_of(measurement: Any, name: str) -> np.ndarray:
    for part in measurement.parts:
        if part.name == name:
            return part.values
    raise SettingsError(f"a measurement lacks the part {name!r}: measure it again, with covariance.statistic set")
