"""What Quijote's file and folder names say."""

import os
import re
from pathlib import Path

BOX_SIZE = 1000.0
_PRODUCTS = {"3D_cubes", "Snapshots", "Halos", "FoF", "Rockstar"}
_REDSHIFTS = (3.0, 2.0, 1.0, 0.5, 0.0)
_WITH_FIVE_EPOCHS = r"fiducial(_ZA|_LR|_HR)?|latin_hypercube|(Om|Ob|Ob2|h|ns|s8|w|Mnu)_(m|p+)"


def _parts(path: Path) -> tuple[str, ...]:
    return Path(os.path.abspath(path)).parts


def is_paired_fixed(path: Path) -> bool:
    return any(part.startswith("NCV_") for part in _parts(path) + Path(os.path.realpath(path)).parts)


def assignment_in(name: str) -> str | None:
    match = re.match(r"df_[a-z]+_[0-9]+_(NGP|CIC|TSC|PCS)_z=", name)
    return match[1] if match else None


def suite_folder(path: Path) -> Path | None:
    """The folder that holds the numbered runs. In Quijote it names the cosmology."""
    parts = _parts(path)
    numbered = [index for index, part in enumerate(parts[:-1]) if part.isdigit() and index >= len(parts) - 3]
    return Path(*parts[: numbered[-1]]) if numbered else None


def is_fiducial(path: Path) -> bool:
    folder = suite_folder(path)
    named_so = assignment_in(path.name) or re.match(
        r"(snap_00[0-4]\.|df_m_|group_tab_00[0-4]\.|out_[0-4]_pid\.list)", path.name
    )
    return bool(folder and named_so and re.fullmatch("fiducial(_ZA|_LR|_HR)?", folder.name))


def has_standard_box(path: Path) -> bool:
    """Other suites borrow the file names, so the folders must be Quijote's too. DC_p and DC_m differ in size."""
    folder = suite_folder(path)
    return is_fiducial(path) or bool(folder and folder.parent.name in _PRODUCTS and not folder.name.startswith("DC_"))


def redshift_of_groups(path: Path) -> float | None:
    """Some suites number their outputs otherwise."""
    folder, match = suite_folder(path), re.match(r"group_tab_00([0-4])\.", path.name)
    known = folder and re.fullmatch(_WITH_FIVE_EPOCHS, folder.name) and has_standard_box(path)
    return _REDSHIFTS[int(match[1])] if match and known else None


def linear_table(path: Path) -> Path | None:
    """The z = 0 spectrum of this run's cosmology, if it was downloaded beside the runs."""
    folder = suite_folder(path)
    table = folder and folder.parent.parent / "Linear_Pk" / folder.name / "CAMB_TABLES" / "CAMB_matterpow_0.dat"
    return table if table and table.is_file() else None
