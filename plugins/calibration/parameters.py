"""What the calibration `auto` finds, as typed values. A store keeps them as one flat JSON object."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from ader_stream import Bands
from ader_stream.toolkit import Array, Instrument, InstrumentPrior, Learned

from .faults import record_of_faults

Value = float | np.ndarray
Values = Annotated[np.ndarray, BeforeValidator(np.asarray)]
_AIR_KEYS = {
    "as_read_std": "as_read_std_k",
    "slope": "slope_k",
    "slope_std": "slope_k_std",
    "offsets": "offsets_k",
    "offsets_std": "offsets_k_std",
    "sky_coefficients": "sky_amounts",
    "sky_stds": "sky_doubts",
    "fingerprint": "taught_by",
}


@dataclass(frozen=True, eq=False)
class Corrections:
    """The coefficients of an atmosphere's `sky_errors` and of its `path_errors`.

    The posterior of the sky's has the `sky_stds` along some orthonormal `sky_directions`, and 1 along all others.
    """

    sky: Array
    sky_directions: Array
    sky_stds: Array
    path: Array

    def unlearned(self, modes: Array) -> Array:
        """What is still uncertain of the sky's error modes (..., mode, band)."""
        if not len(self.sky_stds):
            return modes
        return np.asarray(self._to_unlearned @ modes.astype(np.float32, copy=False))

    @cached_property
    def _to_unlearned(self) -> Array:
        learned = (self.sky_directions.T * (1 - self.sky_stds)) @ self.sky_directions
        return np.asarray(np.eye(len(learned)) - learned, np.float32)


class _Record(BaseModel):
    """A field's alias is its key in a store."""

    model_config = ConfigDict(arbitrary_types_allowed=True, frozen=True, populate_by_name=True, extra="ignore")

    def to_json(self) -> Learned:
        return self.model_dump(by_alias=True, exclude_none=True)


class Detector(_Record):
    """In W m⁻² sr⁻¹ µm⁻¹: `noise` (band,) and `stripes` (pixel, band). `dead` lists (pixel, band)."""

    noise_median: float
    dead_elements: int
    stripes_rms: float = 0.0
    stripes: Values | None = None
    noise: Values
    dead: Values

    @property
    def stripe_share(self) -> float:
        """The stripes' rms, as a share of the noise."""
        return self.stripes_rms / self.noise_median


class Air(_Record):
    """What holds for one scan alone, in K. Version 0.1 kept only the first two."""

    model_config = ConfigDict(alias_generator=lambda name: "air_" + _AIR_KEYS.get(name, name))

    temperature: float
    temperature_std: float
    as_read_std: float | None = None
    """Of the air's radiance as the sensor reads it, where the lines are."""
    slope: float | None = None
    slope_std: float | None = None
    offsets: Values | None = None
    """How much warmer than `temperature` each band reads the air."""
    offsets_std: Values | None = None
    sky_coefficients: Values | None = None
    sky_directions: Values | None = None
    sky_stds: Values | None = None
    path_coefficients: Values | None = None
    """Version 0.2 had none, and other error modes of the sky."""
    model_error: Values | None = None
    """In W m⁻² sr⁻¹ µm⁻¹: what the model leaves unexplained in each band, beyond the least that any sensor has."""
    error_modes: Values | None = None
    """(mode, unknown): a square root of `Scan.covariance`."""
    layer: Values | None = None
    """The surface layer's κ, and its Γ₀ in K."""
    ground: list[float] | None = None
    """The fields of `Ground`: its contrast alone, if it was not found."""
    modelled_at: float | None = None
    """The temperature for which the atmosphere's lines are computed."""
    fingerprint: list[str] | None = None
    """Of the weather, and of the frames."""

    @property
    def corrections(self) -> Corrections | None:
        if self.sky_coefficients is None or self.sky_stds is None:
            return None
        if self.sky_directions is None or self.path_coefficients is None:
            return None
        directions = self.sky_directions.reshape(len(self.sky_stds), len(self.sky_coefficients))
        return Corrections(self.sky_coefficients, directions, self.sky_stds, self.path_coefficients)

    def to_json(self) -> Learned:
        """With the offsets of three bands, for people to read."""
        record = super().to_json()
        if self.offsets is not None and self.offsets_std is not None:
            for name, band in (("first", 0), ("middle", len(self.offsets) // 2), ("last", -1)):
                record[f"air_offset_{name}_band_k"] = round(float(self.offsets[band]), 2) + 0.0
                record[f"air_offset_{name}_band_k_std"] = round(float(self.offsets_std[band]), 2)
        return record


@dataclass(frozen=True, eq=False)
class Parameters:
    """The `values` of the instrument's parameters and their `stds` are by name. One that is absent is zero."""

    prior: InstrumentPrior
    detector: Detector
    values: dict[str, Value]
    stds: dict[str, Value] = field(default_factory=dict)
    width: tuple[float, float] | None = None
    """The median width of the bands in µm, and its standard deviation, for people to read."""
    air: Air | None = None

    def instrument(self, nominal: Bands) -> Instrument:
        return Instrument(replace(nominal, noise=self.detector.noise), self.values, self.prior)

    @classmethod
    def from_json(cls, record: Learned, prior: InstrumentPrior) -> Self:
        keys = {name: each.key or name for name, each in prior.parameter.items()}
        values = {name: record[key] for name, key in keys.items() if key in record}
        stds = {name: record[f"{key}_std"] for name, key in keys.items() if f"{key}_std" in record}
        width = (record["width_um"], record["width_um_std"]) if "width_um" in record else None
        air = Air.model_validate(record) if "air_temperature" in record else None
        return cls(prior, Detector.model_validate(record), values, stds, width, air)

    def to_json(self) -> Learned:
        record: dict[str, Any] = record_of_faults(self.prior)
        for name, each in self.prior.parameter.items():
            for suffix, figures in (("", self.values), ("_std", self.stds)):
                if name in figures:
                    record[(each.key or name) + suffix] = figures[name]
        if self.width is not None:
            record["width_um"], record["width_um_std"] = self.width
        return record | self.detector.to_json() | ({} if self.air is None else self.air.to_json())
