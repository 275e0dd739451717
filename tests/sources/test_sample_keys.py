"""What the keys and the files' names alone can say of a survey's named samples."""

import pytest

from pcov.core.source import Shelf
from pcov.errors import PcovError
from pcov.sources.registry import load_config, source_of
from pcov.sources.survey.needs import needs_of
from tests.support.helpers import toml_value
from tests.support.small_surveys import NEAR_AND_FAR, SurveyProject, opposite, seen, seen_randoms

RED_AND_BLUE = {name: {"paths": f"*/{name}*.fits", "randoms": f"{name}_randoms*.fits"} for name in ("red", "blue")}
XI_OF_BLUE = {"statistic": "correlation", "fields": "blue", "edges": [40, 60]}


def configured(folder, blue=None, **sections):
    fields = RED_AND_BLUE | {"blue": RED_AND_BLUE["blue"] | (blue or {})}
    fields = {name: {key: value for key, value in keys.items() if value} for name, keys in fields.items()}
    sections["input"] = sections.get("input", {}) | {"fields": fields}
    (folder / "pcov.toml").write_text("\n".join(f"{name} = {toml_value(keys)}" for name, keys in sections.items()))
    return load_config(folder / "pcov.toml")


def jobs_among(folder, names, **keys):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    source = source_of(configured(folder, input=keys), Shelf())
    return [tuple(source.files_of(name).values()) for name in source.names]


@pytest.mark.parametrize(
    ("blue", "sections", "words"),
    [
        ({"Omega_m": 0.25}, {"input": {"Omega_m": 0.31}}, "other fiducial cosmologies, with Omega_m = 0.31 and 0.25"),
        ({"Omega_m": 0.25}, {"theory": {"cosmology": "quijote"}}, "Omega_m = 0.3175 and 0.25"),
        ({"h": 0.7}, {"input": {"h": 0.67}}, "other fiducial cosmologies, with h = 0.67 and 0.7"),
        ({"normalisation": "mesh"}, {}, 'other normalisations, "density" and "mesh"'),
        ({"normalisation": 3.0}, {"input": {"normalisation": "mesh"}}, '"mesh" and a number'),
        ({"randoms": None}, {}, r"red has randoms.*but blue has none.*\[input.fields.blue\]"),
        ({"nmesh": 64}, {}, "input.nmesh is for boxes"),
        ({"z_rnge": [0, 1]}, {}, r"in \[input.fields.blue\].*did you mean input.z_range"),
        ({"paths": None}, {}, r"in \[input.fields.blue\], the key input.paths is missing"),
        ({}, {"covariance": {"spectrum": "pk.h5"}}, "covariance.spectrum is one spectrum"),
    ],
)
def test_keys_that_contradict_each_other_are_refused_as_they_load(tmp_path, blue, sections, words):
    with pytest.raises(PcovError, match=words):
        configured(tmp_path, blue, **sections)


def test_each_sample_may_restate_the_cosmology_and_have_its_own_number_for_a(tmp_path):
    blue = {"Omega_m": 0.3175, "normalisation": 2.0}
    config = configured(tmp_path, blue, input={"normalisation": 3.0}, theory={"cosmology": "quijote"})
    assert [keys.normalisation for keys in config.inputs.values()] == [3, 2]


def test_only_the_wanted_pairs_are_counted_wide_and_only_a_spectrum_needs_a_normalisation(tmp_path):
    config = configured(tmp_path, bins={"s_max": 100}, covariance={"blocks": [XI_OF_BLUE]})
    pairs = ("red", "red"), ("red", "blue"), ("blue", "blue")
    assert [config.reach(pair).least_on_the_sky for pair in pairs] == [32, 32, 100]
    assert config.inputs["red"].normalisation == "density"
    with_power = configured(tmp_path, covariance={"blocks": [XI_OF_BLUE, {"fields": "red"}]})
    assert with_power.inputs["red"].normalisation is None


def test_files_are_paired_by_cap_and_by_folder(tmp_path):
    # The samples spell their caps so that they sort the other way round.
    expected = [
        (f"{mock}/red_{one}.fits", f"{mock}/blue_{other}.fits")
        for one, other in (("NGC", "north"), ("SGC", "South"))
        for mock in "ab"
    ]
    assert jobs_among(tmp_path, [name for files in expected for name in files]) == expected
    assert jobs_among(tmp_path, [], exclude="a/blue_north.fits") == expected[1:]
    assert jobs_among(tmp_path, [], exclude="*/red_SGC.fits") == expected[:2]


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a/red_NGC", "a/red_SGC", "a/blue_NGC"], r"other caps \(NGC and SGC for red; NGC for blue\), so a/red_SGC"),
        (["a/red_NGC", "a/blue"], "NGC for red; no named cap for blue"),
        (["a/red", "b/red", "a/blue"], "the survey of b/red.fits lacks the sample blue.*2 of red, 1 of blue"),
        (["a/red_1", "a/red_2", "a/blue_1"], "some survey lacks a sample, as there are 2 of red, 1 of blue"),
        (["a/red"], "the sample blue: no file matches"),
    ],
)
def test_samples_with_other_caps_or_mocks_are_refused(tmp_path, names, words):
    with pytest.raises(PcovError, match=words):
        jobs_among(tmp_path, [f"{name}.fits" for name in names])


def test_samples_that_overlap_are_held_together_and_others_in_turn(tmp_path):
    project = SurveyProject(tmp_path).with_surveys(1)
    project.write_points("behind.fits", opposite(seen(0))).write_points("others.fits", opposite(seen_randoms()))

    def needs(fields):
        source = source_of(load_config(project.set(input={"fields": fields}).config), Shelf())
        return needs_of(*source.jobs(source.names, None)[0])

    alone, together = needs(None), needs(NEAR_AND_FAR)
    apart = needs({"here": {}, "there": {"paths": "behind.fits", "randoms": "others.fits"}})
    assert "for 2 samples" in together.described and "samples" not in apart.described
    assert together.bytes_on(1) == pytest.approx(2 * alone.bytes_on(1), rel=0.15)
    assert 1.1 < apart.bytes_on(1) / alone.bytes_on(1) < 1.5
