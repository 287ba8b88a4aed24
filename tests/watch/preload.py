"""Done once for all the processes that the tests fork: Apprise takes a while to load its services."""

from contextlib import suppress

with suppress(ImportError):
    import apprise

    apprise.Apprise("json://127.0.0.1/")
