import shutil

import pytest
from support.recorded import record_flight


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """The folder, which no test may change, and the messages of the same flight."""
    folder = tmp_path_factory.mktemp("recorded")
    return folder, record_flight(folder)


@pytest.fixture
def flight_folder(recording, tmp_path):
    return shutil.copytree(recording[0], tmp_path / "flight")
