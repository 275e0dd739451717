"""The three terms of any blocks. To check the physics, start here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pcov.core.assemble import side_by_side
from pcov.core.definite import LEAST_OF_DISTINCT, lacking_variance
from pcov.core.fitting.shrinkage import entry_variances
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.core.rows import Rows
from pcov.core.terms import Responses, Terms
from pcov.spectra.long_modes import WAYS
from pcov.statistics.blocks.gaussian import clustered_pairs_term, gaussian_term, measured_rows
from pcov.statistics.blocks.in_rows import InRows
from pcov.statistics.blocks.piece import Fields, Piece
from pcov.statistics.blocks.plan import Block, about
from pcov.statistics.correlation.gaussian import PairIntegral
from pcov.statistics.correlation.kernel import Grid, Kernel
from pcov.statistics.correlation.mean import mean_correlation
from pcov.statistics.correlation.terms import correlation_rows
from pcov.statistics.power.responses import as_recorded
from pcov.statistics.power.super_sample import of_counts, of_long_modes, per_count, per_long_mode
from pcov.window.window import POWER, WINDOWS


@dataclass(frozen=True, eq=False)
class BlockTerms:
    blocks: Sequence[Block]
    terms: list[Terms]  # of each cap
    # These are by block, and then by cap.
    fields: dict[Block, list[Fields]]
    in_rows: dict[Block, list[InRows]]
    is_counted: dict[Block, bool]  # whether a correlation function's mean is from pairs alone
    family: np.ndarray  # [row]
    independence: float  # of the bins of any spectrum

    @classmethod
    def of(cls, blocks: Sequence[Block], caps: Sequence[Sequence[Fields]]) -> "BlockTerms":
        """A cap's several `Fields` are independent of one another."""
        integrals = {fields: PairIntegral(fields) for cap in caps for fields in cap}
        fields = {block: [each for each in integrals if each.place(block.pair) is not None] for block in blocks}
        separations = [block.separations for block in blocks if block.separations]
        grid = Grid.for_all(separations) if separations else None

        kernels, in_rows, is_counted = {}, {}, {}
        for block, of_caps in fields.items():
            with about(block.number):
                if block.separations and grid:
                    pieces = [each.piece(block.pair) for each in of_caps]
                    kernel = kernels[block] = Kernel.of(block.separations, pieces, grid)  # (X7)
                    closes = [integrals[each].close(block.pair) for each in of_caps]
                    mean, is_counted[block] = mean_correlation(pieces, closes, block.separations)  # (X1)
                    in_rows[block] = [correlation_rows(integrals[each], block, kernel, mean) for each in of_caps]
                else:
                    in_rows[block] = [each.power_rows(each, block) for each in of_caps]

        block_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        distinct = frozenset.intersection(*(frozenset().union(*(each.distinct for each in cap)) for cap in caps))
        family = _families([in_rows[block][0] for block in blocks], distinct)[block_of_row]
        terms, independence = [], 1.0
        for index, cap in enumerate(caps):
            found = []
            for each in cap:
                own = [place for place, block in enumerate(blocks) if fields[block][index] is each]
                places = np.flatnonzero(np.isin(block_of_row, own))
                of_blocks = [in_rows[blocks[place]][index] for place in own]
                of_fields, least = _terms(integrals[each], of_blocks, kernels, family[places])
                found.append((places, of_fields))
                independence = min(independence, least)
            terms.append(side_by_side(found))
        return cls(blocks, terms, fields, in_rows, is_counted, family, independence)

    def pieces(self, block: Block) -> list[Piece]:
        """Of each cap."""
        return [each.piece(block.pair) for each in self.fields[block]]

    def weights(self, block: Block) -> list[float]:
        """Of each cap: its A for a spectrum, and its I₂₂ for a correlation function."""
        return [piece.weight / each.scale for piece, each in zip(self.pieces(block), self.in_rows[block], strict=True)]

    def window_variance(self, block: Block) -> list[float]:
        """σ_W² in each cap."""
        places = [(each.place(block.pair) or 0) * WAYS * WINDOWS + POWER for each in self.fields[block]]
        return [float(each.long_modes[place, place]) for each, place in zip(self.fields[block], places, strict=True)]


def _families(blocks: Sequence[InRows], distinct: frozenset[str]) -> np.ndarray:
    """[block]. A family is what boxes measured at once, or one statistic of one pair or of the `distinct` fields."""
    keys = [
        each.measured[0]
        if each.measured
        else (each.block.statistic, distinct >= set(each.block.pair) or each.block.pair)
        for each in blocks
    ]
    return np.array([keys.index(key) for key in keys])


def _terms(
    pairs: PairIntegral, blocks: Sequence[InRows], kernels: Mapping[Block, Kernel], family: np.ndarray
) -> tuple[Terms, float]:
    """Of fields that vary together; and the independence of their spectra's bins."""
    fields = pairs.fields
    pieces = [fields.piece(each.block.pair) for each in blocks]
    of_pair = np.repeat(_families(blocks, frozenset()), [len(each.rows) for each in blocks])
    gaussian = gaussian_term(pairs, blocks, kernels, of_pair)  # (J5)

    # Equations (C2) and (X13).
    to_rows = np.vstack([each.scale * each.to_rows for each in blocks])
    connected = symmetric_part(to_rows @ fields.connected @ to_rows.T)
    for own, result in measured_rows(blocks):  # which has perturbation theory below the hard bins
        connected[np.ix_(own, own)] = result.connected
    connected += clustered_pairs_term(pairs, blocks, kernels)
    assert fields.noise.directions is not None and fields.noise.variances is not None
    directions = to_rows @ fields.noise.directions
    error = np.sqrt(entry_variances(directions, fields.noise.variances))
    for own, result in measured_rows(blocks):
        error[np.ix_(own, own)] = result.noise.connected_error
    noise = Noise.of_connected(error, directions, fields.noise.variances)

    # Equation (J12).
    sound = gaussian.matrix + lacking_variance(gaussian.matrix, gaussian.matrix, of_pair, LEAST_OF_DISTINCT)
    raised = sound + lacking_variance(sound, sound, family)
    connected += lacking_variance(raised + connected, sound, family)

    lacks_window = pieces[0].window.footprint is not None and not pieces[0].was_fitted_in_window
    # The responses are in the normalisation of the mean.
    responses = [np.array(as_recorded(each.responses)) * (1.0 if lacks_window else each.scale) for each in blocks]
    weights = [piece.weight / each.scale for piece, each in zip(pieces, blocks, strict=True)]
    terms = Terms(
        Rows.in_turn([each.rows for each in blocks]),
        np.concatenate([each.mean for each in blocks]),
        raised,
        connected,
        _super_sample(fields, blocks),
        noise,
        Responses(*np.hstack(responses)),
        volume=max(piece.window.volume for piece in pieces),
        weight=np.repeat(weights, [len(each.rows) for each in blocks]),
        of_tracers=fields.of_tracers,
        lacks_window=lacks_window,
    )
    return terms, gaussian.independence


def _super_sample(fields: Fields, blocks: Sequence[InRows]) -> np.ndarray:
    """Equations (S2) and (S3). Each block changes with the long modes and the counts in its own pair's windows."""

    def of_all(change: Callable[[InRows], np.ndarray]) -> np.ndarray:
        return np.vstack([each.scale * fields.among_all(each.block.pair, change(each).T) for each in blocks]).T

    def with_counts(each: InRows) -> np.ndarray:
        return np.sqrt(each.of_noise) * np.vstack(
            [per_count(each.smooth, each.own_slope, each.following), each.excess_slope]
        )

    matrix = of_long_modes(of_all(lambda each: per_long_mode(each.responses, each.following)), fields.long_modes)
    return matrix if fields.count_noise is None else matrix + of_counts(of_all(with_counts), fields.count_noise)
