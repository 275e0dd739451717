"""The export of data, window and covariance together."""

import json
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import sacc

import pcov
from tests.pipeline.test_own_spectrum import of_boxes, of_survey
from tests.store.test_desilike import joint
from tests.support import lsstypes_writers
from tests.support.helpers import LINEAR, assert_close, in_process
from tests.support.skies import DENSITY, K_EDGES, VOLUME, ball, clumps
from tests.support.small_surveys import SurveyProject, measured, opposite, seen, seen_randoms, survey

SUFFIXES = (".h5", ".fits", ".npz")
CUT = {"k_min": 0.03, "k_max": {2: 0.08}, "ells": [0, 2]}


class Opened(NamedTuple):
    data: np.ndarray
    window: np.ndarray
    covariance: np.ndarray
    model_k: np.ndarray  # of each column
    model_ell: np.ndarray
    model_edges: np.ndarray
    stated: dict

    def chi_square(self):
        residual = self.data - self.window @ kaiser(self.model_k)[self.model_ell // 2, np.arange(len(self.model_k))]
        return residual @ np.linalg.solve(self.covariance, residual)


def kaiser(k):
    return np.outer([3.0, 1.5, 0.1], LINEAR(k))


def leaves(tree):
    (spectrum,) = (tree[label] for label in tree["labels_values"].asstr()[()])
    return {int(ell): spectrum[ell] for ell in spectrum["labels_values"].asstr()[()]}


def opened(path):
    """As the manual describes each layout."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            k, ell = (each.ravel() for each in np.meshgrid(file["model_k"], file["model_ells"]))
            return Opened(file["data"], file["window"], file["covariance"], k, ell, file["model_k_edges"], dict(file))
    if path.suffix == ".fits":
        file = sacc.Sacc.load_fits(str(path))
        window = file.get_bandpower_windows(np.arange(len(file)))
        ells, edges = (np.array(json.loads(file.metadata[key])) for key in ("model_ells", "model_k_edges"))
        ell = np.repeat(ells, len(edges) - 1)
        return Opened(file.mean, window.weight.T, file.covariance.dense, window.values, ell, edges, file.metadata)
    with h5py.File(path) as file:
        theory = leaves(file["window/theory"])
        return Opened(
            np.concatenate([leaf["value"] for leaf in leaves(file["observable"]).values()]),
            file["window/value"][()],
            file["covariance/value"][()],
            np.concatenate([leaf["k"] for leaf in theory.values()]),
            np.concatenate([np.full(len(leaf["k"]), ell) for ell, leaf in theory.items()]),
            np.unique(theory[0]["k_edges"]),
            dict(file.attrs),
        )


def exported(result, path, **keys):
    pcov.export(result, path, "likelihood", **keys)
    return opened(path)


@cache
def in_a_ball():
    return pcov.Randoms(ball(40_000), DENSITY, galaxies=DENSITY * VOLUME, normalisation="mesh")


@cache
def own_galaxies():
    return pcov.estimate([survey(0)], LINEAR)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_layout_gives_the_results_own_chi_square_and_a_cut_leaves_the_columns(tmp_path, suffix):
    whole, c = own_galaxies(), own_galaxies().cut(**CUT)
    found = exported(whole, tmp_path / f"like{suffix}", **CUT)
    assert found.chi_square() == pytest.approx(c.chi_square(c.mean - c.convolve(kaiser)), rel=1e-10)
    assert c.window_matrix().offset.any() and len(c.rows) < len(whole.rows)

    kept = [np.flatnonzero((whole.ell == ell) & (whole.k == k))[0] for ell, k in zip(c.ell, c.k, strict=True)]
    assert_close(found.window, whole.window_matrix().value[kept], 1e-12)
    np.testing.assert_array_equal(found.model_edges, whole.window_matrix().k_edges)
    assert found.model_k.min() > 0
    assert (found.stated["zeff"], found.stated["data_from"]) == (0.15, "1 survey")
    assert found.stated["effective_samples"] == pytest.approx(c.effective_samples)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_compare_reads_the_covariance_out_of_it(tmp_path, suffix):
    pcov.export(own_galaxies(), path := tmp_path / f"like{suffix}", "likelihood", **CUT)
    pcov.export(own_galaxies(), bare := tmp_path / f"bare{suffix}", **CUT)
    found, expected = (pcov.compare(own_galaxies(), each) for each in (path, bare))
    assert found.scale == pytest.approx(1) and found.consistent and found.spectrum is not None
    assert [note.replace("like.", "bare.") for note in found.notes] == list(expected.notes)


def test_all_four_trees_have_desis_labels_and_the_windows_rows_have_the_redshift(tmp_path):
    pcov.export(own_galaxies(), tmp_path / "like.h5", "likelihood", tracer="LRG")
    with h5py.File(tmp_path / "like.h5") as file:
        for tree in ("observable", "covariance/observable", "window/observable", "window/theory"):
            assert file[tree]["labels_values"].asstr()[()].tolist() == ["spectrum2-LRG_LRG"]
        assert [leaf.attrs["zeff"] for leaf in leaves(file["window/observable"]).values()] == [0.15] * 3
        assert file["covariance"].attrs["nobs"] > len(own_galaxies().rows)


def test_two_caps_are_one_survey_and_several_mocks_say_that_they_are_averaged(tmp_path, recwarn):
    south = pcov.Randoms(*opposite(seen_randoms())[:3], normalisation="mesh")
    caps = pcov.estimate([measured(seen(0), cap="NGC"), measured(opposite(seen(1)), south, cap="SGC")], LINEAR)
    assert_close(exported(caps, tmp_path / "like.npz").data, caps.mean - caps.window_matrix().offset, 1e-12)
    assert not [each for each in recwarn if "the mean of" in str(each.message)]
    with pytest.warns(pcov.PcovWarning, match="the mean of 2 surveys, with the covariance of one"):
        exported(pcov.estimate([survey(0), survey(1)], LINEAR), tmp_path / "like.npz")


@pytest.mark.parametrize("window", ["cube", "sphere", "mask", "randoms"])
def test_boxes_have_no_data_for_a_window_that_has_not_acted_on_them(tmp_path, window):
    np.save(mask := tmp_path / "mask.npy", np.ones((4, 4, 4)))
    keys = {"mask": {"window": mask, "window_size": 900}, "randoms": {"randoms": in_a_ball()}}
    c = pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, **keys.get(window, {"window": window}))
    with pytest.raises(pcov.PcovError, match=r"window has not acted\. Set covariance\.spectrum"):
        exported(c, tmp_path / "like.h5")
    assert not (tmp_path / "like.h5").exists()


def test_a_periodic_box_has_its_own_mean_or_the_users_for_data(tmp_path):
    c = pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, window="periodic")
    assert_close(exported(c, tmp_path / "like.npz").data, c.mean - c.window_matrix().offset, 1e-12)
    given = pcov.estimate(clumps(), LINEAR, spectrum=of_boxes(tmp_path / "pk.h5", 1.05))
    assert_close(exported(given, tmp_path / "like.npz").data, 1.05 * c.mean - c.window_matrix().offset, 1e-9)


def test_boxes_given_randoms_take_the_users_spectrum_and_the_randoms_redshift(tmp_path):
    c = pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, randoms=in_a_ball())
    power = 1.05 * c.normalised_mean
    keys = {"norm": c.window.normalisation.value, "shot_noise": c.subtracted_shot_noise, "attrs": {"los": "local"}}
    tree = lsstypes_writers.spectrum(K_EDGES, power.reshape(3, -1), modes=np.diff(K_EDGES**3), **keys)
    c = pcov.estimate(
        clumps(), LINEAR, randoms=in_a_ball(), spectrum=lsstypes_writers.write_hdf5(tmp_path / "pk.h5", tree)
    )
    c = replace(c, details=replace(c.details, window=replace(c.window, redshift=0.7)))
    found = exported(c, tmp_path / "like.fits")
    assert_close(found.data, power - c.window_matrix().offset, 1e-9)
    assert (found.stated["zeff"], found.stated["data_from"]) == (0.7, "pk.h5")


def test_the_users_spectrum_is_the_data_of_mocks_in_wider_bins_too(tmp_path):
    edges, path = np.array([0.03, 0.06, 0.1]), of_survey(tmp_path / "pk.h5", survey(0))
    c = pcov.estimate([survey(index) for index in range(1, 5)], LINEAR, spectrum=path, k_edges=edges)
    expected = survey(0).power_in(edges) - c.window_matrix().offset
    assert_close(exported(c, tmp_path / "like.h5").data, expected, 1e-6)
    assert_close(exported(c, tmp_path / "like.h5", ells=[2]).data, expected[2:4], 1e-6)

    with pytest.raises(pcov.PcovError, match=r"is the spectrum of covariance\.spectrum: choose another name"):
        exported(c, path)
    of_survey(path, survey(0), norm=1.1 * survey(0).normalisation)
    with pytest.raises(pcov.PcovError, match="not the spectrum that this result was fitted to"):
        exported(c, tmp_path / "like.h5")
    path.unlink()
    with pytest.raises(pcov.PcovError, match=r"there is no .*pk\.h5"):
        exported(c, tmp_path / "like.h5")


def test_a_result_without_a_window_still_exports_its_covariance(tmp_path):
    old = replace(own_galaxies(), details=replace(own_galaxies().details, views=()))
    for result, words in ((old, "pcov run --upgrade"), (joint(), "several fields")):
        with pytest.raises(pcov.PcovError, match=words):
            exported(result, tmp_path / "like.h5")
        assert not (tmp_path / "like.h5").exists()
        assert pcov.export(result, tmp_path / "bare.h5") == [tmp_path / "bare.h5"]


def test_the_commands_lead_to_a_likelihood_and_keep_it_true(tmp_path, capsys, undrawn):
    project = SurveyProject(tmp_path, capsys).with_surveys(1)
    advice = project.pcov("run", "--upgrade").succeeded().out.splitlines()[-1]
    for _ in range(2):
        in_process(capsys, *advice.partition(": pcov ")[2].split()).succeeded()
    c = project.covariance()
    expected = c.chi_square(c.mean - c.convolve(kaiser))
    assert opened(project.output / "likelihood.h5").chi_square() == pytest.approx(expected, rel=1e-10)

    def export(name, *options, source=project.config):
        return in_process(capsys, "export", source, "--format", "likelihood", "-o", project.output / name, *options)

    export("likelihood.txt").refused("cannot hold a likelihood")
    export("likelihood.npz", "--tracer", "LRG").refused("end its name in .h5")
    export("covariance.h5").refused("being exported")
    for name in ("likelihood.npz", "likelihood.fits"):
        export(name).succeeded()

    spectrum = of_survey(tmp_path / "pk.h5", measurement := project.measurements()[0])
    project.set(covariance={"spectrum": "pk.h5"}).pcov("fit").succeeded()
    assert {each.name for each in (project.output / "outdated").iterdir()} == {f"likelihood{s}" for s in SUFFIXES}
    export("likelihood.h5", source=project.output / "covariance.h5").succeeded()
    assert opened(project.output / "likelihood.h5").stated["data_from"] == "pk.h5"
    of_survey(spectrum, measurement, 1.001)
    export("likelihood.h5").refused("not the spectrum that this result was fitted to")
