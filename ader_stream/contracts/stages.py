"""The contract between the loop and its stages."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from ader_stream.errors import InputError, Note, ignore
from ader_stream.model.atmosphere import Atmosphere
from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import Instrument
from ader_stream.model.instrument_prior import InstrumentPrior, shipped_instrument_prior
from ader_stream.model.surface_prior import SurfacePrior, surface_kinds
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck
from ader_stream.physics.weather import Weather
from ader_stream.plugin import Plugin

Value = TypeVar("Value")
Results = Mapping[str, Array]
Learned = dict[str, Any]
Revision = dict[str, Array]
EPOCH = 64  # frames between two revisions of a calibration
MAX_REACH = 128  # frames each way, for all of a pipeline's stages together: that much radiance is held in memory


class Surface(IntEnum):
    """The values of the `surface` array."""

    UNKNOWN = 0
    EMISSIVE = 1
    REFLECTIVE = 2
    SKY = 3


class Quality(IntFlag):
    """The bits of the `quality` array. Zero means that nothing is amiss."""

    LOW_CONTRAST = 1
    AT_BOUND = 2
    POOR_FIT = 4
    BAD_INPUT = 8
    MISSING_FRAME = 16
    SATURATED = 32
    REPAIRED = 64
    FROM_GROUND = 128  # Only in a final map: the distance is that of the ground that the pixel lies on.

    def where(self, mask: Array) -> Array:
        """This flag where `mask` is true and zero elsewhere, as uint8."""
        return mask.astype(np.uint8) * np.uint8(self.value)


ESTIMATE_FLAGS = Quality.LOW_CONTRAST | Quality.AT_BOUND | Quality.POOR_FIT


@dataclass(frozen=True)
class Output:
    """An array of the store, (frame, pixel) and then the axes in `dimensions`, each given by name and length.

    One that is not `stored` only passes from a stage to those after it. One that is `per_frame` has no pixels.
    """

    name: str
    dtype: str = "float32"
    units: str = ""
    description: str = ""
    dimensions: Mapping[str, int] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    stored: bool = True
    per_frame: bool = False

    def blank(self, frames: int, pixels: int) -> Array:
        """The array before any stage has filled it: NaN, or zero for an integer type."""
        fill = np.nan if np.dtype(self.dtype).kind == "f" else 0
        return np.full((frames, *(() if self.per_frame else (pixels,)), *self.dimensions.values()), fill, self.dtype)


def _flags(key: str, members: Sequence[Surface] | Sequence[Quality]) -> dict[str, Any]:
    meanings = " ".join(str(member.name).lower() for member in members)
    return {key: [member.value for member in members], "flag_meanings": meanings}


STANDARD_OUTPUTS = (
    Output("distance", units="m", description="distance to the surface"),
    Output("distance_std", units="m", description="one standard deviation of the distance"),
    Output("temperature", units="K", description="temperature of the surface"),
    Output("surface", "uint8", description="class of surface", attributes=_flags("flag_values", list(Surface))),
    Output("quality", "uint8", description="quality flags", attributes=_flags("flag_masks", list(Quality))),
)
THERMAL = Output("brightness_temperature", units="K", description="of the mean radiance over all bands")
TEMPERATURE_STD = Output("temperature_std", units="K", description="one standard deviation of the temperature")
RADIANCE = "calibrated_radiance"
CHECKSUM = Output("source_checksum", "uint32", description="sum of the frame's bits, for a resume", per_frame=True)


@dataclass(frozen=True, eq=False)
class Scan:
    """All that a stage may know of a scan besides its radiance.

    `control_points` holds the wavelengths in µm at which the user wants emissivity, and is empty otherwise.
    `note` tells the user something, and the store keeps it. In `shared`, the stages that follow the calibrations of one
    run may leave each other what is slow to build.
    """

    pixels: int
    bands: Bands
    weather: Weather
    atmosphere: Atmosphere
    control_points: Array = field(default_factory=lambda: np.empty(0))
    note: Note = ignore
    shared: dict[Any, Any] = field(default_factory=dict)
    stripes: float = 0.0
    """The rms of the detector elements' fixed offsets before calibration, as a share of the noise."""
    threads: int = 1
    """How many threads the run may use."""
    surfaces: SurfacePrior = field(default_factory=surface_kinds)
    """The prior on materials."""
    instrument_prior: InstrumentPrior = field(default_factory=shipped_instrument_prior)
    """The faults that the sensor may have."""
    covariance: Array | None = None
    """Of what all pixels share, where a calibration knows it: `model.state`, then the coefficients of `path_errors`."""

    @cached_property
    def model(self) -> ForwardModel:
        """The forward model of this scan's bands, weather and surfaces."""
        instrument = Instrument(self.bands, prior=self.instrument_prior)
        return ForwardModel(self.atmosphere, instrument, self.weather, self.surfaces)

    def map(self, function: Callable[[Any], Value], items: Iterable[Any]) -> list[Value]:
        """`function` of each item, on the run's threads. For `learn`, `prepare` and `finish`, when those are idle."""
        if self.threads == 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.threads, "ader-learner") as pool:
            return list(pool.map(function, items))

    @property
    def air_radiance(self) -> Array:
        """The air's own radiance in W m⁻² sr⁻¹ µm⁻¹, (band,)."""
        return planck(self.bands.centres, self.weather.air_temperature)

    def transmittance(self, distances: Array) -> Array:
        """The share of radiance that passes each distance in m, (distance, band)."""
        return self.model.transmittance(distances)

    def sky_contrast(self, distances: Array) -> Array:
        """Each sky spectrum less the air's radiance, as seen through each distance, (sky, distance, band)."""
        return self.atmosphere.sky_contrast(self.bands, self.weather, np.asarray(distances, float))

    def sky_errors(self, distances: Array) -> Array:
        """The error modes of `sky_contrast`, one standard deviation each, (mode, distance, band)."""
        return self.model.sky_errors(distances)


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive frames: their numbers, and float32 radiance (frame, pixel, band) in W m⁻² sr⁻¹ µm⁻¹.

    `block["distance"]` and the like are what earlier stages returned. For a stage with a reach, the frames outside
    `core` are margins, and what it returns for them is dropped.
    """

    frames: Array
    radiance: Array
    results: Results = field(default_factory=dict)
    core: slice = field(default_factory=lambda: slice(None))
    revisions: tuple[Revision, Revision] = field(default_factory=lambda: ({}, {}))
    """For a calibration: the older and the newer of its revisions, between which these frames lie."""

    def revised(self, name: str, at_first: Any) -> Array:
        """One value of the revisions for each frame, passing evenly from the older to the newer over an epoch."""
        older, newer = (np.asarray(revision.get(name, at_first)) for revision in self.revisions)
        shares = ((self.frames % EPOCH + 1) / EPOCH).astype(np.float32)
        return np.asarray(older + np.multiply.outer(shares, newer - older))

    def __getitem__(self, name: str) -> Array:
        return self.results[name]

    @property
    def shape(self) -> tuple[int, int]:
        """(frames, pixels): the shape of a result."""
        return self.radiance.shape[0], self.radiance.shape[1]

    @property
    def spectra(self) -> Array:
        """The radiance as (frame × pixel, band)."""
        return self.radiance.reshape(-1, self.radiance.shape[-1])


class Stage(Plugin, ABC):
    """Prepared once for a scan, then called on blocks from several threads at once."""

    outputs: Sequence[Output] = ()
    """Arrays of its own that the stage adds to the store. `prepare` may set them."""
    reach: tuple[int, int] = (0, 0)
    """How many frames before and after a frame its result depends on. `prepare` may set it. Not for calibrations."""
    requires: Sequence[str] = ()
    """The arrays that an earlier stage must provide. A pipeline that lacks one is refused."""
    idle_without: Sequence[str] = ()
    """The arrays without which the stage runs but changes nothing. A pipeline that lacks one gets a warning."""
    provides: Sequence[str] | None = None
    """The arrays that `process` fills, besides `outputs`. None stands for all that a stage of its kind may return."""

    def chain_after(self, earlier: Sequence["Stage"]) -> None:
        """Meet the stages that run before this one, before any frame is read. Raise InputError if they do not suit."""

    def prepare(self, scan: Scan) -> None:
        """Build what `process` needs. Raise InputError if the stage cannot serve this scan."""

    @abstractmethod
    def process(self, block: Block) -> Results:
        """New values for any of the store's arrays, by name. Bits of `quality` add to those already set.

        The result for a frame must depend only on the frames within `reach` of it, and the stage must not change
        itself or the block.
        """

    def require_bands(self, count: int, least: int) -> None:
        """Refuse to work with `count` bands if that is under `least`."""
        if count < least:
            raise InputError(
                f"The {self.kind} '{self.name}' needs at least {least} usable bands and has {count}. "
                f"Choose a larger subset with --bands, or another stage with --{self.kind}."
            )


class Calibration(Stage):
    """Learns from the warm-up, and perhaps later. It may return a corrected "radiance". Its input may hold NaN."""

    kind: ClassVar[str] = "calibration"
    finds_air_temperature = False
    """Whether `adopt` supplies the air temperature when the user gave none."""
    options_after_learning: Sequence[str] = ()
    """The options that still act when a saved calibration is loaded. Any other gets a warning if it differs."""

    def learn(self, scan: Scan, warmup: Array) -> Learned:
        """The parameters fitted to the first frames (frame, pixel, band), as JSON values that the store keeps."""
        return {}

    def relearn(self, scan: Scan, warmup: Array, saved: Learned) -> Learned:
        """What holds for this scan, given the parameters fitted to another scan from the same sensor."""
        return saved

    def adopt(self, scan: Scan, learned: Learned) -> Scan:
        """Take up `learned` and return the scan as later stages should see it. A resumed run skips `learn`."""
        return scan

    def revise(self, scan: Scan, earlier: Revision, block: Block) -> Revision:
        """Learn more, once in each epoch, from `earlier` and a block of 32 frames. Returns numbers or arrays by name.

        `scan` and `block` are as the ranger saw them. `process` gets the result through `block.revised`.
        """
        return {}

    def process(self, block: Block) -> Results:
        return {}

    def restore(self, block: Block) -> Results:
        """After the last stage: new values for the results that the corrections of `process` have moved.

        It sees only `block.results` and `block.frames`, and each frame's values must depend on that frame alone.
        """
        return {}


class Classifier(Stage):
    """Returns "surface"."""

    kind: ClassVar[str] = "classifier"


class Ranger(Stage):
    """Returns "distance", and where it can "distance_std", "temperature", "quality" and "emissivity".

    It may also have a method `estimate(spectra, noise)`, for spectra (spectrum, band) that are not one pixel of one
    frame. `noise` (spectrum,) is each one's as a share of the bands' own. It returns the same arrays, each (spectrum,).
    """

    kind: ClassVar[str] = "ranger"


class Refiner(Stage):
    """Improves what the ranger returned. Its "quality", if any, replaces the bits in ESTIMATE_FLAGS."""

    kind: ClassVar[str] = "refiner"


STAGE_KINDS = ("calibration", "classifier", "ranger", "refiner")  # those of the frame loop, in running order
ALL_KINDS = (*STAGE_KINDS, "finisher")
