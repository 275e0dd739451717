"""Which correlation function is wanted, checked before any long work."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.config.covariance_keys import CovarianceSection
from pcov.config.request import Request
from pcov.errors import SettingsError
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.pairs.counts import CLOSE, FARTHEST, NEAREST
from pcov.sources.box.measurement import Setup
from pcov.statistics.correlation.binning import SeparationBins

_LEAST_K_MAX = 0.12  # h/Mpc: the close pairs cannot take over from a mesh that ends lower
_OF_POWER_ALONE = ("k_edges", "box_volume", "pairs")
_OWN_KEYS = ("s_edges", "wedges", "randoms_per_galaxy", "spectrum")


@dataclass(frozen=True, eq=False)
class CorrelationPlan:
    bins: SeparationBins
    randoms_per_galaxy: float | None  # as the user had them, if that is known
    own: MeasuredCorrelation | None  # the user's, in those bins
    of_power: Request  # for the fit of the spectrum

    @classmethod
    def checked(cls, request: Request, ells: tuple[int, ...], k_max: float, k_key: str) -> "CorrelationPlan":
        """For measurements of these multipoles, up to `k_max`, which `k_key` sets."""
        keys, own = request.settings.covariance, request.own_correlation
        for key in (key for key in _OF_POWER_ALONE if getattr(keys, key) is not None):
            raise SettingsError(
                f"covariance.{key} is for a power spectrum, but the correlation function is asked for: remove one of "
                "the two" + ", or list both as [[covariance.blocks]]" * (key == "k_edges")
            )
        if request.own_spectrum:
            raise SettingsError(
                f"covariance.spectrum: {request.own_spectrum.path} is a power spectrum, but the correlation function "
                "is asked for: give the file of that, or remove one of the two keys"
            )
        require_mesh_reaches(k_max, k_key)
        if own is None and keys.s_edges is None:
            raise SettingsError("the correlation function needs its bins: set covariance.s_edges, in Mpc/h")

        if own is None:
            bins = SeparationBins.checked(keys.s_edges or [], keys.wedges, ells)
        else:
            bins = _bins_of(own, keys.s_edges, keys.wedges, ells)
            own = own.rebinned(bins.s_edges).projected(bins.ells, bins.mu_edges)

        for_power = dict.fromkeys(_OWN_KEYS) | {"statistic": "power"}
        if own and own.on_sky is False and "window" not in keys.model_fields_set and not request.has_randoms:
            for_power["window"] = "periodic"
        settings = request.settings.model_copy(update={"covariance": keys.model_copy(update=for_power)})
        of_power = dataclasses.replace(request, settings=settings, needs_normalisation=False)
        return cls(bins, keys.randoms_per_galaxy or (own.randoms_per_galaxy if own else None), own, of_power)

    def require_like(self, on_sky: bool, reconstructed: bool | None = None) -> None:
        """The user's file must be of such an estimator."""
        if self.own is None:
            return
        where = f"covariance.spectrum: {self.own.path} is"
        if self.own.on_sky not in (None, on_sky):
            kinds = ("a survey", "a periodic box")
            theirs, ours = kinds if self.own.on_sky else kinds[::-1]
            raise SettingsError(
                f"{where} of {theirs}, but the covariance would be that of {ours}: give that one's file, or change "
                "the inputs or covariance.randoms"
            )
        if None not in (self.own.reconstructed, reconstructed) and self.own.reconstructed != reconstructed:
            theirs, ours = ("after", "before") if self.own.reconstructed else ("before", "after")
            raise SettingsError(
                f"{where} from {theirs} reconstruction, but the inputs are from {ours} it: give both alike, with "
                "input.shifted_randoms after reconstruction"
            )


def _bins_of(
    own: MeasuredCorrelation, s_edges: Sequence[float] | None, wedges: Sequence[float] | None, ells: tuple[int, ...]
) -> SeparationBins:
    """The file's own, over the range that pcov has. Any that the user gives must be among them."""
    if s_edges is None:
        s_edges = own.s_edges[(own.s_edges > NEAREST - 1e-4) & (own.s_edges < FARTHEST + 1e-4)].round(4).tolist()
        if len(s_edges) < 2:
            raise SettingsError(
                f"covariance.spectrum: no bin of {own.path} lies from s = {NEAREST:g} to {FARTHEST:g} Mpc/h. Check "
                "that its s is in Mpc/h"
            )
    if wedges is None and own.mu_edges is not None:
        wedges = own.mu_edges.tolist()
    bins = SeparationBins.checked(s_edges, wedges, ells)
    if bins.mu_edges is not None:
        return bins
    if not (shared := tuple(ell for ell in ells if ell in (own.ells or ()))):
        raise SettingsError(
            f"covariance.spectrum: {own.path} has the multipoles {list(own.ells or ())}, but {list(ells)} are "
            "measured: give a file with those, or change bins.ells"
        )
    return dataclasses.replace(bins, ells=shared)


def require_mesh_reaches(k_max: float, key: str) -> None:
    if k_max < _LEAST_K_MAX:
        raise SettingsError(
            f"the correlation function needs the spectrum to k = {_LEAST_K_MAX:g} h/Mpc at least, but it is "
            f"measured to {k_max:.3g}: raise {key}"
        )


def require_suited_to_boxes(bins: SeparationBins, setup: Setup, have_pairs: bool, keys: CovarianceSection) -> None:
    k_max = float(setup.hard_edges[-1])
    require_mesh_reaches(k_max, "bins.hard")
    _require_within(bins, setup.box_size, "the boxes")
    if keys.window.lower() == "periodic" and keys.volume:
        _require_within(bins, np.cbrt(keys.volume), "a box of covariance.volume")
    if not have_pairs:
        _require_resolved(bins, k_max)


def _require_within(bins: SeparationBins, box_size: float, whose: str) -> None:
    if (last := bins.s_edges[-1]) > box_size / 2 * (1 + 1e-6):
        raise SettingsError(
            f"covariance.s_edges goes to {last:g} Mpc/h, past half the side of {whose}, {box_size / 2:.5g} Mpc/h, "
            "where a pair has more than one separation: end them there"
        )


def _require_resolved(bins: SeparationBins, k_max: float) -> None:
    """Without pairs, the power past the mesh is not known. It is the variance of the roughest combinations."""
    edges, finest = bins.s_edges, np.pi / k_max
    if min(np.diff(edges).min(), edges[0] / 2) < finest * (1 - 1e-6):
        raise SettingsError(
            f"covariance.s_edges is too fine for a mesh or a snapshot that is measured to k = {k_max:.3g} h/Mpc. "
            f"Its bins must be {finest:.3g} Mpc/h wide or more, and start from {2 * finest:.3g} or more: widen "
            "them, or raise bins.hard"
        )


def require_pairs(names: Sequence[str], counts: Sequence[object], function: str) -> None:
    """`function` measures them from Python."""
    if lacking := [name for name, each in zip(names, counts, strict=True) if each is None]:
        others = f", nor do {len(lacking) - 1} more" * (len(lacking) > 1)
        raise SettingsError(
            f"{lacking[0]} holds no counts of pairs{others}, and the correlation function needs them. Run `pcov run` "
            "on a configuration that asks for it, which adds them if the catalogues are still there. From Python, call "
            f"{function} again, with s_max={CLOSE:g} or more"
        )
