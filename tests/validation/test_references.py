import numpy as np
import pytest

import pcov
from pcov.binning import bin_centres
from pcov.mocks.random_fields import gaussian_field
from tests.support.helpers import LINEAR, LINEAR_TABLE, in_process, launch


def write_spectra(folder, runs, box_size, power, redshift=0):
    k = bin_centres(np.arange(1, 41)) * 2 * np.pi / box_size
    for run in runs:
        (folder / str(run)).mkdir(parents=True)
        np.savetxt(folder / str(run) / f"Pk_m_z={redshift}.txt", np.column_stack([k, power(k, run)]))
    return f"{folder}/*/Pk_m_z={redshift}.txt"


def test_sample_covariance_from_files_is_that_from_measurements(tmp_path):
    boxes = [
        pcov.measure(gaussian_field(LINEAR, 500.0, 24, seed), 500.0, "none", [1, 2], [2, 6, 12]) for seed in range(200)
    ]
    edges = np.arange(1, 13)
    for run, box in zip([*range(200), "NCV_0_0"], [*boxes, boxes[0]], strict=True):
        (tmp_path / str(run)).mkdir()
        np.savetxt(
            tmp_path / str(run) / "Pk.txt", np.column_stack([bin_centres(edges) * 2 * np.pi / 500, box.power_in(edges)])
        )
    expected = np.cov(np.transpose([box.power for box in boxes]))
    for found in (pcov.sample_covariance(boxes), pcov.sample_covariance(tmp_path / "*/Pk.txt", [2, 6, 12], 500.0)):
        np.testing.assert_allclose(found.covariance, expected)
        np.testing.assert_allclose(np.diag(found.error / expected), np.sqrt(2 / 199), rtol=0.25)
    for keys, words in (({"box_size": 1000.0}, "box of 500"), ({"edges": [2.5, 6]}, "cannot make the edges")):
        with pytest.raises(pcov.PcovError, match=words):
            pcov.sample_covariance(tmp_path / "*/Pk.txt", **keys)


def test_modes_are_counted_as_in_quijotes_tables(shared, tmp_path):
    k, power, independent = np.loadtxt(shared / "tables/quijote/expected_CAMB_matterpow_0.dat").T
    for run in range(3):
        (tmp_path / f"{run}.txt").write_bytes((shared / "tables/quijote/expected_CAMB_matterpow_0.dat").read_bytes())
    found = pcov.sample_covariance(tmp_path / "*.txt", [5, 15, 125], 1000.0)
    np.testing.assert_allclose(found.power[0, 1], np.average(power[14:124], weights=independent[14:124]))
    np.testing.assert_allclose(found.k[0], np.average(k[4:14], weights=independent[4:14]), rtol=1e-6)


@pytest.mark.parametrize(("redshift", "growth"), [(0, 1.0), (1, 0.606)])
def test_quijotes_separate_universes_are_converted_and_paired_by_number(tmp_path, redshift, growth):
    """Power laws whose growth-only response is 26/21, each written in its own universe's Mpc/h."""

    def universe(name, runs, size, sign):
        r = size / 1000

        def power(k, run):
            return r**3 * (1 + run) * (k * r) ** -1.5 * np.exp(sign * 0.035 * growth * 26 / 21)

        return write_spectra(tmp_path / name, runs, size, power, redshift)

    plus, minus = universe("DC_p", [0, 1, 2, 10], 988.267, 1), universe("DC_m", [1, 2, 5, 10], 1011.733, -1)
    found = pcov.separate_universe_response(plus, minus, [5, 15, 25], redshift=redshift)
    assert found.pairs == 3
    np.testing.assert_allclose(found.growth_only, 26 / 21, rtol=2e-3)
    np.testing.assert_allclose(found.response / found.power, 47 / 21 + 0.5, rtol=1e-3)


def test_mocks_are_seeded_resumable_and_ordinary_inputs(tmp_path, capsys, undrawn):
    def mock(folder, *options):
        return in_process(capsys, "mock", "gaussian", tmp_path / folder, "--nmesh", 32, "--workers", 1, *options)

    mock("a", "--count", 2).succeeded()
    assert "1 to make, 2 already" in mock("a", "--count", 3).succeeded().err
    launch("mock", "gaussian", tmp_path / "b", "--nmesh", 32, "--count", 3, ranks=2).succeeded()
    first, second = (np.load(next((tmp_path / folder / "boxes/2").iterdir())) for folder in "ab")
    np.testing.assert_array_equal(first, second)
    mock("a", "--seed", 1).refused("other settings")
    assert "linear theory: cannot tell" in in_process(capsys, "run", "-v", tmp_path / "a/pcov.toml").succeeded().err


def test_our_separate_universes_respond_as_linear_theory_does(tmp_path, capsys):
    options = ["--count", 2, "--nmesh", 32, "--box-size", 4000, "--redshift", 1, "--workers", 1]
    in_process(capsys, "mock", "separate-universe", tmp_path, *options).succeeded()
    found = pcov.separate_universe_response(*(tmp_path / f"DC_{s}/*/Pk_m_z=1.txt" for s in "pm"), [1, 4], redshift=1)
    assert found.growth_only == pytest.approx(26 / 21, rel=0.02)


@pytest.mark.long
def test_the_quick_validation_fills_in_every_claim_that_its_boxes_allow(tmp_path, capsys):
    table = in_process(capsys, "validate", "-o", tmp_path, "--workers", 1).succeeded().out
    rows = dict(line.split(" | ")[::2] for line in table.splitlines() if line.count(" | ") == 2)
    assert [ours for ours in rows.values() if "needs" in ours and "200 boxes" not in ours] == []
    assert float(rows["| Gain in precision, Gaussian fields"].split()[0]) == pytest.approx(22, rel=0.4)
    assert float(rows["| Errors without the soft power, over those with it"].split()[1].rstrip(",")) > 1.2
    assert (
        (tmp_path / "validation.html").read_text().count("data:image/png")
        == len(list(tmp_path.glob("figures/*.pdf")))
        == 8
    )


def test_validation_on_a_users_files(project):
    random, folder = np.random.default_rng(0), project.folder
    spectra = write_spectra(folder / "Pk", range(30), 400.0, lambda k, run: LINEAR(k) * random.uniform(0.5, 1.5))
    pairs = [write_spectra(folder / str(s), range(2), 400.0, lambda k, run, s=s: s * LINEAR(k)) for s in (1.04, 0.96)]
    project.set(theory={"fiducial_power": LINEAR_TABLE})
    options = ["--spectra", spectra, "--separate-universes", *pairs, "-o", folder / "v", "--workers", 1]
    table = project.pcov("validate", *options).succeeded().out
    assert "needs a sample" not in table and "needs separate" not in table and "needs Gaussian fields" in table
    assert "30 runs" in (folder / "v/validation.html").read_text()
