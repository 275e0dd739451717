"""What the exports say of a result of several blocks, and of any one of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.statistic import Labels, Statistic
from pcov.statistics.blocks.showing.one_block import as_correlation, leading_field
from pcov.statistics.correlation.showing.labels import labels as correlation_labels


def labels(c: Covariance, of_power: Statistic) -> Labels:
    """The types and the conventions are a block's own, so the exports ask again for each."""
    rows, (first, *others) = c.rows, c.details.blocks
    field = of_power.labels(leading_field(c))
    angles = {"ell": rows.ell} | {name: rows[name] for name in ("mu_lower", "mu_upper") * rows.has_wedges}
    found = Labels(
        field.tracer,
        field.data_type,
        {"reliable": rows.reliable, **angles},
        arrays={"lower": rows.lower, "upper": rows.upper, **angles},
        names_its_tracers=bool(c.pairs),
    )
    if others:
        return found
    shared = {"shared_shot_noise": float(first.shared)} if first.shared else {}
    if first.statistic == "power":
        return replace(found, conventions=_of_spectrum(c) | shared)
    alone = as_correlation(c)
    own = correlation_labels(alone)
    return replace(
        found,
        data_type=own.data_type,
        arrays=found.arrays | own.arrays,
        observables=own.observables,
        conventions=alone.details.conventions | shared,
    )


def _of_spectrum(c: Covariance) -> dict[str, Any]:
    (block,) = c.details.blocks
    has_scale = block.normalisation is not None and np.isfinite(c.power_scale)
    known = {
        "subtracted_shot_noise": float(c.rows.shot_noise[0]),
        "normalisation_value": block.normalisation and float(block.normalisation),
        "power_scale": c.power_scale if has_scale else None,
        "reconstructed": "yes" if block.reconstructed else None,
    }
    return {key: value for key, value in known.items() if value is not None}
