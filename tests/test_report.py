from html.parser import HTMLParser

import numpy as np
import pytest

import pcov
from pcov.report.summary import summary
from tests.helpers import LINEAR, Project, synthetic_boxes

ODD = "<img src=x onerror=alert(1)> & {{ 7 }} $a^"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.sources = "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(("boxes", "figures"), [(1, 4), (3, 4), (10, 5)])
def test_the_page_stands_alone_and_file_names_stay_text(tmp_path, capsys, boxes, figures):
    project = Project(tmp_path, capsys).with_boxes(boxes).set(input={"paths": "*/*/delta.npy"})
    (tmp_path / "sims").rename(tmp_path / ODD)
    project.pcov("run").succeeded()
    page = Page(project.output / "report.html")
    assert f"{ODD}/0/delta.npy" in page.text
    assert [source[:14] for source in page.sources] == ["data:image/png"] * figures
    assert all(diagnostic.verdict in page.text for diagnostic in project.covariance().diagnostics)
    drawn = pcov.figures(project.covariance())
    assert {path.stem for path in project.output.glob("figures/*.pdf")} == set(drawn)
    assert "h/Mpc" in drawn["variances"].axes[0].get_xlabel()


def test_the_summary_counts_the_runs_that_the_scatter_is_worth():
    results = [
        pcov.estimate(synthetic_boxes(np.random.default_rng(seed), 9, [9000.0], [[6e11]], hard=(20, 32)), LINEAR)
        for seed in range(100)
    ]
    variances = [(c.gaussian + c.connected)[0, 0] for c in results]
    claimed = [float(summary(c)[2].split("about ")[1].split()[0].replace(",", "")) for c in results]
    assert np.median(claimed) == pytest.approx(2 * np.mean(variances) ** 2 / np.var(variances), rel=0.45)
