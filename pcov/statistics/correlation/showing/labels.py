"""What the exports say of a correlation function."""

from pcov.core.covariance import Covariance
from pcov.core.statistic import Labels


def labels(covariance: Covariance) -> Labels:
    rows = covariance.rows
    angles = {"mu_lower": rows.wedge[:, 0], "mu_upper": rows.wedge[:, 1]} if rows.has_wedges else {"ell": rows.ell}
    data_type = "catalogue_density_xi_" + ("wedge" if rows.has_wedges else "multipole")  # SACC has no type for either
    desis_name = "correlation2" + "recon" * covariance.details.reconstructed
    return Labels(
        "catalogue",
        data_type,
        {"reliable": rows.reliable, **angles},
        arrays={"xi": covariance.mean, "lower": rows.lower, "upper": rows.upper, **angles},
        observables=("correlation2wedges" if rows.has_wedges else "correlation2poles", desis_name),
    )
