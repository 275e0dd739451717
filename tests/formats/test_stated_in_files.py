"""Gzip, and the units, blank cells and links that a table's file records."""

import gzip
import tracemalloc

import astropy.cosmology.units as cu
import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.formats.file_access import unpacked
from pcov.inputs.columns import size_in
from pcov.inputs.plain_table import open_table
from tests.support.catalogue_writers import BOX, WRITERS, H, Haloes

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
HALOES = Haloes.make()
PLACES = dict(zip("xyz", HALOES.x.T, strict=True))
HDF5 = {"path": "a/haloes", "serialize_meta": True}


def pack(path):
    (packed := path.with_name(f"{path.name}.gz")).write_bytes(gzip.compress(path.read_bytes(), 1))
    path.unlink()
    return packed


@pytest.mark.parametrize("name", ["desi", "desi-parts", "ezmock", "csv", "hod", "rockstar_ascii"])
def test_gzipped_files_read_as_plain_ones(tmp_path, monkeypatch, name):
    monkeypatch.setattr("pcov.sources.box.reading.objects.CHUNK", 400)
    monkeypatch.setattr("pcov.formats.text.lines.BLOCK", 16384)
    keys = WRITERS[name](tmp_path, HALOES)[1]
    (folder,) = {pack(file).parent for file in list(tmp_path.rglob("*")) if file.is_file()}
    found = pcov.read_catalogue(folder, **keys)
    np.testing.assert_allclose(np.sort(found.velocities, axis=0), np.sort(HALOES.v, axis=0), atol=1e-3)


@pytest.mark.parametrize("suffix", ["fits", "csv"])
def test_gzip_is_unpacked_once_a_pass_and_never_whole(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("pcov.inputs.plain_table.CHUNK", 10_000)
    monkeypatch.setattr("pcov.formats.text.lines.BLOCK", 1 << 15)
    rows = np.arange(600_000)
    Table({"a": rows, "b": rows}).write(path := tmp_path / f"t.{suffix}")
    size, path, restarts = path.stat().st_size, pack(path), []
    next(open_table(path).chunks(["a"]))  # loads the libraries
    seek = gzip.GzipFile.seek
    monkeypatch.setattr(gzip.GzipFile, "seek", lambda self, *to: restarts.append(to) or seek(self, *to))
    path.touch()
    tracemalloc.start()
    table = open_table(path)
    restarts.clear()
    total = sum(int(a.sum()) for (a,) in table.chunks(["a"]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == rows.sum() and len(restarts) <= 2 and peak < size / 3


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 80)), max_size=8))
def test_pieces_of_a_gzipped_file_come_in_any_order(tmp_path_factory, pieces):
    (path := tmp_path_factory.mktemp("gz") / "t").write_bytes(gzip.compress(content := bytes(range(256))))
    assert [unpacked(path, *each) for each in pieces] == [content[at : at + size] for at, size in pieces]


@pytest.mark.parametrize("suffix", ["fits", "csv"])
@pytest.mark.parametrize("harm", ["cut", "cut before packing", "flipped"])
def test_a_damaged_gzip_is_refused(tmp_path, suffix, harm):
    Table(PLACES).write(path := tmp_path / f"t.{suffix}")
    plain = path.read_bytes()
    packed = bytearray(gzip.compress(plain[:20_000] if (harm, suffix) == ("cut before packing", "fits") else plain, 0))
    packed[15_000] ^= harm == "flipped"
    path.write_bytes(packed[:20_000] if harm == "cut" or (harm, suffix) == ("cut before packing", "csv") else packed)
    with pytest.raises(pcov.PcovError, match="cut short"):
        list(open_table(path).chunks(["x"]))


def test_other_gzipped_files_must_be_unpacked(tmp_path):
    with pytest.raises(pcov.PcovError, match="unpack it with gunzip"):
        pcov.read_catalogue(pack(WRITERS["npy"](tmp_path, HALOES)[0]))


@pytest.mark.parametrize(("name", "keys"), [("t.ecsv", {}), ("t.fits", {}), ("t.fits.gz", {}), ("t.hdf5", HDF5)])
def test_the_units_that_astropy_stores_are_obeyed(tmp_path, name, keys):
    columns = {axis: each * 1e3 * u.kpc / cu.littleh for axis, each in PLACES.items()}
    columns |= {"vel": HALOES.v * 1e3 * u.m / u.s, "mass": HALOES.m / H * u.Msun, "n": HALOES.n}
    written = QTable(columns, meta={"h": H})
    written["x"].info.description = "so long that it runs over several cards " * 4
    written.write(tmp_path / name, **keys)
    found, heavy = pcov.read_catalogue(tmp_path / name, box_size=BOX, min_mass=2.01e13), HALOES[HALOES.n > 100]
    np.testing.assert_allclose(np.column_stack([found.positions, found.velocities, found.masses]), heavy.rows)
    table = open_table(tmp_path / name)
    assert [table.unit(each) for each in ("X", 4, "n")] == ["kpc / littleh", "solMass", None]


@pytest.mark.parametrize(
    ("base", "expected", "spellings"),
    [
        ("Mpc", (1, -1), "Mpc/h,MPC/H,Mpc / littleh,h^-1 Mpc,Mpc h-1,Mpch-1,$h^{-1}$Mpc,h⁻¹ Mpc,h**-1*Mpc,Mpc.h-1"),
        ("Mpc", (1e-3, -1), "comoving kpc/h,kpc/h (comoving),(kpc/h),kpc/h comoving"),
        ("km/s", (1, 0), "km/s,km s-1,km / s,KM/S,kms^-1,peculiar km/s,1000 m/s"),
        ("solMass", (1, -1), "Msun/h,M_sun/h,M_{sun}/h,M sun/h,M☉/h,h^-1 Msol,solMass / littleh"),
        ("solMass", (1e10, -1), "1e10 Msun/h,1e+10 solMass / littleh,10^10 Msun/h,10^{10} h^-1 Msun,1e10*Msun/h"),
        ("solMass", (1e10, 0), "10**10 solMass,10+10solMass,1E10Msun,1.0e10 Msun"),
        ("Mpc-3", (1, 3), "(h/Mpc)^3,h3 Mpc-3,h^3/Mpc^3,littleh3 / Mpc3,(Mpc/h)^-3"),
        ("Mpc", None, "km/s,deg,code units,cMpc/h,pMpc,/,physical Mpc"),
        ("solMass", None, "dex(solMass),log10(Msun/h),log(Msun),particles"),
    ],
)
def test_units_are_understood_as_people_spell_them(base, expected, spellings):
    assert {each: size_in(each, base) for each in spellings.split(",")} == dict.fromkeys(spellings.split(","), expected)


def masked(file, dtype, blank, **keys):
    Table(PLACES | {"weight": MaskedColumn(np.ones(1500, dtype), mask=blank)}).write(file, **keys)


def ascii_table(path, blank):
    columns = [fits.Column(name, "D", array=each) for name, each in PLACES.items()]
    columns.append(fits.Column("weight", "I6", null="99", array=np.where(blank, 99, 1)))
    fits.TableHDU.from_columns(columns).writeto(path)


def logical(path, blank):
    Table(PLACES | {"weight": np.ones(1500, bool)}).write(path, format="fits")
    rows = np.memmap(path, [("place", "f8", 3), ("weight", "u1")], offset=2 * 2880, shape=1500)
    rows["weight"][blank] = 0
    rows.flush()


BLANKS = {
    **{kind: lambda p, b, kind=kind: masked(p, kind, b, format="fits") for kind in ("i8", "u1", "u2", "u4")},
    "fits mask": lambda p, b: masked(p, "f8", b, format="fits", serialize_method="data_mask"),
    "ecsv mask": lambda p, b: masked(p, "f8", b, format="ascii.ecsv", serialize_method="data_mask"),
    "hdf5": lambda p, b: masked(p, "f8", b, format="hdf5", **HDF5),
    "ascii": ascii_table,
    "logical": logical,
}


@pytest.mark.parametrize("kind", BLANKS)
def test_a_blank_cell_is_refused_where_it_is_read(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("pcov.inputs.plain_table.CHUNK", 400)
    BLANKS[kind](path := tmp_path / "blank", np.arange(1500) == 900)
    for read in (lambda: pcov.read_catalogue(path), lambda: list(open_table(path).chunks(["weight"]))):
        with pytest.raises(pcov.PcovError, match=r"blank .* column weight, first in row 900"):
            read()
    assert pcov.read_catalogue(path, columns={"weight": []}).weights is None
    BLANKS[kind](path := tmp_path / "full", np.zeros(1500, bool))
    assert (pcov.read_catalogue(path).weights == 1).all()


def test_blanks_that_read_as_nan_or_as_labels_are_refused(tmp_path):
    Table(PLACES | {"is_host": MaskedColumn(np.ones(1500), mask=HALOES.n < 30)}).write(tmp_path / "t.fits")
    with pytest.raises(pcov.PcovError, match="marks of hosts or parents that are NaN"):
        pcov.read_catalogue(tmp_path / "t.fits", hosts_only=True)
    Table(PLACES | {"weight": MaskedColumn(np.ones(1500), mask=np.arange(1500) < 200)}).write(tmp_path / "t.csv")
    with pytest.raises(pcov.PcovError, match="column weight is blank"):
        pcov.read_catalogue(tmp_path / "t.csv")
    with pytest.raises(pcov.PcovError, match="weights has masked values"):
        pcov.measure_catalogue(HALOES.x, BOX, np.ma.masked_less(HALOES.n, 30))


@pytest.mark.parametrize("link", [h5py.SoftLink("/gone"), h5py.ExternalLink("gone.h5", "x")])
@pytest.mark.parametrize(("name", "role"), [("Weight", "weight"), ("more/vel", "velocity"), ("pid", "parent")])
def test_a_column_behind_a_broken_link_is_not_passed_over(tmp_path, link, name, role):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file.update(PLACES)
        file.require_group("more")
        file[name] = link
    for read in (
        lambda: pcov.read_catalogue(path),
        lambda: pcov.read_catalogue(path, columns={role: name}),
        lambda: open_table(path).find(name.lower()),
    ):
        with pytest.raises(pcov.PcovError, match=f"{name} is a link"):
            read()
    with pytest.warns(pcov.PcovWarning, match=f"{name} is a link"):
        assert len(pcov.read_catalogue(path, columns={role: []}).positions) == 1500


def test_a_finders_velocities_behind_a_broken_link_are_not_passed_over(tmp_path):
    path = WRITERS["fastpm"](tmp_path, HALOES)[0]
    (block := next(path.rglob("Velocity"))).rename(tmp_path / "moved")
    block.symlink_to(tmp_path / "gone")
    with pytest.raises(pcov.PcovError, match="Velocity is a link"):
        pcov.read_catalogue(path)
