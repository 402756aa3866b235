"""A file to which records and frames are only ever appended, so that a kill can tear no more than its end."""

import json
import os
import struct
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from ader_stream.contracts.sources import MAX_FRAME_BYTES, Layout
from ader_stream.errors import InputError
from ader_stream.files.disk import sync
from ader_stream.physics import Array

MAGIC = b"ader-stream frames 1\n"
MAX_RECORD_BYTES = 2**22
_SIZES = struct.Struct("<II")  # in bytes: of a record's JSON, and of the little-endian float32 samples after it
Record = dict[str, Any]


class FrameFile:
    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        """Up to the end of the last whole record that was read or written."""

    def records(self, samples: bool = False) -> Iterator[tuple[Record, Array]]:
        """Each record, with its flat `samples` if they are asked for."""
        with self.path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"{self.path} is not a file of frames that this version wrote. Move it away.")
            end = os.fstat(file.fileno()).st_size
            while found := _next_record(file, end):
                record, size = found
                values = np.frombuffer(file.read(size) if samples else b"", "<f4")
                self.size = max(self.size, file.seek(0 if samples else size, os.SEEK_CUR))
                yield record, values

    def append(self, record: Record, values: Array | None = None) -> None:
        text = json.dumps(record).encode()
        samples = b"" if values is None else np.asarray(values, "<f4").tobytes()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            self.size = min(self.size, file.tell())
            file.truncate(self.size)
            self.size += file.write(
                (b"" if self.size else MAGIC) + _SIZES.pack(len(text), len(samples)) + text + samples
            )

    def sync(self) -> None:
        sync(self.path)
        sync(self.path.parent)

    def cut(self, size: int) -> None:
        """Go back to an earlier size. At zero, the file is gone."""
        self.size = size
        if size:
            os.truncate(self.path, size)
        else:
            self.path.unlink(missing_ok=True)


def _next_record(file: IO[bytes], end: int) -> tuple[Record, int] | None:
    """A record and the size of its samples, or None where the file ends or is torn."""
    try:
        text_size, size = _SIZES.unpack(file.read(_SIZES.size))
        fits = text_size <= MAX_RECORD_BYTES and size <= MAX_FRAME_BYTES and file.tell() + text_size + size <= end
        record = json.loads(file.read(text_size)) if fits else None
    except (struct.error, ValueError, RecursionError):
        return None
    return (record, size) if isinstance(record, dict) else None


def layout_as_json(layout: Layout) -> dict[str, Any]:
    facts = {
        key: each.tolist() if isinstance(each, np.ndarray | np.generic) else each
        for key, each in asdict(layout).items()
    }
    return facts | {"taken": layout.taken and layout.taken.isoformat()}


def layout_from(facts: dict[str, Any]) -> Layout:
    facts = {key: np.array(each) if isinstance(each, list) else each for key, each in facts.items()}
    facts["taken"] = facts["taken"] and datetime.fromisoformat(facts["taken"])
    return Layout(**facts)
