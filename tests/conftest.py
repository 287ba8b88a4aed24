import gc
import sys
from functools import cache
from pathlib import Path

import pytest
import typer
from hypothesis import settings
from threadpoolctl import threadpool_limits

from r4ts.cli.app import main

gc.set_threshold(50_000)  # the suite holds many objects, and would search them again and again
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

get_command = cache(typer.main.get_command)  # making it again would take a twentieth of a short run
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The exchanges' calendars are worked out once, and not kept among the user's files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("R4TS_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def exit_status(monkeypatch):
    """Runs r4ts with some arguments in this process, which spares it the imports."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(typer.main, "get_command", get_command)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["r4ts", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    return run


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. It may not be redistributed, so a clone may lack it."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data in ../shared, which may not be redistributed")
    return SHARED
