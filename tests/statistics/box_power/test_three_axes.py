"""A box that is measured along each of its axes."""

from dataclasses import replace

import numpy as np
import pytest

import pcov
from tests.support.helpers import LINEAR, Project, assert_close

BOX, BINS = 400.0, {"soft": [1, 2, 3], "hard": [3, 7, 11]}


def clumps(seed):
    random = np.random.default_rng(seed)
    return (random.random((1500, 3)) * BOX)[random.integers(1500, size=4000)], 6 * random.standard_normal((4000, 3))


def measured(seed, line_of_sight):
    positions, shifts = clumps(seed)
    return pcov.measure_catalogue(positions, BOX, None, shifts, line_of_sight, nmesh=24, **BINS)


def assert_same_views(found, expected):
    assert [view.setup.line_of_sight for view in found.views] == ["z", "x", "y"]
    for view, alone in zip(found.views, expected, strict=True):
        assert_close(view.power, alone.power, 1e-5)
        assert_close(view.local.modes, alone.local.modes, 1e-5)


def test_each_view_is_the_box_measured_along_that_axis_from_arrays_and_from_files(tmp_path, capsys):
    expected = [measured(0, axis) for axis in "zxy"]
    assert_same_views(measured(0, "xyz"), expected)
    keys = {"paths": "*.npy", "assignment": "TSC", "nmesh": 24, "line_of_sight": "xyz", "velocity_unit": "Mpc/h"}
    project = Project(tmp_path, capsys).set(input=keys | {"columns": {"position": [0, 1, 2], "velocity": [3, 4, 5]}})
    np.save(tmp_path / "0.npy", np.hstack(clumps(0)))
    project.set(bins=BINS).pcov("measure").succeeded()
    assert_same_views(*project.measurements(), expected)
    project.pcov("fit").succeeded()
    assert project.covariance().axes == 3 and "1 done" in project.pcov("status").out
    assert "1 done" in project.set(input={"line_of_sight": "x"}).pcov("status").out


@pytest.mark.parametrize("count", [1, 10])
def test_views_that_repeat_each_other_add_nothing_as_errors_take_a_box_as_one(count):
    boxes = [measured(seed, "z") for seed in range(count)]
    once, thrice = (pcov.estimate(each, LINEAR) for each in (boxes, [replace(b, other_axes=(b, b)) for b in boxes]))
    assert_close(thrice.gaussian, once.gaussian, 1e-9)
    assert_close(thrice.fits["regression"].t0_error, once.fits["regression"].t0_error, 0.02)
    assert_close(thrice.response_error, once.response_error, 0.02)


def test_three_axes_lower_the_scatter_of_the_higher_multipoles_and_one_boxs_error_follows():
    boxes = [measured(seed, "xyz") for seed in range(40)]
    one, three = (
        [pcov.estimate([box], window="periodic").fits["regression"] for box in each]
        for each in ([replace(box, other_axes=()) for box in boxes], boxes)
    )
    scatter = np.std([fit.t0 for fit in three], axis=0) / np.std([fit.t0 for fit in one], axis=0)
    errors = np.mean([fit.t0_error for fit in three], axis=0) / np.mean([fit.t0_error for fit in one], axis=0)
    higher = np.ix_(*[range(2, 6)] * 2)
    assert scatter[higher].mean() < 0.8 and errors[higher].mean() == pytest.approx(scatter[higher].mean(), rel=0.15)


def test_what_cannot_be_shifted_along_every_axis_is_refused(project):
    with pytest.raises(pcov.PcovError, match="no shifts were given"):
        pcov.measure_catalogue(clumps(0)[0], BOX, line_of_sight="xyz")
    with pytest.raises(pcov.PcovError, match="has no velocities"):
        pcov.measure(np.load(project.box(0)), BOX, "none", line_of_sight="xyz", **BINS)
    project.set(input={"line_of_sight": "xyz"}).pcov("measure").refused("is a mesh", "name one axis")
    project.set(input={"shifted": True}).pcov("measure").refused("shifted already", "name one axis")
