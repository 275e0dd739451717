"""A matrix that does not say how many mocks it is from."""

import warnings

import numpy as np
import pytest

import pcov
from pcov import export
from pcov.comparing.unknown_noise import _wishart_directions, mocks_behind
from tests.comparing.test_comparing import result, sample
from tests.comparing.test_matrix_files import few_draws  # noqa: F401


def test_the_drawn_directions_are_those_of_a_sample_covariance():
    random = np.random.default_rng(0)
    drawn = np.log([_wishart_directions(random, 9, 5) for _ in range(2000)])
    direct = np.log([np.linalg.eigvalsh(sample(np.eye(5), 9, seed)) for seed in range(2000)])
    assert (np.abs(drawn.mean(axis=0) - direct.mean(axis=0)) < 4 * direct.std(axis=0) * (2 / 2000) ** 0.5).all()


@pytest.mark.parametrize("mocks", [80, 600, 20_000])
def test_the_directions_tell_the_number_of_mocks(mocks):
    found = mocks_behind(np.linalg.eigvalsh(3 * sample(np.eye(60), mocks)), 60)
    assert found.likeliest == pytest.approx(mocks, rel=0.25) and mocks / 2 < found.fewest < found.likeliest


@pytest.mark.parametrize("mocks", [20, 60])
def test_the_noise_of_few_mocks_raises_no_alarm_and_biases_no_factor(mocks):
    c = result()
    found = [pcov.compare(c, sample(c.total, mocks, seed)) for seed in range(12)]
    assert sum(not each.consistent for each in found) <= 1
    assert not any(each.verdict.startswith("They agree") for each in found)
    logs = np.log([each.scale for each in found])
    assert abs(logs.mean()) < 3 * np.sqrt(2 / (12 * mocks) / len(found))
    assert all("unknown" in str(each.notes) and each.fewest_samples for each in found)
    assert not pcov.compare(c, sample(c.total, mocks), np.inf).consistent


def test_what_no_number_of_mocks_explains_is_still_found():
    c = result()
    with pytest.warns(pcov.PcovWarning, match="One factor mends that"):
        assert pcov.compare(c, sample(c.total / 2, 300)).scale == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("name", ["c.npz", "c.h5"])
def test_an_export_is_not_taken_for_a_mean_of_as_many_mocks_as_its_effective_samples(tmp_path, name):
    """The result of twelve surveys knows the spectrum far better than the one survey does."""
    export(result(20, 1), tmp_path / name)
    with warnings.catch_warnings(action="error"):
        found, direct = (pcov.compare(result(count=12), other) for other in (tmp_path / name, result(20, 1)))
    assert found.samples is None and found.spectrum.chi_square == pytest.approx(direct.spectrum.chi_square, rel=0.05)
