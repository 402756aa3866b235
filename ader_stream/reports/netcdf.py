"""A store as a NetCDF file that follows the CF conventions."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.files.names import legible
from ader_stream.physics import Array
from ader_stream.reports.trusted import MaxStd, hide_uncertain
from ader_stream.store.reader import DistanceMap

STANDARD_NAMES = {
    "temperature": "surface_temperature",
    "air_temperature": "air_temperature",
    "brightness_temperature": "brightness_temperature",
    "time": "time",
}
# The classic format, which needs no further library, has neither unsigned nor 64-bit integers.
WIDER_TYPES = {"uint8": "int16", "uint16": "int32", "uint32": "float64", "int64": "float64", "uint64": "float64"}


def write_netcdf(path: Path, shown: DistanceMap, layers: dict[str, Array], max_std: MaxStd) -> None:
    """The store's arrays, with `layers` in place of those of their names. `max_std` is for the others."""
    dataset = shown.to_xarray()
    hide_uncertain({str(name): dataset[name].values for name in dataset if name not in layers}, max_std)
    for name, values in layers.items():
        dataset[name].values = dataset[shown.array_for(name)].values = values
    for key in list(dataset.data_vars):
        variable = dataset[key].astype(WIDER_TYPES.get(dataset[key].dtype.name, dataset[key].dtype))
        variable.attrs = {key: _flat(value) for key, value in variable.attrs.items()}
        for flags in {"flag_values", "flag_masks"} & set(variable.attrs):
            variable.attrs[flags] = np.array(json.loads(variable.attrs[flags]), variable.dtype)
        if key in STANDARD_NAMES:
            variable.attrs["standard_name"] = STANDARD_NAMES[str(key)]
        if f"{key}_std" in dataset:
            variable.attrs["ancillary_variables"] = f"{key}_std"
        dataset[key] = variable
    for axis, meaning in (("frame", "number of the frame"), ("pixel", "place along the slit, from the top")):
        dataset.coords[axis] = axis, dataset[axis].values.astype(np.int32), {"long_name": meaning}
    if "emissivity" in dataset:
        del dataset["emissivity"].attrs["wavelengths_um"]  # They are its coordinate.
    dataset = dataset.set_coords({"time"} & set(dataset))
    dataset.attrs = {
        "Conventions": "CF-1.8",
        "title": f"Distances from a long-wave infrared scan: the {shown.name_for()} map",
        "source": f"ader-stream {dataset.attrs['ader_version']}",
        "history": f"Exported from {legible(shown.store.path.name)} by ader-stream {version('ader-stream')}",
        **{f"ader_{key.removeprefix('ader_')}": _flat(value) for key, value in dataset.attrs.items()},
    }
    dataset.to_netcdf(path, engine="scipy", encoding={name: {"_FillValue": None} for name in dataset.coords})


def _flat(value: Any) -> Any:
    """NetCDF has no nested attributes, so they become JSON."""
    if isinstance(value, str):
        return legible(value)
    return value if type(value) in (int, float) else json.dumps(value)
