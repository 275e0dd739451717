from pcov.parallel.launcher import limit_threads

limit_threads()

import pytest
from hypothesis import settings

from tests.support.helpers import SHARED, Project, unavailable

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
