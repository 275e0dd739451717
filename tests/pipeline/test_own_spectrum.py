"""covariance.spectrum: the user's file sets the bins, the normalisation, the shot noise and the box."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre

import pcov
from tests.support import lsstypes_writers
from tests.support.helpers import LINEAR, Project, assert_close, in_process
from tests.support.skies import BOX, DENSITY, K_EDGES, TERMS, VOLUME, ball, clumps, verdict
from tests.support.small_surveys import SurveyProject, measured, seen, seen_randoms, survey

EDGES, SIDE = np.linspace(0, 0.12, 13), 900.0
TAKEN = EDGES[2:11]  # from 0.02, and within k_max


def of_survey(path, found, factor=1.0, ells=(0, 2, 4), **stated):
    """As jax-power would save that survey's spectrum. pcov has no bins beyond its range, so those are blank."""
    power, modes = np.zeros((3, len(EDGES) - 1)), np.ones(len(EDGES) - 1)
    power[:, 2:10], modes[2:10] = factor * found.power_in(TAKEN).reshape(3, -1), found.shells.within(TAKEN).modes
    keys = {"norm": found.normalisation, "shot_noise": found.shot_noise, "attrs": {"boxsize": SIDE, "los": "local"}}
    tree = lsstypes_writers.spectrum(EDGES, power[: len(ells)], ells, modes=modes, **keys | stated)
    return lsstypes_writers.write_hdf5(path, tree)


def of_boxes(path, factor=1.0, **stated):
    modes = np.diff(K_EDGES**3)
    power = factor * pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, window="periodic").power.reshape(3, -1)
    keys = {"norm": 1.0, "shot_noise": 1 / DENSITY, "attrs": {"boxsize": BOX, "los": "z"}} | stated
    return lsstypes_writers.write_hdf5(path, lsstypes_writers.spectrum(K_EDGES, power, modes=modes, **keys))


def assert_same_terms(found, expected, tolerance):
    for term in TERMS:
        assert_close(getattr(found, term), getattr(expected, term), tolerance)


@pytest.mark.long
def test_jax_powers_own_file_sets_the_bins_and_the_normalisation_of_a_run(shared, tmp_path, capsys):
    """It holds the spectrum of this mock. The figures are those of the file's own description."""
    in_process(capsys, "mock", "survey", tmp_path, "--count", "1").succeeded()
    config = (tmp_path / "pcov.toml").read_text().replace('normalisation = "mesh"', "")
    (tmp_path / "pcov.toml").write_text(f'{config}\n[covariance]\nspectrum = "{shared}/peers/jaxpower_spectrum.h5"\n')
    for command in ("measure", "fit"):
        in_process(capsys, command, tmp_path / "pcov.toml").succeeded()
    found = pcov.load(tmp_path / "out/covariance.h5")
    assert_close(found.k_edges, np.linspace(0.02, 0.2, 37), 1e-9)
    assert found.ells == (0, 2, 4) and found.normalisation == "mesh"
    assert found.caps[0].normalisation == pytest.approx(1.1161734, rel=1e-7)
    assert found.subtracted_shot_noise == pytest.approx(6128.719, rel=1e-6)
    assert found.caps[0].box_volume == pytest.approx(1440**3)
    assert "within what estimators differ by" in verdict(found, "your spectrum").verdict


def test_the_file_stands_for_the_keys(tmp_path):
    found = pcov.estimate([survey(0)], LINEAR, spectrum=of_survey(tmp_path / "pk.h5", survey(0), ells=(0, 2)))
    assert_same_terms(
        found, pcov.estimate([survey(0)], LINEAR, k_edges=TAKEN, box_volume=SIDE**3).cut(ells=[0, 2]), 1e-9
    )
    assert "from k = 0.02 to 0.1" in verdict(found, "your spectrum").verdict
    wider = pcov.estimate([survey(0)], LINEAR, spectrum=tmp_path / "pk.h5", k_edges=[0.03, 0.06, 0.1])
    assert_close(wider.k_edges, [0.03, 0.06, 0.1], 1e-9)


def test_the_window_matrix_is_for_the_modes_of_the_files_box(tmp_path):
    """They put this much of the shot noise in P4."""
    found = pcov.estimate([survey(0)], LINEAR, spectrum=of_survey(tmp_path / "pk.h5", survey(0)))
    p = (np.indices((17, 17, 17)).reshape(3, -1).T - 8) * 2 * np.pi / SIDE
    p = p[(np.linalg.norm(p, axis=1) >= 0.04) & (np.linalg.norm(p, axis=1) < 0.05)]
    randoms = seen_randoms()
    x, w22 = randoms.positions[::10], (randoms.density * randoms.fkp**2)[::10]
    mu = (p / np.linalg.norm(p, axis=1)[:, None]) @ (x / np.linalg.norm(x, axis=1)[:, None]).T
    leak = 9 * np.average(eval_legendre(4, mu).mean(axis=0), weights=w22)
    (offset,) = found.cut(0.04, 0.05, [4]).window_matrix().offset / found.subtracted_shot_noise
    assert offset == pytest.approx(leak, abs=0.01)
    (own,) = pcov.estimate([survey(0)], LINEAR, k_edges=TAKEN).cut(0.04, 0.05, [4]).window_matrix().offset
    assert abs(own / found.subtracted_shot_noise - leak) > 0.02


def test_one_survey_takes_the_files_very_normalisation(tmp_path):
    given = measured(seen(0), pcov.Randoms(*seen_randoms()[:3], normalisation=1.1 * survey(0).normalisation))
    found = pcov.estimate([survey(0)], LINEAR, spectrum=of_survey(tmp_path / "pk.h5", given), mean_density="global")
    assert_same_terms(
        found, pcov.estimate([given], LINEAR, k_edges=TAKEN, box_volume=SIDE**3, mean_density="global"), 1e-4
    )


def test_the_gaussian_term_takes_the_files_shot_noise(tmp_path):
    """Unclustered points have no other power, so it goes as the square."""
    randoms = pcov.Randoms(ball(30_000, 3000.0), normalisation="mesh")
    surveys = [pcov.measure_survey(ball(3000, 3000.0, seed), randoms, k_max=0.1, s_max=32) for seed in range(1, 7)]
    own = np.mean([each.shot_noise for each in surveys])
    as_here, with_less = (
        pcov.estimate(surveys, LINEAR, spectrum=of_survey(tmp_path / f"{f}.h5", surveys[0], shot_noise=f * own))
        for f in (1.0, 0.9)
    )
    assert with_less.subtracted_shot_noise == pytest.approx(0.9 * own)
    assert np.diag(with_less.gaussian) / np.diag(as_here.gaussian) == pytest.approx(0.81, abs=0.02)


def test_mocks_may_be_other_realisations(tmp_path):
    mocks = [survey(index) for index in range(1, 5)]
    with pytest.raises(pcov.PcovError, match=r"normalisation of .* the same caps"):
        pcov.estimate(
            mocks, LINEAR, spectrum=of_survey(tmp_path / "pk.h5", survey(0), norm=4 * survey(0).normalisation)
        )
    found = pcov.estimate(mocks, LINEAR, spectrum=of_survey(tmp_path / "pk.h5", survey(0)))
    assert "within what realisations differ by" in verdict(found, "your spectrum").verdict
    assert found.window.normalisation.value == pytest.approx(survey(0).normalisation)


@pytest.mark.parametrize(
    ("stated", "keys", "words"),
    [
        ({"factor": 1.15}, {}, r"1\.15\d .* more than estimators differ by"),
        ({"factor": np.array([[1], [-1], [1]])}, {}, "band is P2 .* more than estimators differ by"),
        ({"found": 1}, {}, "If this survey is a mock"),
        ({"norm": 30.0}, {}, "has a normalisation of 30"),
        ({"shot_noise": 100.0}, {}, "has a shot noise of 100"),
        ({"shot_noise": 0.0}, {}, "states no shot noise"),
        ({"attrs": {"los": "z"}}, {}, "is of a periodic box"),
        ({"ells": (6,)}, {}, r"has the multipoles \[6\]"),
        ({}, {"k_edges": [0.03, 0.065]}, "0.065, which is no edge"),
        ({}, {"box_volume": 2e9}, "box_volume is 2e.09, but"),
    ],
)
def test_a_spectrum_that_is_not_the_surveys_stops_the_fit(tmp_path, stated, keys, words):
    path = of_survey(tmp_path / "pk.h5", **stated | {"found": survey(stated.get("found", 0))})
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate([survey(0)], LINEAR, spectrum=path, **keys)


def test_another_file_outdates_the_result_but_not_the_measurement(tmp_path, capsys):
    project = SurveyProject(tmp_path, capsys).with_surveys(1)
    project.set(input={"normalisation": None}, covariance={"spectrum": "pk.h5"})
    of_survey(tmp_path / "pk.h5", survey(0))
    project.pcov("measure").succeeded(), project.pcov("fit").succeeded()
    assert "outdated" not in project.pcov("export").succeeded().err
    of_survey(tmp_path / "pk.h5", survey(0), ells=(0,))
    assert "covariance.spectrum changed" in project.pcov("export").err
    project.pcov("fit").succeeded()
    assert project.covariance().ells == (0,)


def test_a_boxs_spectrum_makes_the_window_periodic(tmp_path):
    found = pcov.estimate(clumps(), LINEAR, spectrum=of_boxes(tmp_path / "pk.h5"))
    assert_same_terms(found, pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, window="periodic"), 1e-9)
    larger = of_boxes(tmp_path / "larger.h5", attrs={"boxsize": 2 * BOX, "los": "z"})
    assert pcov.estimate(clumps(), LINEAR, spectrum=larger).volume == pytest.approx(8 * BOX**3)
    for stated, words in [
        ({"factor": 2}, "more than realisations differ by"),
        ({"shot_noise": 2 / DENSITY}, "keep_fraction = 0.5"),
        ({"attrs": {"los": "local"}}, "set covariance.randoms"),
    ]:
        with pytest.raises(pcov.PcovError, match=words):
            pcov.estimate(clumps(), LINEAR, spectrum=of_boxes(tmp_path / "other.h5", **stated))


def test_boxes_with_randoms_take_the_files_estimator(tmp_path):
    randoms = pcov.Randoms(ball(20_000), DENSITY, galaxies=DENSITY * VOLUME)
    stated = {"norm": 0.95 * DENSITY**2 * VOLUME, "shot_noise": 1.15 / DENSITY}
    path = of_boxes(tmp_path / "pk.h5", attrs={"boxsize": 1500.0, "los": "local"}, **stated)
    found = pcov.estimate(clumps(), LINEAR, spectrum=path, randoms=randoms, mean_density="global")
    by_keys = replace(randoms, normalisation=stated["norm"], shot_noise=stated["shot_noise"])
    keys = {"k_edges": K_EDGES, "box_volume": 1500.0**3, "mean_density": "global"}
    assert_same_terms(found, pcov.estimate(clumps(), LINEAR, randoms=by_keys, **keys), 1e-6)
    assert found.normalisation == "mesh"


def test_the_command_takes_a_boxs_spectrum_too(tmp_path, capsys):
    project = Project(tmp_path, capsys).with_boxes(3).set(covariance={"window": "periodic"})
    project.pcov("measure").succeeded(), project.pcov("fit").succeeded()
    by_keys = project.covariance()
    attrs = {"boxsize": by_keys.setup.box_size, "los": "z"}
    keys = {"norm": 1.0, "shot_noise": 0.0, "modes": by_keys.modes[1:], "attrs": attrs}
    tree = lsstypes_writers.spectrum(by_keys.k_edges[1:], by_keys.power[None, 1:], (0,), **keys)
    lsstypes_writers.write_hdf5(tmp_path / "pk.h5", tree)
    project.set(covariance={"window": None, "spectrum": "pk.h5"}).pcov("fit").succeeded()
    assert_same_terms(project.covariance(), by_keys.cut(k_min=by_keys.k_edges[1]), 1e-9)
