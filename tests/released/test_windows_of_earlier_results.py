"""A result of 0.3.0 has no window matrix, and says how to get one."""

import pytest

import pcov


@pytest.mark.parametrize("route, command", [("tracers", "`pcov run`"), ("survey", "`pcov run --upgrade`")])
def test_an_earlier_result_names_the_command_that_adds_its_window(routes, route, command):
    with pytest.raises(pcov.PcovError, match=command):
        pcov.load(routes / route / "out/covariance.h5").window_matrix()
