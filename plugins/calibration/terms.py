"""The few numbers that say how a sensor, and the thermometer beside it, differ from what they state."""

from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from ader_stream import Bands, planck
from ader_stream.toolkit import WINDOW_MIDDLE, Array, planck_slope, window_place


@dataclass(frozen=True)
class Terms:
    """All are zero for a sensor that is as its profile says."""

    shift: float = 0.0  # µm added to a wavelength in the middle of the window
    stretch: float = 0.0  # µm added for each µm beyond that
    widening: float = 0.0  # the log of the factor on each band's width
    skew: float = 0.0  # of the response
    tilt: float = 0.0  # µm added to the wavelengths at the slit's far end, and taken off at its near end
    smile: float = 0.0  # µm added at both ends
    air: float = 0.0  # K by which the air is warmer than the weather says
    bias: float = 0.0  # K by which the sensor reads a blackbody too warm, in the middle of the window
    bias_slope: float = 0.0  # K more at the window's long end, and less at its short end
    bias_curve: float = 0.0  # K more at both ends
    stated: float = 0.0  # 1 if the radiometry was calibrated at the stated wavelengths, 0 if at the true ones

    def vector(self) -> Array:
        return np.array(astuple(self))

    def bands(self, nominal: Bands) -> Bands:
        """The bands as they truly are at the slit's centre."""
        centres = nominal.centres + self.shift + self.stretch * (nominal.centres - WINDOW_MIDDLE)
        widths = nominal.widths * np.exp(self.widening)
        skew = nominal.skew + self.skew
        return replace(nominal, centres=centres, widths=widths, skew=skew, stated_centres=nominal.stated)

    def air_as_read(self, bands: Bands, temperature: float) -> Array:
        """What the sensor reads of the air, (band,), for true `bands` and the weather's temperature in K."""
        air = planck(bands.centres, temperature + self.air)
        errors = self.vector()[SENSOR_READING] @ reading_patterns(bands, temperature + self.air)[1:]
        return np.asarray(air + errors)

    def gain(self, bands: Bands, temperature: float) -> Array:
        """What undoes the sensor's error in a contrast with the air, (band,)."""
        true, stated = (planck_slope(centres, temperature) for centres in (bands.centres, bands.stated))
        return np.asarray((true / stated) ** self.stated)


NAMES = tuple(field.name for field in fields(Terms))
SLIT = slice(NAMES.index("tilt"), NAMES.index("air"))
READING = slice(NAMES.index("air"), len(NAMES))  # the terms that change what the sensor reads of the air
SENSOR_READING = slice(NAMES.index("bias"), len(NAMES))  # those of them that are the sensor's own


def reading_patterns(bands: Bands, temperature: float) -> Array:
    """(term, band): the radiance that one unit of each of the READING terms adds."""
    kelvin = planck_slope(bands.centres, temperature)
    place = window_place(bands.centres)
    misplaced = planck(bands.stated, temperature) - planck(bands.centres, temperature)
    return np.array([kelvin, kelvin, kelvin * place, kelvin * place**2, misplaced])
