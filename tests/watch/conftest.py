import json
from typing import NamedTuple

import pandas as pd
import pytest

from tests.watch.servers import TOKEN, Hook, Mail, serving

FIRST = ("--min-history", "30", "--window", "80")


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def alerts(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def found(self):
        return [(alert["series"], alert["kind"]) for alert in self.alerts]


@pytest.fixture(autouse=True)
def _loopback_directly(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def command(exit_status, capsys, monkeypatch, tmp_path):
    """Runs r4ts in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return Ended(exit_status(*arguments), *capsys.readouterr())

    return run


@pytest.fixture
def watch(command, tmp_path):
    """Writes the prices, if any, and watches them. The first run is given small windows."""

    def run(prices=None, *arguments, json=True):
        if prices is not None:
            prices.to_csv("prices.csv")
        settings = () if (tmp_path / "state.db").exists() else FIRST
        return command(
            "watch", "prices.csv", "--state", "state.db", *settings, *["--json"] * json, *arguments
        )

    return run


@pytest.fixture
def clock(monkeypatch):
    """Sets the time, in UTC, at which the following runs take place."""

    def set_to(time):
        monkeypatch.setattr(pd.Timestamp, "now", lambda tz: pd.Timestamp(time, tz="UTC"))

    return set_to


@pytest.fixture
def record(command):
    return lambda: command("alerts", "--state", "state.db", "--json").alerts


@pytest.fixture
def hook():
    pytest.importorskip("apprise")
    with serving(Hook) as server:
        server.url = f"json://{server.address}/{TOKEN}"
        yield server


@pytest.fixture
def mail():
    pytest.importorskip("apprise")
    with serving(Mail) as server:
        server.url = f"mailto://{server.address}?smtp=127.0.0.1&from=r4ts@example.org&to=desk@example.org"
        yield server
