"""All that a survey's measurement takes from its randoms. Surveys that share them share this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcov.errors import SettingsError
from pcov.painting.frame import Frame
from pcov.parallel.group import Group
from pcov.parallel.machine import memory_at_hand
from pcov.sources.survey.measurement import MeanShapes, SurveyBins, Whereabouts
from pcov.sources.survey.measuring.meshes import COARSE, MeshPlan, Painted
from pcov.sources.survey.measuring.soft_weight import SoftWeight
from pcov.spectra.band import at_vectors
from pcov.spectra.yamamoto import yamamoto_bands
from pcov.window.normalisation import BY_COLUMN
from pcov.window.randoms import Randoms, Traced
from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import FINE_HOLE, Window


def mesh_plan(samples: Sequence[WeightedPoints], bins: SurveyBins) -> MeshPlan:
    """From an even sample of each set of randoms that is to share the mesh."""
    positions = np.concatenate([each.positions for each in samples])
    frame = Frame.around(positions)
    thickness = np.ptp(positions @ frame.axes[-1])
    if thickness < FINE_HOLE:
        raise SettingsError(
            f"{samples[0].name} fill a sheet only {thickness:.2g} thick: give positions as x, y and z in Mpc/h from "
            "the observer, and not as angles and redshifts"
        )
    return MeshPlan(frame, bins)


def require_memory(plan: MeshPlan, samples: int) -> None:
    need = samples * plan.working_bytes()
    memory = memory_at_hand()
    if need > memory:
        raise SettingsError(
            f"the survey's mesh of {' x '.join(map(str, plan.fine))} cells is past the memory: it needs about "
            f"{need / 1e9:.3g} GB, with {memory / 1e9:.3g} GB at hand. Lower k_max, give each cap its own "
            "files, or share the mesh between nodes with --ranks-per-mesh"
        )


@dataclass(frozen=True, eq=False)
class PaintedRandoms:
    sample: WeightedPoints
    normalisation: str | float
    plan: MeshPlan
    meshes: Painted
    window: Window
    group: Group

    @cached_property
    def whereabouts(self) -> Whereabouts:
        sample = self.sample
        weights = sample.weights * sample.systematic
        return Whereabouts(np.average(sample.positions, 0, weights), np.cov(sample.positions.T, aweights=weights))

    @cached_property
    def soft_vectors(self) -> np.ndarray:
        """[q, axis], in steps of the lattice: the zero mode, and then one of each pair (q, −q), by rising |q|."""
        lattice = self.plan.soft_lattice
        z, y, x = np.meshgrid(*(np.arange(-n, n + 1) for n in lattice.reach[::-1]), indexing="ij")
        upper_half = np.column_stack([x.ravel(), y.ravel(), z.ravel()])[x.size // 2 :]
        q = np.linalg.norm(upper_half * lattice.steps, axis=1)
        by_rising_q = upper_half[np.argsort(q, kind="stable")]
        return by_rising_q[: np.count_nonzero(q < self.plan.bins.q_max)]

    def at_soft_modes(self, slab: np.ndarray, ells: tuple[int, ...] = (0,)) -> np.ndarray:
        """[multipole, q]: a coarse mesh's transform, weighted by L_ℓ(q̂·x̂), as in equation (E12)."""
        bands = yamamoto_bands(slab, ells, COARSE, self.plan.frame, self.plan.soft_lattice, self.group)
        transforms = []
        for ell, band in zip(ells, bands, strict=True):
            of_all_ranks = np.concatenate(self.group.gather(band.modes))
            transforms.append(at_vectors(of_all_ranks, self.soft_vectors) / (2 * ell + 1))  # (E10) has that factor
        return np.array(transforms)

    def total(self, slab: np.ndarray) -> float:
        """Over the whole of a mesh."""
        return sum(self.group.gather(float(np.sum(slab, dtype=float))))

    @cached_property
    def soft_weight(self) -> SoftWeight:
        return SoftWeight.of(self.meshes, self.plan, self.group)

    @cached_property
    def shapes(self) -> np.ndarray:
        """[shape, q]: the window's own imprint, of which free multiples are taken off before equation (F7)."""
        return self.shapes_of(self.soft_weight.power, self.meshes.coarse_squares)

    def shapes_of(self, w22: np.ndarray, w12: np.ndarray) -> np.ndarray:
        """The same for any two coarse meshes, each with a sum of 1."""
        x, y, z = (each.astype("f4") for each in self.plan.frame.coordinates(self.plan.coarse))
        places = np.meshgrid(x[self.group.share(len(x))], y, z, indexing="ij", sparse=True)
        distance = np.sqrt(sum(each**2 for each in places))
        mean_distance = np.float32(self.total(w22 * distance))
        meshes = MeanShapes(
            power=w22,
            evolving=w22 * (distance - mean_distance) / np.float32(1000),  # in Gpc/h
            noise=w12,
        )
        return np.concatenate([self.at_soft_modes(mesh) for mesh in meshes])


def traced_for(described: Randoms, galaxies: WeightedPoints) -> Traced:
    """Where A comes from the density column, the count must be the one that α implies."""
    sample = described.sample
    count = galaxies.systematic.sum()
    if described.normalisation in BY_COLUMN:
        weight_of_galaxies = galaxies.systematic @ galaxies.weights
        count = weight_of_galaxies / np.average(sample.weights, weights=sample.systematic)
    name = described.normalisation if isinstance(described.normalisation, str) else "mesh"
    traced = replace(described, galaxies=float(count), normalisation=name, shot_noise=None).traced()
    traced.window.require_normalisation("input.normalisation (in Python, that of the Randoms)")
    return traced
