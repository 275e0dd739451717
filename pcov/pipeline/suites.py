"""Large suites of mocks, measured as they are made. Only the measurements are kept, and a run can resume."""

import dataclasses
import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcov.binning import Bins, bin_centres
from pcov.inputs.contrast import array_stream
from pcov.mocks.recipe import Recipe
from pcov.parallel.pool import Pool
from pcov.pipeline.progress import map_on
from pcov.spectra.estimators import measure_mesh
from pcov.spectra.measurement import Measurement, Setup
from pcov.store.measurement import load_measurement, save_measurement
from pcov.theory.spectrum import Spectrum

_PILOT_BOXES = 25


@dataclass(frozen=True)
class Suite:
    """Box i has the seed [stream, i], so suites that differ only in `background` are paired box by box."""

    recipe: Recipe
    bins: Bins
    stream: int = 0
    background: float = 0.0
    with_fiducial: bool = False

    @property
    def setup(self) -> Setup:
        recipe = self.recipe
        return Setup(recipe.box_size, recipe.nmesh, recipe.assignment, self.bins, recipe.redshift)

    def folder(self, cache: Path) -> Path:
        return cache / f"{self.recipe.kind}-{hashlib.sha256(repr(self).encode()).hexdigest()[:10]}"

    def measurements(self, count: int, cache: Path, pool: Pool) -> list[Measurement]:
        paths = [self.folder(cache) / f"{index}.h5" for index in range(count)]
        if lacking := [(index, path) for index, path in enumerate(paths) if not path.exists()]:
            spectrum = self.recipe.input_spectrum()
            fiducial = self._fiducial(cache, pool) if self.with_fiducial else None
            tasks = [(self, index, path, spectrum, fiducial) for index, path in lacking]
            map_on(pool, f"making {self.folder(cache).name}", _make, tasks)
        return [load_measurement(path) for path in paths]

    def _fiducial(self, cache: Path, pool: Pool) -> Spectrum:
        """The mean spectrum of other boxes, in bins one k_f wide."""
        pilot = dataclasses.replace(self, stream=self.stream + 1, with_fiducial=False)
        edges = np.arange(1, self.bins.hard[-1] + 1)
        power = np.mean([box.power_in(edges) for box in pilot.measurements(_PILOT_BOXES, cache, pool)], axis=0)
        return Spectrum.from_table(self.setup.fundamental * bin_centres(edges), power, "the pilot boxes' spectrum")


def _make(task: tuple[Suite, int, Path, Spectrum, Spectrum | None]) -> None:
    suite, index, path, spectrum, fiducial = task
    delta = suite.recipe.field(spectrum, [suite.stream, index], suite.background)
    measurement = measure_mesh(array_stream(delta), suite.setup, fiducial)
    save_measurement(path, dataclasses.replace(measurement, name=f"box {index}"), dataclasses.asdict(suite))
