"""What an old pickle finds under the names of the classes that have changed, and of those that lay beside them.

Each of the first becomes today's record as pickle gives it its attributes.
"""

from typing import Any

from pcov.core.diagnostic import Diagnostic as Diagnostic
from pcov.sources.survey import measurement
from pcov.sources.survey.measurement import SoftFields as SoftFields
from pcov.sources.survey.measurement import SurveyBins as SurveyBins
from pcov.sources.survey.measurement import Whereabouts as Whereabouts
from pcov.store.migrations.measurements import with_its_doubt
from pcov.store.migrations.results import result_from
from pcov.window import randoms


class Covariance:
    def __setstate__(self, state: dict[str, Any]) -> None:
        _become(self, result_from(state))


class SurveyMeasurement:
    def __setstate__(self, state: dict[str, Any]) -> None:
        _become(self, with_its_doubt(measurement.SurveyMeasurement(**state)))


class Randoms:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Any window or sample that they hold is made again, as today's hold more."""
        today = object.__new__(randoms.Randoms)
        vars(today).update({name: value for name, value in state.items() if name not in ("window", "sample")})
        _become(self, today)


def _become(unpickled: Any, record: Any) -> None:
    vars(unpickled).update(vars(record))
    unpickled.__class__ = type(record)
