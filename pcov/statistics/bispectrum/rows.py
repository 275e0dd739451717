"""The rows of a result for P and B, as combinations of those that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pcov.binning import FIVE_DIGITS
from pcov.core.rows import Observable, Rows
from pcov.sources.box.measurement import Setup
from pcov.spectra.row_order import RowOrder
from pcov.statistics.bispectrum.plan import BispectrumPlan
from pcov.statistics.bispectrum.sums import Bispectrum
from pcov.statistics.blocks.plan import Block
from pcov.statistics.power.rows import power_rows

BISPECTRUM = Observable("bispectrum", "B", "(Mpc/h)^6", "k", "h/Mpc")


@dataclass(frozen=True, eq=False)
class RowsWithTriangles:
    table: Rows
    means: sparse.csr_array  # [row, fitted row]. Those are the rows of P in its finest bins, and then every triangle

    @classmethod
    def of(
        cls, plan: BispectrumPlan, of_power: Rows, own: Sequence[Bispectrum], has_variance: bool
    ) -> "RowsWithTriangles":
        """`own` are the boxes' bispectra. With fixed amplitudes they have not the variance of a Gaussian field."""
        setup, scale = plan.target.fit.setup, plan.boxes_in_volume
        tables, means = [], []
        for block in plan.blocks:
            if isinstance(block, Block):
                table, weights = _power_block(block, of_power, setup)
                tables.append(replace(table, modes=scale * table.modes))
                means.append(sparse.csr_array(np.pad(weights, [(0, 0), (0, len(plan.triangles))])))
            else:
                table = _every_triangle(plan, own)[block]
                tables.append(replace(table, modes=scale**2 * table.modes))
                fitted_rows = len(of_power) + len(plan.triangles)
                means.append(sparse.eye_array(fitted_rows, format="csr")[len(of_power) + block])
        table = Rows.in_turn(tables)
        return cls(replace(table, reliable=table.reliable & has_variance), sparse.vstack(means, format="csr"))

    def matrix(self, of_fitted_rows: np.ndarray) -> np.ndarray:
        """From a symmetric one."""
        return self.means @ (self.means @ of_fitted_rows).T


def _power_block(block: Block, fine: Rows, setup: Setup) -> tuple[Rows, np.ndarray]:
    """A wide bin is exactly the mean of its parts."""
    edges, order = block.edges, RowOrder(block.ells, len(block.edges) - 1)
    is_part = (order.ell[:, None] == fine.ell) & (
        order.bin[:, None] == np.searchsorted(edges, fine.centre * (1 + 1e-9)) - 1
    )
    modes = is_part @ fine.modes
    weights = is_part * fine.modes / modes[:, None]
    is_measured = edges[order.bin] >= setup.hard_edges[0] * (1 - FIVE_DIGITS)
    table = power_rows(
        edges,
        order,
        weights @ fine.centre,
        modes,
        has_multipoles=bool(setup.line_of_sight),
        shot_noise=fine.shot_noise[0],
        reliable=is_measured,
    )
    return table, weights


def _every_triangle(plan: BispectrumPlan, own: Sequence[Bispectrum]) -> Rows:
    setup, bins = plan.target.fit.setup, plan.triangles.bins
    edges = setup.fundamental * np.array(plan.triangles.edges)
    return Rows.of(
        BISPECTRUM,
        np.stack([edges[bins], edges[bins + 1]], axis=-1),
        own[0].k,
        own[0].counts,
        ell=0 if setup.line_of_sight else None,
        shot_noise=np.mean([each.shot_noise for each in own], axis=0),
    )
