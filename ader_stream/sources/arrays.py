"""Cubes in NumPy, MATLAB, HDF5, NetCDF and Zarr files, which say less about themselves than ENVI does."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import permutations
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Frames, Layout, Request, Source
from ader_stream.errors import InputError, Note, unknown
from ader_stream.files.containers import CUBE_SUFFIXES, Variable, is_zarr, read_container
from ader_stream.files.conventions import EXPOSURE, text_of
from ader_stream.files.envi import MAX_AXIS, MAX_BANDS
from ader_stream.files.frame_times import frame_times
from ader_stream.files.variables import readable
from ader_stream.physics import Array
from ader_stream.physics.units import spectral_unit
from ader_stream.sources.changes import Original
from ader_stream.sources.cube import Cube
from ader_stream.sources.stated import UnitOption, in_micrometres, to_profile_unit

ROLES = ("frame", "pixel", "band")
_AXIS_NAMES = {"frame": "frames?|time|scan", "pixel": "pixels?|slit", "band": "bands?|wave.*|lambda|wl|channels?"}
_WAVELENGTHS = re.compile(r"wave_?(len|num)|^(lambda|wl|wvl|centres|centers)(s|_.*)?$", re.IGNORECASE)
_WIDTHS, _GOOD_BANDS = "fwhm.*", "bbl|good_(bands|wavelengths)"


class ArraySource(Source):
    """A cube in a .npy, .npz, .mat, .nc or .h5 file, or in a Zarr folder."""

    name = "arrays"
    may_fall_silent = False

    class Options(UnitOption):
        variable: str | None = None
        """The cube's name, where the file holds several."""
        axes: str | None = None
        """The order of its axes, as in frame,pixel,band, where their lengths do not tell."""
        wavelengths: str | None = None
        """The name of the variable that holds the band centres, where that is not plain."""

        @field_validator("axes")
        @classmethod
        def _three_roles(cls, text: str | None) -> str | None:
            if text is not None and sorted(text.replace(" ", "").split(",")) != sorted(ROLES):
                raise ValueError("name each of the three axes once, as in frame,pixel,band")
            return text and text.replace(" ", "")

    @classmethod
    def accepts(cls, location: str) -> bool:
        return Path(location).suffix.lower() in CUBE_SUFFIXES or is_zarr(Path(location))

    def open(self, request: Request) -> Layout:
        variables = self._variables(request)
        variable = variables[self._choose_cube(variables)]
        with readable(self.path):
            variables = _with_slit_averaged(variables, variable.shape, request.note)
            centres, label = self._wavelengths(variables, variable.shape)
            order = self._choose_axes(variable, request.profile, None if centres is None else len(centres))
            frame, pixel, band = (2 - order.index(role) if variable.flipped else order.index(role) for role in ROLES)
            frames, pixels, bands = (variable.shape[order.index(role)] for role in ROLES)
            fwhm, good = (_list_named(variables, names, bands) for names in (_WIDTHS, _GOOD_BANDS))
            widths, width_label = (fwhm.listed, fwhm.units) if fwhm else (None, "")
            centres, widths = in_micrometres(centres, widths, label, request, width_label)
            unit = self.options.unit or variable.units
            convert = to_profile_unit(unit, centres, bands, request)
            times = frame_times(variables, variable, order.index("frame"), request.note)
            self.cube = Cube(variable.decoded, (frame, pixel, band), convert=convert, times=times)
            return Layout(
                *(pixels, bands, frames, centres, widths),
                good_bands=None if good is None else good.listed > 0.5,
                saturation=self.cube.saturation,
                timed=times is not None,
                identity=self.cube.identity(),
                taken=None if times is None else datetime.fromtimestamp(times[np.isfinite(times)][0], UTC),
                stated_unit=unit or None,
                exposure=_exposure(variables, variable),
            )

    def _variables(self, request: Request) -> dict[str, Variable]:
        self.path: Any = Path(request.location)
        variables = read_container(self.path)
        with readable(self.path):
            self.original: Original | None = Original(self.path)
        return variables

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        pieces = self.cube.pieces(start, bands)
        in_memory = isinstance(self.cube.array, np.ndarray)
        with readable(self.path):
            yield from pieces if in_memory or self.original is None else self.original.watch(pieces, self.cube.shape[0])

    def close(self) -> None:
        """HDF5 keeps a file locked against its recorder for as long as any of its datasets is held."""
        vars(self).pop("cube", None)

    def describe(self, location: str, profile: Profile | None) -> dict[str, Any]:
        self.path = Path(location)
        variables = read_container(self.path)
        facts: dict[str, Any] = {"format": "zarr" if is_zarr(self.path) else self.path.suffix.lower()[1:]}
        facts["variables"] = {
            name: f"{np.dtype(each.array.dtype).name} {each.shape}" for name, each in variables.items()
        }
        try:
            variable = variables[name := self._choose_cube(variables)]
            facts |= {"cube": name, "shape": list(variable.shape), "type": np.dtype(variable.array.dtype).name}
            with readable(self.path):
                centres, label = self._wavelengths(variables, variable.shape)
            if centres is not None:
                facts["wavelength_range"] = [float(centres.min()), float(centres.max())]
                facts["wavelength_unit"] = unit.name if (unit := spectral_unit(label)) else "not stated"
            if profile is not None:
                facts["axes"] = ",".join(
                    self._choose_axes(variable, profile, None if centres is None else len(centres))
                )
        except InputError as obstacle:
            facts["to_run_it"] = str(obstacle)
        return facts

    def _choose_cube(self, variables: dict[str, Variable]) -> str:
        cubes = {name: each.shape for name, each in variables.items() if each.is_cube}
        if self.options.variable is not None:
            if self.options.variable not in cubes:
                raise InputError(f"{self.path}: " + unknown("three-dimensional variable", self.options.variable, cubes))
            name = self.options.variable
        elif len(cubes) == 1:
            (name,) = cubes
        elif cubes:
            listed = ", ".join(f"{name} {shape}" for name, shape in cubes.items())
            raise InputError(f"{self.path} holds several cubes: {listed}. Pick one with --set source.variable=NAME.")
        else:
            raise InputError(f"{self.path} holds no three-dimensional array of real numbers. Give a cube.")
        if min(cubes[name]) < 1 or max(cubes[name]) > MAX_AXIS:
            raise InputError(
                f"The cube in {self.path} has the shape {cubes[name]}. Each axis must be 1 to {MAX_AXIS:,} long."
            )
        return str(name)

    def _wavelengths(self, variables: dict[str, Variable], shape: tuple[int, ...]) -> tuple[Array | None, str]:
        """The band centres as stored, and the text that may state their unit."""
        lists = {
            name: each
            for name, each in variables.items()
            if each.shape and prod(each.shape) == max(each.shape) <= MAX_BANDS and max(each.shape) in shape
        }
        names = [
            name
            for name, each in lists.items()
            if (
                _WAVELENGTHS.search(name.rpartition("/")[2]) and not re.search(f"{_WIDTHS}|{_GOOD_BANDS}", name.lower())
            )
            or (name in ("band", "bands") and spectral_unit(each.units))
            or "radiation_wave" in text_of(each.attributes.get("standard_name", ""))
        ]
        if (wanted := self.options.wavelengths) is not None:
            if wanted not in lists:
                raise InputError(f"{self.path}: " + unknown("list of wavelengths", wanted, lists))
            names = [wanted]
        if len(names) > 1:
            raise InputError(
                f"{self.path} may list wavelengths in {names}. Pick one with --set source.wavelengths=NAME."
            )
        if not names:
            return None, ""
        centres = lists[names[0]].listed
        if not np.isfinite(centres).all():
            raise InputError(f"'{names[0]}' in {self.path} holds a wavelength that is not a number. Mend it.")
        return centres, lists[names[0]].units or (names[0] if spectral_unit(names[0]) else "")

    def _choose_axes(self, variable: Variable, profile: Profile, bands: int | None) -> tuple[str, ...]:
        lengths = {"pixel": profile.pixels, "band": bands or len(profile.bands.centres_um)}
        orders = [tuple(self.options.axes.split(","))] if self.options.axes else list(permutations(ROLES))
        fitting = [
            order
            for order in orders
            if all(variable.shape[order.index(role)] == size for role, size in lengths.items())
        ]
        if not fitting:
            raise InputError(
                f"The cube in {self.path} has the shape {variable.shape}, but '{profile.name}' needs an axis of "
                f"{lengths['pixel']} pixels and one of {lengths['band']} bands. Check --sensor and any source.axes."
            )
        for axis, name in enumerate(variable.dimensions):
            for role, pattern in _AXIS_NAMES.items():
                if re.fullmatch(pattern, name, re.IGNORECASE):
                    fitting = [order for order in fitting if order[axis] == role] or fitting
        if len(fitting) > 1:
            listed = " or ".join(f"--set source.axes={','.join(order)}" for order in fitting)
            raise InputError(
                f"The lengths {variable.shape} of the cube in {self.path} do not tell its axes apart. Give {listed}."
            )
        return fitting[0]


def _with_slit_averaged(variables: dict[str, Variable], shape: tuple[int, ...], note: Note) -> dict[str, Variable]:
    """A smile calibration gives wavelengths or widths for each pixel. The run fits the smile for itself."""
    averaged = {}
    slit_axes: dict[tuple[int, ...], int] = {}
    tables = {name: each for name, each in variables.items() if len(each.shape) == 2 and min(each.shape) > 1}
    for name, each in sorted(tables.items(), key=lambda item: "fwhm" in item[0].lower()):
        last = name.rpartition("/")[2]
        if set(each.shape) <= set(shape) and (_WAVELENGTHS.search(last) or re.fullmatch(_WIDTHS, last.lower())):
            values = np.asarray(each.decoded[...], float)
            along_slit = slit_axes.setdefault(
                values.shape, int(np.ptp(values, axis=0).mean() > np.ptp(values, axis=1).mean())
            )
            averaged[name] = Variable(np.median(values, axis=along_slit), attributes={"units": each.units})
            note(f"'{name}' has values for each pixel: using their median along the slit.")
    return variables | averaged


def _exposure(variables: dict[str, Variable], cube: Variable) -> str | None:
    for name, each in variables.items():
        if EXPOSURE.fullmatch(name.rpartition("/")[2]) and len(each.shape) < 3 and prod(each.shape):
            return f"{np.median(each.listed):g} {each.units}".strip()
    return next((text_of(each) for key, each in cube.attributes.items() if EXPOSURE.fullmatch(key)), None)


def _list_named(variables: dict[str, Variable], pattern: str, length: int) -> Variable | None:
    named = (each for name, each in variables.items() if re.fullmatch(pattern, name.rpartition("/")[2].lower()))
    return next((each for each in named if prod(each.shape) == length), None)
