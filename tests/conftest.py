import os
import signal
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

pytest.register_assert_rewrite("tests.rig")

from tests import rig  # noqa: E402


def pytest_configure():
    """Let Ctrl-C stop the commands under test. If pytest is a background job, they would otherwise ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whichever test first asks for a `trained` bundle pays for the training, so all of them are slow."""
    for item in items:
        if "trained" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of real series, recordings and files, which is not part of the project."""
    folder = Path(os.environ.get("FEEDERCAST_REFERENCE", Path(__file__).parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("no reference data: point FEEDERCAST_REFERENCE at it")
    return folder


@pytest.fixture
def make_site(tmp_path):
    return partial(rig.Site, tmp_path / "site")


@pytest.fixture
def idle_broker(tmp_path):
    """Mosquitto, not yet started."""
    if not rig.MOSQUITTO:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Mosquitto: apt install mosquitto, or brew's")
    broker = rig.Broker(tmp_path / "broker")
    yield broker
    broker.close()


@pytest.fixture
def broker(idle_broker):
    return idle_broker.start()


@pytest.fixture
def start_daemon():
    started = []

    def start(site, **options):
        started.append(rig.Daemon(site, **options))
        return started[-1]

    yield start
    for daemon in started:
        daemon.kill()
