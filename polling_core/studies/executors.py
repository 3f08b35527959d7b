"""Where the points of a study run: here, on this machine's cores, or on a Dask cluster."""

import hashlib
import logging
import multiprocessing
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from polling_core.basics.phrases import how_to_install
from polling_core.errors import InputError, NoMethodError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
CONNECT_SECONDS = 5
WORKER_SECONDS = 20  # for which a cluster may have no workers, at the start or later
_AHEAD = 256
_MAX_ON_WINDOWS = 61  # the limit of ProcessPoolExecutor there
# Dask logs a traceback for each thing that the messages here say in a line, and for each result
# that is on its way when a sweep ends early. It gives some child loggers levels of their own, so
# silencing their parents is not enough.
_DASK_LOGGERS = (
    "asyncio",
    "concurrent.futures",
    "distributed",
    "distributed.client",
    "distributed.gc",
    "tornado",
    "tornado.application",
)


@contextmanager
def on_cores(jobs: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    jobs = min(jobs, _MAX_ON_WINDOWS) if sys.platform == "win32" else jobs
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


@cache
def fingerprint() -> str:
    """Of the library's source, since installs from git share one version number."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*"), key=Path.as_posix):
        if path.suffix in (".py", ".json"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _with_same_source(expected: str, work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Checked for each point, as workers may join at any time."""
    if fingerprint() != expected:
        raise ImportError("another version")
    return work(*arguments)


class _Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.futures: Executor = client.get_executor(pure=False)
        self._last_seen = time.monotonic()

    def submit(self, work: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        return self.futures.submit(_with_same_source, fingerprint(), work, *arguments)

    def has_workers(self) -> bool:
        """Raises if it has had none, or has not answered, for too long."""
        with suppress(Exception):
            if self.client.sync(self.client.scheduler.ncores, callback_timeout=CONNECT_SECONDS):
                self._last_seen = time.monotonic()
                return True
        if time.monotonic() - self._last_seen > WORKER_SECONDS:
            raise InputError(
                f"The scheduler at {self.address} has had no workers for {WORKER_SECONDS:g} s. "
                f'Start one with "dask worker {self.address}".'
            )
        return False

    def check_versions(self) -> None:
        expected = fingerprint()
        outcomes = self.client.run(_with_same_source, expected, bool, on_error="return")
        if others := [worker for worker, outcome in outcomes.items() if outcome is not False]:
            raise InputError(
                f"The worker at {others[0]} has another version of pollcalc, or none. Install "
                "this one on every machine, and restart the workers."
            )


@contextmanager
def on_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {how_to_install('distributed')}") from None
    for name in _DASK_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception:  # whatever else listens at that port can cause any error
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} within {CONNECT_SECONDS:g} s. Check the "
            'address and the port, and that "dask scheduler" is running.'
        ) from None
    try:
        cluster = _Cluster(client, address)
        while not cluster.has_workers():
            time.sleep(0.1)
        try:
            cluster.check_versions()
        except (AttributeError, ImportError):
            raise _workers_failed("another version of pollcalc") from None
        yield cluster
    finally:
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)


def _workers_failed(cause: str) -> NoMethodError:
    hint = "Check that each is running, has memory to spare, and has this version of pollcalc."
    return NoMethodError(f"The workers failed ({cause}). {hint}")


def in_order(
    executor: Executor | None,
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    if_lost: Callable[[Task], Outcome],
) -> Iterator[Outcome]:
    """Each task's outcome as soon as it and all before it are done.

    `if_lost` gives the outcome of a task that ended each of a cluster's workers that took it.
    """
    if executor is None:
        yield from map(work, tasks)
        return
    pending: deque[tuple[Task, Future[Outcome]]] = deque()

    def first_outcome() -> Outcome:
        task, future = pending.popleft()
        while isinstance(executor, _Cluster) and not future.done():
            if not wait([future], timeout=1).done:
                executor.has_workers()
        try:
            return future.result()
        except Exception as error:
            if type(error).__name__ == "KilledWorker":  # Dask may not be installed
                return if_lost(task)
            raise

    try:
        for task in tasks:
            pending.append((task, executor.submit(work, task)))
            while pending and (len(pending) >= _AHEAD or pending[0][1].done()):
                yield first_outcome()
        while pending:
            yield first_outcome()
    except ImportError:
        raise _workers_failed("another version of pollcalc") from None
    except (BrokenExecutor, CancelledError, ConnectionError) as error:
        raise _workers_failed(type(error).__name__) from None
