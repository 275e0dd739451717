"""A spectrum as jax-power saves it, through lsstypes: alone, summed over caps, or inside a tree or a likelihood."""

from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.lsstypes_tree import TreeNode
from pcov.formats.measured.counted_cube import side_of_cube
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum, measured_spectrum

_LOCAL = ("firstpoint", "endpoint", "local", "midpoint")
_SAME = 1e-6  # edges may have passed through single precision


def spectrum_in_tree(path: Path, root: TreeNode) -> MeasuredSpectrum:
    observable = root.children.get("observable", root)
    poles = _only_spectrum(path, observable)
    first = next(iter(poles.values()))
    k_edges = _shared_edges(path, poles)
    k, modes = first.arrays["k"].real, first.arrays["nmodes"].real
    stated = root.attrs | observable.attrs | first.attrs

    def mean(values: np.ndarray) -> float:
        """One number is stored for every bin."""
        filled = np.broadcast_to(values.real, modes.shape)[modes > 0]
        return float(np.average(filled, weights=modes[modes > 0])) if np.ptp(filled) else float(filled[0])

    if not (modes > 0).any():
        raise InputError(f"{path} counts no modes in its bins: check the bins, and measure again")
    norm = mean(first.arrays["norm"])
    shot_noise = mean(poles[0].arrays["num_shotnoise"]) / norm if 0 in poles and norm else None
    return measured_spectrum(
        path,
        "jax-power",
        ells=list(poles),
        k_edges=k_edges,
        k=k,
        modes=modes,
        power=np.array([pole.arrays["value"] for pole in poles.values()]),
        shot_noise=shot_noise,
        normalisation=None if norm == 1 else norm,  # lsstypes stores 1 when it is given none
        box_sides=stated["boxsize"] if "boxsize" in stated else side_of_cube(k_edges, k, modes),
        on_sky=_is_on_sky(stated.get("los")),
    )


def _only_spectrum(path: Path, observable: TreeNode) -> dict[int, TreeNode]:
    spectra = observable.multipoles()
    if not spectra:
        kinds = ", ".join(dict.fromkeys(leaf.kind for _, leaf in observable.leaves()))
        raise InputError(f"{path} holds {kinds}, and no power spectrum: give the file of a Mesh2SpectrumPoles")
    if len(spectra) > 1:
        raise InputError(
            f"{path} holds the spectra {', '.join(spectra)}: write one to a file of its own, as with "
            "tree.get(observables=NAME).write('spectrum.h5')"
        )
    return {ell: leaf for _, ell, leaf in next(iter(spectra.values()))}


def _shared_edges(path: Path, poles: dict[int, TreeNode]) -> np.ndarray:
    if not all("k_edges" in pole.arrays for pole in poles.values()):
        raise InputError(f"{path} has no edges of its bins: make each Mesh2SpectrumPole with k_edges")
    edges, *others = (pole.arrays["k_edges"].real for pole in poles.values())
    if any(other.shape != edges.shape or not np.allclose(other, edges, rtol=_SAME, atol=0) for other in others):
        raise InputError(
            f"{path} has other bins for each multipole: give the spectrum as it was before those cuts, and cut the "
            "covariance afterwards"
        )
    lower, upper = edges.T
    if not np.allclose(lower[1:], upper[:-1], rtol=_SAME, atol=0):
        raise InputError(
            f"{path} has bins that overlap, or have gaps between them: give the spectrum in bins that touch, and cut "
            "the covariance afterwards"
        )
    return np.append(lower, upper[-1])


def _is_on_sky(line_of_sight: Any) -> bool | None:
    """A fixed line of sight is an axis or a vector."""
    return None if line_of_sight is None else str(line_of_sight) in _LOCAL
