"""The CF conventions for a variable's missing and packed values. xarray decodes all but the valid range."""

import base64
import re
import struct
import warnings
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array

PACKING = ("scale_factor", "add_offset")
RANGE = ("valid_range", "valid_min", "valid_max")
MISSING = ("_FillValue", "missing_value", "data_ignore_value", "Data_Ignore_Value", "nodata")
EXPOSURE = re.compile(r"tint|(integration|exposure)([ _]?time)?", re.IGNORECASE)  # as recorders name it


class Decoded:
    """A lazy array whose values are unpacked, and NaN where they are missing."""

    dtype = np.dtype(float)

    def __init__(self, stored: Any, attributes: dict[str, Any]) -> None:
        self.stored, self.shape = stored, stored.shape
        for key in (key for key in PACKING if key in attributes and np.ptp(numbers_of(attributes[key]))):
            raise InputError(f"The cube's {key} has several values, and CF allows one. Save the unpacked radiance.")
        self.packing = {key: numbers_of(attributes[key])[0] for key in PACKING if key in attributes}
        self.sign = {"_Unsigned": text_of(attributes["_Unsigned"]).lower()} if "_Unsigned" in attributes else {}
        self.missing = [value for key in MISSING if key in attributes for value in numbers_of(attributes[key])]
        bounds = {key: numbers_of(attributes[key]) for key in RANGE if key in attributes}
        self.lowest = bounds.get("valid_range", bounds.get("valid_min", [None]))[0]
        self.highest = bounds.get("valid_range", bounds.get("valid_max", [None]))[-1]

    def __getitem__(self, index: Any) -> Array:
        stored = np.asarray(self.stored[index])
        packed = self._decoded(stored, self.sign) if self.sign else stored
        values = np.array(self._decoded(packed, self.packing) if self.packing else packed, float)
        if self.packing and packed.dtype.kind in "iu" and len(self.shape) == 3:
            values[packed == np.iinfo(packed.dtype).max] = np.nan  # It was clipped, or may have been.
        with np.errstate(over="ignore"):
            for marker in self.missing:
                marker = stored.dtype.type(marker) if stored.dtype.kind == "f" else marker
                values[(stored == marker) | (packed == marker)] = np.nan
        for bound, beyond in ((self.lowest, np.less), (self.highest, np.greater)):
            if bound is None:
                continue
            # A bound applies to packed values, unless it has the type of the unpacked ones, as older files allow.
            unpacked = self.packing and stored.dtype.kind in "iu" and bound.dtype.kind == "f"
            if bound < 0 and self.sign and packed.dtype.kind == "u" and not unpacked:
                bound = int(bound) + 2 ** (8 * stored.itemsize)
            values[beyond(values if unpacked else packed, bound)] = np.nan
        return values

    @staticmethod
    def _decoded(stored: Array, attributes: dict[str, Any]) -> Array:
        import xarray

        flat = xarray.Dataset({"values": ("sample", stored.ravel(), attributes)})
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(xarray.decode_cf(flat)["values"].values).reshape(stored.shape)


def needs_decoding(attributes: dict[str, Any]) -> bool:
    """A NaN that marks missing values needs nothing done."""
    markers = [value for key in MISSING if key in attributes for value in numbers_of(attributes[key])]
    return any(key in attributes for key in (*PACKING, *RANGE, "_Unsigned")) or not np.isnan(markers).all()


def text_of(attribute: Any) -> str:
    if isinstance(attribute, np.ndarray | list) and np.size(attribute) == 1:
        attribute = np.ravel(attribute)[0]
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def numbers_of(attribute: Any) -> Array:
    """An attribute's numbers. Some tools write them as text, and xarray writes a Zarr 3 fill value in base 64."""
    values = np.ravel([] if attribute is None else attribute)
    if values.dtype.kind in "biuf":
        return values
    text = " ".join(map(text_of, values))
    if len(text) == 12 and text.endswith("="):
        return np.array(struct.unpack("<d", base64.b64decode(text)))
    return np.array([float(word) for word in re.sub(r"[,{}\[\]]", " ", text).split()])
