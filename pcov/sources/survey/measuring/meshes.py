"""A survey's galaxies or randoms, painted in one pass on each mesh that the estimator needs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.errors import InputError
from pcov.painting.canvas import CHUNK, Points
from pcov.painting.frame import MOST_STRAYS, ROUNDING, Frame, brought_inside
from pcov.painting.slabs import Layer, painted_slabs
from pcov.parallel.group import SOLO, Group
from pcov.sources.survey.measurement import SurveyBins
from pcov.spectra.band import Lattice, PerAxis, last_within, plane_shares
from pcov.window.weighted_points import WeightedPoints

FINE, COARSE = "PCS", "TSC"
_OF_NYQUIST = 0.68  # k_max over it. The images of white noise then add 0.1% to a bin
# A cloud takes the lines of sight of its cells. With cells this wide, in radians, that moves P₄ by under 0.5% of P₀.
_WIDEST_ANGLE = 1 / 35
_FINEST_FOR_ANGLE = 2.0  # Mpc/h
_COARSE_CELL = 16.0  # Mpc/h, at most
_COARSE_PHASE = 0.8  # q_max times a coarse cell, at most
_WEIGHTS_RANGE = 1e-12, 1e12  # within which single precision holds their squares
NORMALISING_CELL = ROUNDING  # Mpc/h, as in pypower; it divides each side


class WeightedChunk(NamedTuple):
    positions: np.ndarray  # Mpc/h from the observer
    weights: np.ndarray  # the whole weight, with that for completeness
    weighted_density: np.ndarray | None = None  # n̄ w, for the normalisations that use it


def chunks_of(
    points: WeightedPoints, group: Group = SOLO, density: np.ndarray | None = None
) -> Iterator[WeightedChunk]:
    """This rank's share."""
    own = group.share(len(points.positions))
    for start in own[::CHUNK]:
        rows = slice(start, min(start + CHUNK, own.stop))
        weights = points.weights[rows]
        weighted_density = None if density is None else density[rows] * weights
        yield WeightedChunk(points.positions[rows], weights * points.systematic[rows], weighted_density)


@dataclass(frozen=True, eq=False)
class MeshPlan:
    frame: Frame
    bins: SurveyBins

    @property
    def fine(self) -> PerAxis:
        """The cells of the mesh of F, in equation (E10)."""
        cell = _OF_NYQUIST * np.pi / self.bins.k_max
        if max(self.bins.ells) > 0:
            for_lines_of_sight = max(_WIDEST_ANGLE * self.frame.distance, _FINEST_FOR_ANGLE)
            cell = min(cell, for_lines_of_sight)
        return PerAxis(*self.frame.cells(cell))

    @property
    def coarse(self) -> PerAxis:
        """The cells of the soft fields. A mesh's square is then that of n̄, with the fine holes averaged over."""
        cell = min(_COARSE_CELL, _COARSE_PHASE / self.bins.q_max)
        return PerAxis(*self.frame.cells(cell))

    @property
    def coarse_cell_volume(self) -> float:
        return float(self.frame.volume / np.prod(self.coarse))

    @property
    def normalising(self) -> PerAxis:
        return PerAxis(*np.rint(self.frame.sides / NORMALISING_CELL).astype(int).tolist())

    @property
    def soft_lattice(self) -> Lattice:
        reach = PerAxis(*(last_within(self.bins.q_max**2, step) for step in self.frame.steps))
        return Lattice(reach, PerAxis(0, 0, 0), self.frame.steps)

    @property
    def lattice(self) -> Lattice:
        """The modes that equation (E11) needs: its free leg reaches q_max past the last hard edge."""
        soft = self.soft_lattice
        wanted = np.add(soft.within(self.bins.hard_edges[-1] ** 2), soft.reach)
        below_nyquist = (np.array(self.fine) - 1) // 2
        reach = PerAxis(*np.minimum(wanted, below_nyquist).tolist())
        return Lattice(reach, soft.reach, soft.steps)

    def working_bytes(self, ranks: int = 1) -> float:
        """Roughly, for each of `ranks` ranks."""
        x, y, z = self.lattice.reach
        halo = self.lattice.soft.z
        own_planes = max(map(len, plane_shares(z + 1, ranks)))
        band = (own_planes + 2 * halo) * 4 * x * y
        lines = own_planes * self.fine.x * 2 * y
        complex_numbers = len(self.bins.ells) * band + lines
        real_numbers = (2 * np.prod(self.fine) + 9 * np.prod(self.coarse) + np.prod(self.normalising)) / ranks
        return float(4 * real_numbers + 8 * complex_numbers)


@dataclass(frozen=True, eq=False)
class Painted:
    """This rank's planes of each mesh, which is divided by the sum of what was painted on it."""

    fine: np.ndarray | None  # of w
    coarse: np.ndarray  # of w
    coarse_squares: np.ndarray  # of w²
    normalising: np.ndarray | None  # of w
    count: int
    weight: float  # Σ w
    squared_weight: float  # Σ w²
    weighted_density: float  # Σ w n̄ w

    @property
    def effective_count(self) -> float:
        return self.weight**2 / self.squared_weight


def painted(
    name: str,
    chunks: Iterable[WeightedChunk],
    plan: MeshPlan,
    group: Group = SOLO,
    fine: bool = True,
    normalising: bool = False,
) -> Painted:
    """`chunks` is this rank's share. Every rank of the group calls this."""
    layers = {"coarse": Layer(plan.coarse, COARSE), "squares": Layer(plan.coarse, COARSE, weight_power=2)}
    if normalising:
        layers["normalising"] = Layer(plan.normalising, "CIC")
    if fine:
        layers["fine"] = Layer(plan.fine, FINE)
    fewest_cells = np.min([layer.cells for layer in layers.values()], axis=0)
    sums = np.zeros(5)

    def points() -> Iterator[Points]:
        for positions, weights, weighted_density in chunks:
            fractions = plan.frame.fractions(positions)
            strays = np.count_nonzero(weights[brought_inside(fractions, fewest_cells)])
            of_density = 0.0 if weighted_density is None else weights @ weighted_density
            sums[:] += np.array([np.count_nonzero(weights), strays, weights.sum(), weights @ weights, of_density])
            yield fractions, weights.clip(max=10 * _WEIGHTS_RANGE[1]).astype(np.float32)

    slabs = painted_slabs(points(), layers, group)
    count, strays, weight, squared_weight, weighted_density = group.sum(sums).tolist()
    if strays > max(MOST_STRAYS * count, 1):
        raise InputError(
            f"{strays:,.0f} of {name} lie far outside the rest of the randoms, which is too many for strays: remove "
            "those rows, or cut both catalogues to the same redshifts"
        )
    if not _WEIGHTS_RANGE[0] < weight / max(count, 1) < _WEIGHTS_RANGE[1]:
        raise InputError(f"the weights of {name} average {weight / max(count, 1):.3g}: scale them to be near 1")
    for layer, slab in slabs.items():
        slab /= np.float32(squared_weight if layer == "squares" else weight)
    return Painted(
        fine=slabs.get("fine"),
        coarse=slabs["coarse"],
        coarse_squares=slabs["squares"],
        normalising=slabs.get("normalising"),
        count=round(count),
        weight=weight,
        squared_weight=squared_weight,
        weighted_density=weighted_density,
    )
