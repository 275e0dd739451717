"""tests/data/measured comes from the writers of pypower (8606a05), nbodykit (c29f379) and lsstypes (769712e).

Each was handed the modes of a cube of 500 Mpc/h, with k P_l = 1000, 400 and -50, A = 2.5 and a shot noise of 3000.
"""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcov.errors import InputError
from pcov.formats.measured.any_spectrum import read_measured_spectrum
from pcov.formats.measured.counted_cube import side_of_cube
from tests.support.helpers import DATA, SHARED, unavailable
from tests.support.lsstypes_writers import multipole, spectrum, tree, write_folder, write_hdf5

MEASURED = DATA / "measured"
EVEN, UNEVEN = np.arange(0.002, 0.0321, 0.005), np.array([0.01, 0.02, 0.04, 0.07, 0.12])
K_TIMES_POWER = np.array([1000.0, 400.0, -50.0])


def lattice_bins(edges, sides):
    """The mean k and the number of modes."""
    x, y, z = ((2 * np.pi / side * np.arange(-30, 31)) ** 2 for side in np.broadcast_to(sides, 3))
    k = np.sqrt(x[:, None, None] + y[:, None] + z).ravel()
    modes = np.histogram(k, edges)[0]
    return np.histogram(k, edges, weights=k)[0] / np.maximum(modes, 1), modes


def known_spectrum(edges=UNEVEN, **more):
    k, modes = lattice_bins(edges, 500)
    return spectrum(edges, K_TIMES_POWER[:, None] / k, k=k, modes=modes, norm=2.5, shot_noise=3000.0, **more)


def assert_known(found, edges):
    k, modes = lattice_bins(edges, 500)
    np.testing.assert_allclose(found.k_edges, edges, rtol=1e-9)
    np.testing.assert_array_equal(found.modes, modes)
    np.testing.assert_allclose(found.k, np.where(modes, k, (edges[1:] + edges[:-1]) / 2), rtol=1e-5)
    expected = np.outer(K_TIMES_POWER[: len(found.ells)], modes > 0)
    np.testing.assert_allclose(found.power * found.k, expected, rtol=1e-5)
    assert found.power.dtype == float
    assert (found.shot_noise, found.box_sides) == (3000, (500, 500, 500))


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_measured_spectrum(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "edges", "ells", "normalisation", "on_sky"),
    [
        ("pypower.txt", EVEN, (0, 2, 4), 2.5, True),
        ("pypower_commas.txt", EVEN, (0, 2, 4), 2.5, True),
        ("pypower_edges.txt", UNEVEN, (0, 2, 4), 2.5, False),
        ("nbodykit_survey.json", EVEN, (0, 2, 4), 2.5, True),
        ("nbodykit_table.json", EVEN, (0, 2, 4), 2.5, True),
        ("nbodykit_box.json", EVEN, (0, 2, 4), None, False),
        ("nbodykit_wedges.json", EVEN, (0,), None, False),
        ("lsstypes.h5", EVEN, (0, 2, 4), 2.5, None),
    ],
)
def test_each_programs_file_gives_back_what_the_program_was_given(name, edges, ells, normalisation, on_sky):
    found = read_measured_spectrum(MEASURED / name)
    assert_known(found, edges)
    assert (found.ells, found.normalisation, found.on_sky) == (ells, normalisation, on_sky)


def test_a_spectrum_that_jaxpower_measured():
    if not (path := SHARED / "peers" / "jaxpower_spectrum.h5").exists():
        unavailable(f"{path} is absent")
    found = read_measured_spectrum(path)
    assert (found.program, found.ells, found.on_sky, found.box_sides) == ("jax-power", (0, 2, 4), True, (1440,) * 3)
    np.testing.assert_allclose([found.normalisation, found.shot_noise], [1.1161734, 6128.719], rtol=1e-7)
    np.testing.assert_allclose(found.k_edges, np.linspace(0, 0.2, 41), atol=1e-12)
    rebinned = np.average(found.power[:, 4:8], weights=found.modes[4:8], axis=1)
    np.testing.assert_allclose(rebinned, [65600.2, 18514.0, -3578.6], atol=0.06)


@pytest.mark.parametrize("name", ["pypower.txt", "nbodykit_survey.json"])
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_text_may_have_been_saved_again(tmp_path, name, encoding, line_end):
    text = (MEASURED / name).read_text().strip().replace("\n", line_end)
    (tmp_path / "spectrum").write_bytes(text.encode(encoding))
    assert_known(read_measured_spectrum(tmp_path / "spectrum"), EVEN)


def test_a_spectrum_is_found_inside_a_tree_or_a_likelihood_and_as_text(tmp_path):
    poles = known_spectrum(attrs={"los": [0.0, 0.0, 1.0]})
    correlation = multipole(0, UNEVEN, 1.0) | {"name": "count2_correlation_pole"}
    mixed = tree("observables", {"correlation2": correlation, "spectrum2": poles})
    likelihood = {"name": "gaussian_likelihood", "observable": mixed, "window": {"name": "window_matrix"}}
    write_folder(tmp_path / "text", likelihood)
    for path in (write_hdf5(tmp_path / "a.h5", likelihood), tmp_path / "text", tmp_path / "text.txt"):
        assert_known(found := read_measured_spectrum(path), UNEVEN)
        assert found.on_sky is False


def test_a_stated_box_is_taken_and_a_default_norm_is_not(tmp_path):
    poles = spectrum(UNEVEN, [1.0], [0], norm=1.0, attrs={"boxsize": [900.0, 800.0, 700.0], "los": "endpoint"})
    found = read_measured_spectrum(write_hdf5(tmp_path / "a.h5", poles))
    assert (found.box_sides, found.normalisation, found.shot_noise, found.on_sky) == ((900, 800, 700), None, 0, True)


def test_odd_multipoles_are_imaginary(tmp_path):
    found = read_measured_spectrum(write_hdf5(tmp_path / "a.h5", spectrum(UNEVEN, [3 + 1j, 2 + 5j], [0, 1])))
    np.testing.assert_array_equal(found.power[:, 0], [3, 5])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(side=st.floats(300, 6000), start=st.sampled_from([0, 0.5, 1, 3.3, 9]), step=st.sampled_from([0.3, 1, 1.7, 3]))
def test_a_cube_is_known_by_its_modes_and_no_other_box_passes_for_one(side, start, step):
    edges = 2 * np.pi / side * (start + step * np.arange(round(12 / step)))
    assert side_of_cube(edges, *lattice_bins(edges, side)) == pytest.approx(side, rel=1e-5)
    assert side_of_cube(edges, *lattice_bins(edges, side * np.array([1, 1, 1.01]))) is None


def test_a_pickle_is_not_opened_and_the_remedy_keeps_the_edges(tmp_path):
    np.save(path := tmp_path / "it's.npy", {"poles": print}, allow_pickle=True)
    line = refusal(path).partition("give that file: ")[2]
    assert line.endswith("header=f'kedges = {p.kedges.tolist()}')") and repr(str(path)) in line
    compile(line, "remedy", "exec")
    assert "kedges.tolist()" in refusal(MEASURED / "pypower_uneven.txt")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda poles: poles["2"]["value"].put(1, np.nan), "not finite in the bin from 0.02 to 0.04"),
        (lambda poles: poles["0"]["k"].put(0, 0.03), "mean k lies outside"),
        (lambda poles: poles.update({"4": multipole(4, UNEVEN[:3], 1.0)}), "other bins for each multipole"),
        (lambda poles: [poles[ell]["k_edges"].put(1, 0.019) for ell in "024"], "gaps between them"),
        (lambda poles: poles["0"].pop("k_edges"), "no edges"),
        (lambda poles: poles["0"]["norm"].fill(0), "normalisation of 0"),
        (lambda poles: poles["0"]["nmodes"].fill(0), "counts no modes"),
        (lambda poles: poles.pop("2"), "damaged"),
        (lambda poles: [poles[ell].update(name="mesh2_correlation_pole") for ell in "024"], "no power spectrum"),
        (lambda poles: poles.update(tree("tracers", {"A": dict(poles), "B": dict(poles)})), "the spectra A, B"),
        (lambda poles: poles.pop("name"), "lsstypes did not write it"),
    ],
)
def test_an_unsound_tree_is_refused_with_its_cause(tmp_path, change, words):
    change(poles := known_spectrum())
    assert words in refusal(write_hdf5(tmp_path / "a.h5", poles))


@pytest.mark.parametrize("name", ["pypower.txt", "nbodykit_box.json", "lsstypes.h5"])
@pytest.mark.parametrize("lost", [8, 60])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, lost):
    (tmp_path / name).write_bytes((MEASURED / name).read_bytes()[:-lost])
    assert "again" in refusal(tmp_path / name)


def test_other_files_are_refused(tmp_path):
    assert "check the path" in refusal(tmp_path / "absent.h5")
    for content, words in [
        (b"", "no spectrum that states"),
        (b"\0\1\2\0\0\7", "no spectrum that states"),
        (b"0.1 2000\n0.2 900\n", "no spectrum that states"),
        (json.dumps({"k": [0.1]}).encode(), "no power spectrum of nbodykit"),
        (b"# nmodes kmid kavg mumid muavg P(k,mu)\n1 2 3 4 5 6\n", "wedges"),
    ]:
        (tmp_path / "spectrum").write_bytes(content)
        assert words in refusal(tmp_path / "spectrum")
