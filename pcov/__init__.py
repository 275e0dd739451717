"""The covariance of matter and galaxy power spectra from a few simulated boxes (arXiv:2604.18581)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcov.store.migrations.pickles import serve_old_pickles
from pcov.version import __version__ as __version__

serve_old_pickles()

# Names load on first use: the command line must set thread counts before numpy is imported.
_HOMES = {
    "Catalogue": "pcov.api.catalogues",
    "Covariance": "pcov.core.covariance",
    "Field": "pcov.sources.box.reading.box",
    "JointMeasurement": "pcov.sources.box.joint_measurement",
    "Mesh": "pcov.api.several",
    "Points": "pcov.api.catalogues",
    "MapsMeasurement": "pcov.sources.maps.measurement",
    "SkyMap": "pcov.api.maps",
    "measure_maps": "pcov.api.maps",
    "read_map": "pcov.api.maps",
    "Measurement": "pcov.sources.box.measurement",
    "PcovError": "pcov.errors",
    "PcovWarning": "pcov.errors",
    "Randoms": "pcov.window.randoms",
    "SamplesMeasurement": "pcov.sources.survey.samples.measurement",
    "Statistic": "pcov.core.statistic",
    "SurveyMeasurement": "pcov.sources.survey.measurement",
    "bispectrum": "pcov.api.triangles",
    "compare": "pcov.api.comparisons",
    "estimate": "pcov.api.estimation",
    "linear_power": "pcov.api.estimation",
    "load": "pcov.api.storing",
    "load_measurement": "pcov.api.storing",
    "measure": "pcov.api.fields",
    "measure_catalogue": "pcov.api.catalogues",
    "measure_fields": "pcov.api.several",
    "measure_samples": "pcov.api.own_surveys",
    "measure_survey": "pcov.api.own_surveys",
    "read_catalogue": "pcov.api.catalogues",
    "read_field": "pcov.api.fields",
    "figures": "pcov.api.storing",
    "gaussian_covariance": "pcov.api.paper",
    "sample_covariance": "pcov.api.paper",
    "separate_universe_response": "pcov.api.paper",
    "trispectrum": "pcov.api.paper",
    "trispectrum_at_zero": "pcov.api.paper",
    "Sample": "pcov.api.survey_samples",
    "read_survey": "pcov.api.survey_samples",
    "save": "pcov.api.storing",
    "export": "pcov.api.storing",
    "register": "pcov.statistics.registry",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from pcov.api.catalogues import Catalogue as Catalogue
    from pcov.api.catalogues import Points as Points
    from pcov.api.catalogues import measure_catalogue as measure_catalogue
    from pcov.api.catalogues import read_catalogue as read_catalogue
    from pcov.api.comparisons import compare as compare
    from pcov.api.estimation import estimate as estimate
    from pcov.api.estimation import linear_power as linear_power
    from pcov.api.fields import measure as measure
    from pcov.api.fields import read_field as read_field
    from pcov.api.maps import SkyMap as SkyMap
    from pcov.api.maps import measure_maps as measure_maps
    from pcov.api.maps import read_map as read_map
    from pcov.api.own_surveys import measure_samples as measure_samples
    from pcov.api.own_surveys import measure_survey as measure_survey
    from pcov.api.paper import gaussian_covariance as gaussian_covariance
    from pcov.api.paper import sample_covariance as sample_covariance
    from pcov.api.paper import separate_universe_response as separate_universe_response
    from pcov.api.paper import trispectrum as trispectrum
    from pcov.api.paper import trispectrum_at_zero as trispectrum_at_zero
    from pcov.api.several import Mesh as Mesh
    from pcov.api.several import measure_fields as measure_fields
    from pcov.api.storing import export as export
    from pcov.api.storing import figures as figures
    from pcov.api.storing import load as load
    from pcov.api.storing import load_measurement as load_measurement
    from pcov.api.storing import save as save
    from pcov.api.survey_samples import Sample as Sample
    from pcov.api.survey_samples import read_survey as read_survey
    from pcov.api.triangles import bispectrum as bispectrum
    from pcov.core.covariance import Covariance as Covariance
    from pcov.core.statistic import Statistic as Statistic
    from pcov.errors import PcovError as PcovError
    from pcov.errors import PcovWarning as PcovWarning
    from pcov.sources.box.joint_measurement import JointMeasurement as JointMeasurement
    from pcov.sources.box.measurement import Measurement as Measurement
    from pcov.sources.box.reading.box import Field as Field
    from pcov.sources.maps.measurement import MapsMeasurement as MapsMeasurement
    from pcov.sources.survey.measurement import SurveyMeasurement as SurveyMeasurement
    from pcov.sources.survey.samples.measurement import SamplesMeasurement as SamplesMeasurement
    from pcov.statistics.registry import register as register
    from pcov.window.randoms import Randoms as Randoms


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pcov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
