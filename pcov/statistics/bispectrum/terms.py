"""The three terms of P with B, from boxes. To check the physics, start here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from pcov.binning import bin_centres
from pcov.core.fitting.jackknife import summed, without
from pcov.core.matrices import symmetric_part
from pcov.core.terms import Terms
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.bispectrum.cells import ModeCells
from pcov.statistics.bispectrum.errors import MOST_GROUPS, noise_of
from pcov.statistics.bispectrum.lattice import counts_of, product_of_spectra
from pcov.statistics.bispectrum.plan import BispectrumPlan
from pcov.statistics.bispectrum.responses import responses_of
from pcov.statistics.bispectrum.rows import RowsWithTriangles
from pcov.statistics.bispectrum.shared_legs import SharedLegs, SharedTerms, SpectraSums
from pcov.statistics.bispectrum.sums import Bispectrum, TriangleSums
from pcov.statistics.bispectrum.unshared import SmoothDirections, Unshared, smooth_shapes_of
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.box_power.shrinking import mean_disconnected
from pcov.statistics.box_power.terms import BoxInference
from pcov.statistics.power.directions import smooth_shapes
from pcov.statistics.power.responses import RowResponses, as_recorded
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term


@dataclass(frozen=True, eq=False)
class BispectrumInference:
    """The *fitted rows* are those of P in the plan's finest bins, and then every triangle, for one periodic box.

    The *local rows* are those of P in the hard bins, and then every triangle with its shot noise.
    """

    plan: BispectrumPlan
    power: BoxInference  # the spectrum's own fit
    cells: ModeCells

    @property
    def boxes(self) -> Sequence[Measurement]:
        return self.power.findings.boxes

    @property
    def setup(self) -> Setup:
        return self.power.findings.plan.setup

    @property
    def noise(self) -> float:
        """The shot noise that is subtracted."""
        return self.power.rows.subtracted

    @property
    def soft_bins(self) -> slice:
        return slice(len(self.cells.soft) - 1)

    @cached_property
    def own(self) -> list[list[Bispectrum]]:
        """That of each view of each box."""
        return [[Bispectrum.of(view) for view in box.views] for box in self.boxes]

    @cached_property
    def rows(self) -> RowsWithTriangles:
        own = [view for views in self.own for view in views]
        return RowsWithTriangles.of(self.plan, self.power.table(), own, not self.power.findings.amplitudes.fixed)

    @cached_property
    def mean(self) -> np.ndarray:
        """In the fitted rows."""
        return np.append(self.power.rows.power, self._mean_of("value"))

    def _mean_of(self, name: str) -> np.ndarray:
        return np.mean([getattr(view, name) for views in self.own for view in views], axis=0)

    def _spectra(self, boxes: Sequence[Measurement], at_soft_q: bool = False) -> SpectraSums:
        views = (view for box in boxes for view in box.views)
        return summed(SpectraSums.of(TriangleSums.kept_in(view), self.cells, at_soft_q) for view in views)

    @cached_property
    def shared_legs(self) -> SharedLegs:
        setup, means = self.setup, self._spectra(self.boxes)
        products = product_of_spectra(self.cells, setup.volume * means.power / means.views)
        edges, of_power = self.power.plan.k_edges / setup.fundamental, self.power.gaussian.matrix
        return SharedLegs.of(self.cells, setup.volume, means, products, edges, setup.ells, of_power, noise=self.noise)

    @cached_property
    def shared(self) -> SharedTerms:
        """S, in the fitted rows."""
        return self.shared_legs.whole()

    @cached_property
    def _local_power(self) -> list[list[SoftSamples]]:
        return [SoftSamples.of_views(box, self.soft_bins, self.power.plan.fit.estimator) for box in self.boxes]

    def _local(self, view: Measurement, of_power: SoftSamples) -> np.ndarray:
        """[q, local row]: the local power, and X of equation (B3)."""
        of_triangles = self.setup.volume**2.5 * TriangleSums.kept_in(view).local / counts_of(self.cells).at_soft_q
        return np.hstack([of_power.local, of_triangles])

    @cached_property
    def _directions(self) -> SmoothDirections:
        """In the local rows."""
        setup, volume = self.setup, self.setup.volume
        means, disconnected = self._spectra(self.boxes, at_soft_q=True), mean_disconnected(self._local_power)
        arguments = self.cells, volume, means, self.shared_legs.products, setup.bins.hard, setup.ells
        at_soft_q = volume * SharedLegs.of(*arguments, disconnected / volume, at_soft_q=True).whole().matrix

        monopole = self.power.rows.hard_power[: setup.rows.bins] + self.noise
        of_power = smooth_shapes(setup.rows, bin_centres(setup.bins.hard), monopole)
        with_noise = self._mean_of("value") + self._mean_of("shot_noise"), self._mean_of("power") + self.noise
        shapes, degrees = smooth_shapes_of(of_power, len(setup.ells), counts_of(self.cells).sides, *with_noise)
        return SmoothDirections.of(shapes, degrees, at_soft_q)

    @cached_property
    def _unshared(self) -> Unshared:
        weights = self._directions.weights
        identity = np.eye(weights.shape[1])

        def along_directions(view: Measurement, of_power: SoftSamples) -> SoftSamples:
            local = self._local(view, of_power) @ weights
            return replace(of_power, local=local, reached=np.ones(local.shape), disconnected=len(local) * identity)

        samples = [
            list(map(along_directions, box.views, of_power))
            for box, of_power in zip(self.boxes, self._local_power, strict=True)
        ]
        return Unshared.of(samples, self._directions.degrees, self.power.plan.fit.shrinks)

    @cached_property
    def _to_legs(self) -> np.ndarray:
        """[triangle, hard row]: M of (C2) for the monopole in each leg's bin, summed over the three."""
        edges = self.setup.fundamental * np.array(self.cells.edges)
        to_bins = ResultRows.of(self.power.findings, edges, self.power.plan.window).whole_carry
        return to_bins[self.cells.triangles.bins].sum(axis=1)

    def _carried(self, local: np.ndarray) -> np.ndarray:
        """From [local row, ...] to [fitted row, ...]. The shot noise of (B4) follows the box's own power."""
        of_power, of_triangles = np.split(local, [len(self.setup.rows)])
        return np.vstack([self.power.rows.whole_carry @ of_power, of_triangles - self.noise * self._to_legs @ of_power])

    @cached_property
    def _smooth(self) -> np.ndarray:
        """U/√V, in the fitted rows."""
        return self._carried(self._directions.directions) / np.sqrt(self.setup.volume)

    @cached_property
    def in_a_box(self) -> np.ndarray:
        """Equation (B13): the whole covariance of one periodic box, in the result's rows."""
        return symmetric_part(
            self.rows.matrix(self.shared.matrix + self._smooth @ self._unshared.excess @ self._smooth.T)
        )

    def _gaussian(self) -> np.ndarray:
        """(G1) and (B7), in the result's rows."""
        of_triangles = self.shared_legs.gaussian(self.shared_legs.means)
        return self.rows.matrix(block_diag(self.power.gaussian.matrix, np.diag(of_triangles)))

    def terms(self) -> list[Terms]:
        rows, scale = self.rows, self.plan.boxes_in_volume
        gaussian, shared = self._gaussian() / scale, rows.matrix(self.shared.matrix) / scale
        responses = self._responses()
        changes = (rows.matrix(each) / scale for each in self._changes())
        terms = Terms(
            rows.table,
            mean=rows.means @ self.mean,
            gaussian=gaussian,
            connected=self.in_a_box / scale - gaussian,
            super_sample=self._super_sample(responses),
            noise=noise_of(
                changes, shared, rows.means @ self._smooth, self._unshared.excess / scale, np.diag(gaussian)
            ),
            responses=as_recorded(responses),
            volume=self.plan.target.window.volume,
            of_tracers=self.setup.tracers,
            sound=shared,
        )
        return [terms]

    @cached_property
    def _legs(self) -> np.ndarray:
        """[row]: the power of the density in each: 2 for P, and 3 for B."""
        return np.where(self.rows.table.statistic == "power", 2, 3)

    def _responses(self) -> RowResponses:
        local = []
        for box, (own, *_), (of_power, *_) in zip(self.boxes, self.own, self._local_power, strict=True):
            in_rows = self._carried(self._local(box, of_power).T)  # [fitted row, q]
            if self.setup.tracers:
                # Equation (B14): B is over its box's own density cubed, and its shot noise falls as that rises.
                noise = box.subtracted_noise
                with_density = 3 * (own.value + own.shot_noise) - noise * own.power.sum(axis=1) - 2 * noise**2
                in_rows[-len(with_density) :] -= np.outer(with_density, of_power.density)
            local.append((self.rows.means @ in_rows).T)
        plan = replace(self.power.plan.fit, soft_bins=self.soft_bins.stop)
        return responses_of(self.boxes, plan, local, self.rows.means @ self.mean, self._legs)

    def _super_sample(self, responses: RowResponses) -> np.ndarray:
        """Equation (S2), and for a catalogue (S3) too."""
        target = self.plan.target
        matrix = super_sample_term(responses, target.long_modes, target.following)
        if self.setup.tracers and target.window.long_modes is not None:
            as_for_two_legs = self._legs / 2 * (self.rows.means @ self.mean)
            matrix += count_noise_term(as_for_two_legs, target.window.count_noise(self.noise), target.following)
        return matrix

    def _changes(self) -> Iterator[np.ndarray]:
        """In the fitted rows."""
        legs, unshared, means = self.shared_legs, self._unshared, self.shared_legs.means
        following, beyond = legs.following_power(means), legs.beyond_power(means)
        triangles, weights = slice(-len(beyond), None), self._directions.weights[-len(beyond) :]
        groups = np.array_split(np.arange(len(self.boxes)), min(len(self.boxes), MOST_GROUPS))
        for group in groups:
            others = without(means, self._spectra([self.boxes[each] for each in group]))
            of_beyond = legs.beyond_power(others) - beyond
            of_scatter = np.delete(unshared.of_boxes, group, axis=0).mean(axis=0) - unshared.of_boxes.mean(axis=0)
            # K has much the same noise at the soft modes, where it is subtracted.
            of_excess = unshared.noise_kept * (of_scatter - self.setup.volume * weights.T @ of_beyond @ weights)
            matrix = legs.following_power(others) - following + self._smooth @ of_excess @ self._smooth.T
            matrix[triangles, triangles] += of_beyond
            yield np.sqrt(1 - 1 / len(groups)) * matrix
