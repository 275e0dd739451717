"""The joint covariance of the power spectrum and the bispectrum, from boxes of one field."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcov.config import Analysis
from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.parts import PartMaker
from pcov.core.statistic import Description, Drawing, Labels, Statistic, covariance_of
from pcov.core.terms import Terms
from pcov.errors import SettingsError
from pcov.progress import log
from pcov.sources.box.common_setup import common_setup, label
from pcov.sources.box.measurement import Measurement, Setup
from pcov.spectra.triangles import KEY, Triangles
from pcov.statistics.bispectrum.cells import ModeCells
from pcov.statistics.bispectrum.checks import diagnose
from pcov.statistics.bispectrum.details import DETAILS, BispectrumDetails
from pcov.statistics.bispectrum.lattice import counts_of
from pcov.statistics.bispectrum.measuring.estimator import cells_of, measure_triangles, require_memory
from pcov.statistics.bispectrum.plan import BispectrumPlan, require_memory_for
from pcov.statistics.bispectrum.showing.describing import description, labels
from pcov.statistics.bispectrum.sums import TriangleSums
from pcov.statistics.bispectrum.terms import BispectrumInference
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.power.errors import of_super_sample
from pcov.window.window import POWER

_THIN = 2.0  # k_f. Wider bins always hold a triangle, if their centres close


def require_measurable(triangles: Triangles, setup: Setup) -> None:
    require_memory_for(triangles)
    require_memory(triangles, setup)
    if np.diff(triangles.edges).min() < _THIN:
        counts_of(cells_of(triangles, setup))


class BoxBispectrum(Statistic):
    name = "bispectrum"
    label = "bispectrum of boxes"
    takes = Measurement
    details = DETAILS
    of_power = BoxPower()

    def measuring_settings(self, settings: Analysis) -> dict[str, Any] | None:
        bins: Any = getattr(settings, "bins", None)
        return {"triangles": bins.triangles, "soft": bins.soft} if bins.triangles else None

    def part_maker(self, settings: Analysis) -> PartMaker:
        return partial(measure_triangles, self._asked_for(settings))

    def _asked_for(self, settings: Analysis) -> Triangles:
        if (keys := self.measuring_settings(settings)) is None:
            raise SettingsError(f"the bispectrum needs its triangles: set {KEY} to the edges of their legs, in k_f")
        return Triangles.of(keys["triangles"])

    def check_ahead(self, setup: Setup, count: int | None, request: Request) -> Sequence[str]:
        triangles = self._asked_for(request.settings)
        log.info("%s: %s triangles, from %d bins", KEY, f"{len(triangles):,}", triangles.leg_bins)
        require_measurable(triangles, setup)
        if count is None:
            return self.of_power.check_ahead(setup, None, request)
        return self.of_power.check_ahead(
            setup, count, BispectrumPlan.checked(triangles, setup, count, request).of_power
        )

    def infer(self, measurements: Sequence[Measurement], request: Request) -> BispectrumInference:
        setup = common_setup(measurements)
        cells = _common_cells(measurements, setup)
        plan = BispectrumPlan.checked(cells.triangles, setup, len(measurements), request)
        return BispectrumInference(plan, self.of_power.infer(measurements, plan.of_power), cells)

    def terms(self, findings: BispectrumInference) -> Sequence[Terms]:
        return findings.terms()

    def finished(self, covariance: Covariance, findings: BispectrumInference) -> Covariance:
        plan, cells = findings.plan, findings.cells
        spectrum = covariance_of(self.of_power, findings.boxes, findings.power)
        spectrum = replace(spectrum, settings=plan.of_power.settings.recorded())
        window_variance = float(plan.target.long_modes[POWER, POWER])
        details = BispectrumDetails(
            spectrum, np.array(cells.edges), cells.soft[-1], window_variance, plan.target.local_mean
        )
        c = replace(covariance, details=details, conventions=details.conventions)
        volumes = len(c.boxes) / plan.boxes_in_volume
        c = replace(c, noise=replace(c.noise, of_super_sample=of_super_sample(c), volumes=volumes))
        return c.with_checks(*diagnose(c, findings))

    def in_effect(self, settings: dict[str, Any], covariance: Covariance) -> dict[str, Any]:
        of_power = self.of_power.in_effect(settings, replace(covariance.spectrum, settings=covariance.settings))
        return {key: of_power[key] for key in ("covariance.volume", "covariance.mean_density")}

    def describe(self, covariance: Covariance) -> Description:
        return description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        return labels(covariance, self.of_power)

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing]:
        from pcov.statistics.bispectrum.showing.figures import DRAWINGS

        return DRAWINGS


def _common_cells(boxes: Sequence[Measurement], setup: Setup) -> ModeCells:
    names = [label(box, index) for index, box in enumerate(boxes)]
    first, *others = (
        TriangleSums.kept_in(box, name).cells(setup.line_of_sight is not None)
        for box, name in zip(boxes, names, strict=True)
    )
    for name, cells in zip(names[1:], others, strict=True):
        if cells != first:
            raise SettingsError(
                f"the boxes differ in their triangles: {name} has the edges {cells.edges}, but {names[0]} has "
                f"{first.edges}. Measure all with the same {KEY} and bins.soft"
            )
    return first
