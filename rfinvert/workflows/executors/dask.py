"""The workers of a Dask scheduler."""

from __future__ import annotations

import contextlib
import functools
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from rfinvert.core.errors import SettingsError
from rfinvert.core.fingerprint import code_identity
from rfinvert.workflows.executors.local import WorkerError, Workers, one_thread

# matplotlib's style and the limit on BLAS threads belong to a whole process.
_ONE_AT_A_TIME = threading.Lock()
_RECOUNT_SECONDS = 5
# How long to wait for another worker once all have gone, in s.
PATIENCE = 120.0


def _guarded(call: Callable[[], Any], code: str, token: Path) -> Any:
    """Each task checks its worker, since workers may join at any time."""
    if code != code_identity():
        raise WorkerError("a Dask worker has another copy of rfinvert, whose code differs")
    if not token.exists():
        raise WorkerError(f"a Dask worker cannot see {token.parent}; it must be a shared folder")
    with _ONE_AT_A_TIME, one_thread():
        return call()


@contextlib.contextmanager
def dask_workers(
    address: str, folder: Path, say: Callable[[str], None], patience: float = PATIENCE
) -> Iterator[Workers]:
    """For workers that see `folder` under the same path.

    The first worker may take any time to join, as it does in a batch queue. Once there has been
    one, the run stops if there is none for `patience` s.
    """
    try:
        import distributed
    except ImportError as error:
        raise SettingsError('a scheduler needs Dask: pip install "rfinvert[dask]"') from error
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(f"no Dask scheduler answers at {address}: {error}") from error
    # Once this is gone, tasks that are left over from a killed run refuse to start.
    token = folder / f".{uuid.uuid4().hex}.part"

    @functools.lru_cache(1)
    def count(_: float) -> int:
        return max(len(client.nthreads()), 1)

    def submit(function: Any, item: Any) -> Any:
        # In a partial, Dask leaves the item as it is, and does not search it for its own keys.
        call = functools.partial(function, item)
        return client.submit(_guarded, call, code_identity(), token, pure=False)

    had_worker = False

    def result(future: Any) -> Any:
        nonlocal had_worker
        alone_since = None
        while True:
            with contextlib.suppress(TimeoutError):
                value, had_worker = future.result(min(_RECOUNT_SECONDS, patience / 2)), True
                return value
            if future.status == "error":  # the task itself timed out
                return future.result()
            if client.nthreads():
                had_worker, alone_since = True, None
            elif had_worker and alone_since is None:
                alone_since = time.monotonic()
                say(f"Every Dask worker has gone. Waiting {patience:g} s for another to join")
            elif alone_since is not None and time.monotonic() - alone_since >= patience:
                raise WorkerError(
                    f"no Dask worker for {patience:g} s, as when their jobs reach the walltime; "
                    "the same command resumes, and --worker-timeout sets the wait"
                )

    with client:
        logging.getLogger("distributed.client").setLevel(logging.ERROR)
        try:
            token.touch()
            if not (had_worker := bool(client.nthreads())):
                say(f"Waiting for a worker to join {address}")
            yield Workers(submit, lambda: count(time.monotonic() // _RECOUNT_SECONDS), True, result)
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            cause = str(error).partition(". ")[0] or "the scheduler was lost"
            raise WorkerError(f"Dask failed, and the same command resumes: {cause}") from error
        finally:
            token.unlink(missing_ok=True)
