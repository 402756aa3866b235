"""What a run writes to: the store, its backlog and a saved calibration."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ader_stream.config.settings import Settings
from ader_stream.engine.provenance.saved_calibration import check_place, holds_calibration
from ader_stream.engine.streaming.backlog import Backlog
from ader_stream.errors import AderError, Note
from ader_stream.files.gate import Gate
from ader_stream.store import folder
from ader_stream.store.writer import StoreWriter


def check_destinations(settings: Settings, inputs: list[Path], out: Path, note: Note) -> None:
    """Refuse, before anything is emptied, what cannot be written or would replace one of the `inputs`."""
    # A complete store that is only looked at may be read-only.
    if settings.overwrite or folder.attributes_of(out).get("status") != "complete":
        folder.require_writable(out)
    if settings.overwrite:
        gate = Gate(inputs, overwrite=True)
        for part in folder.own_parts(out):
            gate.spare_inputs(part)
    if (saved := settings.save_calibration) is not None:
        check_place(saved, out, note)
        Gate(inputs, settings.overwrite or (settings.resume and holds_calibration(saved, out))).allow(saved)


def backlog_for(settings: Settings, out: Path, note: Note) -> tuple[Backlog, Settings]:
    """With the settings to go on under: to resume a run that had yet to overwrite its store is to overwrite it."""
    backlog = Backlog(out, note)
    started = folder.attributes_of(out).get("started")
    if settings.resume:
        backlog.load()
        if started is not None and started == backlog.replaces:
            settings = settings.model_copy(update={"resume": False, "overwrite": True})
        if not backlog.kept and backlog.ending == "open":
            backlog.layout = None  # With no frames to go by, it is for the camera to say which scan this is.
    elif settings.overwrite:
        backlog.replaces = started
    elif started is None and backlog.path.exists():
        note(f"Warning: this scan replaces the frames in {backlog.path}. To use those, stop and add --resume.")
    return backlog, settings


@contextmanager
def explaining_full_disk(writer: StoreWriter) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise AderError(
            f"Cannot write {writer.path}: {error.strerror}. {writer.frames} frames are safe. "
            "Free some space, then run again with --resume."
        ) from error
