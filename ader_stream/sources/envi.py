"""ENVI cubes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Frames, Layout, Request, Source, require_long_wave
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.conventions import EXPOSURE
from ader_stream.files.envi import AXES, Header, find_data, find_header, read_header
from ader_stream.files.plain_array import PlainArray
from ader_stream.files.text import require_file
from ader_stream.files.variables import readable
from ader_stream.physics import Array
from ader_stream.physics.units import spectral_unit
from ader_stream.sources.changes import Original
from ader_stream.sources.cube import Cube
from ader_stream.sources.stated import UnitOption, in_micrometres, to_profile_unit

_FOREIGN = {
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"II+\0": "TIFF",
    b"\x1f\x8b\x08\0": "gzip",
    b"\x1f\x8b\x08\x08": "gzip",
}


class EnviSource(Source):
    """An ENVI cube, named by its header or by its data file."""

    name = "envi"
    may_fall_silent = False
    Options = UnitOption

    @classmethod
    def accepts(cls, location: str) -> bool:
        return find_header(Path(location)) is not None

    def open(self, request: Request) -> Layout:
        self.header, data = locate(Path(request.location))
        self.header.require_radiance_cube()
        if data is None:
            raise InputError(
                f"No data file lies beside {self.header.path}. Put it there as "
                f"{self.header.path.stem}.{self.header.interleave}, or name the data file itself."
            )
        self.data = data
        with readable(data), data.open("rb") as file:
            foreign = _FOREIGN.get(file.read(4))
        if foreign and data.stat().st_size != self.header.data_bytes:
            raise InputError(f"{data} is a {foreign} file, not plain samples. Save the scan as ENVI Standard.")
        centres, label = self.header.wavelengths()
        centres, widths = in_micrometres(centres, self.header.per_band("fwhm"), label, request)
        if centres is not None:
            require_long_wave(centres, request.location)
        unit = self.options.unit or self.header.value_unit
        self.convert = to_profile_unit(unit, centres, self.header.sizes["bands"], request)
        if "byte order" not in self.header.fields and self.header.dtype.itemsize > 1:
            request.note(f"{self.header.path.name} gives no byte order: reading it as little-endian.")
        with readable(data):
            self.original = Original(data)
            self.cube, self.identity = self._start(request)
        good = self.header.per_band("bbl")
        return Layout(
            *self.cube.shape[1:],
            frames=None if self.live else self.cube.shape[0],
            wavelengths=centres,
            widths=widths,
            good_bands=None if good is None else good > 0.5,
            saturation=self.cube.saturation,
            description=self.header.fields.get("description", "")[:2000],
            identity=self.identity,
            taken=self.header.taken,
            stated_unit=unit or None,
            exposure=next((text for key, text in self.header.fields.items() if EXPOSURE.fullmatch(key)), None),
        )

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        # A file that was only touched or appended to still holds the same scan.
        cube = self.cube
        return self.original.watch(cube.pieces(start, bands), cube.shape[0], lambda: cube.identity() == self.identity)

    def close(self) -> None:
        vars(self).pop("cube", None)  # The file closes with it.

    def describe(self, location: str, profile: Profile | None) -> dict[str, Any]:
        header, data = locate(Path(location))
        facts: dict[str, Any] = {"format": "ENVI", **header.sizes, "type": header.dtype.name}
        facts |= {"interleave": header.interleave, "byte_order": ("little", "big")[header.dtype.byteorder == ">"]}
        centres, label = header.wavelengths()
        if centres is not None:
            facts["wavelength_range"] = [float(centres.min()), float(centres.max())]
            facts["wavelength_unit"] = unit.name if (unit := spectral_unit(label)) else "not stated"
        if profile is not None:
            facts["slit_axis"] = _slit_axis(header, profile)
        stated = {"unit": header.value_unit, "taken": header.taken and header.taken.isoformat()}
        facts |= {key: value for key, value in stated.items() if value}
        facts["description"] = header.fields.get("description", "")[:2000]
        facts["data_file"] = str(data) if data else "missing"
        if data:
            facts["data_complete"] = data.stat().st_size >= header.data_bytes
        return facts

    def _start(self, request: Request) -> tuple[Cube, dict[str, str]]:
        header, sizes = self.header, self.header.sizes
        slit = _slit_axis(header, request.profile, request.note)
        size, expected = self.data.stat().st_size, header.data_bytes
        if size < expected:
            raise InputError(
                f"{self.data} is too short: it has {size:,} bytes and {header.path.name} describes {expected:,}. "
                "Copy it again, or add --follow if it is still being recorded."
            )
        if not sizes["lines"]:
            raise InputError(f"{header.path} describes no frames. Add --follow if it is still being recorded.")
        if size > expected:
            request.note(f"{self.data.name} has {size - expected:,} bytes more than its header describes: left unread.")
        cube = self._cube(sizes, slit)
        return cube, cube.identity()

    def _cube(self, sizes: dict[str, int], slit: str) -> Cube:
        header, order = self.header, AXES[self.header.interleave]
        scan = "samples" if slit == "lines" else "lines"
        return Cube(
            PlainArray(self.data, header.dtype, [sizes[axis] for axis in order], *header.strides),
            (order.index(scan), order.index(slit), order.index("bands")),
            header.gains,
            header.per_band("data offset values"),
            header.number("data ignore value"),
            self.convert,
        )


def locate(path: Path) -> tuple[Header, Path | None]:
    """The header and the data file of the cube that `path` names."""
    require_file(path, "scan")
    header = read_header(find_header(path) or path)
    return header, find_data(header) if header.path == path else path


def _slit_axis(header: Header, profile: Profile, note: Note = ignore) -> str:
    sizes = header.sizes
    fitting = [axis for axis in ("lines", "samples") if sizes[axis] == profile.pixels]
    if not fitting:
        raise InputError(
            f"{header.path} has {sizes['lines']} lines and {sizes['samples']} samples, but the slit of "
            f"'{profile.name}' has {profile.pixels} pixels. Choose another --sensor, or set 'pixels' in a profile."
        )
    if len(fitting) == 2 and header.interleave != "bsq" and "slit_axis" not in profile.model_fields_set:
        note(
            f"Warning: {header.path.name} has as many lines as samples. Each line is read as a frame, as recorders "
            "write them. To be sure, set slit_axis in the profile."
        )
        return "samples"
    return fitting[0] if len(fitting) == 1 else profile.slit_axis
