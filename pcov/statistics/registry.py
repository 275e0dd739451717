"""Which statistic serves some measurements, and which one made a result."""

from collections.abc import Mapping, Sequence
from typing import Any

from pcov.core.statistic import Statistic
from pcov.core.terms import Terms
from pcov.errors import SettingsError
from pcov.statistics.angular.statistic import AngularSpectra
from pcov.statistics.bispectrum.statistic import BoxBispectrum
from pcov.statistics.blocks.from_boxes import BoxBlocks, FieldsBlocks, FieldsCorrelation
from pcov.statistics.blocks.from_surveys import SamplesBlocks, SamplesCorrelation, SamplesPower, SurveyBlocks
from pcov.statistics.box_power.fields.statistic import FieldsPower
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.correlation.statistic import BoxCorrelation, SurveyCorrelation
from pcov.statistics.survey_power.statistic import SurveyPower

_BUILT_IN = (
    BoxPower(),
    FieldsPower(),
    SurveyPower(),
    BoxCorrelation(),
    SurveyCorrelation(),
    BoxBispectrum(),
    AngularSpectra(),
)
_OF_BLOCKS = BoxBlocks(), FieldsBlocks(), FieldsCorrelation(), SurveyBlocks(), SamplesBlocks()
_OF_SAMPLES = SamplesPower(), SamplesCorrelation()
_STATISTICS: dict[str, Statistic] = {each.label: each for each in (*_BUILT_IN, *_OF_BLOCKS, *_OF_SAMPLES)}


class _Unregistered(Statistic):
    """Its stored results can still be opened, cut, exported and reported."""

    name = label = ""
    takes = object

    def terms(self, findings: Any) -> Sequence[Terms]:
        return ()


def register(statistic: Statistic) -> None:
    """Add a statistic of your own, which `covariance.statistic` can then name. See docs/architecture.md.

    Args:
        statistic: an instance of a subclass of `pcov.Statistic`.

    Example:
        >>> from pcov.statistics.box_power.statistic import BoxPower
        >>> class Again(BoxPower):
        ...     name = label = "power again"
        >>> pcov.register(Again())
    """
    if isinstance(statistic, type) or not all(hasattr(statistic, name) for name in ("name", "label", "takes", "terms")):
        raise SettingsError("a statistic needs `name`, `label`, `takes` and `terms`: give an instance of a Statistic")
    _STATISTICS[statistic.label] = statistic


def statistic_for(name: str, kind: type) -> Statistic:
    """`kind` is the class of the measurements."""
    suited = {each.name: each for each in _STATISTICS.values() if each.takes is kind}
    if AngularSpectra.name in suited and name in ("power", "correlation", "blocks"):
        return suited[AngularSpectra.name]  # which refuses any keys that implied those
    if name == AngularSpectra.name and name not in suited:
        raise SettingsError(
            "covariance.ell_edges, covariance.subtract_noise and angular spectra are for HEALPix maps, and these "
            "inputs are none: remove them, or set input.mask"
        )
    if name == BoxBispectrum.name and name not in suited:
        raise SettingsError(
            "the bispectrum is for periodic boxes of one field, and does not yet serve a survey, maps or several "
            "fields: remove it from covariance.statistic or covariance.blocks"
        )
    if name not in suited:
        raise SettingsError(f"covariance.statistic = {name!r} is not known for these inputs: use {', '.join(suited)}")
    return suited[name]


def registered() -> Mapping[str, Statistic]:
    """By their labels."""
    return _STATISTICS


def labelled(label: str) -> Statistic:
    return _STATISTICS.get(label) or _Unregistered()
