"""The default calibration."""

from dataclasses import asdict, replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ader_stream.errors import InputError
from ader_stream.options import BaseOptions
from ader_stream.physics import Array
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE
from ader_stream.stages import Block, Calibration, Learned, Quality, Results, Scan

from .air import learn_air_temperature, with_first_guess
from .elements import Repair, find_dead, repair_from_scene
from .noise import estimate_noise
from .scene_model import SceneModel
from .shift import Alignment, NothingToLearn, ShiftSearch, slit_positions
from .smile import Straightener
from .stripes import estimate_stripes

FEWEST_FRAMES = 8
NOTABLE_REPAIR = 0.02  # of a pixel's bands

Learn = Literal["learn"]


class Auto(Calibration):
    """Learns wavelength shift and smile, dead elements, stripes, noise and, if not given, the air temperature."""

    name = "auto"
    finds_air_temperature = True

    class Options(BaseOptions):
        shift: Learn | float = "learn"
        """Added to the wavelengths after the profile's offset, µm. 0 turns it off."""
        search: float = Field(default=0.25, gt=0, le=1)
        """How far from the profile's offset to look for the shift, µm."""
        smile: Learn | float = "learn"
        """What the slit's ends add to the wavelengths, µm. 0 turns it off."""
        dead: bool = True
        """Whether to find and repair dead, stuck and hot elements."""
        stripes: bool = True
        """Whether to find and remove each element's fixed offset."""
        noise: Learn | Literal["profile"] | PositiveFloat = "learn"
        """The noise in W m⁻² sr⁻¹ µm⁻¹, or "profile"."""
        check_air: bool = True
        """Whether to warn when the scan contradicts the air temperature given."""

    def learn(self, scan: Scan, warmup: Array) -> Learned:
        options, bands = self.options, scan.bands
        dead, stripes = np.zeros(warmup.shape[1:], bool), None
        noise = bands.noise if isinstance(options.noise, str) else np.full(len(bands), options.noise)
        valid = (warmup >= POSSIBLE_RADIANCE[0]) & (warmup <= POSSIBLE_RADIANCE[1])
        enough = len(warmup) >= FEWEST_FRAMES
        if not enough:
            scan.note(
                f"The warm-up has too few frames ({len(warmup)}) to show the sensor's faults: the profile stands."
            )
        if enough and options.dead:
            dead = find_dead(warmup if valid.all() else np.where(valid, warmup, 0), valid)
        clean = np.where(valid, warmup, np.nan)
        clean[~(clean > 0).any(axis=2)] = np.nan
        if dead.any():
            repair_from_scene(clean, dead, noise)
        if enough and options.noise == "learn":
            try:
                noise = estimate_noise(clean, dead, noise)
            except NothingToLearn as reason:
                scan.note(f"The profile's noise stands: {reason}.")
        found: Learned = {
            "noise_median": float(f"{np.median(noise):.3g}"),
            "dead_elements": int(dead.sum()),
            "stripes_rms": 0.0,
        }
        if enough and options.stripes and (estimate := estimate_stripes(clean, bands.centres, noise)):
            stripes, size, remaining = estimate
            clean -= stripes.astype(np.float32)
            noise = noise * np.sqrt(1 + remaining**2)
            found |= {"stripes_rms": float(f"{size * found['noise_median']:.3g}"), "stripes": stripes.round(5)}
        found |= {"noise": noise.round(7), "dead": np.argwhere(dead)}
        guessed = with_first_guess(replace(scan, bands=replace(bands, noise=noise)), clean)
        alignment = self._align(guessed, clean, enough)
        return self.relearn(scan, warmup, {f"{key}_um": value for key, value in asdict(alignment).items()} | found)

    def relearn(self, scan: Scan, warmup: Array, saved: Learned) -> Learned:
        """The sensor's faults carry over. The air's temperature does not."""
        learned = {key: value for key, value in saved.items() if not key.startswith("air_")}
        if scan.weather.temperature is not None and not self.options.check_air:
            return learned
        # Pairs of neighbouring frames from all over the warm-up.
        some = warmup[np.arange(len(warmup)) // 2 % max(1, len(warmup) // 16) == 0]
        corrected = self.adopt(with_first_guess(scan, some), learned)
        radiance = self.process(Block(np.arange(len(some)), some)).get("radiance", some)
        return learned | learn_air_temperature(corrected, radiance, scan.weather.temperature)

    def adopt(self, scan: Scan, learned: Learned) -> Scan:
        bands = replace(scan.bands.shifted(learned["shift_um"]), noise=np.array(learned["noise"]))
        weather = scan.weather
        if weather.temperature is None:
            weather = replace(
                weather, temperature=learned["air_temperature"], temperature_std=learned["air_temperature_std"]
            )
        scan = replace(scan, bands=bands, weather=weather)
        positions = slit_positions(scan.pixels)
        offsets = learned["tilt_um"] * positions + learned["smile_um"] * positions**2
        dead = np.zeros((scan.pixels, len(bands)), bool)
        dead[tuple(np.array(learned["dead"], int).reshape(-1, 2).T)] = True
        self.stripes = np.array(learned["stripes"], np.float32) if "stripes" in learned else None
        self.repair, self.straightener = None, None
        if dead.any() or offsets.any():
            model = SceneModel(scan, bands, roughness=0.01)
            if dead.any():
                self.repair = Repair(dead, scan.air_radiance, model.precision() / np.outer(bands.noise, bands.noise))
            if offsets.any():
                self.straightener = Straightener(model, offsets)
        self.flags = Quality.REPAIRED.where(dead.mean(axis=1) > NOTABLE_REPAIR)
        return scan

    def process(self, block: Block) -> Results:
        corrections = [each for each in (self.repair, self.straightener) if each is not None]
        if self.stripes is None and not corrections:
            return {}
        radiance = block.radiance.copy() if self.stripes is None else block.radiance - self.stripes
        for correction in corrections:
            correction.apply(radiance)
        return {"radiance": radiance, "quality": np.broadcast_to(self.flags, block.shape)}

    def _align(self, scan: Scan, warmup: Array, enough: bool) -> Alignment:
        shift, smile = (
            None if value == "learn" else float(value) for value in (self.options.shift, self.options.smile)
        )
        if abs(shift or 0) > 1 or abs(smile or 0) > 0.05:
            raise InputError("calibration.shift and calibration.smile are in µm. Write 5 nm as 0.005.")
        found = Alignment()
        if shift is None or smile is None:
            search = ShiftSearch(scan, warmup)
            try:
                found = search.fine(
                    search.coarse(self.options.search) if shift is None else shift, enough and smile != 0
                )
                if smile is None and search.least_smile > 0.002 and not (found.smile or found.tilt):
                    least = f"{1e3 * search.least_smile:.0f} nm"
                    scan.note(f"Alignment skipped the smile: {len(scan.bands)} bands cannot show one under {least}.")
            except NothingToLearn as reason:
                scan.note(f"Alignment of shift and smile skipped, so the profile's wavelength offset stands: {reason}.")
        return Alignment(
            found.shift if shift is None else shift, *((found.tilt, found.smile) if smile is None else (0.0, smile))
        )
