"""The data vector and its windows, against NaMaster's own values and its documented formulas."""

import numpy as np
import pytest

import pcov
from pcov.spectra.sphere import Sphere
from tests.support.helpers import assert_close
from tests.support.plain_angular import PlainPair, harmonics
from tests.support.small_skies import EDGES, PIXELS, SPECTRUM, cap, gaussian, quietly, result_of, with_spin

HOLES = cap(0.6) * (np.arange(PIXELS) // 7 % 23 > 0)
WEIGHTS = 300 * cap(0.5, (0, 0.6, 0.8)) * np.linspace(1, 2, PIXELS)


def test_namasters_benchmark_for_every_spin(shared):
    folder = shared / "sphere/namaster"
    mask = pcov.read_map(folder / "msk.fits")
    of_coupled = len(mask) / (4 * np.pi) / np.mean(mask**2)
    maps = {
        "delta": pcov.SkyMap(pcov.read_map(folder / "mps.fits", 0), mask, 1.12008248e-8 * of_coupled),
        "shear": pcov.SkyMap(pcov.read_map(folder / "mps.fits", [1, 2]), mask, 8.78144638e-10 * of_coupled),
    }
    found = pcov.estimate(pcov.measure_maps(maps, 191, b_modes=True), ell_edges=range(2, 179, 16), subtract_noise=True)
    scalar, mixed, spin = (np.loadtxt(folder / f"bm_nc_np_c{each}.txt").T for each in ("00", "02", "22"))
    np.testing.assert_allclose(found.mean, np.vstack([scalar[1], mixed[1:], spin[[1, 2, 4]]]).ravel(), rtol=1e-5)
    np.testing.assert_array_equal(found.ell[:11], scalar[0])


def test_the_windows_of_two_masks_are_those_in_tjpcovs_file(shared):
    import sacc

    folder = shared / "sphere/tjpcov"
    galaxies, mask = (pcov.read_map(folder / f"{each}_DESgc__0.fits.gz") for each in ("map", "mask"))
    shear = [pcov.read_map(folder / f"DESwlMETACAL_signal_map_shear_e{each}_zbin0_ns32.fits.gz") for each in (1, 2)]
    weights = pcov.read_map(folder / "DESwlMETACAL_mask_zbin0_ns32.fits.gz")
    maps = {"DESgc__0": pcov.SkyMap(galaxies, mask), "DESwl__0": pcov.SkyMap(shear, weights)}
    with pytest.warns(pcov.PcovWarning, match="Too few soft modes"):
        found = pcov.estimate(pcov.measure_maps(maps, 95), ell_edges=range(0, 97, 6))
    theirs = sacc.Sacc.load_fits(str(folder / "cls_cov.fits"))
    for rows, data_type, pair in zip(found.rows.blocks, ("cl_00", "cl_0e", "cl_ee"), found.pairs, strict=True):
        windows = theirs.get_bandpower_windows(theirs.indices(data_type, pair))
        assert_close(found.bandpower_windows[rows, 0], windows.weight.T, 1e-8)
    assert not found.rows.reliable.any() and not found.connected.any()
    assert len(pcov.compare(found, folder / "cls_cov.fits", samples=np.inf).directions) == 48


def test_two_masks_and_every_component_follow_the_documented_formulas():
    maps = {"a": pcov.SkyMap(gaussian(0), HOLES), "b": pcov.SkyMap(with_spin(0), WEIGHTS)}
    found = pcov.estimate(pcov.measure_maps(maps, 64, b_modes=True, iterations=0), ell_edges=EDGES)
    expected = []
    for one, other in (("a", "a"), ("a", "b"), ("b", "b")):
        pair = PlainPair((maps[one].mask, maps[other].mask), (one + other).count("b"), EDGES, 64)
        expected += list(pair(*(harmonics(maps[each].values * maps[each].mask, 64) for each in (one, other))))
    assert_close(found.mean, np.delete(expected, 5, axis=0).ravel(), 1e-10)
    assert list(dict.fromkeys(found.rows.name)) == ["C(00)", "C(0E)", "C(0B)", "C(EE)", "C(EB)", "C(BB)"]

    theory = np.outer([1, 0, 0, 0.25], SPECTRUM[:65])
    seen = (pair.decoupling @ pair.coupling @ theory.ravel()).reshape(4, -1)
    assert_close(found.cut(pairs=[("b", "b")]).convolve(lambda ell: theory), seen[[0, 1, 3]].ravel(), 1e-10)


def test_a_beam_is_removed_and_the_windows_allow_for_it():
    ell = np.arange(81)
    beam = np.exp(-ell * (ell + 1) * np.radians(2.0) ** 2 / (16 * np.log(2)))
    smoothed = gaussian(3, SPECTRUM * beam**2)
    by_width, by_table = (result_of(pcov.SkyMap(smoothed, beam=each)) for each in (120.0, beam))
    assert_close(by_width.total, by_table.total, 1e-10)
    np.testing.assert_allclose(by_width.mean, result_of(pcov.SkyMap(gaussian(3))).mean, rtol=0.04)
    assert_close(by_width.convolve(lambda ell: np.ones(len(ell)))[1:-1], np.ones(3), 1e-6)


def test_a_large_mean_is_taken_off_unless_it_is_asked_for():
    values, mask = gaussian(1), cap(0.6)
    local = result_of(pcov.SkyMap(values, mask), mean_density="local")
    of_counts = result_of(pcov.SkyMap(values + 30, mask))
    assert_close(of_counts.mean, local.mean, 1e-9)
    assert of_counts.conventions["mean_subtracted"] == "the map"
    kept = quietly(
        pcov.estimate,
        pcov.measure_maps(pcov.SkyMap(values + 30, mask), iterations=0),
        ell_edges=EDGES,
        mean_density="global",
    )
    modes = harmonics((values + 30) * mask, 64)
    assert_close(kept.mean, PlainPair((mask, mask), 0, EDGES, 64)(modes, modes)[0], 1e-9)


def test_blocks_give_each_pair_its_own_bands():
    sky = pcov.measure_maps({"a": pcov.SkyMap(gaussian(0), HOLES), "b": pcov.SkyMap(with_spin(0), WEIGHTS)})
    blocks = [
        {"statistic": "angular", "fields": ["b", "a"], "edges": EDGES},
        {"statistic": "angular", "fields": ["a", "a"], "edges": [8, 30, 60]},
    ]
    found, whole = pcov.estimate(sky, blocks=blocks), pcov.estimate(sky, ell_edges=EDGES).cut(pairs=[("a", "b")])
    assert found.ell.tolist() == [*whole.ell, 18.5, 44.5]
    assert_close(found.mean[:5], whole.mean, 1e-10)
    assert_close(found.total[:5, :5], whole.total, 1e-8)


def test_a_large_map_in_single_precision_keeps_five_digits_beside_a_large_mean():
    sphere, edges = Sphere(512, 120), [20, 40, 70, 100]
    field = sphere.synthesis(sphere.gaussian_modes(1 / (np.arange(121) + 10.0) ** 2, np.random.default_rng(0)))[0]
    counts, mask = np.float32(1e-9 * (field + 20)), np.clip(2 * sphere.directions()[:, 0] + 1, 0, 1)
    found = pcov.estimate(pcov.measure_maps(pcov.SkyMap(counts, mask), 100), ell_edges=edges)
    modes = harmonics((counts - np.average(counts.astype(float), weights=mask)) * mask, 100)
    np.testing.assert_allclose(found.mean, PlainPair((mask, mask), 0, edges, 100)(modes, modes)[0], rtol=1e-5)
