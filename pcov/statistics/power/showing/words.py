"""A result in words: what it is the covariance of, and by which conventions."""

from collections.abc import Callable

import numpy as np

from pcov.core.covariance import Covariance
from pcov.statistics.power.cap import Cap
from pcov.window.normalisation import MEANINGS

_LATTICE = "The spectrum's modes are those of a box of {} (Gpc/h)³. A smaller one adds variance."
_WITHOUT_TRACERS = "It has no number density: it is for the field in the boxes, and adds no galaxies' shot noise."
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(covariance: Covariance, ell: int) -> str:
    return f"P{ell}".translate(_SUBSCRIPTS) if covariance.setup.line_of_sight else "P"


def pair_name(pair: tuple[str, str]) -> str:
    return " × ".join(pair)


def title(covariance: Covariance) -> str:
    if covariance.caps:
        return "Covariance of a survey's power spectrum, from its own galaxies"
    if covariance.fields:
        return f"Joint covariance of the spectra of {', '.join(covariance.fields)}"
    whose = "tracers'" if covariance.setup.tracers else "matter"
    return f"Covariance of the {whose} power spectrum" + " in redshift space" * bool(covariance.setup.line_of_sight)


def conventions(covariance: Covariance) -> dict[str, str]:
    """What a spectrum must share with the result for the covariance to be its own."""
    c, setup = covariance, covariance.setup
    said = {"space": "Real space."}
    if setup.line_of_sight:
        order = ", then ".join(symbol(c, ell) for ell in c.ells)
        said["space"] = f"Redshift space, with the line of sight along {setup.line_of_sight}."
        if c.axes > 1:
            said["space"] += " Each box was measured along all three axes, but the result is for one, not their mean."
        said["rows"] = f"Every bin of {order}."
    if c.shot_noise is None:
        said["shot noise"] = "Whatever the meshes hold is part of the power: none is subtracted."
    elif setup.tracers:
        said["shot noise"] = (
            f"S = V Σw²/(Σw)² = {c.shot_noise:.4g} (Mpc/h)³ on average. Each box's own is subtracted from "
            f"{symbol(c, 0)}; the covariance holds its effect."
        )
    else:
        said["shot noise"] = f"{c.shot_noise:.4g} (Mpc/h)³, from the particles: part of {symbol(c, 0)}, not subtracted."
    if c.normalisation:
        said |= _of_surveys(c) if c.caps else _of_randoms(c)
    if not c.caps:
        said |= _of_window(c)
    if normalisation := _normalisation(c):
        said["normalisation"] = normalisation
    if not c.window_variance:
        said["mean density"] = "That of a periodic box, which has no super-sample term."
    elif c.local_mean:
        said["mean density"] = "Local: the spectrum is normalised by the density within the survey."
    else:
        said["mean density"] = "Global: the spectrum is normalised by the density of the universe, not the survey's."
    if c.bias is not None:
        said["soft power"] = f"It gives {bias_and_growth(c)}."
    return said | (_of_fields(c, said) if c.fields else {})


def _of_window(c: Covariance) -> dict[str, str]:
    """Of a result from boxes."""
    if c.window is None:
        return {"mixing": "None: the Gaussian term is diagonal in k."}
    said = {"mixing": "The window mixes modes, so the Gaussian term joins neighbouring bins."}
    if c.window.box_volume:
        said["lattice"] = _LATTICE.format(f"{c.window.box_volume / 1e9:.3g}")
    return said


def number_density(covariance: Covariance) -> str:
    """The density that the result is for, which sets its shot noise."""
    c = covariance
    if c.fields:
        each = [f"{name} at {_density_in_boxes(own)}" for name, own in c.fields.items() if own.setup.tracers]
        return f"It is for the boxes' number densities: {', '.join(each)}." if each else _WITHOUT_TRACERS
    if c.window is not None and c.window.density is not None:
        boxes = f"; the boxes have {_density_in_boxes(c)}" if c.setup.tracers and not c.caps else ""
        return f"It is for the survey's effective number density, {c.window.density:.3g} (h/Mpc)^3{boxes}."
    if not c.setup.tracers:
        return _WITHOUT_TRACERS
    return f"It is for the boxes' number density, {_density_in_boxes(c)}."


def _density_in_boxes(c: Covariance) -> str:
    """With weights, that of equal tracers with the same shot noise."""
    return f"{1 / (c.shot_noise or np.nan):.3g} (h/Mpc)^3"


def _of_fields(c: Covariance, common: dict[str, str]) -> dict[str, str]:
    said = {
        "rows": f"{common.get('rows', 'Every bin.')} That for each of {', '.join(map(pair_name, c.pairs))}.",
        "shot noise": "Each catalogue's own is subtracted from its auto spectrum. A cross spectrum keeps any that "
        "its two fields share, and a mesh or a snapshot all of its own.",
    }
    if c.window_variance and c.local_mean:
        said["mean density"] = "Each catalogue's is that within the survey, and any other field's that of the universe."
    return said | {f"the field {name}": field_facts(own) for name, own in c.fields.items()}


def field_facts(own: Covariance) -> str:
    facts = ["a catalogue" if own.setup.tracers else "a mesh" if own.shot_noise is None else "a snapshot"]
    facts += [f"shot noise {own.shot_noise:.4g} (Mpc/h)^3"] if own.shot_noise else []
    return "; ".join(facts + ([] if own.bias is None else [bias_and_growth(own)])) + "."


def _normalisation(c: Covariance) -> str | None:
    if c.window is None or (found := c.window.normalisation) is None:
        return c.normalisation and f'"{c.normalisation}": the spectrum is divided by {MEANINGS[c.normalisation]}.'
    said = f"spectrum is divided by {MEANINGS[found.name]}"
    said = f'"{found.name}": the {said}. That is A = {found.value:.5g}.' if c.normalisation else f"The {said}."
    if c.caps:
        return said
    return (
        f"{said} Its clustering is then {c.window.power_scale:.3f} of the true one, before the edges take their share."
    )


def _of_randoms(c: Covariance) -> dict[str, str]:
    shot_noise = c.subtracted_shot_noise
    space = "Yamamoto's multipoles, about radial lines of sight" if c.setup.line_of_sight else "Real space"
    return {
        "space": f"{space}, with the randoms' weights, and the window not removed. The power shown is the boxes' own.",
        "shot noise": f"The survey's is {shot_noise:.4g} (Mpc/h)³. It is subtracted; the covariance holds its effect.",
        "left out": "Wide-angle terms, evolution across the survey, fibre collisions and other systematics.",
    }


def _of_surveys(c: Covariance) -> dict[str, str]:
    boxes = _each_cap(c, lambda cap: f"{cap.box_volume / 1e9:.3g}")
    said = {
        "space": "Yamamoto's multipoles, about radial lines of sight, with the window not removed."
        + " The galaxies and the randoms are reconstructed." * c.caps[0].reconstructed,
        "shot noise": f"{c.subtracted_shot_noise:.4g} (Mpc/h)³, of the galaxies and the randoms. Each survey's own is "
        f"subtracted from {symbol(c, 0)}; the covariance holds its effect.",
        "lattice": _LATTICE.format(boxes),
    }
    if len(c.caps) > 1:
        whole = sum(cap.normalisation for cap in c.caps)
        shares = _each_cap(c, lambda cap: f"{cap.normalisation / whole:.1%} from the {cap.name or 'rest'}")
        said["caps"] = f"Each is measured apart. The spectrum is their mean, weighted by A: {shares}."
    return said


def _each_cap(c: Covariance, described: Callable[[Cap], str]) -> str:
    return " and ".join(map(described, c.caps))


def bias_and_growth(c: Covariance) -> str:
    bias = f"b = {c.bias:.3f} ± {c.bias_error:.3f}"
    return bias if c.growth_rate is None else f"{bias}, f = {c.growth_rate:.2f} ± {c.growth_rate_error:.2f}"


def figure_notes(covariance: Covariance) -> dict[str, str]:
    """By figure, what its caption should add for this kind of result."""
    c, setup = covariance, covariance.setup
    soft, response, theory, notes = [], [], [], {}
    if setup.tracers:
        soft += ["B and T are those of the local power, less the changes in the tracers' own density and shot noise."]
        response += ["S is the shot noise."]
        notes["shares"] = "The connected term holds the tracers' discreteness, and exclusion can make it negative."
    if setup.line_of_sight:
        soft += ["The fit has two slopes, a₀ + a₂ L₂(μ), where μ is the long mode's cosine to the line of sight."]
        response += ["The second panel is the response to the tide τ along the line of sight."]
        notes["correlation"] = "Each block joins two multipoles, and k runs over its whole range within each."
    if c.response_two_leg is not None:
        response += ["The paper's estimator holds both hard legs to the bin, and comes out a little low."]
    if c.window_variance and c.local_mean:
        response += ["The lines take out the change in the survey's own mean density, as this result does."]
    if c.bias is not None:
        theory += [f"It is Kaiser's (b + f μ²)² times the linear power, with {bias_and_growth(c)} from the soft modes."]
    if c.lacks_window:
        theory += ["Set the points beside the dashed lines: only a survey's own spectrum would follow the solid ones."]
    if c.shot_noise and not setup.tracers:
        theory += ["The particles' shot noise is taken from the points."]
    if c.caps and c.caps[0].reconstructed:
        theory += ["Reconstruction changes the anisotropy with k, and linear theory does not follow that."]
    notes["linear_theory"] = " ".join(theory)
    return notes | {"soft_limits": " ".join(soft), "response": " ".join(response)}
