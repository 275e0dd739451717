from pcov.parallel.launcher import limit_threads

limit_threads()

from contextlib import closing

import pytest
from hypothesis import settings

from tests.support.helpers import SHARED, Project, no_figures, unavailable
from tests.support.standing_ranks import StandingRanks

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        unavailable(f"the sample files are not at {SHARED}")
    return SHARED


@pytest.fixture
def project(tmp_path, capsys):
    """Four small boxes and a configuration that fits them by regression."""
    return Project(tmp_path, capsys).with_boxes(4)


@pytest.fixture
def undrawn():
    with no_figures():
        yield


def pytest_collection_modifyitems(items):
    """Those that share ranks come together and last, so the ranks never idle, and find the kernels compiled."""
    items.sort(key=lambda item: "standing_ranks" in item.fixturenames)


@pytest.fixture(scope="session")
def standing_ranks():
    with closing(StandingRanks()) as ranks:
        yield ranks
