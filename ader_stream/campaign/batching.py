"""Processes all the scans under a folder on Dask, a task for each."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.scans import Outcome, check_folders, check_settings, find_scans, process_scan
from ader_stream.campaign.weather_log import read_weather_log
from ader_stream.config.registry import Registry
from ader_stream.config.settings import Settings
from ader_stream.contracts.plugin import validate
from ader_stream.engine.run import available_cores
from ader_stream.errors import InputError, Note, extra_needed, ignore

CONNECT_WAIT = 10  # s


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

    `weather` is a CSV file with a row for each scan. `settings` are those of `run`. A cluster's workers must
    see the same files at the same paths. `finished` is called as each scan ends.
    """
    try:
        import distributed
    except ImportError as error:
        raise extra_needed("dask", "`ader batch`") from error
    folder, out = Path(folder).expanduser().resolve(), Path(out).expanduser().resolve()
    check_folders(folder, out)
    checked = validate(Settings, settings, "batch")
    scans = find_scans(folder, out, checked)
    if not scans:
        raise InputError(f"{folder} and its subfolders hold no scan. Name a folder with ENVI or other cubes.")
    log = read_weather_log(Path(weather), [scan.relative_to(folder) for scan in scans], note) if weather else {}
    shared = {"threads": 1} | settings | _absolute(checked)
    check_settings(shared | next(iter(log.values()), {}))

    outcomes = {}
    with _client(distributed, scheduler, min(workers or available_cores(), len(scans))) as client:
        note(f"Processing {len(scans)} scans." + ("" if client.nthreads() else " Waiting for a worker to join."))
        tasks = {
            client.submit(process_scan, scan, store, shared | log.get(scan.relative_to(folder), {}), pure=False): scan
            for scan, store in scans.items()
        }
        for task in distributed.as_completed(tasks, loop=client.loop):
            scan = tasks[task]
            try:
                outcomes[scan] = task.result()
            except Exception as error:
                outcomes[scan] = Outcome(scan, scans[scan], "failed", error=f"{type(error).__name__}: {error}")
            # A result that is let go is not computed again when the worker that holds it dies.
            task.release()
            if finished is not None:
                finished(outcomes[scan])
    return [outcomes[scan] for scan in scans]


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
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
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
