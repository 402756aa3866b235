"""Sensor profiles: validated TOML files."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from ader_stream.errors import InputError, quoted, unknown
from ader_stream.files.disk import write_safely
from ader_stream.files.envi import MAX_BANDS
from ader_stream.files.responses import MOST_VALUES, read_responses
from ader_stream.files.text import read_toml
from ader_stream.model.instrument_prior import InstrumentPrior, shipped_instrument_prior
from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_REACH, Bands, Shape
from ader_stream.physics.radiance_units import USUAL_UNITS, radiance_unit
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.physics.responses import Responses, standard_form
from ader_stream.plugin import BaseOptions, validate

MAX_PIXELS = 100_000
MAX_USED_BANDS = 2048
MAX_WIDTH = 2.0  # µm: a wider band is most likely given in nanometres
MIN_MEASURED_WIDTH = 1e-3  # µm: a narrower curve most likely has micrometres under the name of nanometres
MAX_DISPLACEMENT = 1.0  # µm between a measured centre and the header's, as for the profile's offset
MAX_CENTRE_STD, MAX_WIDTH_STD, MAX_SHAPE_STD = 0.05, 0.3, 1.0  # Beyond these, the calibration's fit is not linear.
TOLERANCE_STDS = 2.0  # A tolerance is this many standard deviations: a maker keeps 19 filters in 20 within it.
MAX_FILTERS = 64  # with tolerances: each adds two unknowns to the calibration


def parse_band_numbers(value: Any) -> Any:
    """Band numbers from a list, or from text such as "0-60, 75"."""
    if not isinstance(value, str):
        return value
    numbers: list[int] = []
    for part in value.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,4})\s*(?:[-–]\s*([0-9]{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]) or len(numbers) > MAX_BANDS:
            raise ValueError(f'{quoted(part)} is not a band or a range of bands. Write them as in "0-60, 75"')
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return numbers


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


BandNumbers = Annotated[list[int], BeforeValidator(parse_band_numbers), Field(min_length=1)]
PerBand = Annotated[list[PositiveFloat], BeforeValidator(_listed)]
_PER_BAND = "width_um", "shape", "noise", "centre_tolerance_um", "width_tolerance_um"


def _rows(value: Any) -> Any:
    return [value] if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple) else value


class _Lengths(BaseOptions):
    @model_validator(mode="before")
    @classmethod
    def _from_nanometres(cls, table: Any) -> Any:
        """A key that ends in _nm stands for the one that ends in _um."""
        for key in [key for key in table if str(key).endswith("_nm")] if isinstance(table, dict) else ():
            if (twin := key.removesuffix("_nm") + "_um") in table:
                raise ValueError(f"{key} and {twin} are both given. Keep one")
            with suppress(TypeError, ValueError, OverflowError):
                micrometres = (np.array(table[key], float) / 1e3).tolist()
                table = {name: value for name, value in table.items() if name != key} | {twin: micrometres}
        return table


class ResponseTable(_Lengths):
    """The `[bands.response]` table: one curve for all bands or one for each, at offsets from a band's centre."""

    offsets_um: list[float] = Field(min_length=3, max_length=MOST_VALUES)
    values: Annotated[list[list[float]], BeforeValidator(_rows), Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.offsets_um)
        if (total := count * len(self.values)) > MOST_VALUES:
            raise ValueError(f"it has {total:,} values, over the limit of {MOST_VALUES:,}. Give fewer offsets")
        if (np.diff(self.offsets_um) <= 0).any():
            raise ValueError("the offsets do not ascend. Sort them, and give each once")
        if wrong := [len(curve) for curve in self.values if len(curve) != count]:
            raise ValueError(f"a curve has {wrong[0]} values for {count} offsets. Give one for each")
        centroids, widths, _ = self.standard_forms()
        if odd := [width for width in widths if not MIN_MEASURED_WIDTH <= width <= MAX_WIDTH]:
            raise ValueError(f"a curve is {odd[0]:g} µm wide. Check the unit of the offsets")
        if np.abs(centroids).max() > MAX_DISPLACEMENT:
            raise ValueError("a curve lies far from offset 0. Give offsets from the band's centre, not wavelengths")
        return self

    def standard_forms(self) -> tuple[Array, Array, Array]:
        """Each curve's centroid and width in µm, and its shape."""
        forms, offsets = [], np.array(self.offsets_um)
        for number, curve in enumerate(self.values):
            try:
                forms.append(standard_form(offsets, np.array(curve)))
            except ValueError as error:
                raise ValueError(f"curve {number} {error}") from None
        centroids, widths, shapes = map(np.array, zip(*forms, strict=True))
        return centroids, widths, shapes


class BandTable(_Lengths):
    """The `[bands]` table. Width, shape and noise are each one value, or one for every band."""

    centres_um: list[float] = Field(min_length=1, max_length=MAX_BANDS)
    width_um: PerBand
    shape: Annotated[list[Shape], BeforeValidator(_listed)] = Field(default=["gaussian"])
    noise: PerBand
    noise_width_um: PositiveFloat | None = None
    usable: BandNumbers | None = None
    measured_centres_um: list[float] | None = None
    centre_std_um: float | None = Field(default=None, gt=0, le=MAX_CENTRE_STD)
    width_std: float | None = Field(default=None, gt=0, le=MAX_WIDTH_STD)
    shape_std: float | None = Field(default=None, gt=0, le=MAX_SHAPE_STD)
    response: ResponseTable | None = None
    centre_tolerance_um: PerBand | None = None
    width_tolerance_um: PerBand | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.centres_um)
        for key in _PER_BAND:
            if getattr(self, key) is not None and len(getattr(self, key)) not in (1, count):
                raise ValueError(f"{key} has {len(getattr(self, key))} values for {count} bands. Give 1 or {count}")
        if outside := [centre for centre in self.centres_um if not LONG_WAVE[0] <= centre <= LONG_WAVE[1]]:
            raise ValueError(f"centres_um has {outside[0]:g}. Give micrometres, from {LONG_WAVE[0]} to {LONG_WAVE[1]}")
        if len(set(self.centres_um)) < count:
            raise ValueError(f"centres_um has {Counter(self.centres_um).most_common(1)[0][0]:g} twice. Remove one")
        if max(self.width_um) > MAX_WIDTH:
            raise ValueError(f"width_um has {max(self.width_um):g}. Give micrometres: 40 nm is 0.04")
        _check_numbers("usable", self.usable or [], range(count), f"but the bands are numbered 0 to {count - 1}")
        if self.response is not None and len(self.response.values) not in (1, count):
            raise ValueError(f"response has {len(self.response.values)} curves for {count} bands. Give 1 or {count}")
        if self.response is not None and set(self.shape) != {"gaussian"}:
            raise ValueError("shape and response are both given. Remove the shape")
        if self.measured_centres_um is not None:
            _check_measured_centres(np.array(self.measured_centres_um), np.array(self.centres_um))
        self._check_tolerances()
        return self

    def _check_tolerances(self) -> None:
        centre_stds, width_stds = self._filter_stds()
        if self.has_tolerances and len(self.centres_um) > MAX_FILTERS:
            raise ValueError(
                f"tolerances are for up to {MAX_FILTERS} separate filters. For a spectrometer, give centre_std_um"
            )
        if centre_stds is not None and centre_stds.max() > MAX_CENTRE_STD:
            raise ValueError(
                f"centre_tolerance_um is over {TOLERANCE_STDS * MAX_CENTRE_STD:g}. Give micrometres: 10 nm is 0.01"
            )
        if width_stds is not None and width_stds.max() > MAX_WIDTH_STD:
            raise ValueError(
                f"width_tolerance_um is over {TOLERANCE_STDS * MAX_WIDTH_STD:.0%} of a width. Give micrometres"
            )

    @property
    def has_tolerances(self) -> bool:
        return self.centre_tolerance_um is not None or self.width_tolerance_um is not None

    def _filter_stds(self) -> tuple[Array | None, Array | None]:
        """Of each filter's centre in µm, and of its width as a share."""
        to_std = np.full(len(self.centres_um), 1 / TOLERANCE_STDS)
        return (
            None if self.centre_tolerance_um is None else to_std * self.centre_tolerance_um,
            None if self.width_tolerance_um is None else to_std * self.width_tolerance_um / self.width_um,
        )

    @property
    def is_measured(self) -> bool:
        return self.measured_centres_um is not None or self.response is not None

    def as_measured(self, bands: Bands, numbers: Array) -> Bands:
        """`bands`, which have these `numbers` here, with whatever a laboratory found in place of the headers' word."""
        if self.measured_centres_um is not None:
            bands = replace(bands, centres=np.array(self.measured_centres_um)[numbers], stated_centres=bands.stated)
        if self.response is not None:
            centroids, widths, shapes = self.response.standard_forms()
            rows = numbers if len(shapes) > 1 else np.zeros_like(numbers)
            bands = replace(bands.shifted(centroids[rows]), widths=widths[rows], responses=Responses(shapes, rows))
        return bands

    def instrument_prior(self) -> InstrumentPrior:
        """The shipped prior, with the stated uncertainties in place of its own."""
        stds: dict[str, float] = {}
        if (centre := self.centre_std_um) is not None:
            stds |= {"shift": centre, "stretch": centre / WINDOW_REACH, "centre_curve": centre}
        if self.width_std is not None:
            stds |= dict.fromkeys(("widening", "width_curve"), self.width_std)
        if self.shape_std is not None:
            stds |= dict.fromkeys(("skew", "skew_curve", "kurtosis", "kurtosis_curve"), self.shape_std)
        return shipped_instrument_prior().with_stds(stds).with_filters(np.array(self.centres_um), *self._filter_stds())


def _check_measured_centres(measured: Array, stated: Array) -> None:
    if len(measured) != len(stated):
        raise ValueError(f"measured_centres_um has {len(measured)} values for {len(stated)} bands. Give one for each")
    if (gaps := np.abs(measured - stated)).max() > MAX_DISPLACEMENT:
        band = gaps.argmax()
        raise ValueError(
            f"band {band} is at {stated[band]:g} µm and was measured at {measured[band]:g}. Check the unit"
        )
    if (np.diff(measured[np.argsort(stated)]) <= 0).any():
        raise ValueError("the measured centres are not in the order of centres_um. Give each band's own, in that order")


def _check_numbers(subject: str, numbers: list[int], allowed: range | set[int], reason: str) -> None:
    for number, times in Counter(numbers).items():
        if times > 1:
            raise ValueError(f"{subject} lists band {number} {times} times. List it once")
        if number not in allowed:
            raise ValueError(f"{subject} lists band {number}, {reason}. Remove it")


class Profile(BaseOptions):
    """A sensor. docs/sensors.md explains each key."""

    format: Literal[1] = 1
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    pixels: int = Field(ge=1, le=MAX_PIXELS)
    radiance_unit: str
    wavelength_offset_um: float = Field(default=0.0, ge=-1, le=1)
    slit_axis: Literal["lines", "samples"] = "lines"
    slit_fov_deg: float | None = Field(default=None, gt=0, lt=180)
    scan_fov_deg: float | None = Field(default=None, gt=0, le=360)
    scan_frames: int | None = Field(default=None, ge=1)
    saturation: PositiveFloat | None = None
    bands: BandTable
    subsets: dict[str, BandNumbers] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radiance_unit != "counts" and radiance_unit(self.radiance_unit) is None:
            raise ValueError(
                f"radiance_unit {quoted(self.radiance_unit)} is no spectral radiance. Give the unit that the cube's "
                f"values are in, such as {', '.join(USUAL_UNITS)}, K for brightness temperature, or counts"
            )
        if self.wavelength_offset_um and self.bands.measured_centres_um is not None:
            raise ValueError("wavelength_offset_um has no effect once the centres are measured. Remove it")
        usable = set(self.band_numbers().tolist())
        for name, numbers in self.subsets.items():
            _check_numbers(f"The subset {quoted(name)}", numbers, usable, "which is not a usable band")
        return self

    def header_bands(self) -> Bands:
        """Every band in the profile's order, at the wavelengths that the sensor's headers give."""
        table = self.bands
        noise = np.array(table.noise)
        if table.noise_width_um is not None:
            noise = noise * np.sqrt(table.noise_width_um / np.array(table.width_um))
        return Bands.of(table.centres_um, table.width_um, noise, table.shape)

    def band_numbers(self, subset: str | None = None) -> Array:
        """The numbers of a named subset's bands, or of all usable ones, by ascending wavelength."""
        if subset is None or (subset == "all" and subset not in self.subsets):
            numbers = np.array(self.bands.usable or range(len(self.bands.centres_um)))
        elif subset in self.subsets:
            numbers = np.array(self.subsets[subset])
        else:
            raise InputError(f"Sensor {quoted(self.name)}: " + unknown("band subset", subset, [*self.subsets, "all"]))
        return numbers[np.argsort(np.array(self.bands.centres_um)[numbers])]

    def true_bands(self, subset: str | None = None) -> Bands:
        """The bands of a subset, or all usable ones, at their true wavelengths."""
        numbers = self.band_numbers(subset)
        return self.bands.as_measured(self.header_bands()[numbers].shifted(self.wavelength_offset_um), numbers)

    def changed(self, **keys: Any) -> "Profile":
        """A copy with other values for `keys`, validated."""
        return validate(
            Profile, {**self.model_dump(exclude=self._unstated), **keys}, f"Sensor {quoted(self.name)}", "key"
        )

    @property
    def _unstated(self) -> set[str]:
        """A copy must not state the slit's axis where this profile leaves it to the cube."""
        return {"slit_axis"} - self.model_fields_set

    def save(self, path: str | Path) -> None:
        """Write the profile to a TOML file."""
        write_safely(Path(path), self.to_toml().encode())

    def to_toml(self) -> str:
        content = self.model_dump(exclude_none=True, exclude=self._unstated)
        for key in _PER_BAND:
            if len(set(content["bands"].get(key, ()))) == 1:
                content["bands"][key] = content["bands"][key][0]
        return tomli_w.dumps(content)


def read_profile(path: Path) -> Profile:
    """Read and validate a profile, reporting all its mistakes at once. It takes in a file that `response` names."""
    content, subject = read_toml(path, "sensor profile"), f"The sensor profile {path}"
    bands = content.get("bands")
    if isinstance(bands, dict) and isinstance(bands.get("response"), str):
        table = path.parent / Path(bands.pop("response")).expanduser()
        without = validate(Profile, content, subject, "key").bands
        measured = read_responses(table, np.array(without.centres_um))
        if "measured_centres_um" in measured and without.measured_centres_um is not None:
            raise InputError(f"{subject} has measured centres, and so has {table.name}. Remove the profile's.")
        bands |= measured
        subject += f", with {table.name}"
    return validate(Profile, content, subject, "key")
