"""--scheduler: a Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from litverify._base.errors import InputError

_PATIENCE = 10
"""Seconds to wait for the scheduler, and then for its first worker."""


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    """None, for local threads, if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install litverify[dask].") from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
            yield client
        except (OSError, KilledWorker, CancelledError, ModuleNotFoundError) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"The cluster at {address} failed. It needs workers with litverify. {cause}"
            ) from None
