"""The default calibration."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ader_stream import BaseOptions, Block, Calibration, InputError, Output, Scan
from ader_stream.toolkit import Array, InstrumentPrior, Learned, Results, Revision, as_input

from ..retrieval.shared_state import DRIFT, DRIFT_STD, RADIOMETRY, state_outputs
from .common import FEWEST_BANDS, Undetermined
from .correction import Correction
from .detector.estimation import estimate_detector
from .detector.spikes import find_spikes
from .drift.air_readings import AirReader
from .drift.tracking import Drift
from .faults import Faults, with_faults, with_saved_faults
from .learning.learner import Learner, is_due
from .parameters import Parameters
from .patches import even_patches
from .scene_fit.air import first_guess
from .scene_fit.fitting import fit_scene
from .scene_fit.learned_atmosphere import LearnedAtmosphere
from .spectral.shift import Alignment, find_smile
from .spectral.wavelengths import search_wavelengths
from .tiles import Tiles

FEWEST_FRAMES = 8
UNSEEN_STRIPES = 0.15  # of the noise: so faint that they may be there, unfound
ZONE_BANDS = 40  # With as many, each part of the slit shows its own shift. With fewer, the joint fit finds the smile.
NAMED = 5  # spikes in a note
OPTICS, RESPONSE = ("centre", "log_width", "skew"), ("log_width", "skew")

Learn = Literal["learn"]


class Auto(Calibration):
    """Learns the sensor's wavelengths, response, radiometry, dead elements, stripes and noise, and the air and sky."""

    name = "auto"
    finds_air_temperature = True
    provides = ("radiance", "quality")
    options_after_learning = ("check_air", "drift", "keep_learning")
    outputs: Sequence[Output] = (
        Output("air_temperature", units="K", description="temperature of the air", per_frame=True),
        Output("air_temperature_std", units="K", description="one standard deviation of that", per_frame=True),
    )

    class Options(BaseOptions):
        shift: Learn | float = "learn"
        """Added to the wavelengths after the profile's offset, µm. 0 turns it off."""
        search: float = Field(default=0.25, gt=0, le=1)
        """How far from the profile's offset to look for the shift, µm."""
        stretch: Learn | float | None = None
        """Added to the wavelengths for each µm past 10.5 µm. By default it is learned if the shift is."""
        smile: Learn | float = "learn"
        """What the slit's ends add to the wavelengths, µm. 0 turns it off."""
        response: bool = True
        """Whether to learn the width and skew of the bands."""
        radiometry: bool = True
        """Whether to learn by how much the sensor misreads the air's radiance."""
        dead: bool = True
        """Whether to find and repair dead, stuck and hot elements."""
        stripes: bool = True
        """Whether to find and remove each element's fixed offset."""
        noise: Learn | Literal["profile"] | PositiveFloat = "learn"
        """The noise in W m⁻² sr⁻¹ µm⁻¹, or "profile"."""
        check_air: bool = True
        """Whether to weigh the air temperature given against the scan."""
        drift: bool = True
        """Whether to follow the air's radiance and the stripes as the scan goes on."""
        keep_learning: bool = True
        """Whether later surfaces, and the ground, go on improving what the warm-up found."""
        faults: Faults = None
        """A TOML file of further faults to fit. docs/contributing.md gives its form."""

    def learn(self, scan: Scan, warmup: Array) -> Learned:
        scan = with_faults(scan, self.options.faults)
        options, prior = self.options, scan.model.instrument.prior
        enough = len(warmup) >= FEWEST_FRAMES
        if not enough:
            scan.note(
                f"The warm-up has too few frames ({len(warmup)}) to show noise, stripes or smile: the profile stands."
            )
        noise = scan.bands.noise if isinstance(options.noise, str) else np.full(len(scan.bands), options.noise)
        detector, clean = estimate_detector(
            scan,
            warmup,
            noise,
            find_noise=enough and options.noise == "learn",
            find_elements=enough and options.dead,
            find_stripes=enough and options.stripes,
        )
        guessed, fixed = _guessed(scan, clean, detector.noise), self._fixed(options, prior)
        if "shift" in fixed and options.search != self.Options().search:
            scan.note("Warning: --set calibration.search has no effect once calibration.shift is given.")
        alignment, aligned = self._align(guessed, clean, fixed, enough)
        del clean  # The joint fit needs the memory.
        if not aligned:
            fixed = dict.fromkeys(prior.with_effect(*OPTICS), 0.0) | fixed
        if not (aligned and enough and options.smile == "learn" and len(scan.bands) < ZONE_BANDS):
            fixed |= _straight(prior)
        found = Parameters(prior, detector, asdict(alignment))
        if aligned or scan.weather.temperature is None:
            found = self._fit(scan, guessed, warmup, found, fixed)
        if options.dead and aligned and not enough:
            found = self._without_spikes(scan, warmup, found)
        return found.to_json()

    def relearn(self, scan: Scan, warmup: Array, saved: Learned) -> Learned:
        """The sensor's faults carry over. The air and the sky are learned again, if there is anything new to learn."""
        scan = with_saved_faults(scan, saved, self.options.faults)
        prior = scan.model.instrument.prior
        earlier, enough = Parameters.from_json(saved, prior), len(warmup) >= FEWEST_FRAMES
        overruled = self._overruled(earlier)
        for name in overruled:
            scan.note(f"Warning: --set calibration.{name} has no effect on what --load-calibration brings.")
        conditions, frames = (earlier.air and earlier.air.corrections and earlier.air.fingerprint) or (None, None)
        new_conditions, new_frames = _fingerprint(scan, warmup)
        if conditions == new_conditions and (frames == new_frames or not enough):
            return saved
        earlier, guessed = replace(earlier, air=None), _guessed(scan, warmup, earlier.detector.noise)
        if "stretch" in earlier.values or not enough:
            fixed = dict.fromkeys(prior.parameter, 0.0) | earlier.values | _straight(prior)
            return replace(earlier, air=self._fit(scan, guessed, warmup, earlier, fixed).air).to_json()
        # Version 0.1 measured no stretch, response or radiometry, and its shift made up for their absence.
        scan.note(
            "The calibration is from version 0.1. Its dead elements, stripes, noise and smile carry over. Its shift is "
            "refined on this scan, with the stretch, the response and the radiometry. --save-calibration keeps those."
        )
        earlier = replace(earlier, values=earlier.values | {"stretch": 0.0})
        options = self.options.model_copy(update={"shift": "learn"}) if "shift" in overruled else self.options
        return self._fit(scan, guessed, warmup, earlier, self._fixed(options, prior) | _straight(prior)).to_json()

    def adopt(self, scan: Scan, learned: Learned) -> Scan:
        scan = with_saved_faults(scan, learned)
        return self._adopt(scan, Parameters.from_json(learned, scan.model.instrument.prior))

    def _adopt(self, scan: Scan, found: Parameters) -> Scan:
        options, air, instrument = self.options, found.air, found.instrument(scan.bands)
        pinned = scan.weather.temperature is not None and not scan.weather.temperature_std
        stripes = max(found.detector.stripe_share, UNSEEN_STRIPES * options.stripes)
        scan = replace(scan, bands=instrument.bands, stripes=stripes)
        if air and air.modelled_at:
            lag = air.modelled_at - air.temperature
            scan = replace(scan, atmosphere=LearnedAtmosphere(scan.atmosphere, lag, air.corrections))
        if air and air.model_error is not None:
            scan = replace(scan, bands=scan.bands.with_fixed_noise(air.model_error))
        if air and air.error_modes is not None:
            scan = replace(scan, covariance=air.error_modes.T @ air.error_modes)
        if air and (air.modelled_at or scan.weather.temperature is None):
            weather = replace(scan.weather, temperature_std=air.temperature_std, as_read_std=air.as_read_std)
            scan = replace(scan, weather=weather.at(air.temperature))
        self.correction = Correction(scan, replace(scan.model, instrument=instrument), found.detector)
        self.outputs = (*type(self).outputs, *state_outputs(scan))
        self.drift, self.learner = Drift(scan), Learner(scan, air)
        self.follows_air = options.drift and options.check_air and not pinned and len(scan.bands) >= FEWEST_BANDS
        self.learns = options.keep_learning and air is not None and air.error_modes is not None
        return scan

    def revise(self, scan: Scan, earlier: Revision, block: Block) -> Revision:
        revision = dict(earlier)
        if self.follows_air or self.learns:
            tiles = Tiles(scan, block)
        if self.follows_air:
            revision |= self.drift.revise_air(AirReader(tiles, self.learner.applied(tiles, block)), earlier, block)
        if self.learns and is_due(block):
            revision |= self.learner.revise(tiles, earlier, block)
        if self.options.drift and self.options.stripes:
            revision |= self.drift.revise_stripes(scan, earlier, block)
        return revision

    def process(self, block: Block) -> Results:
        drift, (learned, learned_std) = self.drift.state(block), self.learner.air_change(block)
        results = {
            "air_temperature": self.drift.scan.weather.air_temperature + drift[DRIFT][:, 0] + learned,
            "air_temperature_std": np.hypot(drift[DRIFT_STD], learned_std),
            **drift,
            **self.learner.state(block),
        }
        offsets = None
        if any(block.revisions):
            offsets = self.drift.offsets(block)
            offsets = offsets._replace(air=as_input(offsets.air + self.learner.offsets(block)))
        elif not self.correction.needed:
            return results
        flags = np.broadcast_to(self.correction.flags, block.shape)
        return results | {"radiance": self.correction.apply(block.radiance, offsets), "quality": flags}

    def restore(self, block: Block) -> Results:
        return self.drift.restored_temperatures(block)

    def _overruled(self, saved: Parameters) -> list[str]:
        """The options that the `saved` parameters contradict. Version 0.1 saved no options to compare them with."""
        options, detector = self.options, saved.detector
        overruled = {
            "shift": options.shift != "learn" and abs(options.shift - saved.values["shift"]) > 1e-5,
            "smile": options.smile != "learn" and abs(options.smile - saved.values["smile"]) > 1e-5,
            "noise": not isinstance(options.noise, str) and abs(detector.noise_median / options.noise - 1) > 0.01,
            "dead": not options.dead and detector.dead_elements,
            "stripes": not options.stripes and detector.stripes_rms,
        }
        return [name for name, differs in overruled.items() if differs]

    @staticmethod
    def _fixed(options: Any, prior: InstrumentPrior) -> dict[str, Any]:
        """The parameters that the options do not leave to be learned."""
        fixed = {}
        if options.shift != "learn":
            fixed["shift"] = options.shift
        if options.stretch != "learn" and (options.stretch is not None or "shift" in fixed):
            fixed |= {"stretch": options.stretch or 0.0, "centre_curve": 0.0}
        if not options.response:
            fixed |= dict.fromkeys(prior.with_effect(*RESPONSE), 0.0)
        if not options.radiometry:
            fixed |= dict.fromkeys(prior.with_effect(*RADIOMETRY), 0.0)
        if abs(fixed.get("shift", 0)) > 1 or (options.smile != "learn" and abs(options.smile) > 0.05):
            raise InputError("calibration.shift and calibration.smile are in µm. Write 5 nm as 0.005.")
        if abs(fixed.get("stretch", 0)) > 0.05:
            raise InputError("calibration.stretch is a share. Write 0.5% as 0.005.")
        return fixed

    def _align(self, scan: Scan, warmup: Array, fixed: dict[str, Any], enough: bool) -> tuple[Alignment, bool]:
        """A first alignment, and whether the warm-up's lines bear it out."""
        smile = None if self.options.smile == "learn" else float(self.options.smile)
        found, aligned = Alignment(fixed.get("shift", 0.0), stretch=fixed.get("stretch", 0.0)), True
        try:
            if "shift" not in fixed:
                found = search_wavelengths(scan, even_patches(scan, warmup), self.options.search, fixed.get("stretch"))
            if enough and smile is None and len(scan.bands) >= ZONE_BANDS:
                found = find_smile(scan, warmup, found)
        except Undetermined as reason:
            scan.note(f"Alignment of shift and smile skipped, so the profile's wavelength offset stands: {reason}.")
            aligned = False
        found = replace(found, shift=fixed.get("shift", found.shift))
        return (found if smile is None else replace(found, tilt=0.0, smile=smile)), aligned

    def _without_spikes(self, scan: Scan, warmup: Array, found: Parameters) -> Parameters:
        calibrated = self._adopt(scan, found)
        # The fit has taken each spike for an error of the model in its band, which would hide it.
        calibrated = replace(calibrated, bands=replace(calibrated.bands, noise=found.detector.noise, fixed_noise=None))
        spikes = find_spikes(calibrated, self.correction.apply(warmup))
        if spikes:
            listed = ", ".join(f"pixel {pixel} at {scan.bands.stated[band]:.3f} µm" for pixel, band in spikes[:NAMED])
            scan.note(f"Lone spikes are filled in from the other bands, {len(spikes)} in all: {listed}.")
        dead = {"dead": np.array(spikes, int), "dead_elements": len(spikes)}
        return replace(found, detector=found.detector.model_copy(update=dead))

    def _fit(self, scan: Scan, guessed: Scan, warmup: Array, start: Parameters, fixed: dict[str, Any]) -> Parameters:
        """The joint fit, on a warm-up whose detector faults and smile are undone and whose radiometry is as read."""
        instrument = start.instrument(scan.bands).changed(**dict.fromkeys(start.prior.with_effect(*RADIOMETRY), 0.0))
        aligned = replace(guessed, bands=instrument.bands)
        correction = Correction(aligned, replace(aligned.model, instrument=instrument), start.detector)
        found = fit_scene(
            guessed, correction.apply(warmup), start, fixed, scan.weather.temperature, self.options.check_air
        )
        if found.air is None:
            return found
        return replace(found, air=found.air.model_copy(update={"fingerprint": _fingerprint(scan, warmup)}))


def _straight(prior: InstrumentPrior) -> dict[str, Any]:
    """The parameters that change along the slit, for a warm-up that has been straightened already."""
    return {name: 0.0 for name, each in prior.parameter.items() if each.slit_power}


def _guessed(scan: Scan, warmup: Array, noise: Array) -> Scan:
    """The scan with the noise that was found, and with a first guess where it has no air temperature."""
    scan = replace(scan, bands=replace(scan.bands, noise=noise))
    if scan.weather.temperature is None:
        return replace(scan, weather=scan.weather.at(first_guess(scan, warmup)))
    return scan


def _fingerprint(scan: Scan, warmup: Array) -> list[str]:
    conditions = repr((asdict(scan.weather), scan.atmosphere.describe())).encode()
    return [hashlib.sha256(part).hexdigest()[:16] for part in (conditions, warmup[[0, -1]].tobytes())]
