"""Which spectra are wanted, and in which bands, checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from pcov.binning import check_rising
from pcov.config import Analysis
from pcov.config.covariance_keys import BlockSection, CovarianceSection
from pcov.config.fit_keys import FitOptions
from pcov.core.rows import UNNAMED, places_among
from pcov.errors import SettingsError
from pcov.sources.maps.measurement import SkySetup, SkyWindows
from pcov.sources.maps.smoothing import FIRST_ELL, usual_edges
from pcov.statistics.blocks.plan import about, pair_of
from pcov.statistics.power.rows import MOST_ROWS

_OF_MAPS = {"statistic", "ell_edges", "pairs", "blocks", "mean_density", "subtract_noise"}


@dataclass(frozen=True, eq=False)
class BandsOfPair:
    """The spectra of two maps, which are decoupled together."""

    setup: SkySetup
    fields: tuple[int, int]
    edges: np.ndarray

    @property
    def components(self) -> list[tuple[int, int]]:
        """In NaMaster's order, such as EE, EB, BE and BB."""
        return list(product(self.setup.of_field(self.fields[0]), self.setup.of_field(self.fields[1])))

    @property
    def local(self) -> list[int]:
        """The places among those of the ones whose local power is measured."""
        return [place for place, pair in enumerate(self.components) if set(pair) <= set(self.setup.local_components)]

    @property
    def wanted(self) -> list[int]:
        """The same of those that have rows. One map's BE is its EB."""
        is_auto = self.fields[0] == self.fields[1]
        return [place for place in self.local if not (is_auto and place == 2)]

    @property
    def bands(self) -> int:
        return len(self.edges) - 1

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def averaging(self) -> np.ndarray:
        """B[band, ℓ]: every ℓ of a band has the same weight."""
        ell = np.arange(self.setup.ell_max + 1)
        return ((ell >= self.edges[:-1, None]) & (ell < self.edges[1:, None])) / np.diff(self.edges)[:, None]

    def rows_of(self, components: Sequence[int]) -> np.ndarray:
        """Among every band of each component in turn."""
        return (self.bands * np.array(components)[:, None] + np.arange(self.bands)).ravel()


def checked_bands(settings: Analysis, setup: SkySetup, windows: SkyWindows | None) -> list[BandsOfPair]:
    """Before the masks are measured, their `windows` are not known."""
    keys, names = settings.covariance, setup.names
    _require_keys_of_maps(settings)
    blocks: list[BandsOfPair] = []
    for number, block in enumerate(keys.blocks or _implied(keys, setup, windows), 1):
        with about(number * bool(keys.blocks)):
            if block.statistic != "angular" and "statistic" in block.model_fields_set:
                raise SettingsError(f'maps have no {block.statistic}: set its statistic to "angular"')
            if block.ells is not None or block.wedges is not None:
                raise SettingsError("an angular spectrum has no `ells` or `wedges`: give its bands as `edges`")
            first, second = map(names.index, pair_of(block.fields, names))
            if windows and not windows.overlap(first, second):
                raise SettingsError(
                    f"the masks of {names[first]} and {names[second]} hardly overlap, so they have no cross spectrum: "
                    "leave that pair out"
                )
            if any(set(each.fields) == {first, second} for each in blocks):
                raise SettingsError("it has the same maps as an earlier block: give each pair once")
            blocks.append(BandsOfPair(setup, (first, second), _checked_edges(block.edges, setup, windows)))
    if (rows := sum(len(each.wanted) * each.bands for each in blocks)) > MOST_ROWS:
        raise SettingsError(
            f"the result would have {rows:,} rows, and the limit is {MOST_ROWS:,}: widen covariance.ell_edges, or "
            "choose some covariance.pairs"
        )
    return blocks


def _require_keys_of_maps(settings: Analysis) -> None:
    keys, usual = settings.covariance, CovarianceSection()
    for key in (key for key in CovarianceSection.model_fields if key not in _OF_MAPS):
        if getattr(keys, key) != getattr(usual, key):
            raise SettingsError(
                f"covariance.{key} is for boxes and surveys. Maps have their own masks, and their bands are "
                "covariance.ell_edges: remove that key"
            )
    if settings.fit != FitOptions(shrink=settings.fit.shrink):
        raise SettingsError("maps take only fit.shrink: remove the other keys of [fit]")


def _implied(keys: CovarianceSection, setup: SkySetup, windows: SkyWindows | None) -> list[BlockSection]:
    """Every two maps that overlap, unless `pairs` chooses."""
    every = list(combinations_with_replacement(range(len(setup.names)), 2))
    pairs: Sequence[Sequence[str]] = [(setup.names[one], setup.names[other]) for one, other in every]
    if keys.pairs is not None:
        places_among([(one, other) for one, other in pairs if one != UNNAMED], keys.pairs)
        pairs = keys.pairs
    elif windows:
        pairs = [pair for pair, fields in zip(pairs, every, strict=True) if windows.overlap(*fields)]
    return [BlockSection(statistic="angular", fields=list(pair), edges=keys.ell_edges) for pair in pairs]


def _checked_edges(given: Sequence[float] | None, setup: SkySetup, windows: SkyWindows | None) -> np.ndarray:
    key = "covariance.ell_edges"
    if given is None:
        fields = range(len(setup.names))
        share = min(windows.sky_fraction(each, each) for each in fields) if windows else 1.0
        return usual_edges(setup.ell_max, share)
    check_rising(key, given)
    if not np.allclose(edges := np.rint(given).astype(int), given, rtol=0, atol=1e-6):
        raise SettingsError(f"{key} must be whole multipoles, as each band is [lower, upper): round them")
    if edges[-1] > setup.ell_max + 1:
        can_rise = setup.ell_max < 3 * setup.nside - 1
        raise SettingsError(
            f"{key} goes to {edges[-1]}, past what the maps hold, which is ell = {setup.ell_max}: end the bands by "
            f"{setup.ell_max + 1}" + f", or raise ell_max to at most {3 * setup.nside - 1} and measure again" * can_rise
        )
    if edges[1] <= FIRST_ELL:
        raise SettingsError(f"{key} has a band below ell = {FIRST_ELL}, where there is no spectrum: start it there")
    return edges
