"""Which rows are wanted of P and B, and for which volume, checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import FIVE_DIGITS, first_shells
from pcov.config.covariance_keys import BlockSection, CovarianceSection
from pcov.config.fit_keys import FitOptions
from pcov.config.request import Request
from pcov.core.rows import UNNAMED
from pcov.edges import all_edges
from pcov.errors import SettingsError
from pcov.parallel.machine import memory_at_hand
from pcov.sources.box.measurement import Setup
from pcov.spectra.triangles import KEY, Triangles
from pcov.statistics.bispectrum.cells import SOFT_EDGE
from pcov.statistics.blocks.plan import Block, about, checked_sections, for_spectra
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.statistic import checked_plan

FEWEST_BOXES = 3
_MATRICES = 24  # of the rows' size, that the fit and its result hold at once
_IN_A_BOX = {"window": "periodic", "volume": None, "mixing": None, "box_volume": None}


@dataclass(frozen=True, eq=False)
class BispectrumPlan:
    triangles: Triangles
    blocks: list[Block | np.ndarray]  # in the result's order: some rows of P, or the places of some triangles
    of_power: Request  # for P in one periodic box, in bins from which those of every block can be made
    target: CovariancePlan  # with the result's window

    @classmethod
    def checked(cls, triangles: Triangles, setup: Setup, boxes: int, request: Request) -> "BispectrumPlan":
        keys = request.settings.covariance
        _require_served(keys, request, setup)
        _require_the_regression(request.settings.fit)
        require_boxes(boxes)
        in_hard_bins = checked_plan(setup, boxes, for_spectra(request, **_IN_A_BOX))

        def checked_k_edges(edges: Sequence[float] | None) -> np.ndarray:
            return in_hard_bins.k_edges if edges is None else in_hard_bins.in_bins(edges).k_edges

        wanted = keys.blocks or [BlockSection(edges=keys.k_edges), BlockSection(statistic="bispectrum")]
        numbered = dict(enumerate(wanted, 1))
        of_triangles = [number for number, each in numbered.items() if each.statistic == "bispectrum"]
        if len(of_triangles) != 1:
            raise SettingsError(f"covariance.blocks has {len(of_triangles)} blocks of the bispectrum: give it one")
        with about(of_triangles[0]):
            chosen = _chosen(triangles, numbered.pop(of_triangles[0]), setup)
        of_power = checked_sections(numbered, bool(keys.blocks), [UNNAMED], setup.ells, checked_k_edges)
        blocks: list[Block | np.ndarray] = list(of_power)
        blocks.insert(of_triangles[0] - 1, chosen)

        k_edges = all_edges([each.edges for each in of_power] or [in_hard_bins.k_edges])
        _, with_other_modes = np.unique(first_shells(k_edges / setup.fundamental), return_index=True)
        k_edges = k_edges[with_other_modes]
        require_memory_for(triangles, len(setup.ells) * (len(k_edges) - 1))
        unmixed = {} if keys.window.lower() == "periodic" else {"mixing": False}
        target = checked_plan(setup, boxes, for_spectra(request, **unmixed))
        return cls(triangles, blocks, for_spectra(request, k_edges=k_edges.tolist(), **_IN_A_BOX), target)

    @property
    def boxes_in_volume(self) -> float:
        """The result's volume over a box's."""
        return self.target.window.volume / self.target.fit.setup.volume


def require_boxes(boxes: int) -> None:
    if boxes < FEWEST_BOXES:
        raise SettingsError(
            f"too few boxes for a sound inverse of the bispectrum's covariance: it needs at least {FEWEST_BOXES}, not "
            f'{boxes}, and is best from 25. Add boxes, or set covariance.statistic = "power" for the spectrum alone'
        )


def require_memory_for(triangles: Triangles, other_rows: int = 0) -> None:
    need = _MATRICES * np.dtype(float).itemsize * (len(triangles) + other_rows) ** 2
    if need > (memory := memory_at_hand()):
        raise SettingsError(
            f"{KEY} gives {len(triangles):,} triangles, which is more rows than the memory holds: their covariance "
            f"needs about {need / 1e9:.3g} GB, with {memory / 1e9:.3g} GB at hand. Widen the bins, or end them lower"
        )


def _require_served(keys: CovarianceSection, request: Request, setup: Setup) -> None:
    if keys.s_edges is not None or any(each.statistic == "correlation" for each in keys.blocks or ()):
        raise SettingsError(
            "the correlation function has no joint covariance with the bispectrum here: remove one of the two. For xi "
            'alone, set covariance.statistic = "correlation"'
        )
    if request.has_randoms or keys.spectrum or keys.window.lower() not in ("periodic", "cube", "sphere"):
        raise SettingsError(
            "the bispectrum is not yet served in a survey's window, which covariance.randoms, covariance.spectrum or a "
            'mask gives: set covariance.window to "periodic", "cube" or "sphere", with covariance.volume'
        )
    if keys.mixing or keys.box_volume:
        raise SettingsError(
            f"covariance.{'mixing' if keys.mixing else 'box_volume'} is for a window that mixes modes, but the "
            "bispectrum's covariance is a box's, scaled by the volume: remove that key"
        )
    if keys.pairs is not None:
        raise SettingsError("covariance.pairs is for several fields, and the bispectrum is of one: remove that key")
    if setup.ells[0] != 0:
        raise SettingsError("the bispectrum is fitted together with the monopole of P: add 0 to bins.ells")


def _require_the_regression(options: FitOptions) -> None:
    if options.chosen_method != "regression" or options.legs_for(()) != 1:
        raise SettingsError(
            "the bispectrum is fitted by the regression with one leg: remove fit.method, fit.legs and the other keys "
            "that ask for the paper's fit"
        )
    if options.q_max is not None:
        raise SettingsError(
            f"the bispectrum takes the soft bins below {SOFT_EDGE:g} k_f as they were measured: remove fit.q_max, and "
            "for fewer modes lower bins.soft"
        )


def _chosen(triangles: Triangles, block: BlockSection, setup: Setup) -> np.ndarray:
    """The places of the block's triangles. Its edges can only be some of those measured, so they show their unit."""
    if block.fields or block.wedges or block.ells not in (None, [0]):
        raise SettingsError("the bispectrum is the monopole of one field: remove `fields`, `wedges` and `ells`")
    if block.edges is None:
        return np.arange(len(triangles))
    for unit in (1.0, setup.fundamental):
        is_same = np.isclose(np.array(block.edges)[:, None], unit * np.array(triangles.edges), rtol=FIVE_DIGITS, atol=0)
        places = is_same.argmax(axis=1)
        if len(places) > 1 and is_same.any(axis=1).all() and (np.diff(places) == 1).all():
            return np.flatnonzero((triangles.bins[:, 0] >= places[0]) & (triangles.bins[:, 2] < places[-1]))
    measured = ", ".join(f"{edge:g}" for edge in triangles.edges)
    raise SettingsError(
        f"the triangles' bins cannot be changed after they are measured: give `edges` a run of {measured} k_f, or "
        f"change {KEY}"
    )
