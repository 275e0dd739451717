"""What the report and the terminal say of a power spectrum's result."""

from collections.abc import Iterator

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.statistic import Description
from pcov.statistics.power.showing import through_window, words

_OF_THE_LIKELIHOOD = "fit.seed", "fit.likelihood", "fit.soft_power", "fit.q_covariance"


def description(c: Covariance) -> Description:
    columns = _relative_responses(c)
    has_window_of_its_own = c.window is not None and not c.caps
    return Description(
        title=words.title(c),
        lead=_lead(c),
        runs=min((cap.surveys for cap in c.caps), default=len(c.boxes)),
        sample=words.number_density(c),
        caveat="That is the boxes' noise; the window's approximations add a few percent." * has_window_of_its_own,
        conventions=words.conventions(c),
        setup=_setup(c),
        unused_keys=_unused_keys(c),
        captions=words.figure_notes(c),
        remarks=[*through_window.lacking_figures(c), *(() if c.fields else _lacking_figures(c))],
        columns=columns,
        footnotes=list(_footnotes(c, bool(columns))),
    )


def by_multipole(covariance: Covariance) -> dict[int, np.ndarray]:
    """The rows of each."""
    return {ell: np.flatnonzero(covariance.ell == ell) for ell in covariance.ells}


def whole_power(c: Covariance) -> np.ndarray | None:
    """For each row, its bin's monopole with the shot noise: the only power that is safe to divide by.

    None if the monopole was cut from any bin, or for several fields.
    """
    monopole = c.ell == 0
    if c.fields or set(c.rows.bin[monopole]) != set(c.rows.bin):
        return None
    return (c.mean[monopole] + (c.shot_noise or 0.0) * c.setup.tracers)[c.rows.bin]


def _lead(c: Covariance) -> str:
    source = c.made_from if c.caps else f"{c.made_from} of {c.setup.box_size:g} Mpc/h"
    at = "" if c.setup.redshift is None else f" at z = {c.setup.redshift:g}"
    estimator = " with the paper's two-leg estimator" * (c.legs == 2)
    multipoles = f"{len(c.ells)} multipoles in " * (len(c.ells) > 1)
    bins = c.rows.bin.max() + 1
    return (
        f"From {source}{at}, fitted by {c.method}{estimator}, for {multipoles}{bins} bin{'s' * int(bins > 1)} and "
        f"{'an effective' if c.caps else 'a'} volume of {(c.volume or 0) / 1e9:.3g} (Gpc/h)³."
    )


def _setup(c: Covariance) -> dict[str, str]:
    setup, said = c.setup, {}
    if not c.caps:
        said["mesh"] = f"{setup.nmesh}³, assignment {setup.assignment}" + ", interlaced" * setup.interlaced
        for name, edges in (("soft", setup.bins.soft), ("hard", setup.bins.hard)):
            said[f"{name} edges"] = f"{', '.join(f'{edge:g}' for edge in edges)} × {setup.fundamental:.4g} h/Mpc"
    if c.window_variance:
        said["σ_W²"] = f"{c.window_variance:.4g}: the variance of the linear density, averaged over the window"
    return said


def _unused_keys(c: Covariance) -> frozenset[str]:
    unused = {"covariance.statistic"}
    if c.method != "likelihood":
        unused.update(_OF_THE_LIKELIHOOD)
    if c.method == "likelihood" or c.legs == 2:
        unused.add("fit.shrink")
    if c.normalisation or c.settings.get("covariance", {}).get("spectrum"):  # either sets the window
        unused.add("covariance.window")
    if not c.window_variance:
        unused.add("covariance.mean_density")
    return frozenset(unused)


def _lacking_figures(c: Covariance) -> Iterator[str]:
    if np.isnan(c.response).all():
        yield "Without a linear spectrum the bias is not known, so there are no responses to draw."
    if c.setup.is_plain_matter and "likelihood" not in c.fits:
        yield "The regression is not sampled, so there is no posterior to draw."


def _relative_responses(c: Covariance) -> dict[str, np.ndarray]:
    if (whole := whole_power(c)) is None or np.isnan(c.response).all():
        return {}
    if c.setup.is_plain_matter:
        return {"response a0/P": c.response / whole}
    of_tide = {"response tide": c.response_tidal / whole} if c.setup.line_of_sight else {}
    return {"response density": c.response / whole} | of_tide


def _footnotes(c: Covariance, has_responses: bool) -> Iterator[str]:
    monopole = "P0" if c.setup.line_of_sight else "P"
    if c.normalisation:
        yield (
            f"The survey's shot noise, {c.subtracted_shot_noise:.4g} (Mpc/h)^3, is subtracted from {monopole}, and its "
            f'normalisation is "{c.normalisation}".' + " P(k) and the responses are the boxes' own." * (not c.caps)
        )
    elif c.setup.tracers and not c.fields:
        yield f"The shot noise, S = {c.shot_noise:.4g} (Mpc/h)^3, is subtracted from {monopole}."
    if has_responses and not c.setup.is_plain_matter:
        noise = " with the boxes' shot noise" if c.normalisation and not c.caps else " + S"
        yield f"Responses are for the global mean density, over {monopole}{noise * c.setup.tracers}."
    if c.bias is not None:
        yield f"The soft power gives {words.bias_and_growth(c).replace('±', '+-')}."
    for name, alone in c.fields.items():
        yield f"{name}: {words.field_facts(alone).replace('±', '+-')}"
