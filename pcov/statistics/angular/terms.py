"""The three terms of angular spectra. To check the physics, start here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import block_diag

from pcov.core.definite import LEAST_OF_DISTINCT, lacking_variance
from pcov.core.fitting.shrinkage import entry_variances
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.core.rows import Observable, Rows
from pcov.core.terms import Terms
from pcov.formats.matrices.components import ANGULAR_AXIS, component_number
from pcov.sources.maps.measurement import MapsMeasurement, local_pairs
from pcov.sources.maps.smoothing import MODES_A_BAND, band_means
from pcov.sources.maps.stored import SPECTRUM_UNIT
from pcov.spectra.coupling import Coupling
from pcov.statistics.angular.connected import LowRank, NonGaussian
from pcov.statistics.angular.decoupling import Decoupling, leaked_share
from pcov.statistics.angular.plan import BandsOfPair
from pcov.statistics.angular.spectra import SuiteSpectra, pseudo_spectra
from pcov.statistics.angular.wick import PseudoBands, Wick

ANGULAR = Observable("angular", "C", SPECTRUM_UNIT, ANGULAR_AXIS, "1")
MOST_LEAK = 0.25  # of the B modes' pseudo-spectrum. Equation (A6) is then a fifth too high for EB


@dataclass(frozen=True, eq=False)
class AngularInference:
    suite: SuiteSpectra
    blocks: Sequence[BandsOfPair]
    shrinks: bool
    subtracts_noise: bool

    @property
    def first(self) -> MapsMeasurement:
        return self.suite.skies[0]

    @cached_property
    def _coupling(self) -> Coupling:
        windows = self.first.windows
        return Coupling(self.first.setup.ell_max, windows.spectra.shape[-1] - 1 + windows.soft_ell)

    @cached_property
    def decouplings(self) -> list[Decoupling]:
        return [Decoupling.of(block, self.first, self._coupling) for block in self.blocks]

    def decoupled(self, pseudo: np.ndarray) -> np.ndarray:
        """[row], from [component, component, ℓ]."""
        return np.concatenate([each.bandpowers(pseudo) for each in self.decouplings])

    @cached_property
    def noise(self) -> np.ndarray:
        """[row]: the bandpowers of the noise that the user stated."""
        return self.decoupled(self.suite.coupled_noise())

    @cached_property
    def of_each_sky(self) -> np.ndarray:
        """[sky, row]."""
        with_noise = [self.decoupled(pseudo_spectra(each, self.suite.keeps_mean)) for each in self.suite.skies]
        return np.array(with_noise) - self.noise * self.subtracts_noise

    @cached_property
    def non_gaussian(self) -> NonGaussian:
        return NonGaussian.of(self.suite, self._coupling, self.shrinks)

    def _gaussian(self) -> np.ndarray:
        """D (A6) Dᵀ."""
        edges = list(dict.fromkeys(tuple(block.edges) for block in self.blocks))
        weights = {tuple(block.edges): block.averaging for block in self.blocks}
        spectra, matrices = [], []
        for each in self.decouplings:
            block, matrix = each.block, each.matrix
            needed = [own for own in range(len(block.components)) if matrix[:, block.rows_of([own])].any()]
            spectra += [PseudoBands(block.components[own], edges.index(tuple(block.edges))) for own in needed]
            matrices.append(matrix[:, block.rows_of(needed)])
        of_pseudo = Wick(self.suite, self._coupling, list(weights.values()), whitened=False).matrix(spectra)
        gaussian = symmetric_part(block_diag(*matrices) @ of_pseudo @ block_diag(*matrices).T)
        # For maps that nearly repeat each other, the approximations in (A6) can leave a direction with no variance.
        family = np.repeat(range(len(self.table.blocks)), list(map(len, self.table.blocks)))
        return gaussian + lacking_variance(gaussian, gaussian, family, LEAST_OF_DISTINCT)

    @cached_property
    def _carry(self) -> np.ndarray:
        """Equation (A11), as [row, local row]: a term over h h' varies slowly, so that is what is interpolated."""
        roots, hard, pairs = self.suite.roots, self.first.hard, local_pairs(self.first.setup, self.first.windows)
        at_each_ell, blocks = _with_band_means(hard, self.first.setup.ell_max), []
        for each in self.decouplings:
            block = each.block
            to_pseudo = np.zeros((len(block.local), block.bands, len(pairs), len(hard) - 1))
            for place, (one, other) in enumerate(block.components[own] for own in block.local):
                scale, pair = roots[one] * roots[other], pairs.index((min(one, other), max(one, other)))
                to_pseudo[place, :, pair] = block.averaging * scale @ at_each_ell / band_means(scale, hard)
            blocks.append(each.of_local @ to_pseudo.reshape(len(block.local) * block.bands, -1))
        return np.vstack(blocks)

    def _in_rows(self, term: LowRank) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The term, its errors, and its directions."""
        directions = self._carry @ term.directions
        errors = np.sqrt(entry_variances(directions, term.variances))
        return symmetric_part(directions @ term.value @ directions.T), errors, directions

    @cached_property
    def has_leak(self) -> np.ndarray:
        """[row]: whether it has a B mode, much of whose power the mask has turned from E."""
        setup, flags = self.first.setup, []
        for block in self.blocks:
            leaks = [leaked_share(block, field, self.suite, self._coupling) > MOST_LEAK for field in block.fields]
            for pair in (block.components[own] for own in block.wanted):
                is_b = [setup.components[each].letter == "B" for each in pair]
                flags.append((leaks[0] & is_b[0]) | (leaks[1] & is_b[1]))
        return np.concatenate(flags)

    @cached_property
    def table(self) -> Rows:
        setup, tables = self.first.setup, []
        for block in self.blocks:
            names, edges = tuple(setup.names[field] for field in block.fields), block.edges
            modes = np.diff(edges**2) * self.first.windows.sky_fraction(*block.fields)
            bands = Rows.of(ANGULAR, np.column_stack([edges[:-1], edges[1:]]), block.centres, modes)
            for place in block.wanted:
                letters = "".join(setup.components[each].letter for each in block.components[place])
                name, number = (
                    np.full(block.bands, f"C({letters})"),
                    np.full(block.bands, component_number(letters, names)),
                )
                tables.append(replace(bands.of_pair((names[0], names[1])), name=name, ell=number))
        reliable = ~self.has_leak & self.non_gaussian.is_measured
        return replace(Rows.in_turn(tables), shot_noise=self.noise * self.subtracts_noise, reliable=reliable)

    def terms(self) -> list[Terms]:
        found = self.non_gaussian
        connected, error, directions = self._in_rows(found.connected)
        terms = Terms(
            self.table,
            mean=self.of_each_sky.mean(axis=0),
            gaussian=self._gaussian(),
            connected=connected,
            super_sample=self._in_rows(found.super_sample)[0],
            noise=Noise.of_connected(error, directions, found.connected.variances),
            of_tracers=True,  # the repair then changes only the directions that need it
        )
        return [terms]

    def with_other_errors(self, noise: Noise, beyond_gaussian: np.ndarray, gaussian: np.ndarray) -> Noise:
        """Equation (A12), from each row's variances."""
        skies, modes = len(self.suite.skies), self.table.modes
        of_modes = np.sqrt(8 / np.maximum(skies * modes, MODES_A_BAND * np.sqrt(skies)))
        of_level = np.sqrt(8 * beyond_gaussian.clip(0) / gaussian / (skies * modes))
        of_super_sample = np.diag(self._in_rows(self.non_gaussian.super_sample)[1])
        return replace(noise, of_modes=of_modes, of_level=of_level, of_super_sample=of_super_sample, volumes=skies)


def _with_band_means(edges: np.ndarray, ell_max: int) -> np.ndarray:
    """[ℓ, band]: the natural cubic spline that has given means in these bands.

    It is level below them, and runs straight on above. A term of many times the Gaussian one needs its slope there.
    """
    ell = np.arange(ell_max + 1).clip(edges[0])
    if len(knots := band_means(ell, edges)) == 1:
        return np.ones((len(ell), 1))
    spline = scipy.interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    within = ell.clip(knots[0], knots[-1])
    through_knots = spline(within) + (ell - within)[:, None] * spline(within, 1)
    return through_knots @ np.linalg.inv(band_means(through_knots.T, edges).T)
