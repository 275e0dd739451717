"""Mock surveys whose true spectrum is known: Kaiser's, about each galaxy's own line of sight.

Galaxies are Poisson points with a density n̄ (1 + δ), where δ is Gaussian. It must stay above −1, so the spectrum is a
quarter of the linear one today, and ends near k = 0.2 h/Mpc. The density is raised to match: n̄ P₀ is 1 or 2 at k = 0.1.
"""

import io
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, integrate, ndimage, special

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.linear_today import linear_today
from pcov.parallel.group import SOLO
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms, mesh_plan
from pcov.window.weighted_points import WeightedPoints

BATCHES, IN_A_BATCH, STREAM = 50, 40, 34  # each batch has new randoms, so that their noise averages down too
RANDOMS_EACH, REDSHIFT, K_MAX = 10, 0.3, 0.15
THIN = np.linspace(0, K_MAX, 31)
BIAS, GROWTH_RATE, RMS = 2.0, 0.8, 1 / 3  # the last is that of δ
COUNT = BATCHES * IN_A_BATCH
ORDINARY = COUNT  # the number of the first mock that is in no batch
_TAPER = 0.2  # h/Mpc
_CELL, _PADDING = 10.0, 300.0  # Mpc/h, of the field's periodic box
_KAISER = np.array(
    [
        BIAS**2 + 2 / 3 * BIAS * GROWTH_RATE + GROWTH_RATE**2 / 5,
        4 / 3 * BIAS * GROWTH_RATE + 4 / 7 * GROWTH_RATE**2,
        8 / 35 * GROWTH_RATE**2,
    ]
)


def _shape(k):
    return linear_today()(np.maximum(k, 1e-4)) * np.exp(-((k / _TAPER) ** 4))


@cache
def matter_amplitude():
    k = np.linspace(0, 3 * _TAPER, 2000)
    return RMS**2 / (_KAISER[0] * integrate.simpson(k**2 * _shape(k), x=k) / (2 * np.pi**2))


def true_spectrum(k):
    """[multipole, k]. Clipping δ at ±1 scales it by the share that is not clipped, and adds under 10⁻⁴ of P₀."""
    not_clipped = special.erf(1 / (RMS * np.sqrt(2)))
    return not_clipped**2 * matter_amplitude() * np.outer(_KAISER, _shape(k))


@dataclass(frozen=True)
class Patch:
    """A range of RA, Dec and distance. Its density changes exponentially with distance."""

    stream: int
    ra: float  # full widths, in degrees
    dec: float
    distances: tuple[float, float]
    densities: tuple[float, float]  # at those
    normalisation: str
    fkp_power: float = 1500.0
    holes: tuple[tuple[float, float], ...] = ()  # the side of a square in degrees, and the share of them that is vetoed
    cap: str = ""

    def density(self, distance):
        (near, far), (first, last) = self.distances, self.densities
        return first * np.exp(np.log(last / first) * (distance - near) / (far - near))

    def weights(self, distance):
        return 1 / (1 + self.fkp_power * self.density(distance))

    def points(self, directions, distance):
        return WeightedPoints("a mock", (directions * distance).T, self.weights(distance), np.ones(len(distance)))

    @cached_property
    def _vetoes(self):
        random = np.random.default_rng([STREAM, self.stream])
        return [random.random((round(self.ra / side), round(self.dec / side))) < share for side, share in self.holes]

    @cached_property
    def _radial(self):
        """The galaxies that there would be without holes, and the distances that part them into equal shares."""
        distance = np.linspace(*self.distances, 4001)
        solid_angle = np.radians(self.ra) * 2 * np.sin(np.radians(self.dec / 2))
        within = solid_angle * integrate.cumulative_trapezoid(self.density(distance) * distance**2, distance, initial=0)
        return within[-1], np.interp(np.linspace(0, within[-1], 4001), within, distance)

    def over_expected(self, galaxies):
        """Their summed weight over its mean. The normalisation "density" takes n̄ from each sample, so scales by it."""
        expected, quantiles = self._radial
        not_vetoed = np.prod([1 - veto.mean() for veto in self._vetoes])
        return galaxies.weights.sum() / (expected * not_vetoed * self.weights(quantiles).mean())

    def unclustered(self, each, random):
        """Directions, as [component, point], and distances, of so many points for each galaxy."""
        expected, quantiles = self._radial
        along, up = random.random((2, random.poisson(each * expected)), "f4")
        for veto in self._vetoes:
            kept = ~veto[(along * float(len(veto))).astype(int), (up * float(veto.shape[1])).astype(int)]
            along, up = along[kept], up[kept]
        ra = (along - 0.5) * float(np.radians(self.ra))
        height = (2 * up - 1) * float(np.sin(np.radians(self.dec / 2)))
        across = np.sqrt(1 - height**2)
        place = random.random(len(ra)) * (len(quantiles) - 1)
        shell = place.astype(int)
        distance = quantiles[shell] + (place - shell) * np.diff(quantiles)[shell]
        return np.array([across * np.cos(ra), across * np.sin(ra), height]), distance

    @cached_property
    def _box(self):
        """Its corner, and its cells."""
        (near, far), (ra, dec) = self.distances, np.radians([self.ra / 2, self.dec / 2])
        lowest = np.array([near * np.cos(ra) * np.cos(dec), -far * np.sin(ra), -far * np.sin(dec)])
        extent = np.array([far, -lowest[1], -lowest[2]]) - lowest
        return lowest - _CELL, tuple(fft.next_fast_len(int((each + _PADDING) / _CELL), True) for each in extent)

    @cached_property
    def _terms(self):
        """δ = Σ_ij (b δ_ij + f x̂_i x̂_j) ∂_i ∂_j ∇⁻² δ_matter. Each term is a filter of white noise, and its factor."""
        corner, cells = self._box
        steps = fft.fftfreq(cells[0]), fft.fftfreq(cells[1]), fft.rfftfreq(cells[2])
        cycles = np.array(np.meshgrid(*steps, indexing="ij"))
        k = 2 * np.pi * cycles / _CELL
        k_squared = np.sum(k**2, axis=0).clip(1e-12)
        interpolation = np.prod(np.sinc(cycles), axis=0) ** 2  # what it does to each mode, which is undone here
        matter = np.sqrt(matter_amplitude() * _shape(np.sqrt(k_squared)) / _CELL**3) / interpolation
        x = corner[:, None, None, None] + _CELL * np.indices(cells)
        x /= np.linalg.norm(x, axis=0)
        return [
            (
                (matter * k[i] * k[j] / k_squared).astype("f4"),
                (BIAS + GROWTH_RATE * x[i] ** 2 if i == j else 2 * GROWTH_RATE * x[i] * x[j]).astype("f4"),
            )
            for i, j in combinations_with_replacement(range(3), 2)
        ]

    def galaxies(self, index):
        random, (corner, cells) = np.random.default_rng([STREAM, self.stream, 1, index]), self._box
        white = fft.rfftn(random.standard_normal(cells, "f4"))
        field = sum(factor * fft.irfftn(kernel * white, cells, overwrite_x=True) for kernel, factor in self._terms)
        directions, distance = self.unclustered(2, random)
        contrast = ndimage.map_coordinates(field, (directions * distance - corner[:, None]) / _CELL, order=1)
        kept = 2 * random.random(len(distance)) < 1 + contrast
        return self.points(directions[:, kept], distance[kept])

    def randoms(self, batch):
        """Their directions and distances."""
        return self.unclustered(RANDOMS_EACH, np.random.default_rng([STREAM, self.stream, 2, batch]))

    def shuffled(self, directions, galaxies, index):
        """Randoms that each take the distance of one of the galaxies."""
        random = np.random.default_rng([STREAM, self.stream, 3, index])
        return self.points(directions, random.choice(galaxies.distance, directions.shape[1]))

    def ordinary(self, shuffled, index=ORDINARY):
        """One mock with randoms of its own, as a user would give it to pcov."""
        galaxies, (directions, distance) = self.galaxies(index), self.randoms(index)
        points = self.shuffled(directions, galaxies, index) if shuffled else self.points(directions, distance)
        density = self.density(points.distance) * self.over_expected(galaxies)
        randoms = pcov.Randoms(points.positions, density, points.weights, normalisation=self.normalisation)
        return pcov.Sample(galaxies.positions, randoms, galaxies.weights, redshift=REDSHIFT, cap=self.cap)


@dataclass(frozen=True)
class Geometry:
    name: str
    patches: tuple[Patch, ...]
    shuffled: bool = False

    @cached_property
    def _plans(self):
        """Every mock is measured in the ordinary one's frame. The soft modes are not used, so they are few."""
        bins = SurveyBins((0, 2, 4), K_MAX, q_max=0.015)
        return [mesh_plan([patch.ordinary(self.shuffled).randoms.sample], bins) for patch in self.patches]

    def _of_patch(self, patch, plan, batch):
        def ready(points):
            chunks = chunks_of(points, density=patch.density(points.distance))
            meshes = painted(points.name, chunks, plan, normalising=patch.normalisation == "mesh")
            return PaintedRandoms(points, patch.normalisation, plan, meshes, None, SOLO)

        directions, distance = patch.randoms(batch)
        shared = None if self.shuffled else ready(patch.points(directions, distance))
        for index in range(batch * IN_A_BATCH, (batch + 1) * IN_A_BATCH):
            galaxies = patch.galaxies(index)
            randoms = shared or ready(patch.shuffled(directions, galaxies, index))
            stated = randoms.meshes.weighted_density * patch.over_expected(galaxies)
            field = SurveyField(galaxies, replace(randoms, meshes=replace(randoms.meshes, weighted_density=stated)))
            sums = field.shells.within(THIN)
            yield sums.modes, sums.power, field.normalisation, field.galaxies_noise + field.randoms_noise

    def batch(self, folder, batch):
        """Sums over the modes of each THIN bin, with the shot noise still in. Each is [mock, cap, ...]."""
        if not (path := folder / "kaiser-surveys" / f"{self.name}-{batch}.npz").exists():
            caps = [list(self._of_patch(*each, batch)) for each in zip(self.patches, self._plans, strict=True)]
            names = "modes", "power", "normalisation", "shot_noise"
            arrays = {name: np.array([[mock[i] for mock in cap] for cap in caps]) for i, name in enumerate(names)}
            np.savez(buffer := io.BytesIO(), **{name: each.swapaxes(0, 1) for name, each in arrays.items()})
            write_atomically(path, buffer.getvalue())
        return dict(np.load(path))

    def spectra(self, folder, edges, batches=BATCHES):
        """[mock, row], less the shot noise. Caps are weighted by their normalisations. The edges are among THIN."""
        kept = [self.batch(folder, batch) for batch in range(batches)]
        modes, power, normalisation, shot_noise = (np.concatenate([each[name] for each in kept]) for name in kept[0])
        middles = (THIN[1:] + THIN[:-1]) / 2
        in_bin = np.digitize(middles, edges)[:, None] == np.arange(1, len(edges))
        power = (power @ in_bin) / (modes @ in_bin)[:, :, None]  # [mock, cap, multipole, bin]
        power[:, :, 0] -= shot_noise[..., None]
        shares = normalisation / normalisation.sum(axis=1, keepdims=True)
        return np.einsum("mc,mclb->mlb", shares, power).reshape(len(power), -1)


_SMALL = Patch(3, 10, 10, (800, 1400), (2e-3, 1e-3), "mesh")
_NORTH = Patch(1, 40, 30, (600, 850), (1.4e-3, 5e-4), "mesh", cap="NGC")
_SOUTH = Patch(2, 24, 14, (800, 1150), (6e-4, 1.2e-3), "mesh", fkp_power=500.0, cap="SGC")
WIDE = Geometry("wide", (Patch(0, 70, 40, (700, 950), (1e-3, 5e-4), "density", holes=((0.25, 0.15), (2, 0.05))),))
CAPS = Geometry("caps", (_NORTH, _SOUTH))
SHUFFLED, UNSHUFFLED = Geometry("shuffled", (_SMALL,), shuffled=True), Geometry("unshuffled", (_SMALL,))
