"""Which files `pcov init` takes for a survey, and which randoms each of its galaxies' files then gets."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.core.rows import UNNAMED
from pcov.pipeline.job_set import JobSet
from pcov.sources.registry import load_config
from pcov.sources.survey.names import SurveyName
from tests.support.helpers import DATA, assert_close, in_process, lognormal
from tests.support.small_surveys import K_MAX, seen, seen_randoms, survey

TABLE = Table({name: np.linspace(0.5, 1, 20) for name in ["RA", "DEC", "Z", "NX", "NTILE", "WEIGHT", "WEIGHT_FKP"]})
OF_A_SURVEY, OF_A_BOX = (DATA / "measured" / name for name in ("pypower.txt", "nbodykit_box.json"))


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Gives the configuration as a dictionary, and what was printed."""

    def run(*paths):
        said = in_process(capsys, "init", *paths, "--force").succeeded()
        return tomllib.loads(Path("pcov.toml").read_text()), said.out + said.err

    monkeypatch.chdir(tmp_path)
    return run


def write(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        TABLE.write(name, **({"path": "LSS"} if name.endswith(".h5") else {}))


def desi(start, stage="clustering", ending="fits"):
    """Writes a catalogue with two files of randoms, and gives their names."""
    galaxies, randoms = f"{start}_{stage}.dat.{ending}", tuple(f"{start}_{i}_{stage}.ran.{ending}" for i in (0, 1))
    write(galaxies, *randoms)
    return galaxies, randoms


def surveys_found(field=UNNAMED):
    return [paths[field] for paths in JobSet(load_config(Path("pcov.toml"))).source.surveys.values()]


def pairs(key="randoms", field=UNNAMED):
    surveys = surveys_found(field)
    return {
        each.name: tuple(str(Path(name).resolve().relative_to(Path.cwd())) for name in getattr(each, key))
        for each in surveys
    }


@pytest.mark.parametrize(
    ("wanted", "others"),
    [
        (["LRG_NGC", "LRG_SGC"], ["LRG", "LRG_N", "LRG_S"]),
        (["LRG_N", "LRG_S"], ["LRG"]),
        (["LRG"], []),
        (["BGS_BRIGHT-02_NGC", "BGS_BRIGHT-02_SGC"], ["BGS_BRIGHT_NGC", "BGS_BRIGHT-21.5_NGC"]),
        (["LRG+ELG_LOPnotqso_NGC", "LRG+ELG_LOPnotqso_SGC"], ["LRG_NGC", "ELG_LOPnotqso_NGC"]),
        ([f"mock{i}/LRG_ffa_{cap}" for i in (0, 1) for cap in ("NGC", "SGC")], ["mock0/LRG_complete_NGC"]),
        ([f"altmtl{i}/mock{i}/LSScats/QSO_NGC" for i in (0, 1, 10)], ["iron/LSScats/v1.5/QSO_NGC"]),
        (["v1.2/LRG_NGC", "v1.2/LRG_SGC"], ["v1.5/LRG_NGC"]),
    ],
)
@pytest.mark.parametrize("ending", ["fits", "h5"])
def test_each_of_desis_layouts_is_paired(init, wanted, others, ending):
    expected = dict(desi(start, ending=ending) for start in wanted)
    for start in others:
        desi(start, ending=ending)
    for start in ("A", "A_NGC", "A_SGC"):
        desi(start, "full_HPmapcut", ending)
    config, said = init(".")
    assert pairs() == expected and config["input"]["normalisation"] == "mesh"
    assert said.count("left out") >= 1 + bool(others)
    caps = {each.cap for each in surveys_found()}
    assert len(caps) == len({start.rpartition("_")[2] for start in wanted})


def test_mocks_are_found_through_links_and_a_damaged_one_is_named(init):
    for index in range(3):
        desi(f"elsewhere/{index}/LRG_NGC", ending="h5")
    Path("elsewhere/2/LRG_NGC_clustering.dat.h5").write_bytes(b"\x89HDF")
    Path("mocks").mkdir()
    for index in range(3):
        Path(f"mocks/{index}").symlink_to(f"../elsewhere/{index}")
    config, said = init("mocks")
    assert config["input"]["paths"] == [f"mocks/{index}/LRG_NGC_clustering.dat.h5" for index in range(2)]
    assert "left out: mocks/2/LRG_NGC_clustering.dat.h5 is cut short" in said


def test_a_cap_never_takes_the_randoms_of_both(init):
    expected = dict([desi("LRG_NGC"), desi("LRG_SGC")])
    desi("LRG")
    Path("pcov.toml").write_text('[input]\npaths = "LRG_?GC*.dat.fits"\nrandoms = "LRG*.ran.fits"\n')
    assert pairs() == expected
    for name in expected["LRG_SGC_clustering.dat.fits"]:
        Path(name).unlink()
    config, said = init(".")
    assert "randoms" not in config["input"] and "no randoms with a name like LRG_SGC" in said


@pytest.mark.parametrize("folder", ["", "recon_sm15/"])
@pytest.mark.parametrize("algorithm", ["IFTrecsym", "IFTPreciso", "IFFTrecsym", "MGrecsym"])
def test_a_reconstruction_takes_its_own_shifted_randoms_and_the_unshifted_ones(init, folder, algorithm):
    unshifted, shifted = {}, {}
    for mock in ("mock0", "mock1"):
        galaxies, shifted[galaxies] = found = desi(f"{mock}/{folder}LRG_NGC", f"clustering.{algorithm}")
        unshifted[found[0]] = desi(f"{mock}/LRG_NGC")[1]
        desi(f"{mock}/{folder}LRG_NGC", "clustering.MGreciso")
    init(f"*/{folder}*.{algorithm}.dat.fits")
    assert (pairs(), pairs("shifted_randoms")) == (unshifted, shifted)


@given(
    st.from_regex(r"[A-Z]{3}(_[A-Z][a-z]{2,5})?(-[0-9]{2}(\.5)?)?", fullmatch=True).filter(lambda x: "GC" not in x),
    st.sampled_from(["", "_NGC", "_SGC", "_N", "_S"]),
    st.integers(0, 17),
)
def test_desis_galaxies_and_randoms_name_the_same_sample(sample, cap, number):
    galaxies, randoms = (
        SurveyName.of(Path(f"{sample}{cap}{rest}.fits")) for rest in ("_clustering.dat", f"_{number}_clustering.ran")
    )
    assert galaxies.sample == randoms.sample == (sample, "clustering", "fits")
    assert (galaxies.is_randoms, randoms.is_randoms) == (False, True)


def write_cartesian(heading):
    for name, points in (("data", seen(0)), ("randoms", seen_randoms())):
        table = np.column_stack([points.positions, points.fkp * points.systematic, points.density])
        np.savetxt(f"survey_{name}.dat", table, "%.7g", header=heading)


def test_a_cartesian_survey_is_drafted_and_then_runs(init, capsys):
    write_cartesian("x[Mpc/h], y[Mpc/h], z[Mpc/h], weight, ndens[(h/Mpc)^3]")
    for paths in (["."], ["survey_data.dat"], ["survey_data.dat", "survey_randoms.dat"]):
        config, said = init(*paths)
        assert config["input"] == {"paths": "survey_data.dat", "randoms": "survey_randoms.dat"}
        asked = [line.split(":")[0].strip() for line in said.partition("fill in:\n")[2].splitlines()[:-1]]
        assert asked == ["redshift", "normalisation", "cosmology"]
    text = Path("pcov.toml").read_text().replace("k_max = 0.3", f"k_max = {K_MAX}")
    Path("pcov.toml").write_text(text.replace('# normalisation = "..."', 'normalisation = "mesh"'))
    in_process(capsys, "measure", "pcov.toml").succeeded()
    assert_close(pcov.load_measurement(*Path("out/measurements").iterdir()).power, survey(0).power, 1e-3)


def test_a_survey_without_names_is_asked_for_its_columns(init):
    write_cartesian("")
    config, said = init(".")
    assert config["input"]["randoms"] == "survey_randoms.dat" and "  columns: " in said


def test_boxes_stay_boxes_beside_randoms(init):
    for seed, name in enumerate(["galaxies_0", "galaxies_1", "randoms_0", "randoms_1", "randoms_2"]):
        np.savetxt(f"{name}.csv", 500 * np.random.default_rng(seed).random((2000, 3)), delimiter=",", header="x,y,z")
    config, said = init(".")
    assert config["input"] == {"paths": "galaxies_[0-9]*.csv"} and "left out 3 box(es)" in said


def test_a_measured_spectrum_stands_for_the_bins_and_the_normalisation(init):
    expected = dict([desi("LRG_NGC")])
    for path in (OF_A_SURVEY, OF_A_BOX):
        shutil.copy(path, path.name)
    shutil.copy(DATA / "measured/lsstypes.h5", "covariance_lsstypes.h5")
    for paths in (["."], list(expected)):
        config, said = init(*paths)
        assert config["covariance"] == {"spectrum": OF_A_SURVEY.name} and "normalisation" not in config["input"]
        assert "left out" not in said and pairs() == expected

    shutil.copy(OF_A_SURVEY, f"other{OF_A_SURVEY.suffix}")
    config, said = init(".")
    assert not config["covariance"] and "  spectrum: the one of" in said and config["input"]["normalisation"] == "mesh"


def test_boxes_take_the_spectrum_of_a_box(init):
    np.save("delta.npy", lognormal(24, 0))
    for path in (OF_A_SURVEY, OF_A_BOX):
        shutil.copy(path, path.name)
    config, said = init(".")
    assert config["covariance"] == {"spectrum": OF_A_BOX.name} and "left out" not in said


def test_a_folder_named_like_home_is_not_taken_for_it(init, tmp_path_factory, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
    expected = dict(desi(f"./~/mock{i}/LRG_NGC") for i in (0, 1))
    assert init(".")[0]["input"]["paths"] == "./~/mock[0-9]*/LRG_NGC_clustering.dat.fits"
    assert [[f"./{name}" for name in own] for own in pairs().values()] == [list(own) for own in expected.values()]

    for index in range(2):
        np.save(f"~/mock{index}/delta.npy", lognormal(24, index))
    init("./~/*/delta.npy")
    keys = '[input]\nbox_size = 400.0\nassignment = "none"\n'
    text = Path("pcov.toml").read_text().replace("[input]\n", keys).replace("[bins]\n", "[bins]\nhard = [4, 7, 10]\n")
    Path("pcov.toml").write_text(text)
    in_process(capsys, "measure", "pcov.toml").succeeded()
    assert "2 done" in in_process(capsys, "status", "pcov.toml").out


@pytest.mark.parametrize("folders", [[""], ["mock0/", "mock1/"]])
def test_desis_tracers_become_named_samples(init, folders):
    def tracer(sample, caps=("NGC", "SGC")):
        return dict(desi(f"{folder}{sample}_{cap}") for folder in folders for cap in caps)

    expected = {"BGS": tracer("BGS_BRIGHT-21.5"), "ELG": tracer("ELG_LOPnotqso"), "LRG": tracer("LRG")}
    tracer("LRG+ELG_LOPnotqso"), tracer("QSO", ["NGC"])
    shutil.copy(OF_A_SURVEY, OF_A_SURVEY.name)
    config, said = init(".")
    assert {field: pairs(field=field) for field in config["input"]["fields"]} == expected
    assert config["input"]["normalisation"] == "mesh" and not config["covariance"]
    assert said.count("left out") == 2 and "input.fields.ELG.z_range: " in said and "only its files" in said

    assert "fields" not in init(f"{'*/' * (len(folders) > 1)}LRG_*.dat.fits")[0]["input"]
    assert pairs() == expected["LRG"]


@pytest.mark.parametrize("below", ["", "recon_sm15/"])
@pytest.mark.parametrize("folders", [[""], ["mock0/", "mock1/"]])
def test_a_reconstruction_beside_its_original_gives_p_before_and_xi_after(init, folders, below):
    starts = [(folder, f"LRG_{cap}") for folder in folders for cap in ("NGC", "SGC")]
    original = dict(desi(folder + start) for folder, start in starts)
    shifted = dict(desi(folder + below + start, "clustering.IFFTrecsym") for folder, start in starts)
    config, said = init(".")
    assert (pairs(field="pre"), pairs("shifted_randoms", "post")) == (original, shifted)
    assert pairs(field="post") == dict(zip(shifted, original.values(), strict=True))
    assert blocks_of(config) == [("power", "pre"), ("correlation", "post")]
    assert "left out" not in said and said.count("z_range") == 1

    for folder, start in starts:
        desi(folder + start.replace("LRG", "QSO"))
    assert blocks_of(init(".")[0]) == [("power", "LRG"), ("power", "QSO"), ("correlation", "LRG_post")]
    assert pairs("shifted_randoms", "LRG_post") == shifted


def blocks_of(config):
    return [(each["statistic"], each["fields"]) for each in config["covariance"]["blocks"]]
