"""How a suite is to be fitted, checked against its setup before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pcov.binning import FIVE_DIGITS, ONE_LEG_FROM
from pcov.config.fit_keys import FitOptions
from pcov.errors import SettingsError
from pcov.sources.box.measurement import Setup
from pcov.spectra.row_order import degenerate_bins
from pcov.statistics.box_power.fitting.soft_samples import Estimator
from pcov.statistics.power.rows import GIVE_THEORY
from pcov.theory.spectrum import Spectrum

COLLAPSED = 5  # k / q_max from which the trispectrum counts as collapsed, as two legs need
_MODES_FOR_RESPONSES = 2000  # which give them to a few percent, about what they drift by q = 0.06 h/Mpc
MOST_SAMPLED_BINS = 150  # hard ones: the likelihood is sampled once for each pair


@dataclass(frozen=True, eq=False)
class FitPlan:
    """The user's `FitOptions`, checked against the boxes, and with every default settled."""

    setup: Setup
    options: FitOptions
    linear: Spectrum | None
    method: str
    soft_bins: int
    estimator: Estimator

    @classmethod
    def checked(
        cls, setup: Setup, boxes: int, options: FitOptions, linear: Spectrum | None, two_leg_only: Sequence[str] = ()
    ) -> "FitPlan":
        if not setup.is_plain_matter:
            options.refuse_the_papers()
        method = options.method_for(boxes) if setup.is_plain_matter else "regression"
        estimator = Estimator(options.legs_for(two_leg_only), options.disconnected)
        setup = as_fitted(setup, boxes, options, estimator.legs)
        soft_bins = setup.bins.soft_bins_below(options.q_max)
        options.check_variants(method, boxes, soft_bins)
        require_directions(setup, soft_bins)
        if linear is None and method == "likelihood":
            raise SettingsError(f'the likelihood needs a linear spectrum: {GIVE_THEORY}, or fit.method = "regression"')
        if method == "likelihood" and setup.rows.bins > MOST_SAMPLED_BINS:
            raise SettingsError(
                f"the likelihood samples each pair of hard bins, so its limit is {MOST_SAMPLED_BINS} bins, not "
                f'{setup.rows.bins}: set fit.method = "regression", or widen bins.hard'
            )
        if linear is not None:
            linear.require_redshift(setup.redshift)
            linear.require(setup.soft_q[0], setup.soft_q[-1], "the fit to the soft bins")
            if not linear(setup.soft_q).all():
                raise SettingsError(f"{linear.name} is zero at some of the soft modes: give one that covers them")
        return cls(setup, options, linear, method, soft_bins, estimator)

    def without_a_spare_bin(self) -> "FitPlan | None":
        """None if the soft bins in use are all wanted."""
        if self.options.q_max is not None or self.soft_bins <= self.setup.bins.needed:
            return None
        return replace(self, soft_bins=self.soft_bins - 1)

    def for_responses(self, boxes: int) -> "FitPlan":
        """Tracers' responses drift with q more than T₀ does, and need fewer modes."""
        enough = self.setup.bins.enough_for(boxes, _MODES_FOR_RESPONSES)
        return self if self.options.q_max else replace(self, soft_bins=min(self.soft_bins, len(enough.soft) - 1))

    @property
    def shrinks(self) -> bool:
        return self.options.shrink and self.method == "regression" and self.estimator.legs == 1

    @property
    def has_theory(self) -> bool:
        """Whether perturbation theory can supply the bins below the first hard edge."""
        return self.linear is not None and self.setup.is_plain_matter

    @property
    def q_max(self) -> float:
        """In h/Mpc."""
        return self.setup.bins.soft[self.soft_bins] * self.setup.fundamental

    @property
    def collapsed_from(self) -> float:
        return COLLAPSED * self.q_max

    @property
    def holds_from(self) -> float:
        return holds_from(self.setup, self.soft_bins, self.estimator.legs)


def as_fitted(setup: Setup, boxes: int, options: FitOptions, legs: int) -> Setup:
    """Without the spare soft bins that are not wanted. The paper's estimator and its variants take none."""
    if options.q_max is not None:
        return setup
    as_in_the_paper = legs == 2 or options.q_covariance == "full"
    return replace(setup, bins=setup.bins.first(setup.bins.needed) if as_in_the_paper else setup.bins.enough_for(boxes))


def tells_the_tide(setup: Setup, first: int, end: int) -> bool:
    """Whether these soft bins have the two values of μ² that part the tide from the density, where there is one."""
    return not (setup.line_of_sight and len(degenerate_bins([setup.bins.soft[first], setup.bins.soft[end]], (0, 2))))


def require_directions(setup: Setup, soft_bins: int) -> None:
    """In redshift space, a thin bin can hold modes and yet too few directions."""
    soft, hard = setup.bins.soft, setup.bins.hard
    if not tells_the_tide(setup, 0, soft_bins):
        raise SettingsError(
            f"bins.soft: the modes from {soft[0]:g} to {soft[soft_bins]:g} k_f have one value of mu^2, which cannot "
            "tell the tide from the density: widen those bins, or raise fit.q_max"
        )
    for index in degenerate_bins(hard, setup.ells)[:1]:
        raise SettingsError(
            f"bins.hard: the bin from {hard[index]:g} to {hard[index + 1]:g} k_f {too_few_directions(setup)}: "
            "widen it, or set fewer bins.ells"
        )


def too_few_directions(setup: Setup) -> str:
    return (
        f"holds too few values of mu^2 to tell its {len(setup.ells)} multipoles apart, so their covariance is singular"
    )


def holds_from(setup: Setup, soft_bins: int, legs: int) -> float:
    """The k from which the measurement holds, less what rounding may take off an edge."""
    start = (ONE_LEG_FROM if legs == 1 else COLLAPSED) * setup.bins.soft[soft_bins]
    return max(start, setup.bins.hard[0]) * setup.fundamental * (1 - FIVE_DIGITS)
