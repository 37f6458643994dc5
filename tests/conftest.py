import os
import socket
import sys
from pathlib import Path

import pytest

from datafeeds import sample_market

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    connect = socket.socket.connect

    def loopback_only(self, address):
        assert self.family == getattr(socket, "AF_UNIX", None) or address[0] in ("127.0.0.1", "::1", "localhost")
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", loopback_only)


@pytest.fixture(scope="session")
def reference():
    """Real panels, vendors' files and published tables, which are not ours to distribute."""
    folder = os.environ.get("BACKTESTER_TEST_DATA")
    if not folder:
        pytest.skip("BACKTESTER_TEST_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def sample():
    return sample_market()


@pytest.fixture(scope="session")
def command():
    """The command line, in a process of its own."""
    return [sys.executable, "-m", "backtester"]
