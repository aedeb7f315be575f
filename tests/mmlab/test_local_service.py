import signal
import tempfile

import psutil
import pytest

from mmclient import Client
from mmcore import MmaccessError
from mmlab.local_service import local_service


@pytest.fixture(autouse=True)
def leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    handler = signal.getsignal(signal.SIGTERM)
    yield
    assert list(tmp_path.iterdir()) == []
    assert signal.getsignal(signal.SIGTERM) == handler


@pytest.mark.slow
def test_workers_stop_with_the_block():
    with local_service(workers=2) as service, Client(service.url) as client:
        assert list(client.stations()) == []
        workers = psutil.Process(service.pid).children()
    assert len(workers) >= 2
    assert not psutil.pid_exists(service.pid)
    assert psutil.wait_procs(workers, timeout=30)[1] == []


def test_a_service_that_cannot_start_says_why():
    with (
        pytest.raises(MmaccessError, match=r"(?i)could not start: .*workers"),
        local_service(workers=-1),
    ):
        pass
