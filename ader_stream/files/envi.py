"""ENVI headers as instruments and programs really write them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import InputError, quoted
from ader_stream.files.names import legible
from ader_stream.files.text import read_text
from ader_stream.files.times import parse_times
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import radiance_unit

MAX_HEADER_BYTES = 4 * 2**20
MAX_AXIS = 100_000_000
MAX_SAMPLES = 10**13
MAX_BANDS = 10_000
DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
AXES = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": ("lines", "samples", "bands"),
}
_DECISIVE = ("samples", "lines", "bands", "data type", "interleave", "byte order", "header offset", "wavelength units")
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])\d\d?:\d\d(:\d\d([.,]\d+)?)?"
    r"( ?(?i:[ap]\.?m\b\.?))?"
    r"( ?(UTC|GMT)? ?[-+]\d\d?(:?\d\d)?| ?(Z|GMT|[A-Z]{1,2}[SDE]T|MES?Z)\b)?"  # the zone
)
DATA_SUFFIXES = ("", ".sli", ".bsq", ".bil", ".bip", ".dat", ".img", ".raw", ".bin", ".hyspex", ".sc", ".cube", ".cal")


@dataclass(frozen=True, eq=False)
class Header:
    """An ENVI header's fields, by lower-case name, as text."""

    path: Path
    fields: dict[str, str]

    def integer(self, key: str, low: int, high: int, default: int | None = None) -> int:
        text = self.fields.get(key)
        if text is None and default is not None:
            return default
        if text is None:
            raise InputError(f"The header {self.path} has no '{key}'. Add a line '{key} = N'.")
        match = re.fullmatch(r"\+?([0-9]{1,30})(?:\.0*)?", text)
        if not match or not low <= int(match[1]) <= high:
            raise InputError(
                f"The header {self.path} has '{key} = ' {quoted(text)}. Make it a whole number from {low} to {high:,}."
            )
        return int(match[1])

    def number(self, key: str) -> float | None:
        try:
            return float(self.fields[key]) if key in self.fields else None
        except ValueError:
            raise InputError(
                f"The header {self.path} has '{key} = ' {quoted(self.fields[key])}. Give a number."
            ) from None

    def per_band(self, key: str, axis: str = "bands") -> Array | None:
        """A list with one number for each band, or None if there is no such key. A library's bands are its samples."""
        if key not in self.fields:
            return None
        items = [item for item in re.split(r"[,\s]+", self.fields[key]) if item]
        if len(items) != self.sizes[axis]:
            raise InputError(
                f"The header {self.path} lists {len(items)} values under '{key}' for {self.sizes[axis]} bands. "
                "Give one for each band, with decimal points, or remove the list."
            )
        try:
            values = np.array([float(item) for item in items])
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise InputError(f"The header {self.path} has a value under '{key}' that is not a number. Mend the list.")
        return values

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of "lines", "samples" and "bands". A recorder that is still writing may give 0 lines."""
        sizes = {
            "lines": self.integer("lines", 0, MAX_AXIS),
            "samples": self.integer("samples", 1, MAX_AXIS),
            "bands": self.integer("bands", 1, MAX_BANDS),
        }
        if prod(sizes.values()) > MAX_SAMPLES:
            raise InputError(
                f"The header {self.path} claims {sizes}, over the limit of {MAX_SAMPLES:,} values. Mend it."
            )
        return sizes

    @property
    def interleave(self) -> str:
        text = self.fields.get("interleave", "").lower()
        if text not in AXES:
            raise InputError(f"The header {self.path} has 'interleave = ' {quoted(text)}. Make it bsq, bil or bip.")
        return text

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a sample. It is little-endian where the header does not say."""
        code = self.integer("data type", 0, 99)
        if code not in DATA_TYPES:
            raise InputError(
                f"The header {self.path} has 'data type = {code}', which is not a real number. "
                f"Save the cube as one of the types {', '.join(map(str, DATA_TYPES))}."
            )
        return np.dtype("<>"[self.integer("byte order", 0, 1, default=0)] + DATA_TYPES[code])

    @property
    def offset(self) -> int:
        return self.integer("header offset", 0, 2**40, default=0)

    @property
    def strides(self) -> tuple[int, tuple[int, int, int]]:
        """In bytes: where the first sample lies, and the steps along the interleave's three axes.

        A major frame is one step of the outermost axis, and a minor frame one of the middle axis. Each may have extra
        bytes before and after it.
        """
        major, minor = self._frame_offsets("major"), self._frame_offsets("minor")
        _, middle, inner = (self.sizes[axis] for axis in AXES[self.interleave])
        minor_bytes = inner * self.dtype.itemsize + sum(minor)
        return self.offset + major[0] + minor[0], (middle * minor_bytes + sum(major), minor_bytes, self.dtype.itemsize)

    @property
    def data_bytes(self) -> int:
        """The size of the data file that it describes."""
        return self.offset + self.sizes[AXES[self.interleave][0]] * self.strides[1][0]

    def _frame_offsets(self, which: str) -> tuple[int, int]:
        text = self.fields.get(f"{which} frame offsets", "0, 0")
        if not (match := re.fullmatch(r"([0-9]{1,9})[,\s]+([0-9]{1,9})", text)):
            raise InputError(f"The header {self.path} has '{which} frame offsets = ' {quoted(text)}. Give two counts.")
        return int(match[1]), int(match[2])

    def require_plain_data(self) -> None:
        """Refuse what says that the data file is not a plain array of samples."""
        if self.fields.get("file compression", "0") != "0":
            raise InputError(f"{self.path} has 'file compression'. Unpack its data with gunzip, and delete that line.")
        if "read procedures" in self.fields:
            raise InputError(f"{self.path} has 'read procedures', which only ENVI can run. Save it as ENVI Standard.")

    def require_radiance_cube(self) -> None:
        self.require_plain_data()
        kind = self.fields.get("file type", "ENVI Standard")
        if not re.fullmatch(r"(envi)? ?(standard|raw)?|other|unknown|bi[lp]|bsq", kind, re.IGNORECASE):
            raise InputError(
                f"{self.path} has 'file type = ' {quoted(kind)}, which is not a plain cube. Save the scan as ENVI "
                "Standard, for example with `gdal_translate -of ENVI`."
            )
        if self.number("reflectance scale factor") not in (None, 0, 1):
            raise InputError(f"{self.path} has a 'reflectance scale factor', so it holds reflectance. Give radiance.")

    @property
    def value_title(self) -> str:
        """What the header calls the samples, as in "Radiance [W/(m2 sr um)]"."""
        return self.fields.get("z plot titles", "").partition(",")[2].strip()

    @property
    def value_unit(self) -> str:
        for key in ("data units", "data unit", "radiance units", "radiance unit"):
            if key in self.fields:
                return self.fields[key]
        # These two are also used for other things.
        texts = self.fields.get("units", ""), self.value_title
        return next((text for text in texts if radiance_unit(text) or re.search("(?i)reflectance|emissiv", text)), "")

    @property
    def gains(self) -> Array | None:
        gains, divisor = self.per_band("data gain values"), self.number("radiance scale factor")
        if divisor in (None, 0, 1):
            return gains
        return np.asarray((np.ones(self.sizes["bands"]) if gains is None else gains) / divisor)

    @property
    def taken(self) -> datetime | None:
        """When the scan began, as ENVI states it or as Specim's and HySpex's recorders do."""
        keys = "acquisition date", "acquisition time", "acquisition start time", "start time"
        text = " ".join(self.fields.get(key, "") for key in keys)
        day = re.search(r"\d{4}-\d\d-\d\d", text)
        time = _TIME_OF_DAY.search(text)
        try:
            taken = parse_times([("header", f"{day[0]} {time[0]}")], None)[0] if day and time else None
        except InputError:
            return None
        return taken.replace(tzinfo=UTC) if taken and not taken.tzinfo and "UTC" in text else taken

    def wavelengths(self) -> tuple[Array | None, str]:
        """The band centres as written, and the text that states their unit."""
        label = self.fields.get("wavelength units", "")
        if "wavelength" in self.fields:
            return self.per_band("wavelength"), label
        # GDAL keeps them only as band names, such as "376.44 Nanometers".
        names = self.fields.get("band names", "").split(",")
        found = [match for name in names if (match := re.fullmatch(r"([0-9]+\.[0-9]+) ?(\D*)", name.strip()[:40]))]
        if len(found) == len(names) == self.sizes["bands"]:
            return np.array([float(match[1]) for match in found]), label or found[0][2]
        return None, label


def read_header(path: Path) -> Header:
    """Parse a header, leaving out comments and empty values."""
    text = read_text(path, "header", MAX_HEADER_BYTES)
    lines = iter(line for line in map(str.strip, text.split("\n")) if line and not line.startswith(";"))
    if not next(lines, "").upper().startswith("ENVI"):
        raise InputError(f"{path} is not an ENVI header: it does not start with 'ENVI'. Export the cube as ENVI.")
    fields: dict[str, str] = {}
    for line in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        if value.startswith("{") or (key.startswith("{") and fields):
            key, parts = (key, [value]) if value.startswith("{") else (next(reversed(fields)), [line])
            while "}" not in parts[-1]:
                parts.append(next(lines, ""))
                if not parts[-1]:
                    raise InputError(f"In the header {path}, the list {quoted(key)} never ends. Add its closing '}}'.")
            value = "\n".join(parts)[1:].rpartition("}")[0].strip()
        else:
            value = value.partition(";")[0].strip()
        key = " ".join(key.lower().replace("_", " ").split())
        if key in _DECISIVE and value and fields.get(key, "").lower() not in ("", value.lower()):
            raise InputError(f"The header {path} gives '{key}' twice, with different values. Delete one.")
        fields[key] = value or fields.get(key, "")
    return Header(path, {key: value for key, value in fields.items() if value})


def find_header(path: Path) -> Path | None:
    """The header that `path` is, or that belongs to the data file `path`."""
    if path.suffix.lower() == ".hdr":
        return path
    names = (stem + suffix for stem in (path.name, path.stem) for suffix in (".hdr", ".HDR", ".Hdr"))
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def data_candidates(header: Path) -> list[Path]:
    """The data files beside a header: `x.dat` for `x.dat.hdr`, and `x` with a usual ending or none for `x.hdr`."""
    names = dict.fromkeys(header.stem + case for suffix in DATA_SUFFIXES for case in (suffix, suffix.upper()))
    found = [header.parent / name for name in names if (header.parent / name).is_file()]
    return [path for path in found if path.name == header.stem or find_header(path) == header] or found


def find_data(header: Header) -> Path | None:
    found = data_candidates(header.path)
    if len(found) > 1 and not found[0].samefile(found[1]):
        raise InputError(f"Both {found[0]} and {found[1].name} could be the data of {header.path.name}. Name one.")
    return found[0] if found else None


def format_header(fields: Mapping[str, Any]) -> bytes:
    """A header's text. Lists and the description go in braces, with nothing in them that could end them."""
    lines = ["ENVI"]
    for key, value in fields.items():
        if isinstance(value, list):
            value = "{" + ", ".join(map(str, value)) + "}"
        elif key == "description":
            value = "{" + " ".join(value.replace("{", "(").replace("}", ")").split()) + "}"
        lines.append(f"{key} = {value}")
    return legible("\n".join(lines) + "\n").encode()
