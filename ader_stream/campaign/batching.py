"""Processes all the scans under a folder on Dask, a task for each."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.finding import Finder
from ader_stream.campaign.scans import Outcome, check_folder, check_out, check_settings
from ader_stream.config.registry import Registry
from ader_stream.config.settings import Settings
from ader_stream.engine.plan import available_cores
from ader_stream.errors import InputError, Note, extra_needed, ignore
from ader_stream.plugin import validate
from ader_stream.weather.logged import open_log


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
        from ader_stream.campaign.cluster import Task, connect
    except ImportError as error:
        raise extra_needed("dask", "`ader batch`") from error
    folder, out = Path(folder).expanduser().resolve(), Path(out).expanduser().resolve()
    check_folder(folder)
    check_out(out, written_here=scheduler is None)
    if scheduler is not None and workers is not None:
        note("Warning: --workers has no effect with --scheduler, since it sizes a local cluster.")
    checked = validate(Settings, settings | {"weather": weather}, "batch")
    scans = Finder(folder, out, checked, note).scans()
    if not scans:
        raise InputError(f"{folder} and its subfolders hold no scan. Name a folder with ENVI or other cubes.")
    shared = {"threads": 1} | settings | _absolute(checked)
    check_settings(shared)
    rows = {}
    if (log := open_log(checked, note)) is not None and log.by_name:
        # Only here are all the scans known, so that a name which fits two of them can be refused.
        rows = log.for_names([scan.relative_to(folder) for scan in scans])
        del shared["weather"]

    tasks = [Task(scan, store, shared | rows.get(scan.relative_to(folder), {})) for scan, store in scans.items()]
    outcomes = {}
    with connect(scheduler, min(workers or available_cores(), len(scans)), note) as cluster:
        note(f"Processing {len(scans)} scans.")
        for outcome in cluster.process(tasks):
            outcomes[outcome.scan] = outcome
            if finished is not None:
                finished(outcome)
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
