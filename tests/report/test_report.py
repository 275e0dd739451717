import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest

import pcov
from pcov.cli.terminal import result_table
from pcov.report.result_page import write_report
from pcov.report.summary import summary
from pcov.statistics.power.showing import figures as drawings
from pcov.statistics.power.showing import soft_model, words
from tests.support.helpers import LINEAR, ROOT, Project, described, synthetic_boxes
from tests.support.tracer_results import tracer_boxes, tracer_result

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


@pytest.mark.parametrize(("boxes", "figures"), [(1, 6), (3, 6), (10, 7)])
def test_the_page_stands_alone_and_file_names_stay_text(tmp_path, capsys, boxes, figures):
    project = Project(tmp_path, capsys).with_boxes(boxes).set(input={"paths": "*/*/delta.npy"})
    project.set(fit={"method": "likelihood" if boxes >= 10 else None})  # which has a posterior to draw
    (tmp_path / "sims").rename(tmp_path / ODD)
    project.pcov("run").succeeded()
    page = Page(project.output / "report.html")
    assert f"{ODD}/0/delta.npy" in page.text
    assert [source[:14] for source in page.sources] == ["data:image/png"] * figures
    assert all(diagnostic.verdict in page.text for diagnostic in project.covariance().diagnostics)
    drawn = pcov.figures(project.covariance())
    assert {path.stem for path in project.output.glob("figures/*.pdf")} == set(drawn)
    assert "h/Mpc" in drawn["variances"].axes[0].get_xlabel()


@pytest.mark.long
def test_the_summary_counts_the_runs_that_the_scatter_is_worth():
    results = [
        pcov.estimate(synthetic_boxes(np.random.default_rng(seed), 9, [9000.0], [[6e11]], hard=(20, 32)), LINEAR)
        for seed in range(100)
    ]
    variances = [(c.gaussian + c.connected)[0, 0] for c in results]
    claimed = [float(summary(c, described(c))[2].split("about ")[1].split()[0].replace(",", "")) for c in results]
    assert np.median(claimed) == pytest.approx(2 * np.mean(variances) ** 2 / np.var(variances), rel=0.45)


@pytest.mark.long
def test_the_summary_gives_the_scatter_of_each_multipoles_variance():
    boxes = tracer_boxes("z", 120)
    results = [tracer_result(boxes[start : start + 4], linear=None) for start in range(0, 120, 4)]
    variances = np.array([np.diag(c.total) for c in results])
    claimed = np.median([c.variance_error / np.diag(c.total) for c in results], axis=0)
    ratios = (variances.std(axis=0, ddof=1) / variances.mean(axis=0) / claimed).reshape(3, -1)
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.3)


def test_the_page_of_tracers_in_redshift_space(tmp_path):
    c = tracer_result(tracer_boxes("x"))
    write_report(c, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert len(page.sources) == 6
    said = "tracers' power spectrum in redshift space", "along x", "subtracted from P₀", "Local:", f"b = {c.bias:.3f}"
    assert [each for each in said if each not in page.text] == []
    assert "matter" not in page.text and "posterior" not in page.text
    assert f"{c.k_edges[0]:.3g} to {c.k_edges[-1]:.3g}" in summary(c, described(c))[1]


@pytest.mark.parametrize("window", ["periodic", "cube"])
def test_the_page_speaks_of_modes_longer_than_the_window_only_where_there_are_some(tmp_path, window):
    write_report(pcov.estimate(tracer_boxes(None, 1), LINEAR, window=window), tmp_path / "report.html")
    assert ("averaged over the window" in Page(tmp_path / "report.html").text) == (window == "cube")


def test_real_space_tracers_without_a_linear_spectrum_show_no_nan():
    c = tracer_result(tracer_boxes(None, 1), linear=None)
    assert set(pcov.figures(c)) == {"power", "variances", "shares", "correlation", "soft_limits"}
    assert "nan" not in " ".join(
        [result_table(c, described(c)), *summary(c, described(c)), *words.conventions(c).values()]
    )


def test_responses_are_over_the_monopole_with_its_noise():
    c = tracer_result(tracer_boxes("x"))
    c = replace(c, mean=np.zeros(len(c.k)))
    density, tide = (
        np.concatenate([bars.lines[0].get_ydata() for bars in panel.containers]) for panel in drawings.response(c).axes
    )
    np.testing.assert_allclose([density, tide], np.array([c.response, c.response_tidal]) / c.shot_noise)
    table = np.array([line.split()[:9] for line in result_table(c, described(c)).splitlines()[2 : 2 + len(c.k)]], float)
    np.testing.assert_allclose(table.T[[0, 7, 8]], [c.ell, density, tide], atol=1e-3)


def test_a_result_cut_to_its_higher_multipoles_still_draws():
    c = tracer_result(tracer_boxes("x")).cut(ells=[2, 4])
    drawn = pcov.figures(c)
    np.testing.assert_allclose(drawn["correlation"].axes[0].collections[0].get_array(), c.correlation())
    assert [panel.get_title() for panel in drawn["shares"].axes] == ["P₂", "P₄"]
    assert "P0" not in summary(c, described(c))[0] and "response" not in result_table(c, described(c))


def test_the_drawn_fit_holds_the_tidal_slope():
    boxes = tracer_boxes("x")
    c = tracer_result(boxes)
    fit, tide = c.fits["regression"], c.setup.soft_patterns[1]
    power = c.setup.volume * np.mean([np.abs(box.modes.delta) ** 2 for box in boxes], axis=0)
    modes, slopes = c.setup.bins.soft_membership.sum(axis=1), fit.a0 + np.outer(tide, fit.a2)
    squeezed, collapsed = soft_model.squeezed_and_collapsed(c, c.observed.soft_power[0])
    np.testing.assert_allclose(modes @ squeezed, power @ slopes, rtol=1e-4)
    np.testing.assert_allclose(modes @ (collapsed - np.diag(fit.t0)), power @ slopes**2, rtol=0.15)


def test_a_result_of_the_first_release_draws_and_keeps_its_mean_density(tmp_path):
    c = pcov.load(first_release := ROOT / "tests/released/0.1.0/out/covariance.h5")
    assert set(pcov.figures(c)) >= {"soft_limits", "variances", "correlation", "response"}
    assert words.title(c) == "Covariance of the matter power spectrum"
    for mean in ("local", "global"):
        shutil.copy(first_release, tmp_path / "c.h5")
        with h5py.File(tmp_path / "c.h5", "r+") as file:
            file.attrs["settings"] = json.dumps({"covariance": {"mean_density": mean}})
        recorded = pcov.load(tmp_path / "c.h5")
        assert words.conventions(recorded)["mean density"].lower().startswith(mean)


def test_workers_draw_the_same_figures_whatever_layout_the_users_matplotlibrc_asks_for(project):
    def drawn():
        return {path.name: path.read_bytes() for path in project.output.glob("figures/*.png")}

    project.pcov("run").succeeded()
    alone = drawn()
    shutil.rmtree(project.output / "figures")
    (settings := project.folder / "matplotlibrc").write_text("figure.autolayout: True\n")
    project.launch("run", "--workers", 2, env={"MATPLOTLIBRC": str(settings)}).succeeded()
    assert len(alone) == 6 and drawn() == alone
