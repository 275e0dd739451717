"""A pickle names the module of each of its classes. This serves those of earlier releases, which have since moved.

`import pcov` installs it, so nothing slow is imported until a pickle asks.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "pcov.covariance.from_surveys.cap": "pcov.statistics.power.cap",
    "pcov.covariance.noise": "pcov.core.noise",
    "pcov.covariance.observed": "pcov.statistics.power.observed",
    "pcov.covariance.result": "pcov.store.migrations.pickled",
    "pcov.inference.fit": "pcov.statistics.power.fit",
    "pcov.inputs.box": "pcov.sources.box.reading.box",
    "pcov.spectra.measurement": "pcov.sources.box.measurement",
    "pcov.spectra.several_fields.joint_measurement": "pcov.sources.box.joint_measurement",
    "pcov.spectra.several_fields.joint_shells": "pcov.sources.box.joint_shells",
    "pcov.survey.normalisation": "pcov.window.normalisation",
    "pcov.survey.observing.survey_measurement": "pcov.store.migrations.pickled",
    "pcov.survey.own_galaxies": "pcov.window.weighted_points",
    "pcov.survey.randoms": "pcov.store.migrations.pickled",
    "pcov.survey.window": "pcov.window.window",
}


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """It is asked only for modules that do not exist."""
        is_package = any(old.startswith(f"{name}.") for old in _MOVED)
        return ModuleSpec(name, self, is_package=is_package) if is_package or name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _MOVED:
            today = vars(import_module(_MOVED[module.__name__]))
            vars(module).update({name: each for name, each in today.items() if isinstance(each, type)})


def serve_old_pickles() -> None:
    sys.meta_path.append(_OldModules())
