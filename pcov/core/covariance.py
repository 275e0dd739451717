"""The covariance, with all that is needed to judge it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from pcov.core.noise import NoiseCost, noise_cost, variance_errors
from pcov.errors import PcovError
from pcov.sources.box.joint_measurement import Pair, places_among
from pcov.sources.box.measurement import Setup
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.window.window import Window

_RESPONSES = ("response", "response_error", "response_tidal", "response_tidal_error", "response_two_leg")
_PER_ROW: tuple[str, ...] = (
    "pair",
    "ell",
    "k",
    "power",
    "modes",
    "reliable",
    "theory_weight",
    "noise_directions",
    "gaussian_error",
)
_PER_ROW += _RESPONSES
_PER_PAIR = ("gaussian", "connected", "connected_error", "connected_source", "super_sample")


class Source(IntEnum):
    """Where an entry of the connected term comes from."""

    MEASURED = 0
    THEORY = 1
    BLENDED = 2
    EXTRAPOLATED = 3


def _whitening(matrix: np.ndarray) -> np.ndarray:
    """M with MᵀM the inverse. Variances span many orders of magnitude, so the correlation is what is factorised."""
    return np.linalg.inv(np.linalg.cholesky(correlation(matrix))) / np.sqrt(np.diag(matrix))


def correlation(matrix: np.ndarray) -> np.ndarray:
    sigma = np.sqrt(np.diag(matrix))
    return matrix / np.outer(sigma, sigma)


def chi_square(matrix: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    return ((residuals @ _whitening(matrix).T) ** 2).sum(axis=-1)


@dataclass(frozen=True)
class Diagnostic:
    name: str
    passed: bool
    verdict: str
    conclusive: bool = True  # False if it passed for lack of the power to fail

    @classmethod
    def cannot_tell(cls, name: str, found: str, missed: str) -> "Diagnostic":
        return cls(name, True, f"{found}: cannot tell, as {missed} would pass too.", conclusive=False)


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of P(k), with a row for each (multipole, bin): every bin of the first multipole, then the next.

    For several fields, those rows come for each of `pairs` in turn.
    k is in h/Mpc, power and responses in (Mpc/h)³, the matrices in (Mpc/h)⁶.
    """

    k_edges: np.ndarray
    ell: np.ndarray
    k: np.ndarray
    power: np.ndarray
    modes: np.ndarray
    response: np.ndarray  # dP/dδ_b, with the global mean density
    response_error: np.ndarray
    response_tidal: np.ndarray  # dP/dτ_zz, likewise
    response_tidal_error: np.ndarray
    response_two_leg: np.ndarray | None  # the paper's a₀, for matter in real space
    reliable: np.ndarray
    theory_weight: np.ndarray  # perturbation theory's share of the bin: 1 below the first hard edge, 0 above
    gaussian: np.ndarray
    connected: np.ndarray
    connected_error: np.ndarray
    connected_source: np.ndarray  # a Source for each entry
    super_sample: np.ndarray
    volume: float
    window_variance: float  # σ_W²
    method: str
    setup: Setup
    fits: dict[str, Fit]  # by method, in the hard bins
    observed: Observed
    boxes: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...] = ()
    shot_noise: float | None = None  # the boxes': part of `power` for snapshots, and taken from it for catalogues
    local_mean: bool | None = None  # format version 1 has it in `settings` alone
    # From the soft modes' power, for tracers or in redshift space:
    bias: float | None = None
    bias_error: float | None = None
    growth_rate: float | None = None
    growth_rate_error: float | None = None
    legs: int = 2  # of the estimator that was fitted; format version 1 had only the paper's
    window: Window | None = None  # if it mixes modes
    independence: float = 1.0  # the least Gaussian variance of any combination of bins, over that without mixing
    least_variance: float | None = None  # of any combination of rows as fitted, over its Gaussian variance
    repaired: int = 0  # directions of the connected term that were changed to keep the total invertible
    settings: dict[str, Any] = field(default_factory=dict)
    shrunk: bool = False
    axes: int = 1  # along which each box was measured. The result is for a spectrum along one
    # The connected term's noise is U ε Uᵀ, where the entries of ε are independent. Format versions 1 and 2 have none.
    noise_directions: np.ndarray | None = None  # U, as [row, direction]
    noise_variances: np.ndarray | None = None  # of ε
    # Of a result from surveys themselves. Its `setup` is that of the cube with their effective volume.
    caps: tuple[Cap, ...] = ()
    gaussian_error: np.ndarray | None = None  # of each Gaussian variance, as a fraction, from the smoothed spectrum
    # Of a result from named fields. Several have no one bias or shot noise: each has its own, in `fields`.
    pairs: tuple[Pair, ...] = ()
    pair: np.ndarray | None = None  # each row's index in those
    fields: dict[str, "Covariance"] = field(default_factory=dict)  # the result for each alone, if there are several

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"fields": {}} | state)  # earlier releases pickled none

    @property
    def total(self) -> np.ndarray:
        return self.gaussian + self.connected + self.super_sample

    @property
    def variance_error(self) -> np.ndarray:
        """One sigma on the diagonal of the total, from the noise in all three terms."""
        return variance_errors(self).total

    @cached_property
    def noise_cost(self) -> NoiseCost | None:
        """What that noise does to an analysis that inverts these rows."""
        return noise_cost(self)

    @property
    def effective_samples(self) -> float | None:
        """The number of simulations whose sample covariance of these rows would have an inverse as noisy."""
        return self.noise_cost.effective_samples if self.noise_cost else None

    @property
    def subtracted_shot_noise(self) -> float:
        """Of the spectrum that this is the covariance of. With randoms it is the survey's, not the boxes'."""
        if self.window is not None and self.window.shot_noise is not None:
            return self.window.shot_noise
        return float(self.shot_noise or 0.0) * self.setup.tracers

    @property
    def normalisation(self) -> str | None:
        """For randoms, the name of what the spectrum is divided by. `window.normalisation.value` is the number."""
        if self.window is None or self.window.density is None:
            return None
        return self.window.normalisation.name if self.window.normalisation else "density"

    @property
    def power_scale(self) -> float:
        """I₂₂/A: what fine holes and the normalisation make of a spectrum. Only a survey's own `power` holds it."""
        if self.caps:
            return float(
                np.average([cap.power_scale for cap in self.caps], weights=[c.normalisation for c in self.caps])
            )
        return self.window.power_scale if self.window else 1.0

    @property
    def volumes_measured(self) -> float:
        """That of all the measurements, over the result's own."""
        return len(self.boxes) * self.setup.volume / self.volume

    @property
    def row_edges(self) -> np.ndarray:
        """The lower and the upper k of each row."""
        return np.array([np.resize(each, len(self.k)) for each in (self.k_edges[:-1], self.k_edges[1:])])

    @property
    def made_from(self) -> str:
        """Such as "25 boxes" or "1 survey in 2 caps"."""
        if not self.caps:
            return f"{len(self.boxes)} box{'es' * (len(self.boxes) > 1)}"
        count = min(cap.surveys for cap in self.caps)
        return f"{count} survey{'s' * (count > 1)}" + f" in {len(self.caps)} caps" * (len(self.caps) > 1)

    @property
    def ells(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.ell.tolist()))

    @property
    def warnings(self) -> list[str]:
        return [diagnostic.verdict for diagnostic in self.diagnostics if not diagnostic.passed]

    def correlation(self) -> np.ndarray:
        """The correlation matrix of the total."""
        return correlation(self.total)

    def cut(
        self,
        k_min: float = 0.0,
        k_max: float = math.inf,
        ells: Sequence[int] | None = None,
        pairs: Sequence[Sequence[str]] | None = None,
    ) -> "Covariance":
        """The bins whose mean k lies in this range, of these multipoles, and of these pairs in the order given.

        Cut first and invert after: the reverse is not the same.
        """
        inside, wanted = (self.k >= k_min) & (self.k <= k_max), self.ells if ells is None else np.ravel(ells).tolist()
        if not inside.any():
            raise PcovError(
                f"no bin has k from {k_min:g} to {k_max:g}: they run from {self.k[0]:.4g} to {self.k[-1]:.4g} h/Mpc"
            )
        if not wanted or list(wanted) != [ell for ell in self.ells if ell in wanted]:
            raise PcovError(f"ells = {list(wanted)} cannot be cut from {list(self.ells)}: choose among those, in order")
        kept, bins = np.flatnonzero(inside & np.isin(self.ell, wanted)), np.flatnonzero(inside[: len(self.k_edges) - 1])
        places = range(len(self.pairs)) if pairs is None else places_among(self.pairs, pairs)
        if self.pair is not None:
            kept = np.concatenate([kept[self.pair[kept] == place] for place in places])
        parts = {name: values[kept] for name in _PER_ROW if (values := getattr(self, name)) is not None}
        parts |= {name: getattr(self, name)[np.ix_(kept, kept)] for name in _PER_PAIR}
        if self.pair is not None:
            parts["pair"] = np.repeat(np.arange(len(places)), len(kept) // len(places))
            parts["pairs"] = tuple(self.pairs[place] for place in places)
            parts["fields"] = {name: each.cut(k_min, k_max, ells) for name, each in self.fields.items()}
        return replace(self, k_edges=self.k_edges[bins[0] : bins[-1] + 2], **parts)

    def inverse(self) -> np.ndarray:
        """The inverse of the total, with no correction for its noise: `noise_cost` gives the size of that."""
        whitening = _whitening(self.total)
        return whitening.T @ whitening

    def chi_square(self, residual: np.ndarray) -> np.ndarray:
        """rᵀ C⁻¹ r for a residual in P(k), or for each row of several."""
        residual = np.asarray(residual, dtype=float)
        if residual.shape[-1:] != self.k.shape:
            raise PcovError(
                f"the residual has the shape {residual.shape}, but there are {len(self.k)} rows: cut both alike"
            )
        return chi_square(self.total, residual)

    def __repr__(self) -> str:
        multipoles = f"ell = {self.ells} in " * bool(self.setup.line_of_sight)
        pairs = f"{len(self.pairs)} pair{'s' * (len(self.pairs) > 1)} of fields, " * bool(self.fields)
        return (
            f"<Covariance: {pairs}{multipoles}{len(self.k_edges) - 1} bins from k = {self.k_edges[0]:.3g} to "
            f"{self.k_edges[-1]:.3g} h/Mpc, by {self.method} on {self.made_from}>"
        )
