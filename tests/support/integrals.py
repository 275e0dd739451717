"""The integral behind one correlation function's Gaussian term, for spectra of a test's own choosing."""

from dataclasses import replace

from pcov.statistics.correlation.gaussian import PairIntegral, PairRows
from pcov.statistics.correlation.kernel import Grid, Kernel


def integral_in(inference):
    """And its rows."""
    ((block, (fields,)),) = inference.found.fields.items()
    kernel = Kernel.of(block.separations, [fields.piece(block.pair)], Grid.for_all([block.separations]))
    return PairIntegral(fields), PairRows(block.pair, kernel)


def with_other(integral, spectrum=None, **changes):
    """`spectrum` is [J, k] at `K_NODES`, and the `changes` are to its one `Piece`."""
    ((pair, piece),) = integral.fields.pieces.items()
    changed = PairIntegral(replace(integral.fields, pieces={pair: replace(piece, **changes)}))
    changed.spectrum = integral.spectrum if spectrum is None else lambda _: spectrum
    return changed
