"""What the report and the terminal say of a correlation function's result."""

from dataclasses import replace

from pcov.core.covariance import Covariance
from pcov.core.statistic import Description
from pcov.drawing.words import in_symbols
from pcov.statistics.power.showing import describing as of_power

_NAMES = {"natural": "the natural one, DD/RR - 1", "landy-szalay": "Landy and Szalay's"}


def description(c: Covariance) -> Description:
    """The fit is that of the spectrum, and so are the sample and the set-up."""
    power = c.details.power
    described = of_power.description(power)
    whose = "a survey's correlation function, from its own galaxies" if power.caps else "the correlation function"
    return replace(
        described,
        title=f"Covariance of {whose}",
        lead=_lead(c),
        conventions=_conventions(c, described.conventions),
        unused_keys=described.unused_keys | {"covariance.k_edges"},
        captions={"soft_limits": described.captions["soft_limits"]},
        remarks=(),
        columns={},
        footnotes=[f"The estimator is {_NAMES[c.details.estimator]}. {_mean(c)}"],
    )


def _lead(c: Covariance) -> str:
    blocks, bins = len(c.rows.blocks), c.rows.bin.max() + 1
    kinds = f"{blocks} {'wedges' if c.rows.has_wedges else 'multipoles'} in " * (blocks > 1)
    setup, is_survey = c.details.power.setup, bool(c.details.power.caps)
    source = c.made_from if is_survey else f"{c.made_from} of {setup.box_size:g} Mpc/h"
    at = "" if setup.redshift is None else f" at z = {setup.redshift:g}"
    return (
        f"From {source}{at}, for {kinds}{bins} bin{'s' * int(bins > 1)} of s and "
        f"{'an effective' if is_survey else 'a'} volume of {(c.volume or 0) / 1e9:.3g} (Gpc/h)³."
    )


def _conventions(c: Covariance, of_spectrum: dict[str, str]) -> dict[str, str]:
    """What a correlation function must share with the result for the covariance to be its own."""
    details, power = c.details, c.details.power
    names = ", then ".join(map(in_symbols, dict.fromkeys(c.rows.name.tolist())))
    said = {
        "estimator": _estimator(c),
        "space": _space(power, of_spectrum),
        "rows": f"Every bin of {names}. {_projection(c)} A bin's s is its mean.",
        "mean": _mean(c) + " It is the boxes' own, with no survey's integral constraint." * c.lacks_window,
    }
    if details.estimator != "natural" and power.setup.tracers:
        said["randoms"] = (
            "They are taken to be so many that they add no noise."
            if details.randoms_per_galaxy is None
            else f"{details.randoms_per_galaxy:.3g} for each galaxy. The covariance holds their noise."
        )
    if len(power.caps) > 1:
        caps = " and the ".join(cap.name or "rest" for cap in power.caps)
        said["caps"] = f"The counts of the {caps} are summed before they are divided."
    said["mean density"] = of_spectrum["mean density"].replace("the spectrum is", "the pairs are")
    return said | {key: of_spectrum[key] for key in ("left out", "soft power") if key in of_spectrum}


def _estimator(c: Covariance) -> str:
    if c.details.estimator != "natural":
        return (
            "Landy and Szalay's (DD − 2DR + RR)/RR in each bin of s and μ. Each count is divided by its own total: "
            "(Σw)² − Σw², or Σw Σw′ for two catalogues."
        ) + " The numerator has the shifted randoms, and the denominator the unshifted ones." * c.details.reconstructed
    if c.details.power.setup.tracers:
        return "DD/RR − 1, where RR is (Σw)² − Σw² times the bin's share of the periodic box."
    return "The mean of δ(x) δ(x + s) over the periodic box."


def _mean(c: Covariance) -> str:
    if c.details.mean_from == "pairs":
        return "The mean is from counts of pairs."
    if not c.details.power.setup.tracers:
        return "The mean is the transform of the mesh's spectrum."
    return (
        "The mean is the transform of the mesh's spectrum, with the close pairs. That is unbiased, but smoother than "
        "the counts of pairs, which s_max would give."
    )


def _space(power: Covariance, of_spectrum: dict[str, str]) -> str:
    if not power.normalisation:
        return of_spectrum["space"]
    return "Redshift space. The line of sight is a pair's midpoint." if power.setup.line_of_sight else "Real space."


def _projection(c: Covariance) -> str:
    if c.rows.has_wedges:
        return "A wedge is the mean of ξ(s, μ) over its range of |μ|."
    return "A multipole is (2ℓ + 1) times the mean of ξ(s, μ) L_ℓ(μ) over μ."
