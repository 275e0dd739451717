"""Opening a measured spectrum by what its file holds, whatever it is called. Nothing is ever unpickled."""

from pathlib import Path

from pcov.errors import InputError, SettingsError
from pcov.formats.file_access import damaged, why_unreadable
from pcov.formats.matrices.lsstypes_tree import TREE_DAMAGE, read_tree, text_folder
from pcov.formats.measured.jaxpower_spectrum import spectrum_in_tree
from pcov.formats.measured.nbodykit_spectrum import spectrum_in_nbodykit_json
from pcov.formats.measured.pypower_spectrum import is_pypower_text, saving_line, spectrum_in_pypower_text
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.formats.text.decoding import read_text

_HDF5, _NPY = b"\x89HDF", b"\x93NUMPY"
_KINDS = "give the file of jax-power's `write`, of pypower's `save_txt` or of nbodykit's `save`"


def read_measured_spectrum(path: Path) -> MeasuredSpectrum:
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
        raise InputError(
            f"{path} is a pickle, as pypower saves, and pcov does not load those, since one can run any code. Save it "
            f"as text, and give that file: {saving_line(str(path), str(path.with_name(path.stem + '_edges.txt')))}"
        )
    try:
        text = read_text(path)
    except SettingsError:
        text = ""
    if text.lstrip().startswith("{"):
        return spectrum_in_nbodykit_json(path, text)
    if is_pypower_text(text):
        return spectrum_in_pypower_text(path, text)
    raise InputError(f"{path} is no spectrum that states its bins and its normalisation: {_KINDS}")


def _from_lsstypes(path: Path) -> MeasuredSpectrum:
    try:
        if not (tree := read_tree(path)).kind:
            raise InputError(f"{path} is HDF5, but lsstypes did not write it: {_KINDS}")
        return spectrum_in_tree(path, tree)
    except InputError:
        raise
    except TREE_DAMAGE as error:
        raise damaged(path, error) from None
