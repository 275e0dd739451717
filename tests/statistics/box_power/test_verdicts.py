"""No verdict vouches for what it could not have seen, and what the boxes can show is shown."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcov
from pcov.mocks.particle_mesh import displacements
from pcov.mocks.random_fields import gaussian_field, gaussian_modes, lattice_axes
from pcov.statistics.box_power.checks import phases
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.fitting.amplitudes import Amplitudes
from pcov.theory.spectrum import Spectrum
from tests.support.helpers import LINEAR, synthetic_boxes

BOX, SIDE, GROWTH, ROOT_A = 500.0, 32, 0.76, 1.5**-0.5
AT_HALF = Spectrum(lambda k: 0.59 * LINEAR(k), "the spectrum at z = 0.5", growth_rate=GROWTH)


@cache
def particles(simulation, fixed):
    """Positions and shifts in the Zel'dovich approximation, for which b = 1."""
    modes = gaussian_modes(AT_HALF, BOX, SIDE, simulation)
    if fixed:
        k = 2 * np.pi / BOX * np.sqrt(sum(n**2 for n in lattice_axes(SIDE))).clip(1)
        modes = (np.exp(1j * np.angle(modes)) * np.sqrt(AT_HALF(k) / BOX**3)).astype("c8")
    moved = BOX * displacements(modes)[0]
    return np.indices((SIDE,) * 3).reshape(3, -1).T * BOX / SIDE + moved, GROWTH * moved


@cache
def box(simulation, draw=0, count=20_000, factor=1.0, turns=0, fixed=False):
    """A Poisson sample of those particles, with its velocities times `factor`."""
    rows = np.random.default_rng([simulation, draw]).integers(SIDE**3, size=count)
    positions, shifts = (np.roll(each[rows], turns, axis=1) for each in particles(simulation, fixed))
    keys = {"nmesh": 32, "hard": [3, 7, 10], "redshift": 0.5, "s_max": 32}
    return pcov.measure_catalogue(positions, BOX, None, factor * shifts, "z", **keys)


def suite(boxes=25, **keys):
    return [box(simulation, **keys) for simulation in range(boxes)]


def without_velocities(boxes):
    return [replace(each, tracers=replace(each.tracers, momentum=None)) for each in boxes]


def verdicts(boxes, linear=AT_HALF, **keys):
    return {each.name: each for each in pcov.estimate(boxes, linear, method="regression", **keys).diagnostics}


def vouches(diagnostic):
    return diagnostic.passed and diagnostic.conclusive


def test_the_flow_gives_the_growth_rate():
    found = verdicts(suite())
    assert all(each.passed for each in found.values()) and vouches(found["velocities"])
    f, error = map(float, re.search(r"f = (\S+) \+- ([\d.]+)", found["velocities"].verdict).groups())
    assert abs(f - GROWTH) < 3 * error < 0.04


@pytest.mark.parametrize("factor", [ROOT_A, 1 / ROOT_A])
def test_a_factor_of_root_a_is_caught_from_25_boxes_and_never_vouched_for(factor):
    boxes = suite(factor=factor)
    found = verdicts(boxes)
    assert not found["velocities"].passed and "sqrt(a)" in found["velocities"].verdict
    assert "agree" not in found["bias and growth"].verdict
    for size in (1, 3, 8):
        assert not any(vouches(verdicts(boxes[start : start + size])["velocities"]) for start in (0, 8, 16))


@pytest.mark.parametrize(("redshift", "conclusive"), [(0.0, True), (0.1, False)])
def test_a_factor_of_root_a_too_small_to_see_is_not_ruled_out(redshift, conclusive):
    boxes = [replace(each, setup=replace(each.setup, redshift=redshift)) for each in suite()]
    found = verdicts(boxes)["velocities"]
    assert found.passed and found.conclusive == conclusive


def test_a_table_cannot_vouch_for_the_velocities():
    found = verdicts(suite(), replace(AT_HALF, growth_rate=None))["velocities"]
    assert "cannot tell" in found.verdict and not found.conclusive


def test_the_weak_flow_of_sparse_tracers_is_used_and_a_reversed_one_is_not():
    found = verdicts(suite(count=1500))
    assert found["velocities"].passed and "responses" not in found
    found = verdicts(suite(count=1500, factor=-1.0))
    assert "the sign" in found["velocities"].verdict and "flow was not used" in found["responses"].verdict


@pytest.mark.long
def test_without_velocities_the_responses_error_holds_their_bias():
    """For a Poisson sample the estimate of the bias is the bias itself."""
    dense, sparse = suite(100, count=100_000), without_velocities(suite(100, count=8000))
    right, found = (pcov.estimate(boxes, AT_HALF) for boxes in (dense, sparse))
    for name in ("response", "response_tidal"):
        error = np.hypot(*(getattr(each, f"{name}_error") for each in (found, right)))
        assert (np.abs(getattr(found, name) - getattr(right, name)) < 3 * error).all()
    # These tracers have a steep slope, and so a plain bias, only in the quadrupole's response to the tide.
    bias = (right.response_tidal - found.response_tidal)[found.ell == 2].sum()
    assert bias > 5 * right.response_tidal_error[found.ell == 2].sum()
    assert bias == pytest.approx(found.response_tidal_error[found.ell == 2].sum(), rel=0.4)
    (said,) = (each for each in found.diagnostics if each.name == "responses")
    assert "with their `shifts`" in said.verdict and said.passed and not said.conclusive
    assert "responses" not in {each.name for each in right.diagnostics}


def test_the_responses_bias_is_a_warning_where_it_moves_a_variance():
    boxes = without_velocities(suite())
    strong_long_modes = Spectrum(lambda k: AT_HALF(k) * np.where(k < 0.012, 100, 1), "more power beyond the box")
    assert not verdicts(boxes, strong_long_modes)["responses"].passed
    assert verdicts(boxes, strong_long_modes, window="periodic")["responses"].passed


@pytest.mark.parametrize(
    "drawn",
    [
        lambda: [box(0, draw) for draw in range(25)],
        lambda: without_velocities(box(0, draw, 3000) for draw in range(25)),
        lambda: without_velocities(box(index % 5, index, 8000) for index in range(25)),
        lambda: [box(index // 3, turns=index % 3) for index in range(12)],
    ],
    ids=["all", "sparse", "five of each", "three views of each"],
)
def test_draws_from_one_simulation_are_warned_of(drawn):
    assert "come from one simulation" in pcov.estimate(drawn(), AT_HALF).warnings[0]


def test_one_repeated_simulation_is_named():
    assert "box 25 and box 7" in verdicts([*suite(), box(7, draw=1)])["shared phases"].verdict


def test_thousands_of_independent_boxes_share_no_phases():
    boxes = synthetic_boxes(np.random.default_rng(0), 2000, [9000.0], [[6e11]], hard=(20, 26), soft=(1, 2, 3))
    assert not phases.shared_phases(boxes, remedies := Remedies.for_these(boxes))
    paired = replace(boxes[1234], modes=replace(boxes[1234].modes, delta=-boxes[1234].modes.delta))
    assert "box 2000 and box 1234" in phases.shared_phases([*boxes, paired], remedies)[0].verdict


def test_the_likelihood_ratio_of_independent_phases_has_a_mean_of_one():
    """The false-alarm rate rests on this, whatever the amplitudes. With two modes the mean converges."""
    random = np.random.default_rng(0)
    unit = np.exp(2j * np.pi * random.random((1500, 2))).astype("c8")
    ratios = phases._against_earlier(unit * random.lognormal(size=unit.shape), unit[None])[0]
    np.testing.assert_allclose(ratios.mean(axis=-1), 1, rtol=0.01)


def test_fixed_amplitudes_under_shot_noise_are_found_by_the_flow_or_not_ruled_out():
    boxes = suite(count=5000, fixed=True)
    assert not verdicts(boxes)["amplitudes"].passed
    blind = verdicts(without_velocities(boxes))["amplitudes"]
    assert "cannot tell" in blind.verdict and not blind.conclusive
    assert vouches(verdicts(suite())["amplitudes"])


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_the_scatter_that_noise_gives_to_fixed_amplitudes(share):
    random, first = np.random.default_rng(0), without_velocities(suite(1))[0]
    noise = random.standard_normal((1000, 2 * len(first.modes.delta))).view(complex) * (share / 2) ** 0.5
    modes = (replace(first.modes, delta=(1 - share) ** 0.5 + each) for each in noise)
    found = Amplitudes.of([replace(first, modes=each, shot_noise=share * BOX**3) for each in modes])
    assert found.scatter.mean() == pytest.approx(found.if_fixed - 0.2, rel=0.05)


@cache
def field(seed):
    return pcov.measure(gaussian_field(LINEAR, BOX, 24, seed), BOX, "none", [1, 2, 3], [3, 8, 12])


def fields(count, first=0):
    return [field(seed) for seed in range(first, first + count)]


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_spectrum_that_is_30_percent_off_is_never_vouched_for(factor):
    sets = [fields(size, start) for size in (5, 6, 8) for start in range(0, 80, 8)]
    found = [verdicts(boxes, lambda k: LINEAR(k) / factor)["soft power"] for boxes in sets]
    assert any(each.passed for each in found) and not any(map(vouches, found))


@pytest.mark.long
def test_the_scatter_in_amplitude_is_vouched_for_only_by_hundreds_of_boxes():
    few, many = (verdicts(fields(count), LINEAR)["box scatter"] for count in (50, 600))
    assert few.passed and not few.conclusive and vouches(many)


def test_boxes_too_noisy_to_show_a_foreign_run_are_not_said_to_have_none():
    assert vouches(verdicts(fields(25), LINEAR)["outliers"])
    hidden = verdicts([*suite(24, count=1500), box(24, count=1500, factor=0.0)])["outliers"]
    assert hidden.passed and not hidden.conclusive
