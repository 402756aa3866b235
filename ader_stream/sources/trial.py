"""Opens a source whose sensor has no profile yet."""

import threading
from dataclasses import replace

import numpy as np

from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.errors import InputError, Note
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import likeliest_unit, radiance_unit
from ader_stream.physics.radiometry import LONG_WAVE, TYPICAL_AIR
from ader_stream.plugin import validate

USUAL_NOISE = 0.01  # W m⁻² sr⁻¹ µm⁻¹
# No imaging spectrometer is this small, so a source that reports either size has copied it from the trial profile.
TRIAL_PIXELS, TRIAL_BANDS = 1, 2
UNIT_TOLERANCE = 0.75  # of `likeliest_unit`: wide enough for any scene outdoors


def trial_profile(pixels: int, centres: Array, location: str) -> Profile:
    bands = {"centres_um": centres.tolist(), "width_um": 0.04, "noise": USUAL_NOISE}
    trial = {"name": "new", "pixels": pixels, "radiance_unit": "W/m2/sr/um", "slit_axis": "samples", "bands": bands}
    return validate(Profile, trial, f"The profile for {location}", "key")


def open_unknown(
    source: Source, location: str, pixels: int | None, bands: int | None, stopped: threading.Event, note: Note
) -> Layout:
    """`pixels` and `bands` are needed only by a source that takes its frames' size from the profile."""
    centres = np.linspace(*LONG_WAVE, bands or TRIAL_BANDS)
    profile = trial_profile(pixels or TRIAL_PIXELS, centres, location)
    remedy = "Give --pixels and --bands."
    try:
        layout = source.open(Request(location, profile, note=note, stopped=stopped))
    except (ValueError, InputError) as error:
        if pixels and bands:
            raise
        raise InputError(f"Cannot open {location}: {error} (Does it need the size of a frame? {remedy})") from error
    if (pixels is None and layout.pixels == TRIAL_PIXELS) or (bands is None and layout.bands == TRIAL_BANDS):
        raise InputError(f"{location} does not tell the size of a frame. {remedy}")
    if layout.wavelengths is not None and np.array_equal(layout.wavelengths, centres):
        return replace(layout, wavelengths=None, widths=None)  # They are the trial profile's, and not the sensor's.
    return layout


def seems_in(unit: str, values: Array, centres: Array) -> bool:
    """Whether that is the unit in which the values are about as warm as the outdoors."""
    guess = likeliest_unit(values, centres, TYPICAL_AIR, UNIT_TOLERANCE)
    return guess is not None and radiance_unit(guess) == radiance_unit(unit)
