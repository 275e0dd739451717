"""Opening a measured spectrum or correlation function by what its file holds. Nothing is ever unpickled."""

from pathlib import Path

from pcov.errors import InputError, SettingsError
from pcov.formats.file_access import damaged, why_unreadable
from pcov.formats.matrices.lsstypes_tree import TREE_DAMAGE, read_tree, text_folder
from pcov.formats.measured.jaxpower_spectrum import spectrum_in_tree
from pcov.formats.measured.lsstypes_correlation import correlation_in_tree, holds_only_correlations
from pcov.formats.measured.nbodykit_spectrum import spectrum_in_nbodykit_json
from pcov.formats.measured.pycorr_correlation import correlation_in_pycorr_text, is_pycorr_text, pycorr_saving_line
from pcov.formats.measured.pypower_spectrum import is_pypower_text, saving_line, spectrum_in_pypower_text
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.formats.text.decoding import read_text

_HDF5, _NPY = b"\x89HDF", b"\x93NUMPY"
_KINDS = (
    "give the file of jax-power's or lsstypes' `write`, of pypower's or pycorr's `save_txt`, or of nbodykit's `save`"
)
_PYCORRS_KEY = b"D1D2"  # the name of the galaxies' pair counts
_SEARCHED = 2**26  # bytes


def read_measured_spectrum(path: Path) -> MeasuredSpectrum:
    if isinstance(found := read_measured(path), MeasuredCorrelation):
        raise InputError(f"{path} holds a correlation function, and no power spectrum: {_KINDS}")
    return found


def read_measured(path: Path) -> MeasuredSpectrum | MeasuredCorrelation:
    if text_folder(path):
        return _from_lsstypes(path)
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except OSError as error:
        raise InputError(why_unreadable(path, error)) from None
    if start.startswith(_HDF5):
        return _from_lsstypes(path)
    if start.startswith(_NPY) and b"'|O'" in start:
        raise _pickled(path)
    try:
        text = read_text(path)
    except SettingsError:
        text = ""
    if text.lstrip().startswith("{"):
        return spectrum_in_nbodykit_json(path, text)
    if is_pypower_text(text):
        return spectrum_in_pypower_text(path, text)
    if is_pycorr_text(text):
        return correlation_in_pycorr_text(path, text)
    raise InputError(
        f"{path} is no spectrum that states its bins and its normalisation, nor a correlation function: {_KINDS}"
    )


def _pickled(path: Path) -> InputError:
    with path.open("rb") as file:
        program, line = (
            ("pycorr", pycorr_saving_line) if _PYCORRS_KEY in file.read(_SEARCHED) else ("pypower", saving_line)
        )
    return InputError(
        f"{path} is a pickle, as {program} saves, and pcov does not load those, since one can run any code. Save it "
        f"as text, and give that file: {line(str(path), str(path.with_name(path.stem + '_edges.txt')))}"
    )


def _from_lsstypes(path: Path) -> MeasuredSpectrum | MeasuredCorrelation:
    try:
        if not (tree := read_tree(path)).kind:
            raise InputError(f"{path} is HDF5, but lsstypes did not write it: {_KINDS}")
        return correlation_in_tree(path, tree) if holds_only_correlations(tree) else spectrum_in_tree(path, tree)
    except InputError:
        raise
    except TREE_DAMAGE as error:
        raise damaged(path, error) from None
