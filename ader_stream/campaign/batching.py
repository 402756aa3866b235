"""Processes all the scans under a folder on Dask, a task for each."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.finding import find_scans
from ader_stream.campaign.scans import Outcome, check_folders, check_settings, process_scan
from ader_stream.config.registry import Registry
from ader_stream.config.settings import Settings
from ader_stream.engine.plan import available_cores
from ader_stream.errors import InputError, Note, extra_needed, ignore
from ader_stream.plugin import validate
from ader_stream.weather.logged import open_log

CONNECT_WAIT = 10  # s
POLL = 0.05  # s


def batch(
    folder: str | PathLike[str],
    out: str | PathLike[str],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    weather: str | PathLike[str] | None = None,
    finished: Callable[[Outcome], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> list[Outcome]:
    """Run, resume or skip each scan, on a local cluster of `workers` processes or on the one at `scheduler`.

    `weather` is a file with a row for each scan, or a logger's rows by time. `settings` are those of `run`.
    A cluster's workers must see the same files at the same paths. `finished` is called as each scan ends.

    >>> ader.batch("scans", "stores", sensor="ih-lwhsi1", weather="mast.csv")
    """
    try:
        import distributed
    except ImportError as error:
        raise extra_needed("dask", "`ader batch`") from error
    folder, out = Path(folder).expanduser().resolve(), Path(out).expanduser().resolve()
    check_folders(folder, out)
    if scheduler is not None and workers is not None:
        note("Warning: --workers has no effect with --scheduler, since it sizes a local cluster.")
    checked = validate(Settings, settings | {"weather": weather}, "batch")
    scans = find_scans(folder, out, checked, note)
    if not scans:
        raise InputError(f"{folder} and its subfolders hold no scan. Name a folder with ENVI or other cubes.")
    shared = {"threads": 1} | settings | _absolute(checked)
    check_settings(shared)
    rows = {}
    if (log := open_log(checked, note)) is not None and log.by_name:
        # Only here are all the scans known, so that a name which fits two of them can be refused.
        rows = log.for_names([scan.relative_to(folder) for scan in scans])
        del shared["weather"]

    def submit(scan: Path) -> Any:
        own = shared | rows.get(scan.relative_to(folder), {})
        return client.submit(process_scan, scan, scans[scan], own, pure=False)

    outcomes = {}
    with _client(distributed, scheduler, min(workers or available_cores(), len(scans))) as client:
        note(f"Processing {len(scans)} scans." + ("" if client.nthreads() else " Waiting for a worker to join."))
        for scan, result in _isolating(distributed, client, submit, list(scans)):
            failed = isinstance(result, str)
            outcomes[scan] = Outcome(scan, scans[scan], "failed", error=str(result)) if failed else result
            if finished is not None:
                finished(outcomes[scan])
    return [outcomes[scan] for scan in scans]


def _isolating(
    distributed: Any, client: Any, submit: Callable[[Path], Any], scans: list[Path]
) -> Iterator[tuple[Path, Any]]:
    """Each scan with its outcome, or with the reason why it has none.

    Dask blames a worker's death on every task that it has handed to that worker, even on those not begun. So no more
    are submitted than can run, and a scan that is blamed gets a last try with the cluster to itself.
    """
    waiting, suspects = deque(scans), deque[Path]()
    running: dict[Any, Path] = {}
    alone = False
    while waiting or running or suspects:
        while waiting and len(running) < max(sum(client.nthreads().values()), 1):
            running[submit(waiting[0])] = waiting[0]
            waiting.popleft()
        if not running:
            running[submit(suspects[0])], alone = suspects[0], True
            suspects.popleft()
        time.sleep(POLL)
        for task in [task for task in running if task.done()]:
            scan = running.pop(task)
            try:
                yield scan, task.result()
            except distributed.KilledWorker:
                if alone:
                    yield scan, "It kills the process that runs it. Try it with `ader run`, and watch the memory."
                else:
                    suspects.append(scan)
            except Exception as error:
                yield scan, f"{type(error).__name__}: {error}"
            # A result that is let go is not computed again when the worker that holds it dies.
            task.release()


def _absolute(settings: Settings) -> dict[str, Any]:
    """The settings that name files, in a form that holds in any worker's own folder."""
    registry = Registry(*settings.plugins)
    paths = {key: value.resolve() for key, value in settings if isinstance(value, Path)}
    pipeline = registry.path("pipeline", settings.pipeline)
    shipped = any(entry.item == pipeline for entry in registry.of_kind("pipeline"))
    return paths | {
        "sensor": registry.sensor(settings.sensor),
        "pipeline": settings.pipeline if shipped else pipeline.resolve(),
        "blackbody": [(temperature, path.resolve()) for temperature, path in settings.blackbody],
    }


@contextmanager
def _client(distributed: Any, scheduler: str | None, workers: int) -> Iterator[Any]:
    if scheduler is None:
        local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        # Mapped pages of a large cube would count against a memory limit, though the kernel frees them at will.
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False, "allowed_failures": 0},
            **local,
        )
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_WAIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Check the address, or leave it out.") from error
    with client:
        yield client
