"""A survey's galaxies or randoms, painted in one pass on each mesh that the estimator needs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.errors import InputError
from pcov.painting.canvas import CHUNK, Canvas, Points
from pcov.painting.clouds import paint, sorted_by_plane
from pcov.painting.frame import ROUNDING, Frame, OutsideError, in_cells
from pcov.parallel.group import SOLO, Group
from pcov.spectra.band import Lattice, PerAxis, last_within
from pcov.survey.observing.survey_measurement import SurveyBins
from pcov.survey.own_galaxies import WeightedPoints

FINE, COARSE = "PCS", "TSC"
_OF_NYQUIST = 0.68  # k_max over it. The images of white noise then add 0.1% to a bin
# A cloud takes the lines of sight of its cells. With cells this wide, in radians, that moves P₄ by under 0.5% of P₀.
_WIDEST_ANGLE, _FINEST_FOR_ANGLE = 1 / 35, 2.0  # the second in Mpc/h
_COARSE_CELL, _COARSE_PHASE = 16.0, 0.8  # the widest in Mpc/h, and times q_max
_WEIGHTS_RANGE = 1e-12, 1e12  # within which single precision holds their squares
NORMALISING_CELL = ROUNDING  # Mpc/h, as in pypower; it divides each side


class WeightedChunk(NamedTuple):
    positions: np.ndarray  # Mpc/h from the observer
    weights: np.ndarray  # the whole weight, c w
    weighted_density: np.ndarray | None = None  # n̄ w, for the normalisations that use it


def chunks_of(
    points: WeightedPoints, group: Group = SOLO, density: np.ndarray | None = None
) -> Iterator[WeightedChunk]:
    """This rank's share."""
    own = group.share(len(points.positions))
    return (
        WeightedChunk(
            points.positions[rows],
            points.weights[rows] * points.systematic[rows],
            None if density is None else density[rows] * points.weights[rows],
        )
        for rows in (slice(start, min(start + CHUNK, own.stop)) for start in own[::CHUNK])
    )


@dataclass(frozen=True, eq=False)
class MeshPlan:
    frame: Frame
    bins: SurveyBins

    @property
    def fine(self) -> PerAxis:
        for_directions = max(_WIDEST_ANGLE * self.frame.distance, _FINEST_FOR_ANGLE) if max(self.bins.ells) else np.inf
        return PerAxis(*self.frame.cells(min(_OF_NYQUIST * np.pi / self.bins.k_max, for_directions)))

    @property
    def coarse(self) -> PerAxis:
        """Its product with itself stands for the square of the mean density, with the fine holes averaged over."""
        return PerAxis(*self.frame.cells(min(_COARSE_CELL, _COARSE_PHASE / self.bins.q_max)))

    @property
    def normalising(self) -> PerAxis:
        return PerAxis(*np.rint(self.frame.sides / NORMALISING_CELL).astype(int).tolist())

    @property
    def soft_lattice(self) -> Lattice:
        reach = PerAxis(*(last_within(self.bins.q_max**2, step) for step in self.frame.steps))
        return Lattice(reach, PerAxis(0, 0, 0), self.frame.steps)

    @property
    def lattice(self) -> Lattice:
        soft = self.soft_lattice
        wanted = np.add(soft.within(self.bins.hard_edges[-1] ** 2), soft.reach)
        return Lattice(PerAxis(*np.minimum(wanted, (np.array(self.fine) - 1) // 2).tolist()), soft.reach, soft.steps)

    def working_bytes(self, ranks: int = 1) -> float:
        """Roughly, for each of `ranks` ranks."""
        (x, y, z), halo = self.lattice.reach, self.lattice.soft.z
        band, lines = (z / ranks + 2 * halo) * 4 * x * y, z / ranks * self.fine.x * 2 * y
        meshes = 2 * np.prod(self.fine) / ranks + 8 * np.prod(self.coarse) + 2 * np.prod(self.normalising)
        return float(4 * meshes + 8 * (len(self.bins.ells) * band + lines))


@dataclass(frozen=True, eq=False)
class Painted:
    """Each mesh is divided by the sum of what was painted on it."""

    fine: np.ndarray | None  # this rank's planes, of w
    coarse: np.ndarray  # of w
    coarse_squares: np.ndarray  # of w²
    normalising: np.ndarray | None  # of w, from this rank's points alone
    count: int
    weight: float  # Σ w
    squared_weight: float  # Σ w²
    weighted_density: float  # Σ w n̄ w


def painted(
    name: str,
    chunks: Iterable[WeightedChunk],
    plan: MeshPlan,
    group: Group = SOLO,
    fine: bool = True,
    normalising: bool = False,
) -> Painted:
    """`chunks` is this rank's share. Every rank of the group calls this."""
    coarse, squares = np.zeros((2, *plan.coarse), np.float32)
    for_norm = np.zeros(plan.normalising, np.float32) if normalising else None
    sums = np.zeros(4)

    def points() -> Iterator[Points]:
        for positions, weights, weighted_density in chunks:
            of_density = 0.0 if weighted_density is None else weights @ weighted_density
            sums[:] += np.array([np.count_nonzero(weights), weights.sum(), weights @ weights, of_density])
            fractions, scaled = (
                plan.frame.fractions(positions),
                weights.clip(max=10 * _WEIGHTS_RANGE[1]).astype(np.float32),
            )
            # In the order of the planes, the meshes stay in the cache, and painting is several times as fast.
            planes = (np.nan_to_num(fractions[:, 0]).clip(0, 1) * plan.fine.x).astype(np.int32)
            fractions, scaled, _ = sorted_by_plane(planes, fractions, scaled, plan.fine.x + 1)
            _paint_whole(fractions, COARSE, (coarse, scaled), (squares, scaled**2))
            if for_norm is not None:
                _paint_whole(fractions, "CIC", (for_norm, scaled))
            if fine:
                yield in_cells(fractions, plan.fine), scaled

    cells = plan.fine
    canvas = Canvas(cells.x, cells.x, FINE, group, (cells.y, cells.z))
    try:
        slab = canvas.slab(points(), group.share(cells.x) if fine else range(0), 0.0)
    except OutsideError:
        raise InputError(
            f"some of {name} lie far outside the rest of the randoms, or are not finite: remove those rows"
        ) from None
    count, weight, squared_weight, weighted_density = group.sum(sums).tolist()
    if not _WEIGHTS_RANGE[0] < weight / max(count, 1) < _WEIGHTS_RANGE[1]:
        raise InputError(f"the weights of {name} average {weight / max(count, 1):.3g}: scale them to be near 1")
    coarse, squares = group.sum(coarse), group.sum(squares)
    for mesh, total in ((slab, weight), (coarse, weight), (squares, squared_weight), (for_norm, weight)):
        if mesh is not None:
            mesh /= np.float32(total)
    return Painted(
        slab if fine else None, coarse, squares, for_norm, round(count), weight, squared_weight, weighted_density
    )


def _paint_whole(fractions: np.ndarray, assignment: str, *targets: tuple[np.ndarray, np.ndarray]) -> None:
    """On meshes of one shape, of which every rank has all the planes."""
    cells = targets[0][0].shape
    places = in_cells(fractions, cells)
    for mesh, weights in targets:
        paint(mesh, places, cells[0], assignment, weights, nmesh=cells[0])
