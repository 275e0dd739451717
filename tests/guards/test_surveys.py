"""Surveys whose galaxies, randoms, files or keys do not belong together, and clean ones of awkward shapes."""

from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from astropy import units

import pcov
from pcov.inputs.plain_table import open_table
from pcov.statistics.survey_power.same_survey import unlike_weights
from pcov.window.reading.survey_tables import SurveyColumns
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints
from tests.support.clustered_skies import SKIES
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import K_EDGES, clumps
from tests.support.small_surveys import SurveyProject, columns, measured, seen, seen_randoms, survey

SKY = SKIES["usual"]
galaxies, randoms = cache(lambda: SKY.galaxies(0)), cache(lambda: SKY.randoms(60_000))
vetted = cache(lambda: VettedRandoms.of(randoms(), "cut both"))


def rows_of(points, rows):
    return WeightedPoints(points.name, points.positions[rows], points.weights[rows], points.systematic[rows])


def thinned(points, chance):
    return rows_of(points, np.random.default_rng(0).random(len(points.positions)) < chance)


def moved(points, rows, positions):
    new = points.positions.copy()
    new[rows] = positions
    return replace(points, positions=new)


def again(points, share, shuffled=False):
    rows = np.r_[: len(points.positions), : round(share * len(points.positions))]
    return rows_of(points, np.random.default_rng(0).permutation(rows) if shuffled else rows)


def in_single_precision_again(points):
    twice, count = again(points, 0.1), len(points.positions)
    return moved(twice, slice(count, None), twice.positions[count:].astype("f4"))


FAULTS = {
    "a round hole": (lambda p: thinned(p, p.directions[:, 0] < np.cos(np.radians(4))), "differ in footprint: at RA 35"),
    "a slanting gap": (lambda p: thinned(p, abs(p.directions[:, 1] - p.directions[:, 2]) > 0.09), "footprint"),
    "a gap in redshift": (lambda p: thinned(p, abs(p.distance - 700) > 8), r"n\(z\): at distances of 69\d to 70\d"),
    "a thinned last bin": (lambda p: thinned(p, 1 - 0.7 * (p.distance > 920)), r"differ in n\(z\)"),
    "a lost corner": (lambda p: thinned(p, (p.distance < 800) | (p.positions[:, 1:] < 100).any(axis=1)), "selection"),
    "no FKP weights": (lambda p: replace(p, weights=np.ones(len(p.weights))), "the same estimator's weight"),
    "rows again": (lambda p: again(p, 0.002), "repeated at the same place"),
    "rows again, shuffled": (lambda p: again(p, 0.05, shuffled=True), r"4\.8% of the rows are repeated"),
    "rows again, rounded": (in_single_precision_again, "repeated"),
    "a placeholder redshift": (lambda p: moved(p, np.s_[::100], 600 * p.directions[::100]), "a distance of 600 Mpc/h"),
    "a placeholder direction": (
        lambda p: moved(p, np.s_[::100], p.distance[::100, None] * [1, 0, 0]),
        "1% of the rows, such as row .*RA = 0 and Dec = 0",
    ),
}


@pytest.mark.parametrize("case", FAULTS)
@pytest.mark.parametrize("whose", ["galaxies", "randoms", "shifted randoms"])
def test_each_fault_is_refused_in_any_of_the_catalogues(case, whose):
    fault, words = FAULTS[case]
    if whose != "galaxies" and not case.startswith(("a placeholder", "rows again")):
        words = "differ in|outside the footprint"  # the bounds are then drawn among other randoms
    with pytest.raises(pcov.PcovError, match=words):
        if whose == "galaxies":
            vetted().judge(fault(galaxies()))
        elif whose == "randoms":
            VettedRandoms.of(fault(randoms()), "").judge(galaxies())
        else:
            vetted().judge(galaxies(), fault(SKY.randoms(60_000, seed=1)))


@pytest.mark.parametrize("kind", SKIES)
def test_clean_surveys_of_any_shape_raise_no_doubt(kind):
    assert VettedRandoms.of(SKIES[kind].randoms(40_000), "").judge(SKIES[kind].galaxies(1)) == ()


def test_what_real_files_have_raises_no_doubt():
    """Shuffled redshifts, single precision, strays near the observer, and a box that comes twice in the survey."""
    own, random = galaxies(), np.random.default_rng(0)
    copied = random.integers(len(own.weights), size=60_000)
    shuffled = WeightedPoints(
        "r", randoms().directions * own.distance[copied, None], own.weights[copied], np.ones(len(copied))
    )
    both = (moved(each, np.s_[::600], 0.3 * each.directions[::600]) for each in (own, shuffled))
    rounded, of_randoms = (replace(each, positions=each.positions.astype("f4")) for each in both)
    assert VettedRandoms.of(of_randoms, "").judge(rounded) == ()

    tile = 400 * random.random((25_000, 3))
    points = (tile + 400 * (np.indices((2, 4, 4)).reshape(3, -1).T[:, None] + [1, -2, -2]) - [50, 0, 0]).reshape(-1, 3)
    points = SKY.weighted("g", points[SKY.inside(points)])
    assert vetted().judge(thinned(points, SKY.density(points.distance) / SKY.peak_density)) == ()


def test_randoms_may_make_up_by_weight_what_they_lack_in_number():
    chance = np.exp(-(randoms().distance - SKY.near) / 400)
    fewer = thinned(replace(randoms(), weights=randoms().weights / chance), chance)
    assert VettedRandoms.of(fewer, "").judge(galaxies()) == ()


def test_a_few_copies_are_a_warning_of_the_result():
    rows = np.random.default_rng(0).permutation(np.r_[: len(seen(0).fkp), :40])
    with pytest.warns(pcov.PcovWarning, match="repeated"):
        found = measured(type(seen(0))(*(each[rows] for each in seen(0))))
    assert "repeated" in found.doubts[0] and not survey(0).doubts


def test_a_later_mock_is_judged_as_the_first_is():
    shared = pcov.Randoms(*seen_randoms()[:3], normalisation="density", redshifts=columns(seen_randoms())["Z"])
    first = measured(seen(0), shared)
    with pytest.raises(pcov.PcovError, match="times as dense as the density"):
        measured(seen(1)._replace(fkp=4 * seen(1).fkp), shared)
    with pytest.raises(pcov.PcovError, match=r"redshift = 0\.7, but the survey's redshifts have a mean of 0\.1"):
        measured(seen(1), shared, redshift=0.7)
    sound, unweighted = measured(seen(1), shared), measured(seen(1)._replace(systematic=None), shared, name="later")
    assert unlike_weights([first, sound]) is None and "later" in unlike_weights([first, sound, unweighted])


def test_shifted_randoms_must_have_moved_and_serve_one_survey():
    own, shifted = VettedRandoms.of(randoms(), ""), replace(randoms(), positions=randoms().positions + 2)
    with pytest.raises(pcov.PcovError, match="were not shifted"):
        own.judge(galaxies(), randoms())
    with pytest.raises(pcov.PcovError, match="outside the footprint"):
        VettedRandoms.of(replace(randoms(), positions=-randoms().positions), "").judge(galaxies(), shifted)
    assert own.judge(galaxies(), shifted) == own.judge(thinned(galaxies(), 0.5), shifted) == ()
    with pytest.raises(pcov.PcovError, match="served other galaxies"):
        own.judge(SKY.galaxies(1), shifted)


def test_an_array_may_have_no_place_where_it_has_no_weight():
    points = seen(0)
    extra = type(points)(*(np.insert(each, 5, value, 0) for each, value in zip(points, (np.nan, 1, 1, 0), strict=True)))
    assert_close(measured(extra).power, survey(0).power, 1e-6)
    with pytest.raises(pcov.PcovError, match="in row 5,"):
        measured(extra._replace(systematic=None))


@pytest.fixture
def project(tmp_path, capsys):
    return SurveyProject(tmp_path / "p", capsys).with_surveys(1)


def without(table, *names):
    return {name: values for name, values in table.items() if name not in names}


def test_rows_that_are_cut_away_may_hold_anything_and_others_are_named(project):
    table = columns(seen(0)) | {"WEIGHT": seen(0).systematic.copy()}
    table["Z"][:2], table["WEIGHT"][:4], table["DEC"][2] = (np.nan, 0.9), (1, np.nan, 0, 1), np.nan
    project.write("mock0/galaxies.fits", table).pcov("measure").refused("is NaN in row 0,", "input.z_range")
    project.set(input={"z_range": [0.01, 0.5]}).pcov("measure").succeeded()
    assert project.measurements()[0].galaxies == len(table["Z"]) - 3
    table["WEIGHT"][[40, 50]] = np.nan, -1
    project.write("mock0/galaxies.fits", table).pcov("measure").refused(
        "(WEIGHT) is NaN in row 40,", "in 2 of the rows"
    )


def test_a_weight_that_only_one_file_has_is_refused_and_each_remedy_works(project):
    bare = without(columns(seen_randoms()), "WEIGHT_FKP")
    project.write("randoms.fits", bare | {"WEIGHT": seen_randoms().fkp})
    project.pcov("measure").refused("randoms.fits has no FKP weight", "input.fkp_power", "input.columns.weight")
    named = {"columns": {"weight": "WEIGHT"}, "galaxy_columns": {"weight": "WEIGHT_FKP"}}
    project.set(input=named).pcov("measure").succeeded()
    assert_close(project.measurements()[0].power, survey(0).power, 1e-3)
    project.write("randoms.fits", bare).set(input=dict.fromkeys(named) | {"fkp_power": 1e4})
    project.pcov("measure").succeeded()
    assert_close(project.measurements()[0].power, survey(0).power, 1e-3)

    project.write("mock1/galaxies.fits", columns(seen(1)))
    project.pcov("measure").refused("mock1/galaxies.fits has the weight WEIGHT_FKP", "has WEIGHT x WEIGHT_FKP")
    assert len(project.stored()) == 1


def test_a_second_redshift_must_be_chosen_between_unless_it_is_a_copy(project):
    table = columns(seen(0)) | {"WEIGHT": seen(0).systematic}
    twins = table | {"Z": table["Z"] + 1e-3, "RSDZ": table["Z"]}
    project.write("mock0/galaxies.fits", twins).pcov("measure").refused("Z and RSDZ", "input.galaxy_columns.z")
    project.write(
        "randoms.fits", (of_randoms := columns(seen_randoms())) | {"RSDZ": of_randoms["Z"], "Z_COSMO": of_randoms["NZ"]}
    )
    project.set(input={"galaxy_columns": {"z": "RSDZ"}}).pcov("measure").succeeded()
    assert_close(project.measurements()[0].power, survey(0).power, 1e-3)


def test_positions_must_lie_where_their_redshifts_put_them(project):
    def write(unit):
        for name, points in (("mock0/galaxies.fits", seen(0)), ("randoms.fits", seen_randoms())):
            table = {axis: along / 0.7 * unit for axis, along in zip("xyz", points.positions.T, strict=True)}
            weights = {"WEIGHT": points.systematic, "WEIGHT_FKP": points.fkp}
            project.write(name, table | weights | {"REDSHIFT": columns(points)["Z"]})
        return project

    write(1).pcov("measure").refused("in Mpc, with h = 0.70", "input.h")
    write(units.Mpc).set(input={"h": 0.7}).pcov("measure").succeeded()
    assert_close(project.measurements()[0].power, survey(0).power, 1e-3)
    project.set(input={"columns": {"position": []}}).pcov("measure").refused("input.columns.position")


def test_keys_that_contradict_the_files_are_refused_before_anything_is_measured(project):
    project.set(input={"redshift": 0.7}).pcov("measure").refused("input.redshift = 0.7", "have a mean of 0.1")
    project.set(input={"z_range": [0.1, 0.2]}).pcov("measure").refused("outside z_range")
    project.set(input={"redshift": None, "z_range": None, "shifted_randoms": "random*.fits"})
    project.pcov("measure").refused("both input.randoms and input.shifted_randoms")
    project.write_points("copy.fits", seen_randoms()).set(input={"shifted_randoms": "copy.fits"})
    project.pcov("measure").refused("copy.fits", "were not shifted")
    project.with_surveys(2).pcov("measure").refused("to both mock0/galaxies.fits and mock1/galaxies.fits", "{folder}")
    assert not project.stored()


def test_the_parts_of_desis_weight_are_known_within_a_group(tmp_path):
    with h5py.File(tmp_path / "LRG.h5", "w") as file:
        for name in ("RA", "DEC", "Z", "NX", "WEIGHT", "WEIGHT_FKP", "WEIGHT_COMP", "W_EXTRA"):
            file[f"LSS/{name}"] = np.ones(100)
    found = SurveyColumns.of(open_table(tmp_path / "LRG.h5"), {}, "input.columns")
    assert (found.not_needed, found.passed_over) == (["LSS/WEIGHT_COMP"], ["LSS/W_EXTRA"])


def test_a_redshift_that_is_set_after_measuring_is_judged_too(project):
    project.pcov("measure").succeeded()
    project.set(input={"redshift": 0.7}).pcov("fit").refused("input.redshift = 0.7")


@pytest.mark.parametrize(
    ("rows", "words"),
    [(lambda z: np.r_[: len(z), :500], "repeated"), (lambda z: abs(z - np.median(z)) > 0.006, r"differ in n\(z\)")],
)
def test_galaxies_that_only_give_boxes_a_window_pass_the_same_guards(project, rows, words):
    table = columns(seen(0))
    project.write("g.fits", {name: values[rows(table["Z"])] for name, values in table.items()})
    keys = {"path": project.folder / "randoms.fits", "galaxies": project.folder / "g.fits", "Omega_m": 0.31}
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate(clumps(), LINEAR, randoms=keys | {"normalisation": "mesh"}, k_edges=K_EDGES)
