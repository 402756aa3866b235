"""The settings of a run. Each is a keyword of `run` and an option of `ader run`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, InstanceOf, SkipValidation, field_validator

from ader_stream.config.pipeline import Choice
from ader_stream.contracts.profile import Profile
from ader_stream.files.times import DateOrder
from ader_stream.model.atmosphere import Atmosphere
from ader_stream.model.surface_prior import SurfacePrior
from ader_stream.plugin import BaseOptions

_NAME_OR_FILE = ("sensor", "from_sensor", "pipeline", "options")


def _names_a_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, ValueError, RuntimeError):
        return False


def _paths_in(value: Any, text: bool) -> Iterator[Path]:
    """With `text`, a string counts if it names a file."""
    if isinstance(value, Path) or (text and isinstance(value, str) and _names_a_file(value)):
        yield Path(value).expanduser()
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item, text)


class Conditions(BaseOptions):
    """The sensor, the air and the materials: what running, simulating and selecting bands all need."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    sensor: str | Path | Profile
    bands: str | None = None
    air_temperature: str | None = None
    humidity: str | None = None
    pressure: str | None = None
    visibility: str | None = None
    attenuation: Path | None = None
    sky: Path | None = None
    table_resolution: str | None = None
    atmosphere: str | Atmosphere = "lines"
    surfaces: Path | InstanceOf[SurfacePrior] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    plugins: tuple[Any, ...] = ()

    @field_validator("air_temperature", "humidity", "pressure", "visibility", "table_resolution", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """A bare number then gets the same message as on the command line, which says what to type."""
        return str(value) if isinstance(value, int | float) else value

    @field_validator("*")
    @classmethod
    def _from_home(cls, value: Any) -> Any:
        return value.expanduser() if isinstance(value, Path) else value

    def inputs(self) -> list[Path]:
        """The files and folders that these settings name to be read."""
        named = [value for key, value in self if key != "save_calibration"]
        return [
            *_paths_in(named, text=False),
            *_paths_in([getattr(self, key, None) for key in _NAME_OR_FILE], text=True),
        ]


class Processing(Conditions):
    """And the stages."""

    pipeline: str | Path = "default"
    calibration: SkipValidation[Choice | None] = None
    classifier: SkipValidation[Choice | None] = None
    ranger: SkipValidation[Choice | None] = None
    refiner: SkipValidation[Choice | None] = None


class Settings(Processing):
    """docs/python.md lists each."""

    finisher: SkipValidation[Choice | None] = None
    blackbody: list[tuple[str, Path]] = Field(default_factory=list)
    weather: Path | None = None
    scan_time: str | None = None
    time_zone: str | None = None
    date_order: DateOrder | None = None
    known_ranges: Path | None = None
    load_calibration: Path | None = None
    save_calibration: Path | None = None
    emissivity: bool = False
    keep_radiance: bool = False
    warmup: int = Field(default=64, ge=1, le=4096)
    threads: int | None = Field(default=None, ge=1, le=1024)
    block_size: int = Field(default=16, ge=1, le=4096)
    follow: bool = False
    quiet_time: float = Field(default=10.0, gt=0)
    drop: bool = False
    resume: bool = False
    overwrite: bool = False

    @field_validator("blackbody", mode="before")
    @classmethod
    def _as_pairs(cls, views: Any) -> Any:
        return [(str(key), path) for key, path in views.items()] if isinstance(views, dict) else views
