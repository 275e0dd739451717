"""The docs' examples, followed as a reader would, in the folders to which the text sends them."""

import re
import shlex

import numpy as np
import pytest
from scipy.stats import chi2

import pcov
from pcov.cli import main
from pcov.cli.arguments import parse
from pcov.parallel.launcher import open_pool
from pcov.pipeline.mocking import write_demo
from pcov.sections import known_keys
from pcov.sources.box.keys import Config
from pcov.sources.maps.keys import MapConfig
from pcov.sources.registry import load_config
from pcov.sources.survey.keys import SurveyConfig
from tests.support.helpers import ROOT, assert_close, in_process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL, SURVEY, PYTHON = (ROOT / f"docs/{name}.md" for name in ("tutorial", "survey-tutorial", "python"))
LIKELIHOOD = ROOT / "docs/likelihood-tutorial.md"  # test_likelihood_tutorial.py follows it
BISPECTRUM = ROOT / "docs/bispectrum.md"  # and test_bispectrum_tutorial.py this
MAPS = ROOT / "docs/maps.md"  # and test_maps_tutorial.py this
OUTLINE = ROOT / "docs/architecture.md"  # its example is run whole in test_plug_in.py


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pcov.pipeline.mocking.DEMO_BOXES", 4)
        patch.setattr("pcov.pipeline.mocking._PAPERS_FIT", "")  # which needs ten
        assert main(["demo", str(folder), "--workers", "1"]) == 0
    return folder


def test_the_demo_gives_a_nonlinear_covariance(demo):
    found = pcov.load(demo / "out/covariance.h5")
    assert (np.abs(found.response / found.power - 2.8) < 0.5).all()
    assert found.connected[-1, -1] > found.gaussian[-1, -1]
    assert (demo / "out/report.html").exists()


def test_the_demo_asks_for_the_papers_likelihood(tmp_path, monkeypatch):
    monkeypatch.setattr("pcov.pipeline.mocking.map_on", lambda *_: None)
    with open_pool(1) as pool:
        assert load_config(write_demo(tmp_path, pool)).fit.method == "likelihood"


def printed_by(examples, capsys):
    capsys.readouterr()
    names = {}
    for example in examples:
        exec(example, names)
    return names, capsys.readouterr().out


def assert_the_constraint_is_right(names, printed):
    """Against the boxes' own scatter, in the central 99.8% of each statistic's distribution."""
    found = re.search(r"A = (\S+) \+- (\S+), chi-square (\S+) for (\d+) degrees", printed)
    amplitude, error, chi_square, freedom = map(float, found.groups())
    assert abs(amplitude - 1) < 3.3 * error
    assert chi_square < chi2.ppf(0.999, freedom)

    spectra = np.array([box.power_in(names["edges"]) for box in names["boxes"]])
    mean, weights = spectra.mean(axis=0), np.linalg.solve(names["cov"].total, spectra.mean(axis=0))
    amplitudes, others = spectra @ weights / (mean @ weights), len(spectra) - 1
    assert amplitudes[0] == pytest.approx(amplitude, abs=1e-3)
    assert 0.001 < chi2.cdf(np.sum((amplitudes - 1) ** 2) / error**2, others) < 0.999
    assert (
        0.001 < chi2.cdf(names["cov"].chi_square(spectra - np.outer(amplitudes, mean)).sum(), others * freedom) < 0.999
    )
    # Four boxes would let a wrong window through.
    assert names["cov"].volume == names["boxes"][0].box_size ** 3 and not names["cov"].super_sample.any()

    forecast, volume = map(float, re.search(r"A to \+- (\S+) from (\S+)", printed).groups())
    survey = names["survey"]
    assert forecast**-2 == pytest.approx(survey.power @ np.linalg.solve(survey.total, survey.power), rel=0.1)
    return volume


def test_python_examples_on_the_demo(demo, monkeypatch, capsys):
    monkeypatch.chdir(demo)
    assert assert_the_constraint_is_right(*printed_by(blocks(PYTHON, "python"), capsys)) == 0.125


def test_every_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    keys = [*known_keys(Config), *known_keys(SurveyConfig), *known_keys(MapConfig)]
    assert not [key for key in keys if key.count(".") == 1 and f"`{key}`" not in text]


def test_every_public_name_is_documented():
    assert not [name for name in pcov.__all__ if f"`{name}`" not in PYTHON.read_text()]


def test_every_command_and_flag_is_documented(capsys):
    def help_of(*command):
        with pytest.raises(SystemExit):
            parse([*command, "--help"])
        return capsys.readouterr().out

    manual = "".join(page.read_text() for page in PAGES)
    commands = re.findall(r"^    ([a-z]+)", help_of(), re.MULTILINE)
    flags = {flag for command in commands for flag in re.findall(r"--[a-z-]*[a-z]\b(?!-)", help_of(command))}
    assert "--k-max" in flags
    assert not [flag for flag in flags if not re.search(rf"{flag}(?![a-z-])", manual)]
    assert not [each for each in commands if f"`{each} " not in (ROOT / "docs/configuration.md").read_text()]


def test_every_figure_is_shown():
    manual = "".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"figures/(\w+\.png)", manual)) == {each.name for each in (ROOT / "docs/figures").iterdir()}


def follow(page, config, capsys, heading="", until="```python"):
    """Type the commands, and edit the configuration as told, from that heading on."""
    text = page.read_text()
    steps = r"(?:Under `(\S+?)`, add:\s+)?```(console|toml)\n(.*?)```"
    for section, language, block in re.findall(steps, text[text.index(heading) :].split(until)[0], re.DOTALL):
        if language == "toml" and section:
            before, found, after = ("\n" + config.read_text()).partition(f"\n{section}\n")
            assert found
            config.write_text(before + found + block + after)
        elif language == "toml":
            config.write_text(block)
        for line in block.splitlines() if language == "console" else ():
            said = in_process(capsys, *shlex.split(line.removeprefix("$ pcov "))).succeeded().err
            assert "outdated" not in said and "will be reliable" not in said
    return text


@pytest.mark.long
def test_the_galaxy_tutorial_gives_errors_that_match_the_scatter_and_then_a_survey(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(TUTORIAL, tmp_path / "pcov.toml", capsys, "## Galaxies")
    assert not pcov.load("out/covariance.h5").warnings
    found = re.findall(
        r"= (\S+) \+- (\S+) from one box; .* by (\S+)", printed_by(blocks(TUTORIAL, "python")[:1], capsys)[1]
    )
    for (value, error, scatter), roughly in zip(np.array(found, float), (2.08, 0.76), strict=True):
        assert abs(value - roughly) < 4 * error and 0.001 < chi2.cdf(24 * (scatter / error) ** 2, 24) < 0.999

    galaxies = printed_by(blocks(TUTORIAL, "python")[1:], capsys)[1].split()[0]
    assert f"galaxies = {galaxies}" in follow(TUTORIAL, tmp_path / "pcov.toml", capsys, "### Its covariance")
    assert not pcov.load("out/covariance.h5").warnings
    with np.load("survey.npz") as exported:
        assert exported["total"].shape == (39, 39) and exported["gaussian"][0, 1] > 0


@pytest.mark.long
def test_the_survey_tutorial_and_then_the_same_from_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(SURVEY, tmp_path / "pcov.toml", capsys)
    data = pcov.load("out/covariance.h5")
    assert not data.warnings and data.connected[8, 8] == pytest.approx(data.total[8, 8] / 3, rel=0.4)
    assert "They agree" in (tmp_path / "pcov-comparison/comparison.html").read_text()

    names, printed = printed_by(blocks(SURVEY, "python")[:1], capsys)
    values, errors = np.array(re.findall(r"= (\S+) \+- (\S+)", printed), float).T
    assert (np.abs(values - [1, 1, 0]) < 3.3 * errors).all()
    exact = np.linalg.inv(names["templates"] @ names["precision"] @ names["templates"].T)
    assert errors == pytest.approx(np.sqrt(np.diag(exact)), rel=0.2)
    follow(SURVEY, tmp_path / "pcov.toml", capsys, "## Hand it")
    assert pcov.compare(data, "out/likelihood.h5").scale == pytest.approx(1)

    from_python = printed_by(blocks(SURVEY, "python")[1:], capsys)[0]["cov"]
    assert_close(from_python.power, data.power, 1e-3)


def test_the_tutorial_followed_literally_and_then_the_python_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = follow(TUTORIAL, tmp_path / "pcov.toml", capsys, until="## Galaxies")
    assert "17 bins for a survey of 8 (Gpc/h)³" in text
    with np.load("covariance.npz") as exported:
        assert exported["total"].shape == (17, 17) and exported["volume"] == 8e9
    assert "volume of 8 (Gpc/h)³" in (tmp_path / "out/report.html").read_text()
    assert assert_the_constraint_is_right(*printed_by(blocks(PYTHON, "python"), capsys)) == 8


def test_the_outline_of_a_statistic_names_what_the_interface_has():
    methods = re.findall(r"def (\w+)", blocks(OUTLINE, "python")[0])
    assert len(methods) == 3 and all(hasattr(pcov.Statistic, name) for name in methods)


def test_no_python_example_is_left_unrun():
    assert {page for page in PAGES if blocks(page, "python")} == {
        TUTORIAL,
        SURVEY,
        LIKELIHOOD,
        BISPECTRUM,
        MAPS,
        PYTHON,
        OUTLINE,
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_configurations_load(page, tmp_path):
    for target, anchor in re.findall(r"\]\((?!http)(?=[^)]*[.#])([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for block in blocks(page, "toml") if page != TUTORIAL else ():
        (tmp_path / "c.toml").write_text(block if "[input]" in block else f'[input]\npaths = "x"\n{block}')
        config = load_config(tmp_path / "c.toml")
        assert all(each.paths for each in config.inputs.values())
