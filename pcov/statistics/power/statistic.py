"""What the statistics of the power spectrum share: from boxes of one field, from several fields, and from surveys."""

from collections.abc import Sequence
from typing import Any, Protocol

from pcov.config.fit_keys import FEWEST_BOXES_FOR_LIKELIHOOD, FitOptions
from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Drawing, Labels, Statistic
from pcov.core.terms import Terms
from pcov.statistics.power.showing.describing import description
from pcov.statistics.power.stored import DETAILS


class Inference(Protocol):
    """All that one of them finds in its measurements, in the rows of the result."""

    def terms(self) -> Sequence[Terms]: ...

    def finished(self, covariance: Covariance) -> Covariance: ...


class PowerStatistic(Statistic):
    name = "power"
    details = DETAILS

    def terms(self, findings: Inference) -> Sequence[Terms]:
        return findings.terms()

    def finished(self, covariance: Covariance, findings: Inference) -> Covariance:
        return findings.finished(covariance)

    def in_effect(self, settings: dict[str, Any], covariance: Covariance) -> dict[str, Any]:
        c, keys = covariance, settings["covariance"]
        options = FitOptions(**settings["fit"])
        can_sample = options.method or len(c.boxes) >= FEWEST_BOXES_FOR_LIKELIHOOD
        is_local = c.setup.tracers or keys.get("randoms")
        return {
            "fit.method": options.chosen_method if can_sample else "regression",
            # Unless it was set, the measurements chose it.
            "fit.legs": options.legs or (1 if c.settings["fit"].get("legs") else c.legs),
            "covariance.volume": keys.get("volume") or c.setup.volume,
            "covariance.mean_density": keys.get("mean_density") or ("local" if is_local else "global"),
            "covariance.mixing": keys.get("mixing") is not False or not c.window_variance,
        }

    def describe(self, covariance: Covariance) -> Description:
        return description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        c, setup = covariance, covariance.setup
        tracer = "catalogue" if setup.tracers else "matter"
        columns = {"response": c.response, "reliable": c.reliable}
        if not setup.is_plain_matter:  # whose readers may count on seven columns
            columns |= {"ell": c.ell, "response_tidal": c.response_tidal}
        arrays = {"shot_noise": c.subtracted_shot_noise} if c.normalisation else {}
        if c.normalisation and c.shot_noise is not None and not c.caps:
            arrays["box_shot_noise"] = c.shot_noise
        return Labels(
            tracer,
            f"{tracer}_density_pk" + "_multipole" * bool(setup.line_of_sight),  # SACC has no type for a 3D spectrum
            columns,
            states_conventions=not setup.is_plain_matter or c.window is not None,
            arrays=arrays,
            tags={} if setup.redshift is None else {"z": setup.redshift},
            names_its_tracers=bool(c.fields),
        )

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing]:
        from pcov.statistics.power.showing.figures import OF_FIELDS, OF_ONE_FIELD

        if covariance is None:
            return OF_ONE_FIELD + OF_FIELDS
        return OF_FIELDS if covariance.fields else OF_ONE_FIELD
