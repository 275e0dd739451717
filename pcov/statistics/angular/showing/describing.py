"""What the report, the terminal and the exports say of angular spectra."""

from functools import partial

from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Labels
from pcov.statistics.angular.showing.for_sacc import add_spectra, firecrown_doubts

_UNUSED = (
    "covariance.statistic",
    "covariance.window",
    "fit.seed",
    "fit.likelihood",
    "fit.soft_power",
    "fit.q_covariance",
)


def description(c: Covariance) -> Description:
    setup, names = c.setup, [name or "the map" for name in c.setup.names]
    shares = ", ".join(
        f"{share:.2g}" + f" for {name}" * (len(names) > 1) for name, share in zip(names, c.sky_fraction, strict=True)
    )
    caveat = "One sky can lack the rare peaks that others would have, or hold one too many." * (len(c.boxes) == 1)
    return Description(
        title="Covariance of the angular " + ("spectrum" if len(names) == 1 else f"spectra of {', '.join(names)}"),
        lead=f"From {c.made_from} of nside {setup.nside}, for {len(c.rows)} bandpowers and a sky fraction of {shares}.",
        runs=len(c.boxes),
        caveat=caveat,
        conventions=_conventions(c, names),
        setup={
            "maps": ", ".join(f"{name} of spin {spin}" for name, spin in zip(names, setup.spins, strict=True)),
            "soft modes": f"to L = {c.soft_ell}, and the longest to {c.long_ell}",
        },
        unused_keys=frozenset(_UNUSED),
    )


def _conventions(c: Covariance, names: list[str]) -> dict[str, str]:
    with_beams = [name for name, each in zip(names, c.labels, strict=True) if each.beam is not None]
    without_mean = c.conventions["mean_subtracted"]
    return {
        "Bandpowers": "NaMaster's, decoupled, with equal weights on each ℓ of a band [lower, upper). They are in the "
        f"maps' units times sr, from transforms to ℓ = {c.setup.ell_max} with {c.setup.iterations} iterations.",
        "Mean": "Each map keeps its own."
        if without_mean == "no"
        else f"That under the mask is taken off {without_mean}.",
        "Noise": "The stated noise is subtracted." if c.conventions["noise_bias"] == "subtracted" else "It stays in.",
        "Beam": f"That of {', '.join(with_beams)} is removed." if with_beams else "It stays in, with the pixel window.",
        "Mask": "The whole matrix holds for these masks alone.",
    }


def labels(c: Covariance) -> Labels:
    columns = {"reliable": c.rows.reliable, "component": c.rows.ell}
    return Labels("map", "cl", columns, sacc=partial(add_spectra, c), sacc_doubts=firecrown_doubts(c))
