"""Done once for all the processes that the tests fork: loading Apprise's services and the compiled loops."""

from contextlib import suppress

from tests.simulated import market, scan

scan(market(0, 70, 4))
with suppress(ImportError):
    import apprise

    apprise.Apprise("json://127.0.0.1/")
