"""One block of a result, as the result for its statistic alone would have it."""

from collections.abc import Iterator
from dataclasses import replace

from pcov.core.covariance import Covariance
from pcov.statistics.correlation.details import CorrelationDetails


def each_block(c: Covariance) -> Iterator[Covariance]:
    """The result, cut to each statistic of each pair in turn."""
    return map(c.of_rows, c.rows.sections.values())


def leading_field(c: Covariance) -> Covariance:
    """Whose set-up stands for all. A catalogue among meshes sets the conventions."""
    return max(c.of_each_field, key=lambda each: each.setup.tracers)


def as_correlation(c: Covariance) -> Covariance:
    """Of a result that is cut to one pair's correlation function."""
    (block,) = c.details.blocks
    field = min(c.of_each_field, key=lambda each: each.setup.tracers)  # with a mesh, there are no pairs to count
    estimator = "landy-szalay" if field.window_variance else "natural"
    details = CorrelationDetails(
        field, estimator, block.mean_from, c.local_mean, block.views, block.reconstructed, c.randoms_per_galaxy
    )
    return replace(c, details=details)
