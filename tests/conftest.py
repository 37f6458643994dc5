import os
import socket
import sys
from pathlib import Path

import pandas as pd
import pytest

from datafeeds import load_prices, sample_market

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
def raw(reference):
    """30 stocks as quoted, with their actions: as MarketData, and as the file's own tables."""
    file = reference / "panels/us_raw_with_actions.csv.gz"
    return load_prices(file), pd.read_csv(file, parse_dates=["date"]).pivot(index="date", columns="ticker")


@pytest.fixture(scope="session")
def sample():
    return sample_market()


@pytest.fixture(scope="session")
def command():
    """The command line, in a process of its own."""
    return [sys.executable, "-m", "backtester"]
