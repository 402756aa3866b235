"""The default calibration."""

import hashlib
from dataclasses import asdict, replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ader_stream import BaseOptions, Block, Calibration, InputError, Output, Scan
from ader_stream.toolkit import Array, Learned, Results, Revision

from .air import at_temperature, first_guess
from .correction import Correction
from .detector import learn_detector
from .drift import Drift
from .learned_sky import LearnedSky
from .lesson import SENSOR_KEYS, sensor_terms
from .patches import even_patches
from .shift import Alignment, NothingToLearn, find_smile
from .spikes import find_spikes
from .survey import survey
from .wavelengths import search_wavelengths

FEWEST_FRAMES = 8
UNSEEN_STRIPES = 0.15  # of the noise: so faint that they may be there, unfound
ZONE_BANDS = 40  # With as many, each part of the slit shows its own shift. With fewer, the joint fit finds the smile.
NAMED = 5  # spikes in a note


STRAIGHT = {"tilt": 0.0, "smile": 0.0}  # for a warm-up that has been straightened already

Learn = Literal["learn"]


class Auto(Calibration):
    """Learns the sensor's wavelengths, response, radiometry, dead elements, stripes and noise, and the air and sky."""

    name = "auto"
    finds_air_temperature = True
    options_after_learning = ("check_air", "drift")
    outputs = (
        Output("air_temperature", units="K", description="temperature of the air", per_frame=True),
        Output("air_temperature_std", units="K", description="one standard deviation of that", per_frame=True),
        Output("air_doubt", units="K", stored=False, per_frame=True),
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

    def learn(self, scan: Scan, warmup: Array) -> Learned:
        options, fixed = self.options, self._fixed_terms()
        enough = len(warmup) >= FEWEST_FRAMES
        if not enough:
            scan.note(
                f"The warm-up has too few frames ({len(warmup)}) to show noise, stripes or smile: the profile stands."
            )
        noise = scan.bands.noise if isinstance(options.noise, str) else np.full(len(scan.bands), options.noise)
        lesson, clean = learn_detector(
            scan,
            warmup,
            noise,
            find_noise=enough and options.noise == "learn",
            find_elements=enough and options.dead,
            find_stripes=enough and options.stripes,
        )
        guessed = _guessed(scan, clean, lesson)
        alignment, aligned = self._align(guessed, clean, fixed, enough)
        if not aligned:
            fixed = {"shift": 0.0, "stretch": 0.0, "widening": 0.0, "skew": 0.0} | fixed
        if not (aligned and enough and options.smile == "learn" and len(scan.bands) < ZONE_BANDS):
            fixed |= STRAIGHT
        wavelengths = {"shift_um": alignment.shift, "stretch": alignment.stretch}
        lesson = wavelengths | {"tilt_um": alignment.tilt, "smile_um": alignment.smile} | lesson
        if aligned or scan.weather.temperature is None:
            lesson |= self._survey(scan, guessed, warmup, lesson, fixed)
        return lesson | self._spikes(scan, warmup, lesson) if options.dead and aligned and not enough else lesson

    def relearn(self, scan: Scan, warmup: Array, saved: Learned) -> Learned:
        """The sensor's faults carry over. The air and the sky are learned again, if there is anything new to learn."""
        self._refuse_overruled(saved)
        conditions, frames = saved.get("air_taught_by", (None, None))
        new_conditions, new_frames = _fingerprint(scan, warmup)
        if conditions == new_conditions and (frames == new_frames or len(warmup) < FEWEST_FRAMES):
            return saved
        lesson = {key: value for key, value in saved.items() if not key.startswith("air_")}
        if "stretch" not in saved and len(warmup) >= FEWEST_FRAMES:
            return self._complete(scan, warmup, lesson)
        fixed = {name: getattr(sensor_terms(lesson), name) for name in SENSOR_KEYS} | STRAIGHT
        return self._survey(scan, _guessed(scan, warmup, lesson), warmup, lesson, fixed) | lesson

    def adopt(self, scan: Scan, learned: Learned) -> Scan:
        options, pinned = self.options, scan.weather.temperature is not None and not scan.weather.temperature_std
        bands = replace(sensor_terms(learned).bands(scan.bands), noise=np.array(learned["noise"]))
        stripes = max(learned["stripes_rms"] / learned["noise_median"], UNSEEN_STRIPES * self.options.stripes)
        scan = replace(scan, bands=bands, stripes=stripes)
        if "air_modelled_at" in learned:
            modelled = replace(scan.weather, temperature=learned["air_modelled_at"])
            amounts, doubts = np.array(learned["air_sky_amounts"]), np.array(learned["air_sky_doubts"])
            scan = replace(scan, atmosphere=LearnedSky(scan.atmosphere, modelled, amounts, doubts))
        if "air_modelled_at" in learned or scan.weather.temperature is None:
            temperature, doubt = learned["air_temperature"], learned["air_temperature_std"]
            as_read = learned.get("air_as_read_std_k")
            weather = replace(scan.weather, temperature=temperature, temperature_std=doubt, as_read_std=as_read)
            scan = replace(scan, weather=weather)
        self.correction = Correction(scan, learned)
        follow_air = options.drift and options.check_air and not pinned
        self.drift = Drift(scan, learned, follow_air, follow_stripes=options.drift and options.stripes)
        return scan

    def revise(self, scan: Scan, earlier: Revision, block: Block) -> Revision:
        return self.drift.revise(scan, earlier, block)

    def process(self, block: Block) -> Results:
        offsets = self.drift.offsets(block)
        if offsets is None and not self.correction.needed:
            return self.drift.air(block)
        flags = np.broadcast_to(self.correction.flags, block.shape)
        return {"radiance": self.correction.apply(block.radiance, offsets), "quality": flags, **self.drift.air(block)}

    def _complete(self, scan: Scan, warmup: Array, lesson: Learned) -> Learned:
        """Version 0.1 measured no stretch, response or radiometry, and its shift made up for their absence."""
        scan.note(
            "The calibration is from version 0.1. Its dead elements, stripes, noise and smile carry over. Its shift is "
            "refined on this scan, with the stretch, the response and the radiometry. --save-calibration keeps those."
        )
        fixed = self._fixed_terms() | STRAIGHT
        return lesson | {"stretch": 0.0} | self._survey(scan, _guessed(scan, warmup, lesson), warmup, lesson, fixed)

    def _refuse_overruled(self, saved: Learned) -> None:
        """Version 0.1 saved no options, so the lesson itself is compared with them."""
        options = self.options
        overruled = {
            "shift": options.shift != "learn" and abs(options.shift - saved["shift_um"]) > 1e-5,
            "smile": options.smile != "learn" and abs(options.smile - saved["smile_um"]) > 1e-5,
            "noise": not isinstance(options.noise, str) and abs(saved["noise_median"] / options.noise - 1) > 0.01,
            "dead": not options.dead and saved["dead_elements"],
            "stripes": not options.stripes and saved["stripes_rms"],
        }
        for name in filter(overruled.get, overruled):
            raise InputError(f"--set calibration.{name} has no effect with --load-calibration. Leave out one of them.")

    def _fixed_terms(self) -> dict[str, float]:
        """The terms that the options do not leave to be learned."""
        options, fixed = self.options, {}
        if options.shift != "learn":
            fixed["shift"] = options.shift
            if options.search != self.Options().search:
                raise InputError("calibration.search has no effect once calibration.shift is given. Remove it.")
        if options.stretch != "learn" and (options.stretch is not None or "shift" in fixed):
            fixed["stretch"] = options.stretch or 0.0
        if not options.response:
            fixed |= {"widening": 0.0, "skew": 0.0}
        if not options.radiometry:
            fixed |= {"bias": 0.0, "bias_slope": 0.0, "bias_curve": 0.0, "stated": 0.0}
        if abs(fixed.get("shift", 0)) > 1 or (options.smile != "learn" and abs(options.smile) > 0.05):
            raise InputError("calibration.shift and calibration.smile are in µm. Write 5 nm as 0.005.")
        if abs(fixed.get("stretch", 0)) > 0.05:
            raise InputError("calibration.stretch is a share. Write 0.5% as 0.005.")
        return fixed

    def _align(self, scan: Scan, warmup: Array, fixed: dict[str, float], enough: bool) -> tuple[Alignment, bool]:
        """A first alignment, and whether the warm-up's lines bear it out."""
        smile = None if self.options.smile == "learn" else float(self.options.smile)
        found, aligned = Alignment(fixed.get("shift", 0.0), stretch=fixed.get("stretch", 0.0)), True
        try:
            if "shift" not in fixed:
                found = search_wavelengths(scan, even_patches(scan, warmup), self.options.search, fixed.get("stretch"))
            if enough and smile is None and len(scan.bands) >= ZONE_BANDS:
                found = find_smile(scan, warmup, found)
        except NothingToLearn as reason:
            scan.note(f"Alignment of shift and smile skipped, so the profile's wavelength offset stands: {reason}.")
            aligned = False
        found = replace(found, shift=fixed.get("shift", found.shift))
        return (found if smile is None else replace(found, tilt=0.0, smile=smile)), aligned

    def _spikes(self, scan: Scan, warmup: Array, lesson: Learned) -> Learned:
        calibrated = self.adopt(scan, lesson)
        spikes = find_spikes(calibrated, self.correction.apply(warmup))
        if spikes:
            listed = ", ".join(f"pixel {pixel} at {scan.bands.stated[band]:.3f} µm" for pixel, band in spikes[:NAMED])
            scan.note(f"Lone spikes are filled in from the other bands, {len(spikes)} in all: {listed}.")
        return {"dead": spikes, "dead_elements": len(spikes)}

    def _survey(self, scan: Scan, guessed: Scan, warmup: Array, lesson: Learned, fixed: dict[str, float]) -> Learned:
        """The joint fit, on a warm-up whose detector faults and smile are undone and whose radiometry is as read."""
        start = sensor_terms(lesson)
        as_read = {key: value for key, value in lesson.items() if key not in dict(SENSOR_KEYS.values())}
        radiance = Correction(replace(guessed, bands=start.bands(guessed.bands)), as_read).apply(warmup)
        found = survey(guessed, radiance, lesson, fixed, scan.weather.temperature, self.options.check_air)
        return found | {"air_taught_by": _fingerprint(scan, warmup)}


def _guessed(scan: Scan, warmup: Array, lesson: Learned) -> Scan:
    """The scan with the noise that was learned, and with a first guess where it has no air temperature."""
    scan = replace(scan, bands=replace(scan.bands, noise=np.array(lesson["noise"])))
    return scan if scan.weather.temperature is not None else at_temperature(scan, first_guess(scan, warmup))


def _fingerprint(scan: Scan, warmup: Array) -> list[str]:
    conditions = repr((asdict(scan.weather), scan.atmosphere.describe())).encode()
    return [hashlib.sha256(part).hexdigest()[:16] for part in (conditions, warmup[[0, -1]].tobytes())]
