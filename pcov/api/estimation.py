"""From measurements to a covariance, from Python."""

from pathlib import Path
from typing import Any

from pcov.api.given import as_keys, measurements_in, public, warn_of
from pcov.arguments import a_flag, a_number
from pcov.config import Analysis
from pcov.config.fit_keys import FitOptions
from pcov.config.request import Request
from pcov.config.theory_keys import TheorySection
from pcov.core.covariance import Covariance
from pcov.errors import SettingsError
from pcov.inputs import power_spectra
from pcov.inputs.power_spectra import SpectrumLike
from pcov.pipeline.fitting import fitted
from pcov.sections import known_keys, validated
from pcov.statistics.bispectrum.sums import has_triangles
from pcov.theory.spectrum import Spectrum
from pcov.window.randoms import Randoms


@public
def estimate(
    measurements: Any,
    linear_power: SpectrumLike | None = None,
    cosmology: str | dict[str, float] | None = None,
    **keys: Any,
) -> Covariance:
    """Fit the measurements, and assemble the covariance. Each check that fails also warns, with a PcovWarning.

    Args:
        measurements: all of boxes, all of surveys or all of skies. Give one or several, their files' paths, a glob, or
            an output folder. Boxes with triangles give the rows of P and then those of B, unless `statistic` is set.
        linear_power: a table's path, a pair (k, P), or a function of k, in h/Mpc and (Mpc/h)³.
        cosmology: in its place, "quijote", "abacus", or a dictionary of Omega_m, Omega_b, h, n_s and sigma8.
        keys: those of [covariance]: k_edges, volume, window, window_size, mean_density, mixing, box_volume, pairs,
            spectrum, statistic, and randoms, which may be a `Randoms`; for the correlation function, s_edges, wedges
            and randoms_per_galaxy; for maps, ell_edges and subtract_noise; for rows of your choice, blocks, as a list
            of dictionaries. And those of [fit]: method, q_max, shrink, seed, legs, disconnected, likelihood,
            soft_power and q_covariance.

    Returns:
        A `Covariance`.

    Example:
        >>> cov = pcov.estimate("out/measurements/*.h5", window="periodic", k_edges=[0.05, 0.1, 0.15])
        >>> cov.total.shape
        (6, 6)
    """
    keys = as_keys(keys)
    randoms = keys.pop("randoms") if isinstance(keys.get("randoms"), Randoms) else None
    fit = {key: keys.pop(key) for key in known_keys(FitOptions) if key in keys}
    settings = validated(Analysis, {"theory": {"cosmology": cosmology}, "fit": fit, "covariance": keys})
    settings.covariance.settle_statistic(Path())
    measurements = measurements_in(measurements)
    if any(map(has_triangles, measurements)):
        settings = settings.model_copy(update={"covariance": settings.covariance.with_triangles()})
    covariance = fitted(measurements, Request(settings, table=linear_power, randoms=randoms))
    warn_of(covariance.warnings)
    return covariance


@public
def linear_power(cosmology: str | dict[str, float], redshift: float, tracers: bool = False) -> Spectrum:
    """The linear spectrum that a fit would take.

    Args:
        cosmology: as for `estimate`.
        redshift: of the spectrum.
        tracers: leave out massive neutrinos, as for haloes and galaxies.

    Returns:
        A function of k in h/Mpc, in (Mpc/h)³. Its `growth_rate` is f.

    Example:
        >>> print(f"{pcov.linear_power('quijote', 0.0).growth_rate:.2f}")
        0.53
    """
    checked = validated(TheorySection, {"cosmology": cosmology}).cosmology
    if checked is None:
        raise SettingsError('linear_power needs a cosmology: give "quijote", "abacus", or its parameters')
    spectrum = power_spectra.linear_power(None, checked, a_number("redshift", redshift), a_flag("tracers", tracers))
    assert spectrum is not None
    return spectrum
