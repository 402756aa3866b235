"""Writes a store so that `frames` never counts data that is not safely on disk."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.abc.buffer import Buffer
from zarr.codecs import BloscCodec
from zarr.storage import LocalStore, StorePath

from ader_stream.contracts.stages import RADIANCE, Learned, Output, Quality
from ader_stream.errors import InputError
from ader_stream.files.disk import sync, write_safely, write_together
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.folder import CHUNK_FRAMES
from ader_stream.store.locking import Lock

GROWTH_FRAMES = 16 * CHUNK_FRAMES
SPECTRA_CHUNK_FRAMES = 8  # A live run writes its last chunk again and again, and spectra are large.
LIVE_FLAGS = ~Quality.FROM_GROUND
_COMPRESSOR = Blosc("lz4", 5, Blosc.SHUFFLE)


class _SyncedStore(LocalStore):
    """zarr renames a file into place but never syncs it, so a power cut could take rows that were already counted."""

    async def set(self, key: str, value: Buffer) -> None:
        write_safely(self.root / key, value.to_bytes(), make_folder=False)


class StoreWriter:
    """Claims `path`. Call `create` or `reopen`, then `append` and `publish`, then `finish`; or it stays as it was."""

    def __init__(self, path: Path, *, replace: bool) -> None:
        self.path = path
        self.attributes: dict[str, Any] = {}
        self.counts: Counter[str] = Counter()
        self._replace = replace
        self._lock: Lock | None = None
        self._arrays: dict[str, Any] = {}
        self._chunk: dict[str, Array] = {}
        self.appended = self.written = 0
        self._new_folders = [each for each in (path, *path.parents) if not each.exists()]
        self._starting = False
        self._claim()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        with suppress(OSError):
            if self._starting:
                folder.state_path(self.path).unlink(missing_ok=True)
        if self._lock is not None:
            self._lock.release()
            self._lock = None
            with suppress(OSError):
                for unused in self._new_folders:
                    unused.rmdir()

    def announce(self, state: str) -> None:
        """Tell readers that a new store is coming, and what its run does meanwhile."""
        if not self._arrays:
            self._starting = True
            with suppress(OSError):
                folder.state_path(self.path).write_text(state)

    @property
    def frames(self) -> int:
        """How many frames are published."""
        return int(self.attributes.get("frames", 0))

    @property
    def pending(self) -> bool:
        """Whether some rows are appended and not yet published."""
        return self.appended > self.frames

    def create(
        self,
        outputs: Iterable[Output],
        shape: tuple[int, int],
        timed: bool,
        attributes: dict[str, Any],
        learned: Learned,
    ) -> None:
        """Start an empty store of `shape`, (frames, pixels), in place of whatever store was there."""
        self._require_in_place()
        outputs = list(outputs)
        old = self.attributes.get("arrays", [])
        for taken in (self.path / each.name for each in outputs if each.name not in old):
            if taken.exists() and taken not in folder.final_parts(self.path):
                raise InputError(f"{taken} is not the store's, and has the name of one of its arrays. Move it.")
        names = [output.name for output in outputs] + ["time"] * timed
        folder.remove_final(self.path)
        # The attributes go next, so that a folder killed at any later moment is known as ours and as empty.
        self.attributes = {"ader_format": folder.FORMAT, "status": "running", "frames": 0, "counts": {}, **attributes}
        self._write_attributes(arrays=sorted({*old, *names}))
        folder.clear(self.path, self.attributes["arrays"])
        self._starting = False
        (self.path / "calibration").mkdir(exist_ok=True)
        sync(self.path)
        _write_group(self.path / "calibration", learned)
        for output in outputs:
            axes = ("frame",) if output.per_frame else ("frame", "pixel")
            self._create_array(output, axes, shape[: len(axes)])
        if timed:
            times = Output("time", "float64", "seconds since 1970-01-01", "when the frame was taken")
            self._create_array(times, ("frame",), shape[:1])
        self._write_attributes(arrays=names)
        self._start_chunk()

    def reopen(self) -> None:
        """Go on after the published frames."""
        folder.remove_partial_files(self.path)
        for name in filter(lambda name: folder.read_metadata(self.path / name), self.attributes["arrays"]):
            self._arrays[name] = zarr.open_array(StorePath(_SyncedStore(self.path / name)), mode="r+")
        self.appended = self.written = self.frames
        self.counts = Counter(self.attributes["counts"])
        self._start_chunk()
        kept = self.frames % CHUNK_FRAMES
        for name, array in self._arrays.items():
            self._chunk[name][:kept] = array[self.frames - kept : self.frames] if kept else 0
        self._write_attributes(status="running")

    def append(self, results: Mapping[str, Array], times: Array | None) -> bool:
        """Add the next rows. They are written when their chunk is full, which this returns, or by `publish`."""
        rows = {**results, "time": times}
        written, done = self.written, 0
        while done < len(results["quality"]):
            offset = self.appended % CHUNK_FRAMES
            count = min(CHUNK_FRAMES - offset, len(results["quality"]) - done)
            for name, chunk in self._chunk.items():
                if (values := rows[name]) is not None:
                    chunk[offset : offset + count] = values[done : done + count]
            self.appended += count
            done += count
            if offset + count == CHUNK_FRAMES:
                self._write_chunk()
                self._start_chunk()
        return self.written > written

    def publish(self, flush: bool = True, **attributes: Any) -> None:
        """Count the rows that are written; with `flush`, write the rest first."""
        if flush and self.written < self.appended:
            self._write_chunk()
        self._write_attributes(frames=self.written, counts=dict(self.counts), **attributes)

    def finish(self, status: str, **attributes: Any) -> None:
        """Cut the arrays to the published frames and record how the run ended."""
        self._require_in_place()
        self._resize(self.frames, shrink=True)
        self._write_attributes(status=status, **attributes)

    def _claim(self) -> None:
        try:
            if not self.path.exists():
                self.path.mkdir(parents=True, exist_ok=True)
                sync(self.path.parent)
        except OSError as error:
            raise InputError(f"Cannot create {self.path}: {error.strerror}. Choose another --out.") from error
        if self.path.is_dir():
            try:
                self._lock = Lock(self.path)
            except PermissionError as error:
                raise InputError(f"Cannot open {self.path}: {error.strerror}. Check its permissions.") from error
        try:
            if folder.is_vacant(self.path):
                return
            if not folder.is_store(self.path):
                raise InputError(f"{self.path} exists and is not a distance store, so it stays. Choose another --out.")
            if not self._replace:
                raise InputError(f"{self.path} already exists. Add --overwrite to replace it, or --resume to go on.")
            self.attributes = folder.read_attributes(self.path)
        except InputError:
            self.__exit__()
            raise

    def _require_in_place(self) -> None:
        if self._lock is not None:
            self._lock.require_in_place()

    def _create_array(self, output: Output, axes: tuple[str, ...], shape: tuple[int, ...]) -> None:
        flags = flag_masks(LIVE_FLAGS) if output.name == "quality" else {}
        self._arrays[output.name] = create_array(self.path / output.name, output, axes, shape, flags)

    def _start_chunk(self) -> None:
        self._chunk = {
            name: np.full((CHUNK_FRAMES, *array.chunks[1:]), array.fill_value, array.dtype.newbyteorder("<"))
            for name, array in self._arrays.items()
        }

    def _write_chunk(self) -> None:
        self._require_in_place()
        first = (self.appended - 1) // CHUNK_FRAMES * CHUNK_FRAMES
        if any(array.shape[0] < self.appended for array in self._arrays.values()):
            self._resize(first + GROWTH_FRAMES)
        write_together(self._chunk_files(first))
        new = slice(self.written - first, self.appended - first)
        quality = self._chunk["quality"][new]
        self.counts["answered"] += int(np.isfinite(self._chunk["distance"][new]).sum())
        for flag in LIVE_FLAGS:
            flagged = quality[:, 0] if flag is Quality.MISSING_FRAME else quality
            self.counts[str(flag.name).lower()] += int(np.count_nonzero(flagged & flag.value))
        self.written = self.appended

    def _chunk_files(self, first: int) -> Iterator[tuple[Path, bytes]]:
        """The files that have new rows, of the chunk that starts at frame `first`.

        Going through zarr's event loop for them would hold the GIL long enough to stall the workers.
        """
        for name, array in self._arrays.items():
            size = array.chunks[0]
            for start in range(self.written // size * size, self.appended, size):
                key = array.metadata.encode_chunk_key((start // size,) + (0,) * (array.ndim - 1))
                rows = self._chunk[name][start - first : start - first + size]
                yield self.path / name / key, _COMPRESSOR.encode(rows)

    def _resize(self, frames: int, shrink: bool = False) -> None:
        if not shrink:
            frames = max(frames, *(array.shape[0] for array in self._arrays.values()))
        for array in self._arrays.values():
            if array.shape[0] != frames:
                array.resize((frames, *array.shape[1:]))

    def _write_attributes(self, **changes: Any) -> None:
        self._require_in_place()
        _write_group(self.path, {**self.attributes, **changes})
        self.attributes.update(changes)


def mend(path: str | PathLike[str]) -> int:
    """Cut the arrays of a killed run's store to its finished frames, and mark it interrupted. Returns how many.

    It also deletes what a killed finisher left.

    >>> ader.mend("out.zarr")
    """
    folder.read_attributes(Path(path))
    with StoreWriter(Path(path), replace=True) as writer:
        if writer.attributes["status"] != "complete":
            folder.require_writable(writer.path)
            writer.reopen()
            writer.finish("interrupted")
        folder.remove_final_leftovers(writer.path)
        return writer.frames


def create_array(
    path: Path, output: Output, axes: tuple[str, ...], shape: tuple[int, ...], attributes: Mapping[str, Any]
) -> Any:
    """An empty array whose every write is synced. `axes` and `shape` come before the output's own dimensions."""
    path.mkdir(parents=True, exist_ok=True)
    sync(path.parent)
    shape = (*shape, *output.dimensions.values())
    described = {"long_name": output.description, "units": output.units}
    return zarr.create_array(
        StorePath(_SyncedStore(path)),
        shape=shape,
        chunks=(SPECTRA_CHUNK_FRAMES if output.name == RADIANCE else CHUNK_FRAMES, *shape[1:]),
        dtype=output.dtype,
        fill_value=Quality.MISSING_FRAME.value if output.name == "quality" else output.blank(1, 1).flat[0],
        compressors=BloscCodec(cname=_COMPRESSOR.cname, clevel=_COMPRESSOR.clevel, shuffle="shuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=(*axes, *output.dimensions),
        attributes={**{key: text for key, text in described.items() if text}, **output.attributes, **attributes},
    )


def flag_masks(flags: Iterable[Quality]) -> dict[str, Any]:
    """The attributes that name an array's bits, as the CF conventions have them."""
    masks = {str(flag.name).lower(): flag.value for flag in flags}
    return {"flag_masks": list(masks.values()), "flag_meanings": " ".join(masks)}


def _write_group(path: Path, attributes: Mapping[str, Any]) -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_safely(path / "zarr.json", json.dumps(metadata, allow_nan=False).encode(), make_folder=False)
