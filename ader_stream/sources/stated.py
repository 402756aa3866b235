"""Honours the units that a cube's file states, for its wavelengths and for its values."""

import re
from collections.abc import Callable

import numpy as np

from ader_stream.contracts.sources import Request
from ader_stream.errors import InputError, quoted
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import known_unit, radiance_unit
from ader_stream.physics.units import fitting_unit, plain, spectral_unit
from ader_stream.plugin import BaseOptions

Convert = Callable[[Array, Array], Array]  # values (..., band), and those bands' numbers
_SAYS_NOTHING = r"|unknown|unspecified|undefined|none|n/?a|-+|\?"
_NO_UNIT = _SAYS_NOTHING + r"|(spectral )?radiance|value|data value|counts?|dn|digital numbers?|adu|raw|arbitrary.*"


class UnitOption(BaseOptions):
    unit: str | None = None
    """The unit of the values, in place of the one that the file states."""


def in_micrometres(
    centres: Array | None, widths: Array | None, label: str, request: Request, width_label: str = ""
) -> tuple[Array | None, Array | None]:
    """Band centres and widths in µm, from values in the unit that `label` states or that alone fits the sensor."""
    if centres is None or plain(label) == "index":
        request.note("The source gives no wavelengths: using the profile's.")
        return None, None
    unit, width_unit = spectral_unit(label), spectral_unit(width_label)
    for stated, found in ((label, unit), (width_label, width_unit)):
        if found is None and not re.fullmatch(_SAYS_NOTHING, plain(stated)):
            raise InputError(f"{request.location} gives its wavelengths in {quoted(stated)}. Use um, nm or cm-1.")
    if unit is None:
        sensor = request.profile.bands.centres_um
        unit = fitting_unit(centres, min(sensor) - 1, max(sensor) + 1)
        if unit is None:
            raise InputError(
                f"The wavelengths of {request.location}, {centres.min():g} to {centres.max():g}, are not long-wave "
                f"infrared in µm, nm or cm⁻¹. Give a cube within the sensor's {min(sensor):.1f}–{max(sensor):.1f} µm."
            )
        request.note(
            f"The source gives no readable unit of wavelength: only {unit.name} puts its bands in the sensor's range."
        )
    centres = unit.to_micrometres(centres)
    if widths is None or not (widths > 0).all():
        return centres, None
    return centres, (width_unit or unit).widths_to_micrometres(widths, centres)


def to_profile_unit(label: str, centres: Array | None, bands: int, request: Request) -> Convert | None:
    """What brings values in the unit `label` to the profile's, if they are not in it."""
    stated, wanted = radiance_unit(label), request.profile.radiance_unit
    if stated is None and re.fullmatch(_NO_UNIT, plain(label)):
        return None
    if stated is None:
        raise InputError(
            f"{request.location} says that its values are {quoted(label)}, which is no spectral radiance. Give a cube "
            "of radiance; or if the file is mistaken, name the true unit, as in --set source.unit=microflick."
        )
    if wanted == "counts":
        raise InputError(f"{request.location} is in {label}, and the profile in counts. Change its radiance_unit.")
    if stated == (unit := known_unit(wanted)):
        return None
    wavelengths = np.array(request.profile.bands.centres_um) if centres is None else centres
    if len(wavelengths) != bands:
        return None  # Such a source is refused when its bands are paired with the profile's.
    request.note(f"The source says that it is in {label}, so it is read in that unit, not the profile's {wanted}.")
    return lambda values, chosen: unit.from_standard(
        stated.to_standard(values, wavelengths[chosen]), wavelengths[chosen]
    )
