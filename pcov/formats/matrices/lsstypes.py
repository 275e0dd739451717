"""A covariance in the layout of lsstypes, which desilike reads: the matrix, and a tree whose leaves label its rows."""

import contextlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.linalg import block_diag

from pcov.errors import InputError
from pcov.formats.matrices.lsstypes_tree import (
    COVARIANCE,
    LEAF,
    LEAVES,
    LIKELIHOOD,
    MULTIPOLE,
    SPECTRUM,
    TREE,
    WINDOW,
    XI_MULTIPOLE,
    XI_MULTIPOLES,
    XI_WEDGE,
    XI_WEDGES,
    TreeNode,
    hdf5_kind,
)
from pcov.formats.matrices.pair_labels import exported_pairs, plain_fields
from pcov.formats.matrices.row_labels import RowLabels, wedge_labels
from pcov.formats.matrices.stored_matrix import StoredMatrix, is_pcovs_export, square, stated_samples

STATISTICS = {"power", "correlation"}  # those of pcov's that these files hold
OBSERVABLE = "spectrum2poles"  # desilike's name for a spectrum, unless it is given another
DESI_OBSERVABLE = "spectrum2"  # which DESI's pipeline tells apart by its tracers
_PLURALS = {"k": "power spectra", "s": "correlation functions"}


def holds_lsstypes(path: Path) -> bool:
    """As an export does. Another program's likelihood holds a measurement, and does not count."""
    with contextlib.suppress(OSError), path.open("rb") as raw, h5py.File(raw, "r") as file:
        return hdf5_kind(file) == COVARIANCE or (hdf5_kind(file) == LIKELIHOOD and is_pcovs_export(file.attrs))
    return False


def matrix_in_tree(name: str, root: TreeNode, axis: str) -> StoredMatrix:
    """Only the rows of its power spectra, or else of its correlation functions: those along `axis`, if it has any."""
    covariance = root.children["covariance"] if root.is_a(LIKELIHOOD) else root
    if not covariance.is_a(COVARIANCE):
        raise InputError(f"{name} holds a {root.kind}, and no matrix: give what lsstypes.cov makes of the mocks' files")
    matrix, tree = square(name, covariance.arrays["value"]), covariance.children["observable"]
    axis = next((each for each in (axis, *LEAVES) if tree.multipoles(each)), "k")
    spectra, leaves = tree.multipoles(axis), list(tree.leaves())
    if not spectra or sum(leaf.size for _, leaf in leaves) != len(matrix):
        raise InputError(f"{name} is no covariance of multipoles or wedges that pcov can read: save those as .npz")
    kept = np.concatenate([first + np.arange(leaf.size) for poles in spectra.values() for first, _, leaf in poles])
    others = dict.fromkeys(labels[0] for labels, leaf in leaves if not leaf.is_a(*LEAVES[axis]))
    stated = root.attrs | covariance.attrs
    is_export = is_pcovs_export(stated)
    return StoredMatrix(
        name,
        matrix[np.ix_(kept, kept)],
        _with_wedges(RowLabels.in_turn([_rows_of(poles, axis) for poles in spectra.values()]), spectra),
        None if is_export else stated_samples(stated),
        conventions=stated,
        pairs=[_fields_of(label, tree.labels_of(label), stated) for label in spectra],
        labels=list(spectra),
        places=kept,
        is_export=is_export,
        whole=matrix,
        left_out=(f"{name} also holds {', '.join(others)}. Only its {_PLURALS[axis]} are compared.",) * bool(others),
    )


def _rows_of(poles: list[tuple[int, int, TreeNode]], axis: str) -> RowLabels:
    def joined(name: str) -> np.ndarray | None:
        has_it = all(name in leaf.arrays for *_, leaf in poles)
        return np.concatenate([leaf.arrays[name].real for *_, leaf in poles]) if has_it else None

    ell = np.concatenate([np.full(leaf.size, ell) for _, ell, leaf in poles])
    noise, norm, shot_noise = joined("num_shotnoise"), joined("norm"), np.zeros(len(ell))
    if noise is not None and norm is not None and (known := (ell == 0) & (norm > 0)).any():
        shot_noise += np.median(noise[known] / norm[known])
    rows = RowLabels(ell, joined(axis), power=joined("value"), modes=joined("nmodes"), shot_noise=shot_noise, axis=axis)
    return rows.with_edges(joined(f"{axis}_edges"))


def _with_wedges(rows: RowLabels, spectra: dict[str, list[tuple[int, int, TreeNode]]]) -> RowLabels:
    leaves = [leaf for poles in spectra.values() for _, ell, leaf in poles if ell < 0]
    if not leaves or rows.ell is None:
        return rows
    mu_edges = np.sort(np.abs([leaf.meta["mu_edges"] for leaf in leaves]), axis=1)
    ell = rows.ell.copy()
    ell[ell < 0], wedges = wedge_labels(np.repeat(mu_edges, [leaf.size for leaf in leaves], axis=0))
    return replace(rows, ell=ell, wedges=wedges)


def _fields_of(label: str, labels: dict[str, Any], stated: dict[str, Any]) -> tuple[str, ...]:
    """By DESI's label `tracers`, or else as LRGxELG among the pairs that an export lists. None, if it has neither."""
    if "tracers" in labels:
        tracers = labels["tracers"] if isinstance(labels["tracers"], tuple) else (labels["tracers"],) * 2
        return tuple(map(str, tracers)) if len(tracers) == 2 else ()
    return next((pair for plain, pair in exported_pairs(stated).items() if label == "x".join(plain)), ())


class WrittenWindow(NamedTuple):
    value: np.ndarray  # [row, column]: every k of the model's first multipole, then the next
    k: np.ndarray
    k_edges: np.ndarray
    ells: Sequence[int]


class WrittenSpectrum(NamedTuple):
    """Or a correlation function. Either all in a file have tracers or none has, and so too with a window."""

    observable: str
    tracers: tuple[str, str] | None
    rows: RowLabels
    norm: float
    shot_noise: float
    attrs: Mapping[str, Any]  # of each multipole
    window: WrittenWindow | None = None


def lsstypes_content(matrix: np.ndarray, spectra: Sequence[WrittenSpectrum], stated: Mapping[str, Any]) -> bytes:
    """A covariance, or with windows a likelihood. `spectra` are in the matrix's order."""
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        if spectra[0].window is None:
            _write_matrix(file, COVARIANCE, matrix, spectra, stated)
        else:
            _fill(file, name=LIKELIHOOD).attrs.update(stated)
            _write_spectra(file.create_group("observable"), spectra)
            _write_matrix(file.create_group("covariance"), COVARIANCE, matrix, spectra, stated)
            _write_window(file.create_group("window"), spectra)
    return content.getvalue()


def _write_matrix(
    group: h5py.Group, kind: str, value: np.ndarray, spectra: Sequence[WrittenSpectrum], stated: Mapping[str, Any]
) -> None:
    _fill(group, name=kind, value=value).attrs.update(stated)
    _write_spectra(group.create_group("observable"), spectra)


def _write_window(group: h5py.Group, spectra: Sequence[WrittenSpectrum]) -> None:
    """lsstypes may take a window's two trees for a model and its image, so both hold zeros."""
    blank = [each._replace(rows=replace(each.rows, power=np.zeros(each.rows.size))) for each in spectra]
    windows = [each.window for each in spectra if each.window]
    _write_matrix(group, WINDOW, block_diag(*(each.value for each in windows)), blank, {})
    for poles, window in zip(_branches(group.create_group("theory"), spectra), windows, strict=True):
        edges = np.column_stack([window.k_edges[:-1], window.k_edges[1:]])
        for leaf in _multipoles(poles, TREE, window.ells):
            _fill(leaf, name=LEAF, coords_names=["k"], values_names=["value"])
            _fill(leaf, k=window.k, k_edges=edges, value=np.zeros(len(window.k)))


def _write_spectra(group: h5py.Group, spectra: Sequence[WrittenSpectrum]) -> None:
    for branch, spectrum in zip(_branches(group, spectra), spectra, strict=True):
        (_write_correlation if spectrum.rows.axis == "s" else _write_spectrum)(branch, spectrum)


def _branches(group: h5py.Group, spectra: Sequence[WrittenSpectrum]) -> list[h5py.Group]:
    """Makes it a tree with a branch for each spectrum."""
    labels: dict[str, Any] = {"labels_names": "observables", "labels_values": [each.observable for each in spectra]}
    if named := [(each.observable, each.tracers) for each in spectra if each.tracers]:
        plain = plain_fields([pair for _, pair in named])
        labels = {
            "labels_names": "observables-tracers",
            "labels_values": [f"{observable}-{plain[a]}_{plain[b]}" for observable, (a, b) in named],
            "labels_reprs": [[ascii(observable), ascii(pair)] for observable, pair in named],  # the names as they are
        }
    _fill(group, name=TREE, **labels)
    return [group.create_group(branch) for branch in labels["labels_values"]]


def _multipoles(group: h5py.Group, kind: str, ells: Sequence[int]) -> list[h5py.Group]:
    """Makes it a tree with a leaf for each multipole."""
    _fill(group, name=kind, labels_names="ells", labels_values=list(map(str, ells)))
    return [group.create_group(str(ell)) for ell in ells]


def _write_spectrum(group: h5py.Group, spectrum: WrittenSpectrum) -> None:
    _, _, rows, norm, shot_noise, attrs, _ = spectrum
    ell, k, lower, upper, power, modes = (
        np.asarray(each) for each in (rows.ell, rows.k, rows.lower, rows.upper, rows.power, rows.modes)
    )
    ells = list(dict.fromkeys(ell.tolist()))
    for each, leaf in zip(ells, _multipoles(group, SPECTRUM, ells), strict=True):
        own, ones = ell == each, np.ones(np.count_nonzero(ell == each))
        values = {
            "value": power[own],
            "num_shotnoise": ones * norm * shot_noise * (each == 0),
            "norm": ones * norm,
            "nmodes": modes[own],
        }
        _fill(leaf, name=MULTIPOLE, coords_names=["k"], values_names=list(values), **values).attrs.update(attrs)
        _fill(leaf, k=k[own], k_edges=np.column_stack([lower, upper])[own])
        _fill(leaf.create_group("meta"), ell=each)


def _write_correlation(group: h5py.Group, correlation: WrittenSpectrum) -> None:
    rows, wedges = correlation.rows, correlation.rows.wedges
    ell, s, lower, upper, xi = (np.asarray(each) for each in (rows.ell, rows.k, rows.lower, rows.upper, rows.power))
    ells = list(dict.fromkeys(ell.tolist()))
    if wedges is None:
        kind, leaves = XI_MULTIPOLE, _multipoles(group, XI_MULTIPOLES, ells)
    else:
        names = [f"w{number + 1}" for number in range(len(ells))]
        _fill(group, name=XI_WEDGES, labels_names="wedges", labels_values=names)
        kind, leaves = XI_WEDGE, [group.create_group(name) for name in names]
    shell = 4 * np.pi / 3 * (upper**3 - lower**3)  # stands for RR, by which lsstypes weighs the bins that it joins
    for each, leaf in zip(ells, leaves, strict=True):
        own = ell == each
        values = {"value": xi[own], "RR0": shell[own], "norm": np.ones(np.count_nonzero(own))}
        _fill(leaf, name=kind, coords_names=["s"], values_names=list(values), **values).attrs.update(correlation.attrs)
        _fill(leaf, s=s[own], s_edges=np.column_stack([lower, upper])[own])
        _fill(leaf.create_group("meta"), **({"ell": each} if wedges is None else {"mu_edges": wedges[-1 - each]}))


def _fill(group: h5py.Group, **datasets: Any) -> h5py.Group:
    for name, values in datasets.items():
        is_text = np.asarray(values).dtype.kind == "U"
        group.create_dataset(name, data=values, dtype=h5py.string_dtype() if is_text else None)
    return group
