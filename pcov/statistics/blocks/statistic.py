"""What the statistics that are made of blocks share: from a survey's samples, and from boxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcov.core.assemble import Weighting
from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Drawing, Labels, Statistic
from pcov.core.terms import Terms
from pcov.statistics.blocks.checks import diagnose_blocks
from pcov.statistics.blocks.details import DETAILS, BlockDetails, BlocksDetails
from pcov.statistics.blocks.errors import with_errors_of
from pcov.statistics.blocks.plan import Block
from pcov.statistics.blocks.showing.describing import description
from pcov.statistics.blocks.showing.labels import labels
from pcov.statistics.blocks.terms import BlockTerms
from pcov.window.seeing.view import of_caps

_OF_ALL_FIELDS = ("line_of_sight", "mean_density")
_OF_SPECTRA = ("normalisation",)


@dataclass(frozen=True, eq=False)
class BlocksInference:
    found: BlockTerms
    alone: dict[str, Covariance]  # each field's own spectrum, in the hard bins
    names: tuple[str, ...]  # of the measurements
    made_from: str
    runs: int  # in each cap
    randoms_per_galaxy: float | None

    def finished(self, covariance: Covariance) -> Covariance:
        found = self.found
        variances = [Weighting(found.weights(each)).covariance(found.window_variance(each)) for each in found.blocks]
        # One statistic of one pair may be in several blocks. Its views are for the one that goes the farthest.
        by_last_edge = sorted(found.blocks, key=lambda block: block.edges[-1])
        farthest = {(block.statistic, block.pair): block for block in [*found.blocks, *by_last_edge]}
        details = BlocksDetails(
            self.alone,
            tuple(map(self._details, farthest.values())),
            found.family,
            np.repeat(variances, [len(each) for each in found.blocks]),
            found.independence,
            found.fields[found.blocks[0]][0].local_mean,
            self.randoms_per_galaxy,
        )
        c = replace(covariance, details=details, boxes=self.names, made_from=self.made_from)
        c = with_errors_of(self.alone, found, replace(c, conventions=self._conventions(c)))
        return c.with_checks(*diagnose_blocks(c, found, self.runs))

    def _details(self, block: Block) -> BlockDetails:
        pieces = self.found.pieces(block)
        normalisations = [each.weight / each.power_scale for each in pieces]
        details = BlockDetails(
            block.statistic,
            block.pair,
            of_caps([each.view for each in pieces], normalisations, block.edges[-1]),
            shared=pieces[0].shared,
            reconstructed=pieces[0].measured.reconstructed,
        )
        if block.statistic == "power":
            window = pieces[0].window
            if window.normalisation is None or window.density is None:
                return details
            is_own = pieces[0].was_fitted_in_window
            return replace(details, normalisation=sum(normalisations) if is_own else window.normalisation.value)
        # Shuffling leaves the randoms' own noise in the radial modes.
        views = (
            replace(view, shot_noise=view.shot_noise * piece.of_galaxies)
            for view, piece in zip(details.views, pieces, strict=False)
        )
        return replace(details, views=tuple(views), mean_from="pairs" if self.found.is_counted[block] else "mesh")

    def _conventions(self, c: Covariance) -> dict[str, str | float]:
        """Those that all the blocks share. Each one's own are in its details."""
        of_first = next(iter(self.alone.values())).conventions
        shared = _OF_ALL_FIELDS + _OF_SPECTRA * ("power" in c.rows.statistic) + ("power_scale",) * c.lacks_window
        conventions = {key: of_first[key] for key in shared if key in of_first}
        return conventions | {"mean_density": "local" if c.details.local_mean else "global"}


class BlocksStatistic(Statistic):
    name = "blocks"
    details = DETAILS
    of_power: Statistic  # which fits each field alone

    def terms(self, findings: BlocksInference) -> Sequence[Terms]:
        return findings.found.terms

    def finished(self, covariance: Covariance, findings: BlocksInference) -> Covariance:
        return findings.finished(covariance)

    def in_effect(self, settings: dict[str, Any], covariance: Covariance) -> dict[str, Any]:
        # A catalogue among meshes sets the defaults, as it does for their spectra.
        first = max(covariance.details.fields.values(), key=lambda each: each.setup.tracers)
        return self.of_power.in_effect(settings, replace(first, settings=covariance.settings))

    def describe(self, covariance: Covariance) -> Description:
        return description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        return labels(covariance, self.of_power)

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing]:
        from pcov.statistics.blocks.showing.figures import DRAWINGS

        return DRAWINGS
