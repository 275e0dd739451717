"""The check of `line_of_sight` and `shifted`, on biased tracers that flow as linear theory says."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import pcov
from pcov.mocks.random_fields import gaussian_field
from pcov.statistics.box_power.checks.anisotropy import anisotropy
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.theory.spectrum import Spectrum
from tests.support.helpers import LINEAR

BOX, SIDE, GROWTH = 600.0, 24, 0.8
WEAK = Spectrum(lambda k: 0.2 * LINEAR(k), "weak", growth_rate=GROWTH)


@cache
def lattice(seed):
    """Weighted by 1 + δ, and with the shifts of its flow."""
    delta = gaussian_field(WEAK, BOX, SIDE, seed)
    k = np.array(np.meshgrid(*[np.fft.fftfreq(SIDE, BOX / SIDE) * 2 * np.pi] * 3, indexing="ij"))
    flow = np.fft.ifftn(1j * GROWTH * k * np.fft.fftn(delta) / (k**2).sum(axis=0).clip(1e-9), axes=(1, 2, 3)).real
    places = (np.indices(delta.shape).reshape(3, -1).T + 0.25) * BOX / SIDE
    return places, (1 + delta).clip(0).ravel(), flow.reshape(3, -1).T


def verdict(times, line_of_sight, boxes=12, momentum=True):
    measured = []
    for seed in range(boxes):
        places, weights, shifts = lattice(seed)
        moved = places + shifts * (np.array(times) - [0, 0, bool(line_of_sight)])
        box = pcov.measure_catalogue(
            moved, BOX, weights, shifts, line_of_sight, nmesh=SIDE, soft=[1, 3, 5], hard=[5, 8], s_max=32
        )
        tracers = box.tracers if momentum else dataclasses.replace(box.tracers, momentum=None)
        measured.append(dataclasses.replace(box, shot_noise=0.0, tracers=tracers))  # a lattice has none
    (found,) = anisotropy(measured, WEAK, Remedies.for_these(measured))
    return found


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize(
    ("times", "line_of_sight", "words"),
    [
        ((0, 0, 0), None, "they agree"),
        ((0, 0, 1), "z", "they agree"),
        ((0, 1, 0), None, "shifted already, along y"),
        ((1, 0, 0), "z", "shifted along x"),
        ((0, 0, 0), "z", "not to be shifted"),
    ],
)
def test_each_mistake_is_named(times, line_of_sight, words, momentum):
    found = verdict(times, line_of_sight, momentum=momentum)
    assert words in found.verdict and found.passed == ("agree" in words)


def test_a_shift_applied_twice_is_named():
    assert "twice" in verdict((0, 0, 2), "z").verdict


def test_one_box_without_velocities_cannot_tell():
    found = verdict((0, 0, 0), None, boxes=1, momentum=False)
    assert found.passed and not found.conclusive
