"""Each check stays quiet on sound boxes, and speaks up on the fault that it is for."""

from dataclasses import replace

import numpy as np
import pytest

import pcov
from pcov.mocks.random_fields import gaussian_field
from pcov.statistics.box_power.checks.fit_checks import two_fits
from pcov.statistics.box_power.fitting.regression import one_box_errors
from tests.support.helpers import LINEAR, synthetic_boxes


def measured(seed, amplitude=1.0, fiducial=None):
    field = amplitude * gaussian_field(LINEAR, 500.0, 48, seed)
    return replace(pcov.measure(field, 500.0, "none", [1, 2, 3], [14, 17, 20, 23], fiducial), name=f"run {seed}")


@pytest.fixture(scope="module")
def sound():
    return [measured(seed) for seed in range(25)]


def failed(boxes, **keys):
    return {
        d.name: d.verdict for d in pcov.estimate(boxes, LINEAR, method="regression", **keys).diagnostics if not d.passed
    }


def test_sound_boxes_pass_every_check(sound):
    found = pcov.estimate(sound, LINEAR, method="likelihood")
    assert not found.warnings
    assert {"soft power", "drift with q", "two fits", "box scatter", "outliers"} < {d.name for d in found.diagnostics}


def test_two_boxes_cannot_tell_whether_their_scatter_is_right(sound):
    assert "box scatter" in {d.name for d in pcov.estimate(sound[:2], LINEAR).diagnostics if not d.conclusive}


def test_an_outlier_is_named(sound):
    assert failed([*sound, measured(99, 1.08)])["outliers"].startswith("run 99 ")


def test_scatter_that_the_trispectrum_cannot_see_is_noticed():
    amplitudes = 1 + 0.015 * np.random.default_rng(0).standard_normal(25)
    assert "box scatter" in failed([measured(seed, amplitude) for seed, amplitude in enumerate(amplitudes)])


def test_a_wrong_fiducial_spectrum_is_noticed():
    assert "fiducial power" not in failed([measured(0, fiducial=LINEAR)], legs=2)
    assert "fiducial power" in failed([measured(0, fiducial=lambda k: 1.5 * LINEAR(k))], legs=2)


def test_a_box_too_small_for_linear_soft_modes_is_noticed():
    boxes = [
        pcov.measure(gaussian_field(LINEAR, 50.0, 24, seed), 50.0, "none", [1, 2, 3], [6, 12]) for seed in range(3)
    ]
    assert "larger boxes" in failed(boxes)["linear regime"]


def test_drift_with_q_is_noticed():
    steady = synthetic_boxes(np.random.default_rng(0), 25, [9000.0] * 2, 3e11 * np.eye(2))
    rising = np.linalg.norm(steady[0].setup.bins.soft_vectors, axis=1)[:, None] ** 0.5
    drifting = [replace(box, local=replace(box.local, modes=box.local.modes * rising)) for box in steady]
    assert "drift with q" not in failed(steady)
    assert "q_max" in failed(drifting)["drift with q"]


def test_fits_that_disagree_are_noticed(sound):
    fits = pcov.estimate(sound, LINEAR, method="likelihood").fits
    fits["likelihood"] = replace(fits["likelihood"], t0=fits["likelihood"].t0 + 6 * fits["regression"].t0_error)
    assert not two_fits(fits, np.ones(3, bool)).passed


def test_one_box_needs_no_theory_and_says_what_its_errors_are(sound):
    found = pcov.estimate(sound[:1], window="periodic")
    assert (found.connected_error > 0).all() and (found.response_error > 0).all()
    assert any("one box" in text for text in found.warnings)


def test_one_box_errors_of_gaussian_modes_are_those_of_counting_them():
    """No two of these are a long wave apart, so nothing else enters. Two rows that are equal scatter as one does."""
    random = np.random.default_rng(0)
    q = 3 * synthetic_boxes(random, 1, [1.0] * 2, np.eye(2), soft=(1, 4))[0].setup.bins.soft_vectors
    density, residuals = random.standard_normal((2, 1000, len(q), 2)) @ [1, 1j]
    errors = [
        one_box_errors(q, d[None], np.column_stack([r, r])[None])[1] for d, r in zip(density, residuals, strict=True)
    ]
    np.testing.assert_allclose(np.mean(errors, axis=0), np.mean(np.abs(residuals) ** 2, axis=1).std(), rtol=0.08)


def test_one_box_errors_follow_the_scatter_that_rare_haloes_cause():
    """A Poisson sample of points of unequal weight, whose T₀ scatters far more than counting modes suggests."""
    random = np.random.default_rng(0)
    q = synthetic_boxes(random, 1, [1.0] * 2, np.eye(2), soft=(1, 5))[0].setup.bins.soft_vectors
    values, errors = [], []
    for _ in range(300):
        count = random.poisson(100)
        r = np.exp(2j * np.pi * q @ random.random((3, count))) @ random.exponential(size=count)
        values.append(np.mean(np.abs(r) ** 2))
        errors.append(one_box_errors(q, random.standard_normal((1, len(q))), r[None, :, None])[1][0, 0])
    assert np.std(values) > 3 * np.mean(values) / np.sqrt(len(q))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(values), rel=0.2)
