"""Large suites of mocks, measured as they are made. Only the measurements are kept, and a run can resume."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from pcov.api.catalogues import measure_catalogue
from pcov.binning import Bins, bin_centres
from pcov.mocks.recipe import Recipe, Universe
from pcov.pairs.counts import CLOSE
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import measure_mesh
from pcov.sources.box.reading.streams import array_stream
from pcov.store.measurements import read_measurement, save_measurement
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
    sample: Literal["matter", "haloes", "galaxies"] = "matter"
    keep_fraction: float = 1.0
    line_of_sight: str = "z"  # of tracers

    @property
    def setup(self) -> Setup:
        recipe = self.recipe
        return Setup(recipe.box_size, recipe.nmesh, recipe.assignment, self.bins, recipe.redshift)

    def path(self, cache: Path, index: int) -> Path:
        return cache / f"{self.sample}-{hashlib.sha256(repr(self).encode()).hexdigest()[:10]}" / f"{index}.h5"

    def measurements(self, count: int, cache: Path, pool: Pool) -> list[Measurement]:
        make_together(self, {self: count}, cache, pool)
        return [read_measurement(self.path(cache, index))[0] for index in range(count)]

    def writer(self, cache: Path, pool: Pool) -> Callable[[Universe, Path], None]:
        return partial(self._write, self._fiducial(cache, pool) if self.with_fiducial else None)

    def _write(self, fiducial: Spectrum | None, universe: Universe, path: Path) -> None:
        measurement = dataclasses.replace(self._measure(universe, fiducial), name=f"box {universe.seed[-1]}")
        save_measurement(path, measurement)

    def _measure(self, universe: Universe, fiducial: Spectrum | None) -> Measurement:
        if self.sample == "matter":
            return measure_mesh(array_stream(universe.field), self.setup, fiducial)
        objects, recipe = getattr(universe, self.sample), self.recipe
        kept = np.random.default_rng([*universe.seed, 2]).random(len(objects.positions)) < self.keep_fraction
        return measure_catalogue(
            objects.positions[kept],
            recipe.box_size,
            shifts=objects.shifts[kept],
            line_of_sight=self.line_of_sight,
            soft=None if self.bins.spare else self.bins.soft,
            hard=self.bins.hard,
            nmesh=recipe.nmesh,
            redshift=recipe.redshift,
            s_max=CLOSE,
        )

    def _fiducial(self, cache: Path, pool: Pool) -> Spectrum:
        """The mean spectrum of other boxes, in bins one k_f wide."""
        pilot = dataclasses.replace(self, stream=self.stream + 1, with_fiducial=False)
        edges = np.arange(1, self.bins.hard[-1] + 1)
        power = np.mean([box.power_in(edges) for box in pilot.measurements(_PILOT_BOXES, cache, pool)], axis=0)
        return Spectrum.from_table(self.setup.fundamental * bin_centres(edges), power, "the pilot boxes' spectrum")


class Record(Protocol):
    """Something that is kept of each box of a suite."""

    def path(self, cache: Path, index: int) -> Path: ...

    def writer(self, cache: Path, pool: Pool) -> Callable[[Universe, Path], None]: ...


def make_together(boxes: Suite, counts: Mapping[Record, int], cache: Path, pool: Pool) -> None:
    """Make the records that are lacking of these boxes. Each box is simulated once for them all."""
    lacking = {
        index: records
        for index in range(max(counts.values()))
        if (
            records := [
                each for each, count in counts.items() if index < count and not each.path(cache, index).exists()
            ]
        )
    }
    if lacking:
        spectrum, writers = boxes.recipe.input_spectrum(), {each: each.writer(cache, pool) for each in counts}
        tasks = [
            (boxes, spectrum, index, [(writers[each], each.path(cache, index)) for each in records])
            for index, records in lacking.items()
        ]
        map_on(pool, f"making {boxes.recipe.kind} boxes", _make, tasks)


def _make(task: tuple[Suite, Spectrum, int, list[tuple[Callable[[Universe, Path], None], Path]]]) -> None:
    boxes, spectrum, index, writers = task
    universe = Universe(boxes.recipe, spectrum, [boxes.stream, index], boxes.background)
    for write, path in writers:
        write(universe, path)
