"""Running one function over many stations: here, in worker processes, or on other machines."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from rfinvert.core.errors import RFInvertError
from rfinvert.core.interrupts import deferred_interrupt

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers(NamedTuple):
    """`submit` takes a function and an item. `size` tells how many can work at present.

    `result` waits for what `submit` returned.
    """

    submit: Callable[[Any, Any], Future[Any]]
    size: Callable[[], int]
    remote: bool = False
    result: Callable[[Any], Any] = Future.result


_SHARED: ContextVar[Workers | None] = ContextVar("workers", default=None)
# Items handed out for each worker, so that a slow one does not leave the others idle.
_AHEAD = 8


def one_thread() -> threadpool_limits:
    """On small matrices BLAS threads only slow each other, and change the last digits."""
    import scipy.linalg  # noqa: F401 - the limit reaches only libraries that are loaded

    return threadpool_limits(1)


def _end_with(lifeline: Connection) -> None:
    """A worker that outlived a stopped run would go on writing into its folder."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_end_with, args=[lifeline], daemon=True).start()
    one_thread()


@contextlib.contextmanager
def local_workers(jobs: int) -> Iterator[Workers | None]:
    """Processes that start when first needed. 0 jobs is one a core, and 1 needs none."""
    if (jobs := jobs or os.cpu_count() or 1) == 1:
        yield None
        return
    # A fork after compiled code has started threads can kill the child.
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (theirs,))

    def submit(function: Any, item: Any) -> Future[Any]:
        # This may start a worker, which cannot ignore Ctrl-C until it has imported this module.
        with deferred_interrupt():
            return pool.submit(function, item)

    with theirs, ours:
        try:
            yield Workers(submit, lambda: jobs)
        except KeyboardInterrupt:
            ours.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def sharing(workers: Workers | None) -> Iterator[None]:
    """Have every `ordered_map` in the block use these workers."""
    token = _SHARED.set(workers)
    try:
        yield
    finally:
        _SHARED.reset(token)


@contextlib.contextmanager
def one_pool(jobs: int) -> Iterator[None]:
    """Start workers only once for all the `ordered_map` in the block, unless it has some."""
    with local_workers(1 if _SHARED.get() else jobs) as own, sharing(_SHARED.get() or own):
        yield


def _in_order(workers: Workers, function: Any, items: Iterable[Any], ahead: int) -> Iterator[Any]:
    waiting: deque[Future[Any]] = deque()
    try:
        for item in items:
            waiting.append(workers.submit(function, item))
            if len(waiting) > ahead * workers.size():
                yield workers.result(waiting.popleft())
        while waiting:
            yield workers.result(waiting.popleft())
    except BrokenProcessPool as error:
        raise WorkerError("a worker died, perhaps for lack of memory; try fewer jobs") from error
    finally:
        for future in waiting:
            future.cancel()


class WorkerError(RFInvertError):
    """The workers failed, through no fault of the input."""


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int, *, threaded: bool = False
) -> Iterator[Result]:
    """Results in the order of `items`, of which few are held at a time.

    A `threaded` function fills a machine by itself, so only other machines can help it.
    """
    shared = _SHARED.get()
    if shared and shared.remote:
        yield from _in_order(shared, function, items, 1 if threaded else _AHEAD)
        return
    alone = threaded or (isinstance(items, Sized) and len(items) < 2)
    with local_workers(1 if alone or shared else jobs) as own:
        if workers := None if alone else shared or own:
            yield from _in_order(workers, function, items, _AHEAD)
        else:
            with one_thread():
                yield from map(function, items)
