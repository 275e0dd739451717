"""The keys of [fit]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pcov.errors import SettingsError

FEWEST_BOXES_FOR_LIKELIHOOD = 10
MEASURE_AGAIN = "measure them again with `pcov measure --upgrade` (in Python, pcov.measure)"


@dataclass(frozen=True)
class FitOptions:
    """The keys of [fit], as the user gave them."""

    method: Literal["likelihood", "regression"] | None = None
    q_max: float | None = None
    seed: int = 0
    disconnected: Literal["optimal", "realization-independent", "data-only"] | None = None
    # The paper's variants of its fit:
    likelihood: Literal["t", "gaussian"] = "t"
    soft_power: bool = True
    q_covariance: Literal["block", "full"] = "block"
    legs: Literal[1, 2] | None = None
    shrink: bool = True  # the one-leg regression's T₀

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise SettingsError("seed must be 0 or more")

    @property
    def varies_the_likelihood(self) -> bool:
        return (self.likelihood, self.soft_power, self.q_covariance) != ("t", True, "block")

    @property
    def chosen_method(self) -> str:
        """The regression, which is the less noisy, unless the likelihood or one of its variants is asked for."""
        return self.method or ("likelihood" if self.varies_the_likelihood else "regression")

    def check_variants(self, method: str, boxes: int, soft_bins: int) -> None:
        if method != "likelihood" and self.varies_the_likelihood:
            raise SettingsError(
                "fit.likelihood, fit.soft_power and fit.q_covariance vary the likelihood, but this is a regression: "
                f'remove them, or use method = "likelihood" with {FEWEST_BOXES_FOR_LIKELIHOOD} boxes or more'
            )
        entries = (3 + self.soft_power) * soft_bins
        if self.q_covariance == "full" and boxes < 2 * entries:
            raise SettingsError(
                f'too few boxes for fit.q_covariance = "full": its {entries} entries need at least {2 * entries}, not '
                f"{boxes}. Add boxes, or remove that key"
            )

    def legs_for(self, two_leg_only: Sequence[str]) -> int:
        """`two_leg_only` names the boxes that hold the paper's estimator alone."""
        needs_fiducial = self.disconnected not in (None, "data-only")
        if self.legs == 1 and needs_fiducial:
            raise SettingsError(
                f'fit.disconnected = "{self.disconnected}" is a variant of the paper\'s estimator: remove it, or set '
                "fit.legs = 2"
            )
        if self.legs == 1 and two_leg_only:
            raise SettingsError(
                f"fit.legs = 1, but {len(two_leg_only)} boxes, such as {two_leg_only[0]}, hold only the two-leg "
                f"estimator: {MEASURE_AGAIN}, or remove that key"
            )
        return self.legs or (2 if needs_fiducial or two_leg_only else 1)

    def refuse_the_papers(self) -> None:
        """For a catalogue, or in redshift space."""
        if self.method == "likelihood":
            raise SettingsError(
                "the likelihood takes the soft modes to be those of the linear matter field, so it is for matter in "
                'real space. Tracers and redshift space add bias, noise and tides: set fit.method = "regression"'
            )
        if self.legs == 2 or self.disconnected not in (None, "data-only"):
            raise SettingsError(
                "the paper's two-leg estimator is for matter in real space, as it would leak the monopole into the "
                "quadrupole: remove fit.legs and fit.disconnected"
            )

    def method_for(self, boxes: int) -> str:
        if self.method == "likelihood" and boxes < FEWEST_BOXES_FOR_LIKELIHOOD:
            raise SettingsError(
                f"too few boxes for the likelihood: it estimates a covariance from them and needs at least "
                f'{FEWEST_BOXES_FOR_LIKELIHOOD}, not {boxes}. Add boxes, or set fit.method = "regression"'
            )
        return self.chosen_method if boxes >= FEWEST_BOXES_FOR_LIKELIHOOD else "regression"
