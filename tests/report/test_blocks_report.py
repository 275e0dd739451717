"""What the report and the terminal show of a result of several blocks."""

import html

import numpy as np

import pcov
from pcov.cli.terminal import in_brief, result_table
from pcov.drawing.of_rows import data_vector, variances
from pcov.report.result_page import write_report
from pcov.statistics.registry import labelled
from tests.support.made_blocks import A, B, before_and_after, mixed, with_a_repeat


def test_each_panel_has_its_own_blocks_rows_axis_and_scale():
    c = mixed()
    means, sizes = ({panel.get_title(): panel for panel in draw(c).axes} for draw in (data_vector, variances))
    for title, rows, exponent, axis in (
        (f"P₄ of {A} × {A}", [22, 23], 1, "k"),
        (f"ξ₀ of {A} × {B}", range(18, 22), 2, "s"),
    ):
        x, variance = c.rows.centre[rows], np.diag(c.total)[rows]
        np.testing.assert_allclose(means[title].lines[0].get_data(), [x, x**exponent * c.mean[rows]])
        assert means[title].get_xlabel()[0] == axis
        assert means[title].get_xlim() == (c.rows.lower[rows].min(), c.rows.upper[rows].max())
        lowest, highest = sizes[title].get_ylim()
        assert 1e-4 * variance.min() < lowest < variance.min() and variance.max() < highest < 10 * variance.max()


def test_the_report_shows_the_blocks_and_keeps_names_as_text(tmp_path):
    c = with_a_repeat(before_and_after())
    write_report(c, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page and html.escape(f"2. ξ of {B} × {B}") in page
    assert "16 rows have 15 independent directions" in page and "k = 0.02 to 0.1 h/Mpc and s = 50 to 90 Mpc/h" in page
    assert "with A = 2." in page and page.count("The numerator has the shifted randoms") == 1
    titles = [panel.get_title() for panel in pcov.figures(c)["sky"].axes]
    assert [title.partition(":")[0] for title in titles if "galaxies" in title] == [A, B]


def test_the_terminal_has_a_line_for_each_block_and_a_table_for_each_statistic():
    c = mixed()
    described = labelled(c.made_by).describe(c)
    assert f"  P0, P2, P4 of {A} x {A}: 10 rows from k = 0.02 to 0.1 h/Mpc" in in_brief(c, described)
    of_power, of_xi = result_table(c, described).split("\n\n")
    assert "h/Mpc" in of_power and "(Mpc/h)^6" in of_power and f"{c.mean[23]:.5g}" in of_power
    assert "0.5 to 1" in of_xi and "(Mpc/h)^6" not in of_xi and f"{c.mean[21]:.5g}" in of_xi
