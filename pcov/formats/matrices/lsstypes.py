"""A covariance in the layout of lsstypes, which desilike reads: the matrix, and a tree whose leaves label its rows."""

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.lsstypes_tree import COVARIANCE, LIKELIHOOD, MULTIPOLE, SPECTRUM, TREE, TreeNode, hdf5_kind
from pcov.formats.matrices.pair_labels import exported_pairs, plain_fields
from pcov.formats.matrices.row_labels import RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix, square, stated_samples

STATISTIC = "power"  # the one of pcov's that these files hold
OBSERVABLE = "spectrum2poles"  # desilike's name for a spectrum, unless it is given another
_DESI_OBSERVABLE = "spectrum2"  # which DESI's pipeline tells apart by its tracers


def holds_lsstypes(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as raw, h5py.File(raw, "r") as file:
        return hdf5_kind(file) == COVARIANCE
    return False


def matrix_in_tree(name: str, root: TreeNode) -> StoredMatrix:
    """Only the rows of its power spectra."""
    covariance = root.children["covariance"] if root.is_a(LIKELIHOOD) else root
    if not covariance.is_a(COVARIANCE):
        raise InputError(f"{name} holds a {root.kind}, and no matrix: give what lsstypes.cov makes of the mocks' files")
    matrix, tree = square(name, covariance.arrays["value"]), covariance.children["observable"]
    spectra, leaves = tree.multipoles(), list(tree.leaves())
    if not spectra or sum(leaf.size for _, leaf in leaves) != len(matrix):
        raise InputError(f"{name} is no covariance of power spectrum multipoles that pcov can read: save those as .npz")
    kept = np.concatenate([first + np.arange(leaf.size) for poles in spectra.values() for first, _, leaf in poles])
    others = dict.fromkeys(labels[0] for labels, leaf in leaves if not leaf.is_a(MULTIPOLE))
    stated = root.attrs | covariance.attrs
    is_export = str(stated.get("creator")).startswith("pcov ")
    return StoredMatrix(
        name,
        matrix[np.ix_(kept, kept)],
        RowLabels.in_turn([_rows_of(poles) for poles in spectra.values()]),
        None if is_export else stated_samples(stated),
        conventions=stated,
        pairs=[_fields_of(label, tree.labels_of(label), stated) for label in spectra],
        labels=list(spectra),
        places=kept,
        is_export=is_export,
        notes=(f"{name} also holds {', '.join(others)}. Only its power spectra are compared.",) * bool(others),
    )


def _rows_of(poles: list[tuple[int, int, TreeNode]]) -> RowLabels:
    def joined(name: str) -> np.ndarray | None:
        has_it = all(name in leaf.arrays for *_, leaf in poles)
        return np.concatenate([leaf.arrays[name].real for *_, leaf in poles]) if has_it else None

    ell = np.concatenate([np.full(leaf.size, ell) for _, ell, leaf in poles])
    noise, norm, shot_noise = joined("num_shotnoise"), joined("norm"), np.zeros(len(ell))
    if noise is not None and norm is not None and (known := (ell == 0) & (norm > 0)).any():
        shot_noise += np.median(noise[known] / norm[known])
    rows = RowLabels(ell, joined("k"), power=joined("value"), modes=joined("nmodes"), shot_noise=shot_noise)
    return rows.with_edges(joined("k_edges"))


def _fields_of(label: str, labels: dict[str, Any], stated: dict[str, Any]) -> tuple[str, ...]:
    """By DESI's label `tracers`, or else as LRGxELG among the pairs that an export lists. None, if it has neither."""
    if "tracers" in labels:
        tracers = labels["tracers"] if isinstance(labels["tracers"], tuple) else (labels["tracers"],) * 2
        return tuple(map(str, tracers)) if len(tracers) == 2 else ()
    return next((pair for plain, pair in exported_pairs(stated).items() if label == "x".join(plain)), ())


def lsstypes_content(
    matrix: np.ndarray,
    spectra: Mapping[Any, RowLabels],
    norm: float,
    shot_noise: Mapping[Any, float],
    stated: Mapping[str, Any],
) -> bytes:
    """`spectra` has the rows of each in the matrix's order: by its two tracers, or else by its observable's name."""
    labels: dict[str, Any] = {"labels_names": "observables", "labels_values": list(spectra)}
    if all(isinstance(each, tuple) for each in spectra):
        plain = plain_fields(list(spectra))
        labels = {
            "labels_names": "observables-tracers",
            "labels_values": [f"{_DESI_OBSERVABLE}-{plain[a]}_{plain[b]}" for a, b in spectra],
            "labels_reprs": [[ascii(_DESI_OBSERVABLE), ascii(pair)] for pair in spectra],  # the names as they are
        }
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        _fill(file, name=COVARIANCE, value=matrix)
        file.attrs.update(stated)
        tree = _fill(file.create_group("observable"), name=TREE, **labels)
        for branch, (spectrum, rows) in zip(labels["labels_values"], spectra.items(), strict=True):
            _write_spectrum(tree.create_group(branch), rows, norm, shot_noise[spectrum])
    return content.getvalue()


def _write_spectrum(group: h5py.Group, rows: RowLabels, norm: float, shot_noise: float) -> None:
    ell, k, lower, upper, power, modes = (
        np.asarray(each) for each in (rows.ell, rows.k, rows.lower, rows.upper, rows.power, rows.modes)
    )
    ells = list(dict.fromkeys(ell.tolist()))
    _fill(group, name=SPECTRUM, labels_names="ells", labels_values=list(map(str, ells)))
    for each in ells:
        own, ones = ell == each, np.ones(np.count_nonzero(ell == each))
        values = {
            "value": power[own],
            "num_shotnoise": ones * norm * shot_noise * (each == 0),
            "norm": ones * norm,
            "nmodes": modes[own],
        }
        leaf = _fill(
            group.create_group(str(each)), name=MULTIPOLE, coords_names=["k"], values_names=list(values), **values
        )
        _fill(leaf, k=k[own], k_edges=np.column_stack([lower, upper])[own])
        _fill(leaf.create_group("meta"), ell=each)


def _fill(group: h5py.Group, **datasets: Any) -> h5py.Group:
    for name, values in datasets.items():
        is_text = np.asarray(values).dtype.kind == "U"
        group.create_dataset(name, data=values, dtype=h5py.string_dtype() if is_text else None)
    return group
