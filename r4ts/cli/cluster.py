"""`--scheduler`: sending the fits to a dask.distributed cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from r4ts.errors import InputError

PATIENCE = 10  # seconds


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed. In the checkout, run: pip install ".[cluster]"'
        ) from None
    from joblib import parallel_config

    try:
        client = Client(address, timeout=PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Check the address, which is like tcp://HOST:8786."
        ) from None
    with _without_logs(), client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with: dask worker {address}"
            ) from None
        with parallel_config(backend="dask"):
            yield


@contextmanager
def _without_logs() -> Iterator[None]:
    """dask logs a lost scheduler with tracebacks, which add nothing to the error that the scan ends in."""
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
