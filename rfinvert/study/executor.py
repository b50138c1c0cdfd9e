"""Running one function over many stations, here or in worker processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from threadpoolctl import threadpool_limits

from rfinvert.core.errors import RFInvertError

Item = TypeVar("Item")
Result = TypeVar("Result")


def one_thread() -> threadpool_limits:
    """On small matrices BLAS threads only slow each other, and change the last digits."""
    import scipy.linalg  # noqa: F401 - the limit reaches only libraries that are loaded

    return threadpool_limits(1)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    one_thread()


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[Result]:
    """Results in the order of `items`, of which few are held at a time. 0 jobs is one a core."""
    jobs = jobs or os.cpu_count() or 1
    if jobs == 1 or (isinstance(items, Sized) and len(items) < 2):
        with one_thread():
            yield from map(function, items)
        return
    # A fork after compiled code has started threads can kill the child.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    waiting: deque[Future[Result]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 4 * jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenProcessPool as error:
        raise RFInvertError("a worker died, perhaps for lack of memory; try fewer jobs") from error
    finally:
        pool.shutdown(cancel_futures=True)
