"""A cube in memory as an xarray, which is read by its labels as its NetCDF file would be."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Request
from ader_stream.files.containers import Variable, numeric_variables
from ader_stream.sources.arrays import ArraySource


@dataclass(frozen=True, eq=False)
class Labelled:
    """A DataArray or a Dataset, under a name that suits a message."""

    data: Any

    def __str__(self) -> str:
        return f"the {type(self.data).__name__}"


def is_labelled(location: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(location, xarray.DataArray | xarray.Dataset)


class LabelledSource(ArraySource):
    name = "xarray"

    def _variables(self, request: Request) -> dict[str, Variable]:
        self.path, self.original, data = request.location, None, request.location.data
        if not hasattr(data, "data_vars"):
            data = data.to_dataset(name=data.name or "radiance")
        found = {str(name): _variable(each) for name, each in data.variables.items()}
        return numeric_variables(found, dict(data.attrs))


def _variable(labelled: Any) -> Variable:
    dimensions, attributes = tuple(map(str, labelled.dims)), dict(labelled.attrs)
    if labelled.dtype.kind == "M":
        seconds = (labelled.values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        return Variable(seconds, dimensions, attributes | {"units": "seconds since 1970-01-01"})
    # A cube stays as lazy as it is.
    return Variable(labelled if labelled.ndim == 3 else labelled.values, dimensions, attributes)
