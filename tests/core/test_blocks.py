"""A result whose rows mix statistics, pairs and bins: its cuts, its columns, its file, its noise and its windows."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest

import pcov
from pcov.core.covariance import REPEATS
from pcov.core.diagnostic import Diagnostic
from pcov.core.noise import noise_sampler
from tests.comparing.test_matrix_files import result as of_power
from tests.support.helpers import LINEAR, assert_close
from tests.support.made_blocks import K_EDGES, SHARED_NOISE, A, B, before_and_after, made, mixed, power, with_a_repeat


def kept_by(c, **cuts):
    cut = c.cut(**cuts)
    kept = [c.mean.tolist().index(each) for each in cut.mean]
    np.testing.assert_array_equal(cut.total, c.total[np.ix_(kept, kept)])
    return kept


def test_each_cut_acts_on_its_own_rows():
    c = mixed()  # P0 and P2 in 0:8, wedges in 8:16, the cross P0 in 16:18, its xi0 in 18:22, and P4 in 22:24
    assert kept_by(c, statistic="correlation") == [*range(8, 16), *range(18, 22)]
    assert kept_by(c, pairs=[(B, A), (A, A)], statistic="power") == [16, 17, *range(8), 22, 23]
    assert kept_by(c, k_max=0.045, s_min=80) == [0, 4, 11, 15, 16, 21, 22]
    assert kept_by(c, k_max=[0.06, 0.04, 0.1], s_max=[60, 70]) == [0, 1, 4, 8, 9, 12, 13, 16, 18, 22, 23]
    assert kept_by(c, ells=[4, -1]) == [*range(8, 16), 22, 23]
    backwards = made(power((A, A), (2,)), power((A, A), (0,)))
    assert kept_by(backwards, k_max=[0.06, 0.04], ells=[0, 2]) == [0, 4, 5]


@pytest.mark.parametrize(
    ("cuts", "words"),
    [
        ({"statistic": "power", "pairs": [(B, B)]}, "no row of the pair"),
        ({"k_min": 0.2, "pairs": [(A, A), (B, B)]}, "no row of the pair"),
        ({"k_min": 0.2, "s_min": 100}, "k = 0.03 to 0.09 h/Mpc and s = 55 to 85 Mpc/h"),
        ({"s_max": {2: 70}}, "s_max"),
        ({"statistic": "correlation", "ells": [2]}, "-1 stands for the wedges"),
    ],
)
def test_a_cut_that_cannot_be_met_is_refused(cuts, words):
    with pytest.raises(pcov.PcovError, match=words):
        mixed().cut(**cuts)


def test_no_named_column_passes_for_another_statistics():
    c, is_power = mixed(), mixed().rows.statistic == "power"
    np.testing.assert_array_equal([c.k, c.power], np.where(is_power, [c.rows.centre, c.mean], np.nan))
    np.testing.assert_array_equal(c.s, np.where(is_power, np.nan, c.rows.centre))
    assert "24 rows from k = 0.02 to 0.1 h/Mpc and s = 50 to 90 Mpc/h" in repr(c)
    with pytest.raises(AttributeError, match="other bins"):
        _ = c.k_edges
    np.testing.assert_array_equal(c.cut(ells=[2]).k_edges, K_EDGES)
    assert np.isnan(c.power_scale) and c.cut(pairs=(A, A)).power_scale == of_power().power_scale != 1
    of_boxes = replace(c, lacks_window=True, conventions={"power_scale": 0.5})
    np.testing.assert_array_equal(of_boxes.normalised_mean, np.where(is_power, c.mean / 2, c.mean))


def test_the_file_has_each_statistics_units_and_opens_again(tmp_path):
    c = with_a_repeat(before_and_after())
    pcov.save(c, tmp_path / "c.h5")
    with h5py.File(tmp_path / "c.h5") as file:
        units = {name: file[name].attrs["units"] for name in ("k", "s", "power", "correlation", "total", "lower")}
        assert list(units.values())[:4] == ["h/Mpc", "Mpc/h", "(Mpc/h)^3", "1"]
        assert "rows/unit" in units["total"] and "rows/axis_unit" in units["lower"]
        assert file["independent_directions"][()] == len(c.rows) - 1
    for again in (pcov.load(tmp_path / "c.h5"), pickle.loads(pickle.dumps(c))):
        np.testing.assert_array_equal(again.total, c.total)
        assert list(again.rows.sections) == list(c.rows.sections) and again.independent_directions == len(c.rows) - 1


def test_the_warning_of_repeats_goes_with_the_rows_that_repeat():
    c = with_a_repeat(before_and_after()).with_checks(Diagnostic(REPEATS, False, "They repeat."))
    assert c.cut(k_max=0.06).warnings == ["They repeat."] and not c.cut(k_min=0.04).warnings


def test_the_errors_of_one_block_do_not_depend_on_the_bins_of_another():
    def of_neighbours(c):
        noise = replace(c.noise, of_level=0 * c.noise.of_level, volumes=20.0)
        draw = noise_sampler(replace(c, gaussian=np.diag(np.diag(c.gaussian)), noise=noise))
        random = np.random.default_rng(0)
        return np.corrcoef(np.transpose([np.diag(draw(random)) for _ in range(4000)]))

    def evenly(rows):
        return replace(rows, modes=1e5 * (rows.upper - rows.lower))

    fine, coarse = evenly(power((A, A), (0,))), evenly(power((B, B), (0,), K_EDGES[::2]))
    # A bin's share is 0.01² × 20 × 2000 / 8.
    for c in (made(fine), made(fine, coarse)):
        assert of_neighbours(c)[1, 2] == pytest.approx(np.exp(-2 * 0.5), abs=0.05)
    assert abs(of_neighbours(before_and_after())[3, 8]) < 0.05  # the last k, and the first s
    assert_close(made(fine, coarse).rows.overlap[4], [0.5**0.5, 0.5**0.5, 0, 0, 1, 0], 1e-12)


def kaiser(k):
    return np.outer([3.0, 1.5, 0.1], LINEAR(k))


def white(k):
    return np.outer([700.0, 0, 0], np.ones(len(k)))


def test_each_pair_has_its_own_model_and_window():
    c = made(power((A, A), (0, 2), of_power().k_edges), power((A, B), (0,)), power((A, A), (4,), of_power().k_edges))
    seen = c.convolve({A: kaiser, (B, A): white})
    is_auto = c.rows.pair == 0
    assert_close(seen[is_auto], of_power().convolve(kaiser), 1e-12)
    assert_close(seen[~is_auto], np.full(4, 700 + SHARED_NOISE), 1e-6)
    assert_close(c.cut(pairs=(A, B)).convolve(white), seen[~is_auto], 1e-12)
    np.testing.assert_array_equal(c.cut(pairs=(A, A)).window_multipoles([30]), of_power().window_multipoles([30]))
    for models in (kaiser, {A: kaiser}):
        with pytest.raises(pcov.PcovError, match="no model for the pair"):
            c.convolve(models)
    for ask in (c.window_matrix, lambda: c.window_multipoles([30])):
        with pytest.raises(pcov.PcovError, match=r"cov.cut\(statistic='power', pairs=\[\('LRG', 'LRG'\)\]\)"):
            ask()


def test_the_rows_of_xi_take_the_transform_of_the_model():
    c, width = before_and_after(), 40.0

    def gaussian(k):
        return np.outer([1, 0, 0], (2 * np.pi) ** 1.5 * width**3 * np.exp(-((k * width) ** 2) / 2))

    s = np.linspace(50, 90, 4001)[:-1].reshape(4, -1) + 0.005
    in_bins = np.average(np.exp(-((s / width) ** 2) / 2), axis=1, weights=s**2)
    assert_close(c.convolve({A: kaiser, B: gaussian})[8:12], in_bins, 1e-3)


def test_other_blocks_outdate_a_result(project, undrawn):
    blocks = [{"edges": [0.1, 0.14]}, {"edges": [0.06, 0.1]}]
    project.set(covariance={"blocks": blocks}).pcov("run").succeeded()
    assert "covariance.blocks.2.edges" in (project.output / "report.html").read_text()
    assert "outdated" not in project.pcov("export").succeeded().err
    project.set(covariance={"blocks": blocks[::-1]})
    assert "covariance.blocks changed" in project.pcov("export").succeeded().err
