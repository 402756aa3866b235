"""Writes a complete store's final map, so that it appears at one stroke or not at all."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from ader_stream.contracts.stages import Output, Quality
from ader_stream.errors import InputError
from ader_stream.files.disk import sync, write_safely
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.folder import CHUNK_FRAMES, FINAL_MARK, FINAL_RECORD, FINAL_RUN
from ader_stream.store.writer import create_array, flag_masks

FINAL_OUTPUTS = (
    Output("final_distance", units="m", description="distance to the surface, from the whole scan"),
    Output("final_distance_std", units="m", description="one standard deviation of the final distance"),
    Output("final_quality", "uint8", description="quality flags of the final distance", attributes=flag_masks(Quality)),
)


class FinalWriter:
    """For a store whose lock the caller holds. `write` every frame, then `commit`; or the store stays as it was."""

    def __init__(self, path: Path) -> None:
        self.path = path
        stored = folder.read_attributes(path)
        if stored["status"] != "complete":
            raise InputError(f"{path} is not complete. Repeat its run with --resume first.")
        for taken in {path / each.name for each in FINAL_OUTPUTS} - set(folder.final_parts(path)):
            if taken.exists():
                raise InputError(f"{taken} is no part of a final map, and has the name of one of its arrays. Move it.")
        self._shape: tuple[int, int] = stored["frames"], stored["pixels"]
        self._started = stored["started"]
        self._scratch = folder.final_scratch(path)
        self._chunk = {each.name: each.blank(CHUNK_FRAMES, stored["pixels"]) for each in FINAL_OUTPUTS}
        self._arrays: dict[str, Any] = {}
        self._appended = 0

    def __enter__(self) -> Self:
        folder.remove_final_leftovers(self.path)
        try:
            for output in FINAL_OUTPUTS:
                self._arrays[output.name] = create_array(
                    self._scratch / output.name, output, ("frame", "pixel"), self._shape, {FINAL_RUN: self._started}
                )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *details: object) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)

    def write(self, first_frame: int, rows: Mapping[str, Array]) -> None:
        """Add the next rows, (frame, pixel), of all three arrays."""
        (frames, pixels), shapes = self._shape, {name: np.shape(values) for name, values in rows.items()}
        count = len(rows.get(FINAL_MARK, ()))
        if shapes != dict.fromkeys(self._chunk, (count, pixels)):
            raise ValueError(f"Expected equally many rows of {pixels} pixels for {list(self._chunk)}, got {shapes}.")
        if first_frame != self._appended or first_frame + count > frames:
            raise ValueError(f"Got {count} rows from frame {first_frame}, but {self._appended} of {frames} is next.")
        while (done := self._appended - first_frame) < count:
            offset = self._appended % CHUNK_FRAMES
            filled = min(CHUNK_FRAMES, offset + count - done)
            self._appended += filled - offset
            for name, chunk in self._chunk.items():
                chunk[offset:filled] = rows[name][done : done + filled - offset]
                if filled == CHUNK_FRAMES or self._appended == frames:
                    self._arrays[name][self._appended - filled : self._appended] = chunk[:filled]

    def commit(self, record: Mapping[str, Any]) -> None:
        """Publish the map in place of any earlier one. `record` is plain JSON, and becomes `Store.final`."""
        if self._appended != self._shape[0]:
            raise ValueError(f"Only {self._appended} of {self._shape[0]} frames were written.")
        metadata = folder.read_metadata(self._scratch / FINAL_MARK)
        metadata["attributes"][FINAL_RECORD] = dict(record)
        write_safely(self._scratch / FINAL_MARK / "zarr.json", json.dumps(metadata, allow_nan=False).encode())
        folder.withdraw_final(self.path)
        for name in sorted(self._arrays, key=lambda name: name == FINAL_MARK):
            (self._scratch / name).replace(self.path / name)
            sync(self.path)
