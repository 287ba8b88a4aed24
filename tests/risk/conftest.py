from tests.watch.conftest import _loopback_directly, command, hook, record, watch  # noqa: F401
