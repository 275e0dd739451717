"""Which covariance is wanted. One statistic makes all the rows of a result, since their fits are not independent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from pcov.config import Analysis
from pcov.config.request import Request
from pcov.core.assemble import assemble
from pcov.core.covariance import Covariance
from pcov.core.parts import Part, PartMaker, Transformed
from pcov.core.terms import Terms
from pcov.layout import Layout

Drawing = Callable[[Covariance], Any]  # gives a matplotlib figure, or None. Its docstring is the caption


@dataclass(frozen=True)
class Description:
    """What only its statistic can say of a result, for the report and the terminal."""

    title: str
    lead: str
    runs: int  # how many realisations it is from
    sample: str = ""  # whose covariance it is
    caveat: str = ""  # on its precision
    conventions: dict[str, str] = field(default_factory=dict)
    setup: dict[str, str] = field(default_factory=dict)
    unused_keys: frozenset[str] = frozenset()
    captions: dict[str, str] = field(default_factory=dict)  # to add to those of the figures
    remarks: Sequence[str] = ()  # on figures that are lacking
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # to add to the terminal's table
    footnotes: Sequence[str] = ()


@dataclass(frozen=True)
class Labels:
    """What only its statistic can say of a result, for the exports."""

    tracer: str  # of rows whose field has no name
    data_type: str  # for SACC
    columns: dict[str, np.ndarray]  # of the text, after the bins and their modes
    states_conventions: bool = True  # in the text
    arrays: dict[str, Any] = field(default_factory=dict)  # that the .npz has beside the datasets, or in their place
    tags: dict[str, Any] = field(default_factory=dict)  # of each of SACC's points
    names_its_tracers: bool = False  # for lsstypes
    observables: tuple[str, str] | None = None  # for lsstypes: desilike's name for it and DESI's, if it is no spectrum
    conventions: dict[str, Any] = field(default_factory=dict)  # that only these rows have, beside the result's
    # For a statistic that SACC has types of its own for: what adds its tracers and its points, given their values.
    sacc: Callable[[Any, np.ndarray], None] | None = None
    sacc_doubts: Sequence[str] = ()


class Statistic(Protocol):
    """A subclass needs the first three names, and `terms`. All else has a default."""

    name: ClassVar[str]  # as covariance.statistic gives it
    label: ClassVar[str]  # that no other statistic has, for stored results
    takes: ClassVar[type]  # the class of its measurements
    revision: ClassVar[int] = 1  # raise it when stored results must be made again
    details: ClassVar[Layout | None] = None  # of `Covariance.details`

    def measuring_settings(self, settings: Analysis) -> dict[str, Any] | None:
        """What its parts depend on, or None if it adds none."""
        return None

    def measure(self, transformed: Transformed) -> Sequence[Part]:
        return ()

    def part_maker(self, settings: Analysis) -> PartMaker:
        """Where what it measures depends on the settings. It is sent to other processes."""
        return self.measure

    def check_ahead(self, setup: Any, count: int | None, request: Request) -> Sequence[str]:
        """Before anything is measured: raise what would stop a fit of `count` measurements, and return any warnings.

        If `count` is None, no fit follows.
        """
        return ()

    def infer(self, measurements: Sequence[Any], request: Request) -> Any:
        """All that the next two need."""
        return measurements

    def terms(self, findings: Any) -> Sequence[Terms]:
        """Of each independent piece."""

    def finished(self, covariance: Covariance, findings: Any) -> Covariance:
        """With its details, conventions and checks."""
        return covariance

    def in_effect(self, settings: dict[str, Any], covariance: Covariance) -> dict[str, Any]:
        """The keys whose defaults depend on the measurements, as they would act on those of this result."""
        return {}

    def describe(self, covariance: Covariance) -> Description:
        return plain_description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        return plain_labels(covariance)

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing] | None:
        """For this result, or for any. None stands for those that every table of rows has."""
        return None


def plain_description(covariance: Covariance) -> Description:
    title = f"Covariance of the {covariance.rows.observable.statistic}"
    conventions = {key: str(value) for key, value in covariance.conventions.items()}
    return Description(title, f"From {covariance.made_from}.", len(covariance.boxes), conventions=conventions)


def plain_labels(covariance: Covariance) -> Labels:
    rows = covariance.rows
    return Labels("field", f"field_density_{rows.observable.statistic}", {"reliable": rows.reliable, "ell": rows.ell})


def covariance_of(statistic: Statistic, measurements: Sequence[Any], findings: Any) -> Covariance:
    """From what the statistic has inferred from these measurements."""
    one, several = measurements[0].NOUNS
    covariance = replace(
        assemble(statistic.terms(findings)),
        made_by=statistic.label,
        boxes=tuple(each.name or f"{one} {index}" for index, each in enumerate(measurements)),
        made_from=f"{len(measurements)} {several if len(measurements) > 1 else one}",
    )
    return statistic.finished(covariance, findings)
