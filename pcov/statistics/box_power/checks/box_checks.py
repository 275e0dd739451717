"""Checks of the boxes, and of the spectra that were given for them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pcov.core.diagnostic import BIAS_THAT_MATTERS, Comparison, Diagnostic, agreement, small_difference
from pcov.core.fitting.jackknife import FALSE_ALARM
from pcov.core.matrices import chi_square
from pcov.sources.box.common_setup import label
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.box_power.fitting.amplitudes import Amplitudes
from pcov.statistics.power.observed import Observed
from pcov.theory.spectrum import Spectrum

FEWEST_BOXES = 5
WRONG_SPECTRUM = 0.3  # a spectrum for z = 0.5 is 40% below that for z = 0
_MOST_SOFT_VARIANCE = 0.3  # reached near q = 0.1 h/Mpc at z = 0


def few_boxes(boxes: int) -> list[Diagnostic]:
    verdict = (
        f"With {'one box' if boxes == 1 else f'{boxes} boxes'}, the errors rest on the fluctuations within a box. They "
        "are right on average, but a lack of massive haloes gives both too low a covariance and too small an error."
    )
    return [Diagnostic("few boxes", False, verdict)] if boxes < FEWEST_BOXES else []


def soft_power(measurements: Sequence[Measurement], linear: Spectrum, soft_bins: int) -> Diagnostic:
    setup = measurements[0].setup
    used = setup.bins.soft_membership[:soft_bins].any(axis=0)
    expected = linear(setup.soft_q[used])
    ratios = setup.volume * np.abs([box.modes.delta[used] for box in measurements]) ** 2 / expected
    ratio, error = ratios.mean(), ratios.size**-0.5
    found = f"The soft power is {ratio:.3f} +- {error:.3f} times linear theory"
    # Non-linear growth moves the soft power by a percent or two.
    if not (compared := Comparison(ratio - 1, error, 0.02)).fails:
        return agreement("soft power", found, compared.bound, WRONG_SPECTRUM)
    return Diagnostic(
        "soft power",
        False,
        f"{found}: they disagree, which biases the super-sample term and any likelihood. Check the redshift, "
        f"the box size and its unit, and the normalisation of {linear.name}.",
    )


def linear_regime(seen: Observed, setup: Setup) -> list[Diagnostic]:
    """The method rests on the soft modes being linear. For matter in real space this check needs no theory."""
    if (power := seen.mean_soft_power if setup.is_plain_matter else seen.linear) is None:
        return []
    variance = (seen.q**3 * power / (2 * np.pi**2))[seen.q < seen.q_max].max()
    verdict = (
        f"The soft modes are not linear: their q^3 P / 2 pi^2 reaches {variance:.2g}, and must be well below "
        "1. Lower fit.q_max, or use larger boxes."
    )
    return [Diagnostic("linear regime", False, verdict)] if variance > _MOST_SOFT_VARIANCE else []


def linear_shape(linear: Spectrum) -> list[Diagnostic]:
    verdict = f"{linear.name} falls too slowly past k = 1 h/Mpc for a linear spectrum: check that it is one."
    doubt = verdict if linear.looks_nonlinear() else linear.doubt
    return [Diagnostic("linear spectrum", False, doubt)] if doubt else []


def fiducial_power(measurements: Sequence[Measurement]) -> list[Diagnostic]:
    """PD / 2PP is the measured power over the fiducial one."""
    pairs = [(box.disconnected_pd, box.disconnected_pp) for box in measurements]
    ratios = [pd[0] / (2 * pp[0]) for pd, pp in pairs if pd is not None and pp is not None]
    if not ratios:
        return []
    worst = max(np.mean(ratios, axis=0), key=lambda ratio: abs(ratio - 1))
    found = f"In the worst hard bin the measured power is {worst:.3f} times the fiducial one"
    if abs(worst - 1) < 0.15:
        return [Diagnostic("fiducial power", True, f"{found}, within the 15% that the estimator allows.")]
    remedy = 'Check its redshift and its units (h/Mpc, not 1/Mpc), or set fit.disconnected = "data-only".'
    return [Diagnostic("fiducial power", False, f"{found}, which biases the diagonal. {remedy}")]


def outliers(measurements: Sequence[Measurement], seen: Observed) -> list[Diagnostic]:
    if len(measurements) < 3:
        return []
    power, in_box = seen.box_power, seen.in_box
    usual = np.median(power, axis=0)  # which is not dragged along by an outlier
    distance = chi_square(in_box, power - usual)
    # A run at another redshift is off in amplitude, which is measured better than chi-square can show.
    weights = np.linalg.solve(in_box, usual)
    precision = max(float(usual @ weights), 1e-12)
    offset = np.abs((power - usual) @ weights) / precision
    # P(k) is skewed by rare haloes, so both limits are generous.
    limit, amplitude_limit = 2 * special.chdtri([len(in_box), 1], FALSE_ALARM / len(power))
    off_in_amplitude = offset**2 * precision > amplitude_limit
    apart = (distance > limit) | (off_in_amplitude & (offset > BIAS_THAT_MATTERS))
    if not apart.any():
        said = (
            f"The farthest box's P(k) has chi-square {distance.max():.0f} for {len(in_box)} rows, and the largest "
            f"offset from the others' in amplitude is {offset.max():.1%}"
        )
        bound = Comparison(float(offset.max()), precision**-0.5).bound
        if off_in_amplitude.any():
            return [small_difference("outliers", said, bound)]
        return [agreement("outliers", said, bound, WRONG_SPECTRUM, "in one box an error")]
    worst = int(np.argmax(distance * apart))
    others = f", and so do {apart.sum() - 1} more" if apart.sum() > 1 else ""
    verdict = (
        f"{label(measurements[worst], worst)} is an outlier: its P(k) stands apart with chi-square "
        f"{distance[worst]:.0f} for {len(in_box)} rows, and by {offset[worst]:.1%} in amplitude{others}. Check that "
        "run, or remove it."
    )
    return [Diagnostic("outliers", False, verdict)]


def amplitudes(measurements: Sequence[Measurement], test: Amplitudes) -> Diagnostic:
    found = f"The soft modes' amplitudes scatter {test.scatter.mean():.2f} times as much as a Gaussian field's"
    if test.fixed:
        worst = int(test.scatter.argmin())
        return Diagnostic(
            "amplitudes",
            False,
            f"{found}, and {test.scatter[worst]:.2f} times in {label(measurements[worst], worst)}: "
            f"{len(test.suspects) or 'the'} box(es) seem to have fixed amplitudes, as MP-GenIC's have by default. That "
            "removes up to half of the Gaussian term, so no bin is reliable. Use Gaussian initial conditions.",
        )
    if not test.rules_out_fixed:
        return Diagnostic.cannot_tell("amplitudes", found, "with so few or so noisy soft modes fixed amplitudes")
    return Diagnostic("amplitudes", True, f"{found}: taken together, they are not fixed.")
