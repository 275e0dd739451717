import shutil
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def routes(tmp_path_factory):
    """The folder that 0.3.0 left on each route. A test that would change one takes `copy_of`."""
    folder = tmp_path_factory.mktemp("released") / "0.3.0"
    with tarfile.open(HERE / "0.3.0/routes.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def copy_of(routes, tmp_path):
    (tmp_path / "0.2.0").symlink_to(HERE / "0.2.0")  # for the footprint's randoms
    return lambda name: shutil.copytree(routes / name, tmp_path / "0.3.0" / name)
