"""The Gaussian term of all the blocks of some fields."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
import scipy

from pcov.core.covariance import Covariance
from pcov.core.matrices import symmetric_part
from pcov.core.rows import Rows
from pcov.statistics.blocks.in_rows import InRows
from pcov.statistics.blocks.plan import Block
from pcov.statistics.blocks.spectra import SpectraIntegral
from pcov.statistics.correlation.connected import of_clustered_pairs
from pcov.statistics.correlation.gaussian import PairIntegral, PairRows
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.power.independence import Gaussian, with_least_independence

_LEAST_MODELLED = 1e-4  # of the correlation matrix's eigenvalues. A smooth spectrum cannot follow a closer cancelling


def gaussian_term(
    pairs: PairIntegral, blocks: Sequence[InRows], kernels: Mapping[Block, Kernel], family: np.ndarray
) -> Gaussian:
    """Equation (J5), in the rows' own normalisation. `kernels` are those of the correlation functions."""
    of_power = [each.block for each in blocks if each.block not in kernels]
    spectra = SpectraIntegral(pairs.fields, of_power) if of_power else None
    rows = {each.block: PairRows(each.block.pair, kernels[each.block]) for each in blocks if each.block in kernels}
    left = {block: pairs.left_by_shuffling(each) for block, each in rows.items()}  # (G25)

    def between(one: Block, other: Block) -> np.ndarray:
        if one in rows and other in rows:
            return left[one] @ pairs.gaussian(rows[one], rows[other]) @ left[other].T
        assert spectra is not None
        if one in rows:
            return between(other, one).T
        if other in rows:
            return spectra.with_correlation(one, pairs, rows[other]) @ left[other].T
        return spectra.gaussian(one, other)

    matrix, independence = _with_level(pairs, blocks, between), 1.0

    # Equation (G12), for each spectrum that is not measured from boxes.
    table = Rows.in_turn([each.rows for each in blocks])
    is_modelled = np.repeat(
        [each.block in of_power and not each.measured for each in blocks], [len(each.rows) for each in blocks]
    )
    for own in (family == each for each in np.unique(family[is_modelled])):
        sound = with_least_independence(matrix[np.ix_(own, own)], table[own].bin)
        matrix[np.ix_(own, own)], independence = sound.matrix, min(independence, sound.independence)
    return Gaussian(_as_measured(matrix, blocks), independence)


def clustered_pairs_term(pairs: PairIntegral, blocks: Sequence[InRows], kernels: Mapping[Block, Kernel]) -> np.ndarray:
    """The last two parts of equation (X13). A spectrum's rows lie within the mesh, and have none."""

    def between(one: Block, other: Block) -> np.ndarray:
        if one not in kernels or other not in kernels:
            return np.zeros((len(one), len(other)))
        return of_clustered_pairs(pairs, PairRows(one.pair, kernels[one]), PairRows(other.pair, kernels[other]))

    return _with_level(pairs, blocks, between)


def _with_level(
    pairs: PairIntegral, blocks: Sequence[InRows], between: Callable[[Block, Block], np.ndarray]
) -> np.ndarray:
    """The whole matrix, times γ, and in the rows' own normalisation."""
    parts = [[np.empty(0)] * len(blocks) for _ in blocks]
    for (i, one), (j, other) in combinations_with_replacement(enumerate(blocks), 2):
        parts[i][j] = between(one.block, other.block)
        parts[j][i] = parts[i][j].T
    of_blocks = [each.scale * np.sqrt(pairs.fields.piece(each.block.pair).level) for each in blocks]
    of_rows = np.repeat(of_blocks, [len(each.rows) for each in blocks])
    return np.outer(of_rows, of_rows) * symmetric_part(np.block(parts))


def measured_rows(blocks: Sequence[InRows]) -> list[tuple[np.ndarray, Covariance]]:
    """For each result that boxes gave by themselves: its rows' places among all these, and it in those rows."""
    ends = np.cumsum([len(each.rows) for each in blocks])
    found: dict[Covariance, list[np.ndarray]] = {}
    for each, end in zip(blocks, ends, strict=True):
        if each.measured:
            result, places = each.measured
            found.setdefault(result, []).append(np.array([np.arange(end - len(places), end), places]))
    return [(own, result.of_rows(theirs)) for result, places in found.items() for own, theirs in [np.hstack(places)]]


def _as_measured(matrix: np.ndarray, blocks: Sequence[InRows]) -> np.ndarray:
    """Equation (J15): where boxes measure a block, it takes their values and keeps its correlations with the rest."""
    for own, result in measured_rows(blocks):
        modelled = matrix[np.ix_(own, own)]
        scale = np.sqrt(np.outer(*[np.diag(modelled)] * 2))
        values, vectors = np.linalg.eigh(modelled / scale)
        definite = scale * ((vectors * values.clip(_LEAST_MODELLED)) @ vectors.T)
        ratios, combinations = scipy.linalg.eigh(result.gaussian, definite)
        rescaling = definite @ (combinations * np.sqrt(ratios.clip(0))) @ combinations.T
        matrix[own] = rescaling @ matrix[own]
        matrix[:, own] = matrix[:, own] @ rescaling.T
        matrix[np.ix_(own, own)] = result.gaussian
    return symmetric_part(matrix)
