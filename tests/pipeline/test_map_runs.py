"""Maps through the command line: `init`, the jobs, the exports and the comparisons."""

import numpy as np
import pytest

import pcov
from tests.support.every_source import OfSkies
from tests.support.helpers import assert_close, in_process
from tests.support.small_skies import (
    EDGES,
    PIXELS,
    SPECTRUM,
    TO_NESTED,
    cap,
    peaked,
    quietly,
    result_of,
    skies,
    with_spin,
    write_map,
)

REDSHIFTS = np.array([[0.1, 0.5, 0.9], [0, 1, 0]])


@pytest.fixture
def suite(tmp_path, capsys):
    return OfSkies(tmp_path, capsys).simulate(0).simulate(1).simulate(2)


def assert_as_from_python(found):
    measured = [pcov.measure_maps(pcov.SkyMap(peaked(seed), cap(0.6))) for seed in range(3)]
    assert_close(found.total, pcov.estimate(measured, ell_edges=EDGES).total, 1e-6)


def test_a_run_gives_what_python_does_and_a_report_with_the_map(suite):
    said = suite.pcov("run").succeeded()
    assert "C(00)" in said.out and "3 to measure" in said.err
    assert_as_from_python(suite.covariance())
    assert {each.stem for each in suite.output.glob("figures/*.png")} >= {"maps", "bandpowers", "band_shares"}


def test_shards_resume_and_other_bands_or_beams_need_no_measuring(suite):
    suite.pcov("measure", "--shard", "1/2").succeeded()
    assert "already measured" in suite.pcov("measure").succeeded().err
    suite.pcov("fit").succeeded()
    assert_as_from_python(before := suite.covariance())
    assert "3 done" in suite.set(input={"beam": 60}).pcov("status").out
    assert "outdated" in suite.pcov("export").succeeded().err
    suite.pcov("fit").succeeded()
    assert suite.covariance().mean[-1] > 1.1 * before.mean[-1]
    suite.set(covariance={"ell_edges": [10, 30, 60]}).pcov("fit").succeeded()
    write_map(suite.folder / "mask.fits", cap(0.5))
    assert "3 stale" in suite.pcov("status").out


@pytest.mark.every_mpi
def test_ranks_give_the_serial_result(suite, standing_ranks):
    standing_ranks.pcov(suite, "run").succeeded()
    assert_as_from_python(suite.covariance())


@pytest.mark.long
def test_workers_give_it_too(suite):
    suite.launch("measure", "--workers", 2).succeeded()
    suite.pcov("fit").succeeded()
    assert_as_from_python(suite.covariance())


def test_what_would_stop_the_fit_stops_the_run_before_it_measures(suite):
    suite.set(covariance={"ell_edges": [10, 90]}).pcov("run").refused("ell_edges goes to 90", "raise ell_max")
    suite.set(covariance={"ell_edges": EDGES}, bins={"ell_max": 200}).pcov("run").refused("bins.ell_max")
    suite.set(bins={"ell_max": None}, input={"mask": "other.fits"}).pcov("run").refused("other.fits")
    write_map(suite.folder / "other.fits", np.ones(PIXELS // 4))
    suite.pcov("run").refused("other.fits has nside 16")
    write_map(suite.folder / "other.fits", cap(0.6), COORDSYS="G")
    for index in range(3):
        write_map(suite.file(index), peaked(index), COORDSYS="C")
    suite.pcov("run").refused("galactic frame", "equatorial")
    assert not suite.stored()


def test_an_export_does_not_replace_the_mask(suite):
    suite.pcov("measure").succeeded()
    suite.pcov("fit").succeeded()
    suite.pcov("export", "-o", suite.folder / "mask.fits").refused("a map's mask")


def test_init_finds_the_skies_their_masks_their_ordering_and_the_two_components(tmp_path, capsys):
    write_map(tmp_path / "mask_kappa.fits", cap(0.6))
    write_map(tmp_path / "mask_gamma1.fits", cap(0.8))
    measured = []
    for index in range(2):
        shear = with_spin(10 + index).astype("f4")
        np.save(tmp_path / f"kappa_{index}.npy", peaked(index)[TO_NESTED])
        for name, values in zip(("gamma1", "gamma2"), shear, strict=True):
            write_map(tmp_path / f"{name}_{index}.fits", values)
        maps = {"gamma1": pcov.SkyMap(shear, cap(0.8)), "kappa": pcov.SkyMap(peaked(index), cap(0.6))}
        measured.append(pcov.measure_maps(maps))
    in_process(capsys, "init", tmp_path, "-o", config := tmp_path / "pcov.toml").succeeded()
    for command in ("measure", "fit"):
        in_process(capsys, command, config).succeeded()
    assert_close(pcov.load(config).total, pcov.estimate(measured).total, 1e-6)


def three_by_two():
    return result_of(
        {
            "lens0": pcov.SkyMap(peaked(0), cap(0.8), redshifts=REDSHIFTS),
            "src0": pcov.SkyMap(with_spin(0) + with_spin(1), cap(0.9), redshifts=REDSHIFTS),
        }
    )


def test_sacc_has_the_types_the_tracers_and_the_windows_that_firecrown_reads(tmp_path):
    import sacc

    pcov.export(found := three_by_two(), tmp_path / "c.fits")
    data = sacc.Sacc.load_fits(str(tmp_path / "c.fits"))
    kinds = {
        "galaxy_density_cl": ("lens0", "lens0"),
        "galaxy_shearDensity_cl_e": ("src0", "lens0"),
        "galaxy_shear_cl_ee": ("src0", "src0"),
    }
    for rows, (data_type, tracers) in zip(found.rows.blocks, kinds.items(), strict=True):
        ell, values, matrix, places = data.get_ell_cl(data_type, *tracers, return_cov=True, return_ind=True)
        np.testing.assert_array_equal([ell, values], [found.ell[rows], found.mean[rows]])
        np.testing.assert_array_equal(matrix, found.total[np.ix_(rows, rows)])
        seen = SPECTRUM[:65] @ data.get_bandpower_windows(places).weight
        assert_close(seen, found.of_rows(rows).convolve(lambda ell: SPECTRUM[:65]), 1e-12)
    np.testing.assert_array_equal([data.tracers["src0"].z, data.tracers["src0"].nz], REDSHIFTS)


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits"])
def test_an_export_compares_as_the_same_in_the_bands_that_it_kept(tmp_path, name):
    found = three_by_two()
    pcov.export(found.cut(ell_min=20), tmp_path / name)
    compared = quietly(pcov.compare, found, tmp_path / name)
    assert len(compared.directions) == 12 and compared.directions == pytest.approx(1, abs=1e-6)


def test_a_comparison_tells_the_gaussian_term_from_the_whole():
    found = pcov.estimate(skies(), ell_edges=EDGES)
    mocks = np.random.default_rng(0).standard_normal((500, 5)) @ np.linalg.cholesky(found.total).T
    assert pcov.compare(found, np.cov(mocks.T), 500).consistent
    with pytest.warns(pcov.PcovWarning, match="differs"):
        pcov.compare(found, found.gaussian, samples=np.inf)


def test_mock_skies_are_seeded_and_their_shear_is_that_of_their_convergence(tmp_path, capsys):
    for folder, count in (("one", 1), ("two", 2)):
        in_process(capsys, "mock", "maps", tmp_path / folder, "--nside", 32, "--count", count).succeeded()
    kappa, shear = (pcov.read_map(tmp_path / f"two/skies/0/{name}.fits") for name in ("kappa", "shear"))
    np.testing.assert_array_equal(kappa, pcov.read_map(tmp_path / "one/skies/0/kappa.fits"))
    own, cross, _ = result_of({"kappa": pcov.SkyMap(kappa), "shear": pcov.SkyMap(shear)}).mean.reshape(3, -1)
    np.testing.assert_allclose(cross, own, rtol=0.05)
    in_process(capsys, "mock", "maps", tmp_path / "other", "--nside", 48).refused("power of 2")


def test_a_result_that_rests_on_one_peak_cannot_tell_and_says_so():
    values = peaked(0) + 300 * (np.arange(PIXELS) == 1000)
    found = result_of({"a": pcov.SkyMap(values), "b": pcov.SkyMap(values + peaked(1))})
    compared = quietly(pcov.compare, found, found.gaussian, samples=np.inf)
    assert compared.scale_error < 3 * compared.scale and "They agree" not in compared.verdict
