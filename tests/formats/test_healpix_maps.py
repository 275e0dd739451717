"""Maps as people save them."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import pcov
from pcov.formats.sky.tables import read_beam
from tests.support.small_skies import PIXELS, TO_NESTED, cap, peaked, with_spin, write_map

UNSEEN = np.float32(-1.6375e30)
VALUES = np.where(cap(0.6), peaked(0), UNSEEN)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("ordering", ["RING", "NESTED", "NEST"])
@pytest.mark.parametrize("name", ["map.fits", "map.fits.gz"])
def test_every_layout_of_fits_gives_the_same_map(tmp_path, partial, ordering, name):
    stored = VALUES if ordering == "RING" else VALUES[TO_NESTED]
    found = pcov.read_map(write_map(tmp_path / name, stored, partial=partial, ORDERING=ordering))
    np.testing.assert_array_equal(found, VALUES)


@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
def test_a_npy_file_names_no_ordering_and_the_wrong_one_is_refused(tmp_path, dtype):
    np.save(path := tmp_path / "map.npy", VALUES[TO_NESTED].astype(dtype))
    np.testing.assert_array_equal(pcov.read_map(path, ordering="nested"), VALUES)
    with pytest.raises(pcov.PcovError, match=r"show it to be NESTED: set .*ordering"):
        pcov.read_map(path)


def test_the_iaus_convention_has_the_other_sign(tmp_path):
    q, u = with_spin(0).astype("f4")
    path = write_map(tmp_path / "map.fits", [VALUES, q, -u], POLCCONV="IAU")
    np.testing.assert_array_equal(pcov.read_map(path, ["q", "U"]), [q, u])
    with pytest.raises(pcov.PcovError, match="holds the maps T, Q, U"):
        pcov.read_map(path)


def test_what_is_no_map_is_refused_with_its_cause(tmp_path):
    whole = write_map(tmp_path / "map.fits", VALUES).read_bytes()
    (tmp_path / "cut.fits").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.fits").write_text("1 2 3")
    Table({"RA": np.ones(PIXELS), "DEC": np.ones(PIXELS)}).write(tmp_path / "galaxies.fits")
    fits.PrimaryHDU(np.ones((8, 8))).writeto(tmp_path / "image.fits")
    np.save(tmp_path / "short.npy", np.ones(1000))
    np.save(tmp_path / "mesh.npy", np.ones((12, 12, 12)))
    (tmp_path / "map.npy.gz").write_bytes(gzip.compress((tmp_path / "short.npy").read_bytes()))
    causes = {
        "cut.fits": "damaged|cut",
        "text.fits": "neither FITS nor .npy",
        "galaxies.fits": "table of RA, DEC",
        "image.fits": "holds no table",
        "short.npy": "no HEALPix size",
        "mesh.npy": "is no map",
        "map.npy.gz": "gunzip",
        "absent.fits": "absent.fits",
    }
    for name, words in causes.items():
        with pytest.raises(pcov.PcovError, match=words):
            pcov.read_map(tmp_path / name)


def test_a_public_map_that_is_nested_with_nothing_to_say_so(shared):
    path = shared / "sphere/foscat/LSS_map_nside128.npy"
    with pytest.raises(pcov.PcovError, match="NESTED"):
        pcov.read_map(path)
    assert np.corrcoef((values := pcov.read_map(path, ordering="NESTED"))[1:], values[:-1])[0, 1] > 0.5


def test_wmap_has_anafasts_spectrum_and_its_unseen_pixels_are_its_mask(shared):
    folder, name = shared / "sphere/healpy", "wmap_band_iqumap_r9_7yr_W_v4_udgraded32"
    whole, marked = (pcov.read_map(folder / f"{name}{end}.fits", 0) for end in ("", "_masked"))
    mask = pcov.read_map(folder / "wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits", 0)
    by_mask, by_marks = pcov.measure_maps(pcov.SkyMap(whole, mask)), pcov.measure_maps(pcov.SkyMap(marked))
    np.testing.assert_allclose(by_marks.pseudo, by_mask.pseudo, rtol=1e-6, atol=1e-20)
    anafast = fits.getdata(folder / f"cl_{name}_II_lmax64_rmmono_3iter_nomask.fits").field(0).ravel()
    np.testing.assert_allclose(pcov.measure_maps(pcov.SkyMap(whole), 64).pseudo[0, 0, 2:], anafast[2:], rtol=1e-4)


def test_a_beams_table_is_a_beam_and_no_map(shared):
    path, ell = shared / "sphere/healpy/gaussbeam_10arcmin_lmax512_pol.fits", np.arange(513)
    with pytest.raises(pcov.PcovError, match="no HEALPix map"):
        pcov.read_map(path)
    sigma = np.radians(10 / 60) / np.sqrt(8 * np.log(2))
    np.testing.assert_allclose(read_beam(path, 2)[2:], np.exp(-(ell * (ell + 1) - 4) * sigma**2 / 2)[2:], rtol=1e-5)
