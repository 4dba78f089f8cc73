import pytest

from tests.centre.archive.running import RunningArchive
from tests.rig import wait_for


@pytest.fixture
def start_archive(tmp_path):
    started = []

    def start(*options, wait=True, prefix=()):
        connections = started[-1].log.count("connected to") if started else 0
        started.append(archive := RunningArchive(tmp_path / "archive", options, prefix))
        wait_for(lambda: not wait or archive.log.count("connected to") > connections)
        return archive

    yield start
    for archive in started:
        archive.kill()
