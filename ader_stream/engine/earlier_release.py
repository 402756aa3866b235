"""Takes over a store that another version left unfinished.

Two versions give different distances for one frame. So a file is processed again from its first frame. A stream's
earlier frames may exist nowhere but in the store: they stay, the rest are joined to them, and the store says where.
"""

import threading
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from ader_stream.contracts.sources import Request, Source
from ader_stream.contracts.stages import CHECKSUM, EPOCH, Output
from ader_stream.engine.chain import Chain
from ader_stream.engine.plan import Plan
from ader_stream.engine.provenance.record import source_files
from ader_stream.engine.provenance.resuming import FrameCheck, continued_by_this_version
from ader_stream.engine.provenance.revisions import save_revisions
from ader_stream.errors import NO_FINAL_MAP, Note, ResumeRefused, StageError, ignore
from ader_stream.files.disk import write_safely
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.reader import Store
from ader_stream.store.writer import StoreWriter
from ader_stream.weather.range_scale import FACTOR


def take_over(
    plan: Plan, chain: Chain, source: Source, request: Request, numbers: Array, writer: StoreWriter, check: FrameCheck
) -> bool:
    """Get the store ready. Returns True if the run goes on after its frames, and False if it begins again."""
    if source.rewinds and _is_file(request):
        _require_stored_frames(source, request, numbers, check)
        _begin_again(writer, request.note)
        return False
    _join(plan, chain, writer, request.note)
    return True


def _is_file(request: Request) -> bool:
    """Whether the source can be read twice, which a named pipe cannot."""
    return any(path.is_file() or path.is_dir() for path in source_files(request.location)[:1])


def _require_stored_frames(source: Source, request: Request, numbers: Array, check: FrameCheck) -> None:
    """Refuse a file that lacks a frame of the store, before the store is emptied. A second source reads it."""
    if check.untouched:
        return
    with closing(type(source)(**source.options.model_dump(exclude_unset=True))) as second:
        second.open(replace(request, note=ignore, stopped=threading.Event()))
        for piece in check.watch(second.read(0, numbers)):
            if piece.first + len(piece.values) >= check.stored["frames"]:
                return


def _begin_again(writer: StoreWriter, note: Note) -> None:
    stored = writer.attributes
    earlier = stored["ader_version"]
    text = f"Version {earlier} began this store, and its distances differ from this one's. The scan is processed again."
    # Only checksums prove that the file holds each frame, and a stream may have sent more than was written.
    if CHECKSUM.name not in stored["arrays"] or not stored["source"].get("stamps") or "continued" in stored:
        copy = writer.path / f"begun_by_{Path(earlier).name}.zarr"
        _copy_store(writer.path, copy)
        text += f" The {writer.frames} earlier frames are kept in {copy}, which you may delete."
    note(text)


def _copy_store(store: Path, copy: Path) -> None:
    """Safely on disk, and with the attributes last, so that a copy which is cut short is not taken for a store."""
    attributes, *parts = folder.own_parts(store)
    files = [path for part in parts for path in part.rglob("*") if path.is_file()]
    for path in (*files, attributes):
        write_safely(copy / path.relative_to(store), path.read_bytes())


def _join(plan: Plan, chain: Chain, writer: StoreWriter, note: Note) -> None:
    """Check that this version can fill the store's arrays with its calibration, and record the change of version."""
    stored = writer.attributes
    if continued_by_this_version(stored) is None:
        try:
            pipeline = chain.prepare(Store(writer.path).calibration)
        except StageError as error:
            raise _refusal(writer, "its calibration does not serve this version") from error
        outputs = pipeline.outputs | {FACTOR.name: FACTOR}
        for name in (each for each in stored["arrays"] if each != "time"):
            if name not in outputs or not _fits(outputs[name], writer.path / name):
                raise _refusal(writer, f"this version cannot go on with its array '{name}'")
        if pipeline.revises:
            # What the other version learned after the warm-up is in its own terms. Learning starts again from there.
            epoch = pipeline.first_needed(writer.frames) // EPOCH
            save_revisions(writer.path, {epoch - 1: {}, epoch: {}})
        change = {"frame": writer.frames, "ader_version": version("ader-stream"), **plan.described}
        writer.finish("interrupted", continued=[*stored.get("continued", ()), change])

    change = writer.attributes["continued"][-1]
    note(
        f"Warning: version {stored['ader_version']} began this store, and {change['ader_version']} goes on from frame "
        f"{change['frame']} with that calibration. Distances and error bars may step there."
    )
    if plan.finisher is not None:
        plan.finisher = None
        note(f"{NO_FINAL_MAP}: the frames of version {stored['ader_version']} lack the records that a finisher reads.")


def _fits(output: Output, array: Path) -> bool:
    """Whether a stored array has the type and the axes of an output."""
    metadata = folder.read_metadata(array)
    own_axes = metadata.get("shape", [])[1 if output.per_frame else 2 :]
    return bool(metadata.get("data_type") == output.dtype and own_axes == list(output.dimensions.values()))


def _refusal(writer: StoreWriter, reason: str) -> ResumeRefused:
    return ResumeRefused(
        f"Cannot resume {writer.path}: version {writer.attributes['ader_version']} began it, and {reason}. "
        f"Its {writer.frames} frames stay readable. Choose another --out for the rest, or finish it with that version."
    )
