"""The joint covariance of any blocks of a box's fields. One field is the case of one name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from pcov.binning import check_rising
from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED
from pcov.core.statistic import covariance_of
from pcov.sources.box.common_setup import common_setup, common_setups
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup, pairs_of
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.blocks.of_boxes import Inference, of_boxes, plan_of, randoms_with_boxes
from pcov.statistics.blocks.plan import Block, about, checked_blocks, for_spectra
from pcov.statistics.blocks.statistic import BlocksInference, BlocksStatistic
from pcov.statistics.blocks.terms import BlockTerms
from pcov.statistics.box_power.fields.statistic import FieldsPower
from pcov.statistics.box_power.fields.terms import unnamed
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.correlation.plan import require_pairs, require_suited_to_boxes


class BoxBlocks(BlocksStatistic):
    label = "blocks of boxes"
    takes: ClassVar[type] = Measurement
    of_power: Any = BoxPower()

    def check_ahead(self, setup: Any, count: int | None, request: Request) -> Sequence[str]:
        warnings: list[str] = []
        for block in _blocks(setup if isinstance(setup, Mapping) else {UNNAMED: setup}, request):
            with about(block.number):
                warnings += self.of_power.check_ahead(setup, count, _in_bins_of(block, request))
        return list(dict.fromkeys(warnings))

    def infer(self, measurements: Sequence[Any], request: Request) -> BlocksInference:
        is_named = isinstance(measurements[0], JointMeasurement)
        setups = common_setups(measurements) if is_named else {UNNAMED: common_setup(measurements)}
        blocks = _blocks(setups, request)
        names = [each.name or f"box {index}" for index, each in enumerate(measurements)]
        with_pairs = [
            name for name in setups if setups[name].tracers and any(b.separations and name in b.pair for b in blocks)
        ]
        for pair in pairs_of(with_pairs):
            counts = [each.counts_of(pair) if is_named else each.pair_counts for each in measurements]
            require_pairs(names, counts, "measure_fields" if is_named else "measure_catalogue")

        of_fit = for_spectra(replace(request, needs_normalisation=not all(block.separations for block in blocks)))
        hard = self.of_power.infer(measurements, of_fit)
        randoms_per_galaxy = randoms_with_boxes(plan_of(hard).window, request.settings.covariance.randoms_per_galaxy)
        hard_edges = tuple(plan_of(hard).k_edges)

        @cache
        def in_bins(k_edges: tuple[float, ...]) -> tuple[Inference, Covariance]:
            found = hard if k_edges == hard_edges else hard.in_bins(k_edges)
            return found, covariance_of(self.of_power, measurements, found)

        # An edge may be moved onto the lattice, and every term must then have it there.
        spectra = {}
        for place, block in enumerate(blocks):
            if block.k_edges is not None:
                with about(block.number):
                    found, result = in_bins(tuple(block.k_edges))
                blocks[place] = replace(block, k_edges=plan_of(found).k_edges)
                spectra[blocks[place]] = found, result

        result = replace(in_bins(hard_edges)[1], settings=of_fit.settings.recorded())
        alone = result.fields or {next(iter(setups)): unnamed(result)}
        terms = BlockTerms.of(blocks, [[of_boxes(hard, spectra, randoms_per_galaxy)]])
        return BlocksInference(terms, alone, result.boxes, result.made_from, len(measurements), randoms_per_galaxy)


class FieldsBlocks(BoxBlocks):
    label = "blocks of fields"
    takes = JointMeasurement
    of_power = FieldsPower()


class FieldsCorrelation(FieldsBlocks):
    name = "correlation"
    label = "correlation of fields"


def _blocks(setups: Mapping[str, Setup], request: Request) -> list[Block]:
    setup = joint_setup(list(setups.values()))

    def k_edges(given: Sequence[float] | None) -> np.ndarray:
        if given is not None:
            check_rising("k_edges", given)
        return setup.hard_edges if given is None else np.array(given, float)

    blocks = checked_blocks(request.settings.covariance, list(setups), pairs_of(setups), setup.ells, k_edges)
    # The Gaussian term of two fields' rows has the spectra of both, so a mesh among them limits the bins of all.
    have_pairs = all(setups[name].tracers for block in blocks if block.separations for name in block.pair)
    for block in blocks:
        with about(block.number):
            if block.separations:
                require_suited_to_boxes(block.separations, setup, have_pairs, request.settings.covariance)
    return blocks


def _in_bins_of(block: Block, request: Request) -> Request:
    own = for_spectra(request, k_edges=None if block.k_edges is None else block.k_edges.tolist())
    return replace(own, needs_normalisation=block.k_edges is not None)
