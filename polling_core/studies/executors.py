"""Where the points of a study run: here, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from polling_core.errors import InputError, NoMethodError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
CONNECT_SECONDS = 5
_WORKER_SECONDS = 20
_AHEAD = 256


@contextmanager
def on_cores(jobs: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    executor = ProcessPoolExecutor(jobs, context, signal.signal, ignore_ctrl_c)
    others = set(multiprocessing.active_children())
    try:
        yield executor
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'pollcalc[cluster]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        mend = 'Check the address, and that "dask scheduler" is running.'
        raise InputError(f"Cannot reach a Dask scheduler at {address} ({error}). {mend}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except Exception:  # Dask's own time-out is not a TimeoutError in every version
            mend = f'Start one with "dask worker {address}".'
            raise InputError(f"The scheduler at {address} has no workers. {mend}") from None
        yield client.get_executor(pure=False)


def in_order(
    executor: Executor | None, work: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Iterator[Outcome]:
    """Each task's outcome as soon as it and all before it are done."""
    if executor is None:
        yield from map(work, tasks)
        return
    pending: deque[Future[Outcome]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            while pending and (len(pending) >= _AHEAD or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except (BrokenExecutor, CancelledError, ImportError) as error:
        mend = "Check that each is running, has memory to spare, and has this version of pollcalc."
        raise NoMethodError(f"The workers failed ({type(error).__name__}). {mend}") from None
