"""A matrix in SACC, as FITS or as HDF5. Its points are told apart by the tags that pcov's own export has."""

import contextlib
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.components import component_number, letters_of
from pcov.formats.matrices.pair_labels import exported_pairs
from pcov.formats.matrices.row_labels import SIDES, RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix, is_pcovs_export, stated_samples


def read_sacc_matrix(path: Path, axis: str, is_fits: bool) -> StoredMatrix:
    import sacc

    try:
        with contextlib.redirect_stdout(None):  # where it says that a file is in an older layout
            data = sacc.Sacc.load_fits(str(path)) if is_fits else sacc.Sacc.load_hdf5(str(path))
    except (ValueError, KeyError, OSError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as SACC ({error}): check the path, or save the matrix as .npy"
        ) from None
    if data.covariance is None:
        raise InputError(f"{path} holds no covariance: add it with Sacc.add_covariance")
    for point in (each for each in data.data if (letters_of(each.data_type)) is not None and len(each.tracers) == 2):
        point.tags["component"] = component_number(letters_of(point.data_type) or "", point.tracers)
    labels = [RowLabels.named({tag: np.array([value]) for tag, value in p.tags.items()}) for p in data.data]
    kept = np.flatnonzero([each.along is not None and each.axis in (axis, None) for each in labels])
    kept = kept if len(kept) else np.arange(len(data.data))
    points = [data.data[place] for place in kept]
    others = sorted({point.data_type for point in data.data} - {point.data_type for point in points})

    tags = {name: np.array([point.tags.get(name) for point in points]) for name in points[0].tags}
    if any(SIDES[0] in point.tags for point in points):
        tags |= {name: np.array([point.tags.get(name, np.nan) for point in points]) for name in SIDES}
    stated = {key.lower(): np.asarray(value).item() for key, value in data.metadata.items()}
    tracers = list(dict.fromkeys(tuple(point.tracers) for point in points))
    pair = np.array([tracers.index(tuple(point.tracers)) for point in points])
    units = "\n".join(f"{key}: {value}" for key, value in stated.items() if "unit" in key)
    is_export, exported = is_pcovs_export(stated), exported_pairs(stated)
    is_named = all(len(each) == 2 for each in tracers) and (len(tracers) > 1 or exported)
    return StoredMatrix(
        str(path),
        data.covariance.dense[np.ix_(kept, kept)],
        RowLabels.named(tags | {"mean": data.mean[kept], "pair": pair}).with_units(units),
        stated_samples(stated),
        stated.get("subtracted_shot_noise"),
        stated,
        [exported.get(each, each) for each in tracers] if is_named else (),
        places=kept,
        is_export=is_export,
        whole=data.covariance.dense,
        left_out=(f"{path} also holds {', '.join(others)}, with no {axis}. Those rows are left out.",) * bool(others),
    )
