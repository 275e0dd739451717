"""pcov's spectrum beside the user's. If they are not the same spectrum, the covariance is not the user's either."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Comparison, Diagnostic
from pcov.errors import SettingsError
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.statistics.power.details import with_details
from pcov.statistics.power.own_spectrum.wanted import IF_A_MOCK, require_near
from pcov.window.seeing.view import View, Wavevectors

# In h/Mpc. In thinner bands two lattices hold other modes, and beyond the last k a coarse mesh aliases.
_BAND, _LAST_K = 0.02, 0.2
# As fractions of the monopole: what estimators differ by, and what mocks or boxes may differ by from a survey.
_OF_ESTIMATORS, _OF_MOCKS = 0.02, 0.15
_OF_LATTICE = 0.1  # the share of a band's Gaussian variance that another box and mesh change
_BOXES_NOISE = 0.1  # the most by which the boxes' shot noise may differ, as a fraction
_OTHER_TRACERS = "Check that it is of the same tracers, redshift and space, or use inputs that are more like it"


class _Bands(NamedTuple):
    """Each is [row], with every band of the first multipole, then the next."""

    ell: np.ndarray
    edges: np.ndarray  # [row, 2]
    theirs: np.ndarray
    ours: np.ndarray
    averaging: np.ndarray  # [row, the result's row]


def fitted_to(spectrum: MeasuredSpectrum | None, covariance: Covariance) -> Covariance:
    """In the spectrum's multipoles, with the verdict among its diagnostics. Raises if the two spectra differ."""
    if spectrum is None:
        return covariance
    _require_same_noise(spectrum, covariance)
    result = covariance.cut(ells=[ell for ell in covariance.ells if ell in spectrum.ells])
    verdict = f"{_compared(spectrum, result)} {_left_out(spectrum, result)}".strip()
    window = result.window
    if result.caps and window and window.normalisation and spectrum.normalisation:
        # A goes as the square of the survey's own density.
        scatter = 2 * ((result.bias or 0) + (result.growth_rate or 0) / 3) * result.window_variance**0.5
        require_near(spectrum, "normalisation", spectrum.normalisation, window.normalisation.value, scatter=scatter)
        window = replace(window, normalisation=replace(window.normalisation, value=spectrum.normalisation))
    result = with_details(result, replace(result.details, window=window, views=_in_its_box(spectrum, result.views)))
    return result.with_checks(Diagnostic("your spectrum", True, verdict))


def _in_its_box(spectrum: MeasuredSpectrum, views: tuple[View, ...]) -> tuple[View, ...]:
    """The window matrix is for the user's modes, and not pcov's. Caps had a box each, so theirs are not known."""
    sides = spectrum.box_sides
    if sides is None or len(views) != 1:
        return tuple(view if view.cone is None else replace(view, lattice=None) for view in views)
    view, steps = views[0], 2 * np.pi / np.array(sides)
    if view.cone is not None:  # other programs keep the sky's own axes
        return (replace(view, lattice=Wavevectors(steps, view.cone.lines_of_sight)),)
    if view.overlap is None and view.lattice is None and len(set(sides)) == 1:  # in a cube, any axis will do
        return (replace(view, lattice=Wavevectors(steps, np.eye(3)[:1])),)
    return views


def _compared(spectrum: MeasuredSpectrum, c: Covariance) -> str:
    bands, same_galaxies = _in_bands(spectrum, c), bool(c.caps) and all(cap.surveys == 1 for cap in c.caps)
    first = bands.ell == bands.ell[0]
    size = np.resize(np.abs(bands.ours[first]), len(bands.ell))
    if same_galaxies:
        # Only the randoms and the lattice can differ. Each side's randoms add their share of the noise twice over.
        of_randoms = c.subtracted_shot_noise * np.mean([cap.galaxies / (cap.galaxies + cap.randoms) for cap in c.caps])
        share = np.sqrt(np.minimum(_OF_LATTICE + 4 * of_randoms / (size + c.subtracted_shot_noise), 2))
        scatter, slack = np.outer(share, share) * (bands.averaging @ c.gaussian @ bands.averaging.T), _OF_ESTIMATORS
    else:
        scatter, slack = (1 + 1 / c.noise.volumes) * bands.averaging @ c.total @ bands.averaging.T, _OF_MOCKS

    difference = bands.theirs - bands.ours
    weights = np.linalg.solve(scatter, bands.ours)
    information = max(weights @ bands.ours, np.finfo(float).tiny)
    amplitude = Comparison(weights @ difference / information, information**-0.5, slack)
    by_band = list(map(Comparison, difference / size, np.sqrt(np.diag(scatter)) / size, np.full(len(size), slack)))
    row = int(np.argmax([abs(each.difference) / each.tolerance for each in by_band]))
    found = (
        f"{spectrum.path} has {1 + amplitude.difference:.3f} +- {amplitude.error:.3f} times the amplitude of the "
        f"spectrum of {c.made_from}. Its least likely band is P{bands.ell[row]} from k = {bands.edges[row, 0]:.3g} to "
        f"{bands.edges[row, 1]:.3g} h/Mpc, with {bands.theirs[row]:.5g} against {bands.ours[row]:.5g}"
    )
    if not (amplitude.fails or by_band[row].fails):
        return f"{found}. That is within what {'estimators' if same_galaxies else 'realisations'} differ by."
    remedy = IF_A_MOCK if same_galaxies else _OTHER_TRACERS
    raise SettingsError(
        f"covariance.spectrum: {found}. That is more than {'estimators' if same_galaxies else 'realisations'} differ "
        f"by, so the covariance would be that of another spectrum. {remedy}. The measurements are kept"
    )


def _in_bands(spectrum: MeasuredSpectrum, c: Covariance) -> _Bands:
    edges = [c.k_edges[0]]
    for edge in c.k_edges[1:]:
        if edge - edges[-1] > 0.99 * _BAND and (edge <= 1.001 * _LAST_K or len(edges) == 1):
            edges.append(edge)
    edges += [c.k_edges[-1]] * (len(edges) == 1)

    def averaging(k_edges: np.ndarray, modes: np.ndarray) -> np.ndarray:
        inside = np.digitize((k_edges[:-1] + k_edges[1:]) / 2, edges) - 1 == np.arange(len(edges) - 1)[:, None]
        return inside * modes / (inside @ modes)[:, None]

    ell = np.repeat(c.ells, len(edges) - 1)
    of_ours = np.kron(np.eye(len(c.ells)), averaging(c.k_edges, c.modes[: len(c.k_edges) - 1]))
    theirs = spectrum.power[list(map(spectrum.ells.index, c.ells))] @ averaging(spectrum.k_edges, spectrum.modes).T
    if not c.setup.tracers:  # pcov leaves a snapshot's shot noise in
        theirs[np.array(c.ells) == 0] += spectrum.shot_noise or 0.0
    elif spectrum.shot_noise == 0:
        theirs[np.array(c.ells) == 0] -= c.subtracted_shot_noise
    ours = of_ours @ c.normalised_mean
    return _Bands(
        ell, np.tile(np.column_stack([edges[:-1], edges[1:]]), (len(c.ells), 1)), theirs.ravel(), ours, of_ours
    )


def _require_same_noise(spectrum: MeasuredSpectrum, c: Covariance) -> None:
    """Boxes without randoms cannot be given another."""
    if not (c.setup.tracers and spectrum.shot_noise and c.shot_noise) or c.normalisation:
        return
    if abs((ratio := c.shot_noise / spectrum.shot_noise) - 1) > _BOXES_NOISE:
        remedy = f"set input.keep_fraction = {ratio:.2g}, times any that is set" if ratio < 1 else "use denser boxes"
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} has a shot noise of {spectrum.shot_noise:.5g}, but the boxes have "
            f"{c.shot_noise:.5g}: {remedy}"
        )


def _left_out(spectrum: MeasuredSpectrum, c: Covariance) -> str:
    said = []
    if not np.allclose(spectrum.k_edges[[0, -1]], c.k_edges[[0, -1]], rtol=1e-4, atol=0):
        said.append(f"The result has its bins from k = {c.k_edges[0]:.4g} to {c.k_edges[-1]:.4g} h/Mpc.")
    if others := sorted(set(spectrum.ells) - set(c.ells)):
        said.append(f"Its multipoles {others} are not measured, and have no rows.")
    return " ".join(said)
