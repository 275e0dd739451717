"""What the report, the terminal and the exports say of a result for P and B."""

from dataclasses import replace

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Labels, Statistic
from pcov.statistics.power.showing.describing import description as of_spectrum

_UNUSED = "covariance.mixing", "fit.method", "fit.legs"


def description(c: Covariance) -> Description:
    alone, setup = of_spectrum(c.spectrum), c.setup
    triangles = int(np.sum(c.rows.statistic == "bispectrum"))
    at = "" if setup.redshift is None else f" at z = {setup.redshift:g}"
    edges = ", ".join(f"{edge:g}" for edge in c.triangle_edges)
    unused = alone.unused_keys.union(_UNUSED) - ({"covariance.mean_density"} if c.window_variance else set())
    return Description(
        title=alone.title.replace("power spectrum", "bispectrum, with its power spectrum"),
        lead=f"From {c.made_from} of {setup.box_size:g} Mpc/h{at}, for {len(c.rows) - triangles} rows of P and "
        f"{triangles:,} triangles, and a volume of {(c.volume or 0) / 1e9:.3g} (Gpc/h)³.",
        runs=len(c.boxes),
        sample=alone.sample,
        conventions=_conventions(c),
        setup=alone.setup
        | {"triangles' edges": f"{edges} × {setup.fundamental:.4g} h/Mpc"}
        | ({"σ_W²": f"{c.window_variance:.4g}"} if c.window_variance else {}),
        unused_keys=frozenset(unused),
        footnotes=alone.footnotes[: c.setup.tracers],
    )


def _conventions(c: Covariance) -> dict[str, str]:
    setup = c.setup
    monopole = f" In redshift space, along {setup.line_of_sight}, it is the monopole." * bool(setup.line_of_sight)
    noise = "Both keep any shot noise."
    if setup.tracers:
        noise = (
            f"P₀ is less its box's own S = V/N, here {c.subtracted_shot_noise:.4g} (Mpc/h)³. B is less "
            "S (P₁ + P₂ + P₃) + S², with that box's own P₀."
        )
    volume = "That of a periodic box, which has no longer modes."
    if c.window_variance:
        volume = (
            f"The super-sample term is for the {c.conventions['mean_density']} mean density. The other terms are a "
            "box's, scaled by the volume: no window mixes the modes."
        )
    return {
        "Bispectrum": f"Scoccimarro's, in (Mpc/h)⁶: the mean over the closed triangles of three bins.{monopole}",
        "Triangles": "All k₁ ≤ k₂ ≤ k₃ whose bins' centres close, flat ones too, with k₃ running fastest.",
        "Shot noise": noise,
        "Volume": volume,
    }


def labels(c: Covariance, of_power: Statistic) -> Labels:
    rows, alone = c.rows, of_power.labels(c.spectrum)
    columns = {"reliable": rows.reliable, "ell": rows.ell}
    if "bispectrum" not in rows.statistic:
        return replace(alone, columns=columns, states_conventions=True)
    return Labels(alone.tracer, f"{alone.tracer}_density_bk", columns, tags=alone.tags)  # SACC has no type for it
