"""The docs' examples, run in a folder that `pcov demo` made."""

import re
import shlex

import numpy as np
import pytest

import pcov
from pcov.cli import main
from pcov.config import Config
from pcov.keys import known_keys
from tests.helpers import ROOT, in_process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pcov.pipeline.mocking.DEMO_BOXES", 4)
        assert main(["demo", str(folder), "--workers", "1"]) == 0
    return folder


def test_the_demo_gives_a_nonlinear_covariance(demo):
    found = pcov.load(demo / "out/covariance.h5")
    assert (np.abs(found.response / found.power - 2.8) < 0.5).all()
    assert found.connected[-1, -1] > found.gaussian[-1, -1]
    assert (demo / "out/report.html").exists()


def test_python_examples_run(demo, monkeypatch):
    monkeypatch.chdir(demo)
    names = {}
    for page in PAGES:
        for block in blocks(page, "python"):
            exec(block, names)
    assert abs(names["amplitude"] - 1) < 4 * names["error"] < 0.2


def test_every_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    assert not [key for key in known_keys(Config) if key.count(".") == 1 and f"`{key}`" not in text]


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    config = ""
    for language, block in re.findall(
        r"```(console|toml)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL
    ):
        if language == "toml":
            config += block
            (tmp_path / "pcov.toml").write_text(config)
            continue
        for line in block.splitlines():
            in_process(capsys, *shlex.split(line.removeprefix("$ pcov "))).succeeded()
    with np.load("covariance.npz") as exported:
        assert exported["total"].shape == (17, 17) and exported["volume"] == 8e9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_configurations_load(page, tmp_path):
    for target, anchor in re.findall(r"\]\((?!http)(?=[^)]*[.#])([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for block in blocks(page, "toml"):
        (tmp_path / "c.toml").write_text(block if "[input]" in block else f'[input]\npaths = "x"\n{block}')
        assert Config.load(tmp_path / "c.toml").input.paths
