"""The slow parts of a fit that new bins or a new window do not change: the CLASS run, and the sampling."""

import contextlib
import hashlib
from collections.abc import Sequence
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

from pcov.config import Config
from pcov.errors import InputError
from pcov.inference.fit import Fit
from pcov.inference.pairwise import soft_linear_power
from pcov.inference.plan import FitPlan
from pcov.inference.samples import Statistics
from pcov.pipeline.box_set import ledger_of
from pcov.spectra.measurement import Measurement, Setup
from pcov.store import covariance as stored_covariance
from pcov.store.kept import kept_solution
from pcov.theory.boltzmann import Solved, solve
from pcov.theory.cosmology import Cosmology
from pcov.theory.spectrum import Spectrum
from pcov.version import __version__


def kept_linear_power(config: Config, setup: Setup) -> Spectrum | None:
    return config.linear_power(setup.redshift, setup.tracers, partial(_solved, ledger_of(config).linear_power))


def _solved(path: Path, cosmology: Cosmology, redshift: float) -> Solved:
    installed = [each.version for each in distributions(name="classy")]  # a hand-built one may not say
    origin = repr((cosmology, float(redshift), installed[:1], __version__))
    return kept_solution(path, origin, partial(solve, cosmology, redshift))


def sampling_digest(measurements: Sequence[Measurement], plan: FitPlan) -> str | None:
    """Of all that the likelihood is given. None if it is not used."""
    if plan.method != "likelihood" or plan.linear is None:
        return None
    digest = hashlib.sha256(repr((plan.options, plan.soft_bins, plan.setup.volume, __version__)).encode())
    for values in (
        *vars(Statistics.of(measurements, plan.estimator)).values(),
        soft_linear_power(plan.linear, plan.setup),
    ):
        digest.update(values.tobytes())
    return digest.hexdigest()[:16]


def earlier_sampling(config: Config, digest: str | None) -> Fit | None:
    with contextlib.suppress(InputError):
        if digest is not None:
            earlier = stored_covariance.load(ledger_of(config).covariance)
            if earlier.settings.get("provenance", {}).get("sampling") == digest:
                return earlier.fits["likelihood"]
    return None
