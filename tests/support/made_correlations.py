"""Results for xi with a made-up matrix. Every multipole and wedge is a mean over one grid of s and mu."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import eval_legendre

from pcov.core.covariance import Covariance
from pcov.core.noise import Noise
from pcov.statistics.correlation.binning import SeparationBins
from pcov.statistics.correlation.details import CorrelationDetails
from pcov.statistics.correlation.statistic import SurveyCorrelation
from tests.comparing.test_matrix_files import result as of_power

_S, _MU = np.arange(0.5, 200), (np.arange(12) + 0.5) / 12


@cache
def correlation(start=20, stop=60, step=5, wedges=None):
    edges = np.arange(start, stop + 1, step, dtype=float)
    shells = (np.digitize(_S, edges) == np.arange(1, len(edges))[:, None]) * (_S**2 + 1 / 12)
    shells /= shells.sum(axis=1, keepdims=True)
    if wedges:
        bins = SeparationBins(edges, (), np.linspace(0, 1, wedges + 1))
        angles = np.kron(np.eye(wedges), np.ones(12 // wedges)) * wedges / 12
    else:
        bins = SeparationBins(edges, (0, 2, 4))
        angles = np.array([(2 * ell + 1) * eval_legendre(ell, _MU) / 12 for ell in bins.ells])
    in_s = 1e-2 * (np.exp(-np.abs(_S[:, None] - _S) / 20) + np.eye(len(_S))) / np.outer(_S, _S)
    gaussian = np.kron(angles @ (0.3 + np.diag(1 + _MU)) @ angles.T, shells @ in_s @ shells.T)
    mean = np.kron(angles @ (1 - _MU**2 / 2), shells @ (100 / _S**2))
    noise = replace(Noise.unknown(len(mean)), of_modes=np.full(len(mean), 0.01), of_level=np.full(len(mean), 0.01))
    details = CorrelationDetails(of_power(), "landy-szalay", "pairs", True, of_power().views, randoms_per_galaxy=4.0)
    return Covariance(
        bins.rows(shells @ _S, modes=100.0),
        mean,
        gaussian,
        0 * gaussian,
        0 * gaussian,
        noise,
        volume=1e9,
        made_by=SurveyCorrelation.label,
        details=details,
        conventions=details.conventions,
        made_from="1 survey",
    )
