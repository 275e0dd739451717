"""The docs' examples, run in a folder that `pcov demo` made."""

import re

import numpy as np
import pytest

import pcov
from pcov.cli import main
from pcov.config import Config, known_keys
from tests.helpers import ROOT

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
