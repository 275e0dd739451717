"""Which blocks of rows are wanted, checked before any long work."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pcov.config.covariance_keys import BlockSection, CovarianceSection
from pcov.config.request import Request
from pcov.core.rows import UNNAMED, Pair, places_among
from pcov.errors import SettingsError
from pcov.sources.box.joint_measurement import pairs_of
from pcov.statistics.correlation.binning import SeparationBins
from pcov.statistics.power.rows import MOST_ROWS

_OF_BLOCKS = ("blocks", "k_edges", "s_edges", "wedges", "pairs", "randoms_per_galaxy")


@dataclass(frozen=True, eq=False)
class Block:
    """A pair's spectrum, or its correlation function. In a spectrum on the sky, the first has the line of sight."""

    pair: Pair
    ells: tuple[int, ...]
    k_edges: np.ndarray | None = None
    separations: SeparationBins | None = None
    number: int = 0  # among [[covariance.blocks]], from 1; or 0 if other keys ask for it

    @property
    def statistic(self) -> str:
        return "power" if self.separations is None else "correlation"

    @property
    def edges(self) -> np.ndarray:
        edges = self.separations.s_edges if self.separations else self.k_edges
        assert edges is not None
        return edges

    def __len__(self) -> int:
        return (self.separations.projections if self.separations else len(self.ells)) * (len(self.edges) - 1)


@contextmanager
def about(number: int) -> Iterator[None]:
    """The checks of one statistic name its own keys. In a block those have other names."""
    try:
        yield
    except SettingsError as error:
        if not number:
            raise
        message = str(error)
        for key in ("covariance.k_edges", "covariance.s_edges", "covariance.ell_edges", "k_edges"):
            message = message.replace(key, "`edges`")
        message = message.replace("covariance.wedges", "`wedges`")
        raise SettingsError(f"block {number} of covariance.blocks: {message}") from None


def checked_blocks(
    keys: CovarianceSection,
    names: Sequence[str],
    pairs: Sequence[Pair],
    ells: tuple[int, ...],
    checked_k_edges: Callable[[Sequence[float] | None], np.ndarray],
) -> list[Block]:
    """For measurements of these fields and multipoles. Without `keys.blocks`, each of the `pairs` has one."""
    if keys.spectrum:
        raise SettingsError(
            "covariance.spectrum is one measurement, but named fields have one for each pair: give its bins as "
            "k_edges or s_edges"
        )
    wanted = dict(enumerate(keys.blocks or _implied(keys, names, pairs), 1))
    return checked_sections(wanted, bool(keys.blocks), names, ells, checked_k_edges)


def checked_sections(
    sections: Mapping[int, BlockSection],
    are_listed: bool,
    names: Sequence[str],
    ells: tuple[int, ...],
    checked_k_edges: Callable[[Sequence[float] | None], np.ndarray],
) -> list[Block]:
    """They come by their numbers, which only those that `are_listed` in [[covariance.blocks]] keep."""
    blocks = []
    for number, wanted in sections.items():
        with about(number := number if are_listed else 0):
            blocks.append(replace(_checked(wanted, names, ells, checked_k_edges), number=number))
    for one, other in combinations(blocks, 2):
        _require_other_rows(one, other)
    if (rows := sum(map(len, blocks))) > MOST_ROWS:
        raise SettingsError(
            f"the result would have {rows:,} rows in its {len(blocks)} blocks, and the limit is {MOST_ROWS:,}: widen "
            "the bins, or take fewer pairs or multipoles"
        )
    return blocks


def for_spectra(request: Request, **keys: object) -> Request:
    """That of the fit of the spectra alone, in the hard bins unless the `keys` say otherwise."""
    own = dict.fromkeys(_OF_BLOCKS) | {"statistic": "power"} | keys
    settings = request.settings
    return replace(
        request, settings=settings.model_copy(update={"covariance": settings.covariance.model_copy(update=own)})
    )


def _implied(keys: CovarianceSection, names: Sequence[str], pairs: Sequence[Pair]) -> list[BlockSection]:
    if keys.statistic == "blocks":
        raise SettingsError('covariance.statistic = "blocks" needs them listed: add [[covariance.blocks]]')
    is_correlation = keys.wanted_statistic == "correlation"
    if is_correlation and keys.k_edges is not None:
        raise SettingsError(
            "covariance.k_edges is for a power spectrum, but the correlation function is asked for: remove one of the "
            "two, or list both as [[covariance.blocks]]"
        )
    if keys.pairs is not None:
        places_among(pairs_of(names), keys.pairs)
    return [
        BlockSection(
            statistic="correlation" if is_correlation else "power",
            fields=list(pair),
            edges=keys.s_edges if is_correlation else keys.k_edges,
            wedges=keys.wedges,
        )
        for pair in keys.pairs or pairs
    ]


def _checked(
    wanted: BlockSection,
    names: Sequence[str],
    measured_ells: tuple[int, ...],
    checked_k_edges: Callable[[Sequence[float] | None], np.ndarray],
) -> Block:
    pair = pair_of(wanted.fields, names)
    ells = measured_ells if wanted.ells is None else tuple(wanted.ells)
    if not ells or list(ells) != [ell for ell in measured_ells if ell in ells]:
        raise SettingsError(
            f"ells = {list(ells)}, but the multipoles {list(measured_ells)} are measured: choose among those, in "
            "order, or change bins.ells"
        )
    if wanted.wedges is not None and (wanted.statistic == "power" or wanted.ells is not None):
        raise SettingsError("`wedges` stand for the `ells` of a correlation function: remove one of the two keys")
    if wanted.statistic == "power":
        return Block(pair, ells, k_edges=checked_k_edges(wanted.edges))
    if wanted.edges is None:
        raise SettingsError("the correlation function needs its bins: set covariance.s_edges, in Mpc/h")
    bins = SeparationBins.checked(wanted.edges, wanted.wedges, measured_ells)
    bins = replace(bins, ells=ells) if bins.ells else bins
    return Block(pair, bins.ells, separations=bins)


def pair_of(fields: Sequence[str] | None, names: Sequence[str]) -> Pair:
    if fields is None:
        if len(names) > 1:
            raise SettingsError(f"it names no field: set `fields` to one or two of {', '.join(names)}")
        return names[0], names[0]
    for name in (name for name in fields if name not in names):
        if UNNAMED in names:
            raise SettingsError(f"there is no field {name!r}, as the one that is measured has no name: remove `fields`")
        raise SettingsError(f"there is no field {name!r}: choose among {', '.join(names)}")
    return fields[0], fields[1]


def _require_other_rows(one: Block, other: Block) -> None:
    if set(one.pair) != set(other.pair):
        return
    both = f"blocks {one.number} and {other.number} of covariance.blocks"
    if one.pair != other.pair:
        raise SettingsError(f"{both} have the fields {' and '.join(one.pair)} in other orders: give both the same")
    share_edges = max(one.edges[0], other.edges[0]) < min(one.edges[-1], other.edges[-1]) * (1 - 1e-6)
    share_angles = not (one.ells and other.ells) or set(one.ells) & set(other.ells)
    if one.statistic == other.statistic and share_edges and share_angles:
        raise SettingsError(
            f"{both} are the same measurement over the same scales, so their covariance has no inverse: remove one, "
            "or give them other multipoles or other ranges"
        )
