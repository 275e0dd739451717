"""From measurements and a plan to a Covariance."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pcov.binning import first_shells
from pcov.covariance import diagnostics
from pcov.covariance.definite import made_definite
from pcov.covariance.gaussian import ShellPower
from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance
from pcov.inference.pairwise import Mapper, fit_likelihood, soft_linear_power
from pcov.inference.regression import fit_regression
from pcov.inference.suite import Statistics, label
from pcov.spectra.measurement import Measurement

COLLAPSED = 5  # k / q_max from which the trispectrum counts as collapsed


def assemble(measurements: Sequence[Measurement], plan: Plan, mapper: Mapper = map) -> Covariance:
    setup, linear = plan.setup, plan.linear
    checks = [diagnostics.aliasing(setup)]
    fits = {"regression": fit_regression(measurements, slice(plan.soft_bins), plan.options.disconnected)}
    if plan.options.disconnected != "data-only":
        checks += diagnostics.fiducial_power(measurements)
    if linear is not None:
        checks += diagnostics.linear_shape(linear)
        checks.append(diagnostics.soft_power(measurements, linear, plan.soft_bins))
        if plan.method == "likelihood":
            statistics = Statistics.of(measurements, plan.options.disconnected)
            expected = soft_linear_power(linear, setup)[: plan.soft_bins]
            fits["likelihood"] = fit_likelihood(statistics, expected, setup.volume, plan.options, mapper)
            checks.append(diagnostics.convergence(fits["likelihood"]))
    fit = fits[plan.method]

    shells = ShellPower.of(measurements)
    bins = [slice(*ends) for ends in pairwise(np.searchsorted(shells.shell, first_shells(setup.bins.hard)))]
    modes = np.array([shells.count[inside].sum() for inside in bins])
    k, power = (
        np.array([np.average(values[inside], weights=shells.count[inside]) for inside in bins])
        for values in (shells.k, shells.power)
    )
    gaussian = 2 * np.array([shells.mean_power_squared(inside, linear) for inside in bins]) / modes
    connected, definite = made_definite(gaussian, fit.t0 / setup.volume)
    reliable = k >= COLLAPSED * plan.q_max
    if fit.converged is not None and fit.at_prior_edge is not None:
        reliable &= (fit.converged & ~fit.at_prior_edge).all(axis=1)
    noises = [box.shot_noise for box in measurements if box.shot_noise is not None]
    return Covariance(
        k_edges=np.array(setup.bins.hard) * setup.fundamental,
        k=k,
        power=power,
        modes=modes,
        response=fit.a0,
        # The posterior is too narrow, since the soft bins are not quite independent.
        response_error=np.maximum(fit.a0_error, fits["regression"].a0_error),
        reliable=reliable,
        gaussian=np.diag(gaussian),
        connected=connected,
        connected_error=np.maximum(fit.t0_error, fits["regression"].t0_error) / setup.volume,
        super_sample=plan.window_variance * np.outer(fit.a0, fit.a0),
        volume=setup.volume,
        window_variance=plan.window_variance,
        method=plan.method,
        setup=setup,
        fits=fits,
        boxes=tuple(label(box, index) for index, box in enumerate(measurements)),
        shot_noise=float(np.mean(noises)) if noises else None,
        diagnostics=(*checks, definite),
    )
