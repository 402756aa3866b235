"""Reads a store, also while a run is writing it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from ader_stream.contracts.stages import CHECKSUM, STANDARD_OUTPUTS, Learned, Output
from ader_stream.errors import InputError, unknown
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.coordinates import coordinates

if TYPE_CHECKING:
    import xarray


class Store:
    """A distance store. Each call looks at the disk anew, and returns only frames that are safely written."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        folder.read_attributes(self.path)

    @property
    def attributes(self) -> dict[str, Any]:
        """The group's attributes: `status`, `frames`, and the record of the run."""
        return folder.read_attributes(self.path)

    @property
    def frames(self) -> int:
        """How many frames are safely written."""
        return int(self.attributes["frames"])

    @property
    def status(self) -> str:
        """ "running", "complete" or "interrupted". A run that was killed counts as interrupted."""
        status = str(self.attributes["status"])
        if status == "running" and not folder.is_locked(self.path):
            # It may have ended since the first look.
            status = str(self.attributes["status"]).replace("running", "interrupted")
        return status

    @property
    def calibration(self) -> Learned:
        """The calibration parameters that were fitted to the warm-up."""
        return dict(folder.attributes_of(self.path / "calibration"))

    @property
    def final(self) -> dict[str, Any] | None:
        """The record of how the final map was made, or None if the store has none."""
        return folder.final_record(self.path, self.attributes["started"])

    @property
    def layers(self) -> list[str]:
        """The names of the live arrays that have one value for each pixel."""
        metadata = {name: folder.read_metadata(self.path / name) for name in folder.result_arrays(self.attributes)}
        return [name for name, each in metadata.items() if each.get("dimension_names") == ["frame", "pixel"]]

    def read(self, name: str, start: int = 0, stop: int | None = None, step: int = 1) -> Array:
        """Frames `start` to `stop` of one array, as a slice would pick them."""
        attributes = self.attributes
        final = None if name in attributes["arrays"] else self._record_for(name, attributes)
        start, stop, _ = slice(start, stop).indices(attributes["frames"])
        if not attributes["frames"]:
            return self._empty(name, attributes)
        with self.reading(attributes["started"], final):
            return np.asarray(zarr.open_array(self.path / name, mode="r")[start:stop:step])

    @contextmanager
    def reading(self, started: str, final: dict[str, Any] | None = None) -> Iterator[None]:
        """Raise InputError if what was read within this may be another run's than the one `started` then.

        With a `final` record, also if it may be another final map's.
        """
        try:
            yield
        finally:
            if folder.read_run_state(self.path).started != started:
                raise InputError(f"Another run replaced {self.path} while it was being read. Read it again.")
            if final is not None and folder.final_record(self.path, started) != final:
                raise InputError(f"The final map of {self.path} was replaced while it was being read. Read it again.")

    def to_xarray(self, start: int = 0, stop: int | None = None, *, live: bool = False) -> "xarray.Dataset":
        """Frames `start` to `stop` of all the arrays, in memory. Unlike `open_zarr`, it is safe on a growing store.

        Where there is a final map, and unless `live`, `distance`, `distance_std` and `quality` are its arrays. Both
        maps are then also there as `final_*` and `live_*`. The attribute `map` is "final" or "live".
        """
        return DistanceMap(self, live).to_xarray(start, stop)

    def __getitem__(self, name: str) -> Array:
        return self.read(name)

    def _empty(self, name: str, attributes: dict[str, Any]) -> Array:
        """An array with no frames. A run lists its arrays a moment before it makes them, and may be killed then."""
        if metadata := folder.read_metadata(self.path / name):
            return np.empty((0, *metadata["shape"][1:]), metadata["data_type"])
        known = (*STANDARD_OUTPUTS, CHECKSUM, Output("time", "float64", per_frame=True))
        return next((each for each in known if each.name == name), Output(name)).blank(0, attributes["pixels"])

    def _record_for(self, name: str, attributes: dict[str, Any]) -> dict[str, Any]:
        """The record of the final map, which must have an array of that name."""
        final, names = folder.final_record(self.path, attributes["started"]), folder.FINAL_ARRAYS.values()
        if name not in names:
            known = [*attributes["arrays"], *(() if final is None else names)]
            raise InputError(f"{self.path}: " + unknown("array", name, known))
        if final is None:
            raise InputError(f"{self.path} has no final map, and so no {name}. Make one with `ader finish`.")
        return final


class DistanceMap:
    """A store as it is now, in which `distance`, `distance_std` and `quality` stand for the arrays of one map.

    That is the final map if there is one, unless `live`. All that is read is of one run and of one finishing.
    """

    def __init__(self, store: Store, live: bool = False) -> None:
        self.store, self.attributes = store, store.attributes
        self.frames: int = self.attributes["frames"]
        self.final = None if live else folder.final_record(store.path, self.attributes["started"])
        self._final_names = {} if self.final is None else folder.FINAL_ARRAYS

    def name_for(self, layer: str = "distance") -> str:
        """ "final" or "live": the map that a layer comes from."""
        return "final" if layer in self._final_names else "live"

    def array_for(self, layer: str) -> str:
        """The store's name for a layer."""
        return self._final_names.get(layer, layer)

    def reading(self) -> AbstractContextManager[None]:
        return self.store.reading(self.attributes["started"], self.final)

    def read(self, layer: str, start: int = 0, stop: int | None = None, step: int = 1) -> Array:
        start, stop, _ = slice(start, stop).indices(self.frames)
        with self.reading():
            return self.store.read(self.array_for(layer), start, stop, step)

    def _is_made(self, array: str) -> bool:
        return bool(folder.read_metadata(self.store.path / array))

    def to_xarray(self, start: int = 0, stop: int | None = None) -> "xarray.Dataset":
        import xarray

        start, stop, _ = slice(start, stop).indices(self.frames)
        made = (name for name in folder.result_arrays(self.attributes) if self.frames or self._is_made(name))
        arrays = {name: self.array_for(name) for name in made}
        for live, final in self._final_names.items():
            arrays |= {final: final, f"live_{live}": live}
        variables = {}
        for name, array in arrays.items():
            with self.reading():
                metadata = folder.read_metadata(self.store.path / array)
                variables[name] = (
                    metadata["dimension_names"],
                    self.store.read(array, start, stop),
                    metadata["attributes"],
                )
            if array in self._final_names.values():
                for key in (folder.FINAL_RUN, folder.FINAL_RECORD):
                    metadata["attributes"].pop(key, None)
        labels = coordinates(self.attributes, variables, slice(start, stop))
        described = {"map": self.name_for()} | ({} if self.final is None else {"final": self.final})
        return xarray.Dataset(variables, labels, self.attributes | described)
