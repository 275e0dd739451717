"""The covariance of angular spectra, from the maps of one sky or several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Drawing, Labels, Statistic
from pcov.core.terms import Terms
from pcov.errors import SettingsError
from pcov.sources.maps.measurement import NONE, MapsMeasurement, SkySetup, local_pairs
from pcov.statistics.angular.checks import diagnose
from pcov.statistics.angular.details import DETAILS, AngularDetails
from pcov.statistics.angular.local import LocalScatter
from pcov.statistics.angular.plan import checked_bands
from pcov.statistics.angular.showing.describing import description, labels
from pcov.statistics.angular.spectra import SuiteSpectra, fluctuating_means
from pcov.statistics.angular.suite import common_setup, independence, require_distinct_maps
from pcov.statistics.angular.terms import AngularInference


class AngularSpectra(Statistic):
    name = "angular"
    label = "angular spectra"
    takes = MapsMeasurement
    details = DETAILS

    def check_ahead(self, setup: SkySetup, count: int | None, request: Request) -> Sequence[str]:
        if count is not None:
            checked_bands(request.settings, setup, None)
        return ()

    def infer(self, measurements: Sequence[MapsMeasurement], request: Request) -> AngularInference:
        setup, windows, keys = common_setup(measurements), measurements[0].windows, request.settings.covariance
        blocks = checked_bands(request.settings, setup, windows)
        require_distinct_maps(measurements)
        if keys.subtract_noise and (windows.of_noise == NONE).all():
            raise SettingsError("covariance.subtract_noise needs the noise: give a map its `noise`, or remove that key")
        keeps_mean = np.full(len(setup.names), keys.mean_density == "global")
        if keys.mean_density is None:
            keeps_mean = fluctuating_means(measurements)
        suite = SuiteSpectra(measurements, keeps_mean)
        return AngularInference(suite, blocks, request.settings.fit.shrink, bool(keys.subtract_noise))

    def terms(self, findings: AngularInference) -> Sequence[Terms]:
        return findings.terms()

    def finished(self, covariance: Covariance, findings: AngularInference) -> Covariance:
        beyond = np.diag(covariance.connected + covariance.super_sample)
        noise = findings.with_other_errors(covariance.noise, beyond, np.diag(covariance.gaussian))
        c = replace(covariance, noise=noise, details=_details(findings), conventions=_conventions(findings))
        return c.with_checks(*independence(findings.suite.skies), *diagnose(c, findings))

    def describe(self, covariance: Covariance) -> Description:
        return description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        return labels(covariance)

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing]:
        from pcov.statistics.angular.showing.figures import DRAWINGS

        return DRAWINGS


def _conventions(found: AngularInference) -> dict[str, Any]:
    setup, keeps = found.first.setup, found.suite.keeps_mean
    without = [
        name or "the map"
        for name, spin, kept in zip(setup.names, setup.spins, keeps, strict=True)
        if not (spin or kept)
    ]
    return {
        "bandpowers": "decoupled",
        "ell_max": setup.ell_max,
        "iterations": setup.iterations,
        "noise_bias": "subtracted" if found.subtracts_noise else "kept",
        "mean_subtracted": " and ".join(without) or "no",
    }


def _details(found: AngularInference) -> AngularDetails:
    sky, terms = found.first, found.non_gaussian
    setup, windows, fields = sky.setup, sky.windows, range(len(sky.setup.names))
    of_blocks = [each.windows for each in found.decouplings]
    most = max(each.shape[1] for each in of_blocks)

    firsts = [setup.of_field(field)[0] for field in fields]
    autos = [local_pairs(setup, windows).index((each, each)) for each in firsts]
    size = (windows.soft_ell + 1) ** 2
    residuals = LocalScatter.of([sky], windows.soft_ell).residuals.reshape(sky.local.shape)[autos]
    weights = np.diff(sky.hard**2) / np.sum(np.diff(sky.hard**2)) / sky.scales[autos]
    return AngularDetails(
        setup,
        sky.labels,
        component=found.table.ell,
        bandpower_windows=np.vstack([np.pad(each, [(0, 0), (0, most - each.shape[1]), (0, 0)]) for each in of_blocks]),
        decoupled_noise=found.noise,
        sky_bandpowers=found.of_each_sky,
        keeps_mean=found.suite.keeps_mean,
        sky_fraction=np.array([windows.sky_fraction(each, each) for each in fields]),
        soft_ell=windows.soft_ell,
        soft_modes=terms.soft_modes,
        long_ell=terms.long_ell,
        gaussian_level=terms.level.value,
        long_waves=sky.long_waves[firsts],
        local_power=np.sqrt(4 * np.pi * size) * np.einsum("fb,fbm->fm", weights, residuals),
        coverage=windows.soft[np.diag(windows.of_pair)],
    )
