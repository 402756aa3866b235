"""Runs scans on a Dask cluster, and gives each an outcome, whichever part of the cluster dies."""

import logging
import signal
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import distributed

from ader_stream.campaign.scans import Outcome, process_scan, reason_of
from ader_stream.engine.progress import Progress
from ader_stream.errors import AderError, InputError, Note

CONNECT_WAIT = 10  # s
ANSWER_WAIT = 60.0  # s: a scheduler whose machine has lost power closes no connection
POLL = 0.05  # s
STOP_WAIT = 10.0  # s for the runs of an interrupted batch to close their stores
WORKER_WAIT = 3.0  # s without a worker before that is said: a local one that died is replaced sooner

_abandoned: set[str] = set()
"""In a worker: the batches that were interrupted."""


@dataclass(frozen=True)
class Task:
    scan: Path
    store: Path
    settings: dict[str, Any]

    def failed(self, reason: str) -> Outcome:
        return Outcome(self.scan, self.store, "failed", error=reason)


class Cluster:
    """The scans of one batch on a cluster."""

    def __init__(self, client: Any, note: Note) -> None:
        self._client, self._note = client, note
        self._address, self._batch = client.scheduler.address, uuid.uuid4().hex
        self._running: dict[Any, Task] = {}
        self._without_workers_since = time.monotonic()

    def process(self, tasks: list[Task]) -> Iterator[Outcome]:
        """Yield each task's outcome as it ends."""
        left = {task.scan: task for task in tasks}
        try:
            for outcome in self._isolating(tasks):
                del left[outcome.scan]
                yield outcome
        except Exception as error:
            # Dask has several ways to say so, and which comes first is chance.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            reason = (
                f"The Dask scheduler at {self._address} was lost before this scan was reported. "
                "Start it again and repeat the command, which keeps what is done."
            )
            self._running.clear()
            yield from (task.failed(reason) for task in left.values())

    def abandon(self) -> None:
        """Have the runs stop, and free their stores. Dask lets a task go on when its client has gone."""
        if not self._running:
            return
        deadline = time.monotonic() + STOP_WAIT
        with suppress(Exception):
            self._client.run(_abandon, self._batch, on_error="ignore", callback_timeout=STOP_WAIT)
            while time.monotonic() < deadline and not all(future.done() for future in self._running):
                time.sleep(POLL)

    def _isolating(self, tasks: list[Task]) -> Iterator[Outcome]:
        """Dask blames a worker's death on every task that it has handed to that worker, even on those not begun.

        So no more are submitted than can run, and a scan that is blamed gets a last try with the cluster to itself.
        """
        waiting, suspects, alone = deque(tasks), deque[Task](), False
        while waiting or self._running or suspects:
            places = max(self._threads(), 1)
            while waiting and len(self._running) < places:
                self._submit(waiting.popleft())
            if not self._running:
                self._submit(suspects.popleft())
                alone = True
            time.sleep(POLL)
            for future in [future for future in self._running if future.done()]:
                task = self._running.pop(future)
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    if alone:
                        yield task.failed(
                            "It kills the process that runs it. Try it with `ader run`, and watch the memory."
                        )
                    else:
                        suspects.append(task)
                except Exception as error:
                    if future.status != "error":
                        raise
                    yield task.failed(reason_of(error))
                # A result that is let go is not computed again when the worker that holds it dies.
                future.release()

    def _submit(self, task: Task) -> None:
        self._running[self._client.submit(_process, task, self._batch, pure=False)] = task

    def _threads(self) -> int:
        """How many scans can run at once. It says so, once, when that has been none for a while."""
        if self._client.status != "running":
            raise ConnectionError
        threads = sum(self._client.nthreads(callback_timeout=ANSWER_WAIT).values())
        if threads:
            self._without_workers_since = time.monotonic()
        elif time.monotonic() - self._without_workers_since > WORKER_WAIT:
            self._note(f"The cluster at {self._address} has no worker. Waiting for one to join.")
            self._without_workers_since = float("inf")
        return int(threads)


@contextmanager
def connect(scheduler: str | None, workers: int, note: Note) -> Iterator[Cluster]:
    """The cluster at `scheduler`, or else a local one of `workers` processes that ends with the block."""
    with ExitStack() as stack:
        if scheduler is None:
            client = distributed.Client(stack.enter_context(_local_cluster(workers)), set_as_default=False)
        else:
            try:
                client = distributed.Client(scheduler, timeout=CONNECT_WAIT, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {scheduler}. Check the address, or leave it out."
                ) from error
        stack.callback(_close, client)
        if scheduler is None:
            client.register_plugin(_IgnoreSignals())
        cluster = Cluster(client, note)
        stack.callback(cluster.abandon)
        yield cluster


class _IgnoreSignals(distributed.WorkerPlugin):
    """Ctrl-C and a service manager signal the workers too. They leave it to the batch to stop them in good order."""

    def setup(self, worker: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def _local_cluster(workers: int) -> Any:
    # A worker's share of the memory is no measure of what its scan needs, so Dask is not to pause or kill it.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False, "allowed_failures": 0},
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )


def _close(client: Any) -> None:
    """A client that is looking for a lost scheduler logs a traceback when it is closed. The outcomes have said it."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with suppress(OSError):
            client.close()
    finally:
        logger.setLevel(level)


def _process(task: Task, batch: str) -> Outcome:
    """In a worker."""

    def stop_if_abandoned(progress: Progress | None = None) -> None:
        if batch in _abandoned:
            raise AderError("The batch was interrupted.")

    stop_if_abandoned()
    return process_scan(task.scan, task.store, task.settings, progress=stop_if_abandoned)


def _abandon(batch: str) -> None:
    """In a worker."""
    _abandoned.add(batch)
