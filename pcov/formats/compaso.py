"""AbacusSummit's CompaSO haloes, through abacusutils, which is optional for its licence."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from pcov.errors import InputError, SettingsError
from pcov.formats.contents import StoredCatalogue, StoredColumn, StoredTable
from pcov.formats.file_access import version_of
from pcov.formats.header import PLAIN_MASS_UNIT, Header, VelocityUnit, redshift_of
from pcov.formats.on_disk import DiskRecords
from pcov.formats.part_names import PART, parts_beside

_WIDTHS = {"id": 1, "N": 1, "x_L2com": 3, "v_L2com": 3}
_ROLES = {"position": ["x_L2com"], "velocity": ["v_L2com"], "mass": ["mass"], "members": ["N"]}
_LONGEST_TREE = 1 << 18  # bytes


def recognises(path: Path, start: bytes) -> bool:
    """Particles and cleaning tables are ASDF too."""
    if not start.startswith(b"#ASDF"):
        return False
    with path.open("rb") as file:
        return path.name.startswith("halo_info_") or b" x_L2com:" in file.read(_LONGEST_TREE)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        import abacusnbody.data.compaso_halo_catalog  # noqa: F401
    except ImportError:
        raise SettingsError(
            f"{path} is a CompaSO catalogue, which needs abacusutils: run `pip install abacusutils`"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # asdf, YAML and Blosc each have their own
        raise InputError(f"{path}, or its cleaning table, is cut short or damaged ({error}): copy it again") from None


def cleaning_of(path: Path) -> Path | None:
    """The table that says which of this part's haloes were merged, where abacusutils will look for it."""
    epoch = path.absolute().parent.parent
    top = next((folder for folder in epoch.parents if (folder / "cleaning").is_dir()), None)
    if top is None or top == epoch.parent:
        return None
    folder = top / "cleaning" / epoch.parent.parent.relative_to(top) / epoch.name
    places = (folder / "cleaned_halo_info" / f"cleaned_{path.name}", folder / f"cleaned_{path.name}")
    return next(filter(Path.is_file, places), None)


@lru_cache(maxsize=1)
def _loaded(path: Path, cleaned: bool, versions: tuple) -> dict[str, np.ndarray]:
    """abacusutils reads a whole part at a time."""
    with _reading(path):
        from abacusnbody.data.compaso_halo_catalog import CompaSOHaloCatalog

        haloes = CompaSOHaloCatalog(path, cleaned=cleaned, fields=list(_WIDTHS), halo_lc=False).halos
        return {name: np.asarray(haloes[name]) for name in _WIDTHS}


@dataclass(frozen=True)
class _CompasoHaloes(DiskRecords):
    path: Path
    cleaned: bool

    def opened(self) -> tuple["_CompasoHaloes", list[Path]]:
        if not self.cleaned:
            return self, []
        if (cleaning := cleaning_of(self.path)) is None:
            raise InputError(
                f"{self.path} has no table in a folder `cleaning` above it: download that, keeping AbacusSummit's "
                'folders, or set input.dataset = "uncleaned"'
            )
        return self, [cleaning]

    def fields(self, start: int, stop: int, keys: Collection[str]) -> dict[str, np.ndarray]:
        versions = tuple(map(version_of, (self.path, *self.opened()[1])))
        return {key: _loaded(self.path, self.cleaned, versions)[key][start:stop].copy() for key in keys}


def open_compaso(path: Path, wanted: str | None) -> StoredCatalogue:
    if wanted not in (None, "cleaned", "uncleaned"):
        raise InputError(
            f'{path} is a CompaSO catalogue: set input.dataset to "cleaned" or "uncleaned", not {wanted!r}'
        )
    if not PART.fullmatch(path.name):
        raise InputError(f"{path} is a light cone, or was renamed: give a box's files, named halo_info_000.asdf, ...")
    with _reading(path):
        import asdf

        with asdf.open(path, lazy_load=True) as file:
            values, rows = dict(file["header"]), file["data"]["N"].shape[0]
        side, particle_mass = values["BoxSize"], float(values["ParticleMassHMsun"])
        header = Header(
            box_size=side,
            unit=values.get("BoxSizeHMpc", side) / side,
            redshift=redshift_of(path, values["Redshift"], None),
            omega_m=values.get("Omega_M"),
            h=values.get("H0", 0) / 100 or None,
            mass_unit=PLAIN_MASS_UNIT,
            velocity=VelocityUnit.of(1e5, shift=side / values["VelZSpace_to_kms"]),
            omega_k=values.get("Omega_K"),
            w0=values.get("w0"),
            wa=values.get("wa"),
        )
    haloes = _CompasoHaloes(path, wanted != "uncleaned")
    columns = {name: StoredColumn(haloes.opened, rows, width, name) for name, width in _WIDTHS.items()}
    columns["mass"] = columns["N"].derived(partial(np.multiply, particle_mass))
    return StoredCatalogue(
        path,
        [path],
        header,
        [StoredTable(path, columns)],
        max(parts_beside(each) for each in (path, cleaning_of(path) or path)),
        roles=_ROLES,
        dataset=wanted or "cleaned",
        kind="CompaSO haloes",
        subhaloes=False,
    )
