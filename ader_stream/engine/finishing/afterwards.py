"""Finishes a store after its run, with no cube."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.config.pipeline import build_stages, default_finisher, split_options
from ader_stream.config.registry import Registry
from ader_stream.contracts.finishers import Finisher
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.finishing import needs
from ader_stream.engine.finishing.corrections import FinishSettings, flag_of, read_corrections
from ader_stream.engine.finishing.final_map import Finishing
from ader_stream.engine.finishing.scans import stored_scan
from ader_stream.engine.plan import available_cores
from ader_stream.engine.stage_checks import label
from ader_stream.engine.summary import Summary, summarise
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.plugin import validate
from ader_stream.store import folder
from ader_stream.store.locking import Lock
from ader_stream.store.reader import Store

FOR_THE_FINISHER = ("pitch", "camera_height", "air_temperature")


def finish(store: str | PathLike[str], *, note: Note = ignore, **settings: Any) -> Summary:
    """Draw a complete store's final map, in place of any earlier one. It needs no cube.

    `settings` are the options of `ader finish`, and `plugins`. Each call starts from the run's own settings.
    The summary's `final` is the map's record, with each known range's residual before the fit.

    >>> ader.finish("out.zarr", humidity="55%", note=print).final["scale"]
    """
    started, chosen = time.monotonic(), validate(FinishSettings, settings, "finish")
    path, notes = Path(store).expanduser(), list[str]()

    def keep(text: str) -> None:
        notes.append(text)
        note(text)

    with single_threaded_blas(), _claimed(path) as claimed:
        stored, registry = claimed.attributes, Registry(*chosen.plugins)
        finisher = _choose_finisher(chosen, stored, registry)
        needs.check_arrays(finisher, stored["arrays"], registry)
        corrections = read_corrections(chosen, stored, keep)
        for key in FOR_THE_FINISHER:
            if key in corrections.given and key not in finisher.takes:
                raise InputError(f"The {label(finisher)} has no use for {flag_of(key)}. Leave it out.")
        scan = replace(stored_scan(claimed, chosen.plugins), threads=chosen.threads or available_cores())
        earlier = claimed.final
        if left_out := _left_out(earlier, corrections.given):
            keep(f"The earlier final map had {left_out}, and this one does not. Each finishing starts from the run.")
        note(f"The {label(finisher)} is drawing the final map.")
        try:
            seconds = Finishing(claimed, scan, finisher, registry, corrections).publish(keep, tuple(notes))
        except AderError as error:
            kept = "The earlier final map stays." if earlier and claimed.final == earlier else "The live map is whole."
            raise type(error)(f"{error} {kept}") from error
        return summarise(path, time.monotonic() - started, seconds, notes)


@contextmanager
def _claimed(path: Path) -> Iterator[Store]:
    """A store that can be finished, and that nothing else writes meanwhile."""
    if not folder.starting_state(path):
        folder.read_attributes(path)
    try:
        lock = Lock(path)
    except InputError:
        raise InputError(f"A run or another finishing is writing {path}. Wait for it to end.") from None
    try:
        store = Store(path)
        stored = store.attributes
        if not needs.has_patches(stored["arrays"]):
            raise InputError(
                f"{path} lacks the records that a finisher reads, since version {stored['ader_version']} wrote it. "
                "The scan must be run again, with `ader run --overwrite`."
            )
        if stored["status"] != "complete":
            raise InputError(
                f"{path} is not complete: its run stopped after {stored['frames']} frames. "
                "Repeat that run with --resume, which also finishes it."
            )
        folder.require_writable(path)
        yield store
    finally:
        lock.release()


def _choose_finisher(settings: FinishSettings, stored: dict[str, Any], registry: Registry) -> Finisher:
    """The user's, or else the run's with its options, or else the default pipeline's."""
    options = split_options(settings.options, ["finisher"])
    choice: Any = settings.finisher
    if choice is None and (own := stored.get("finisher")):
        if all(entry.name != own["name"] for entry in registry.of_kind("finisher")):
            raise InputError(
                f"The run's finisher '{own['name']}' of {own['distribution']} is not installed. "
                "Install it, or choose another with --finisher."
            )
        choice = [{"name": own["name"], **own["options"]}]
    choices: dict[str, Any] = {"finisher": default_finisher(registry) if choice is None else choice}
    for finisher in build_stages(registry, "default", choices, options, kinds=["finisher"]):
        assert isinstance(finisher, Finisher)
        return finisher
    raise InputError("--finisher none leaves nothing to do. Name a finisher; `ader plugins` lists them.")


def _left_out(earlier: dict[str, Any] | None, given: dict[str, Any]) -> str:
    corrections = (earlier or {}).get("corrections", {})
    return " ".join(f"{flag_of(key)} {value}" for key, value in corrections.items() if key not in given)
