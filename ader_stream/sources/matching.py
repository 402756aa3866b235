"""Pairs a source's bands with a profile's."""

import numpy as np

from ader_stream.contracts.profile import MAX_USED_BANDS
from ader_stream.contracts.sources import MAX_FRAME_BYTES, Layout, Request, require_long_wave
from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands

SAME_BAND = 0.1  # widths: a band whose stated centre is this near to the profile's is that band
FEWEST_BINNED, EVEN_STEPS = 8, 0.1  # bands, and the share by which their spacing varies, if they are to look binned


def match_bands(layout: Layout, request: Request, subset: str | None) -> tuple[Array, Bands]:
    """The numbers of the source's bands to read, by ascending wavelength, and those bands with the profile's offset.

    The source's wavelengths and widths win, except over a laboratory's. Noise, shape and membership of the subset come
    from the profile.
    """
    profile, where = request.profile, request.location
    known = profile.header_bands()
    if layout.pixels != profile.pixels:
        raise InputError(
            f"{where} has {layout.pixels} pixels a frame, but the slit of '{profile.name}' has {profile.pixels}. "
            "Choose another --sensor, or set 'pixels' in a profile."
        )
    if layout.wavelengths is None and layout.bands != len(known):
        raise InputError(
            f"{where} has {layout.bands} bands and no wavelengths, and '{profile.name}' has {len(known)} bands. "
            "Add the wavelengths to the file, or choose a profile that lists them."
        )
    centres = known.centres if layout.wavelengths is None else layout.wavelengths
    require_long_wave(centres, where)
    order = np.argsort(centres, kind="stable")
    if layout.bands == len(known):
        partner = np.argsort(known.centres, kind="stable")
    else:
        partner = _nearest(known.centres, centres[order])
        request.note(f"The source has {layout.bands} bands and the profile {len(known)}: pairing them by wavelength.")
    wanted = np.isin(partner, profile.band_numbers(subset))
    if subset is not None and layout.bands != len(known):
        wanted &= np.abs(centres[order] - known.centres[partner]) <= known.widths[partner] / 2
    if layout.good_bands is not None:
        if bad := int((wanted & ~layout.good_bands[order]).sum()):
            request.note(f"Leaving out {bad} bands that the source marks as bad.")
        wanted &= layout.good_bands[order]
    numbers, partner = order[wanted], partner[wanted]
    if not 0 < len(numbers) <= MAX_USED_BANDS:
        raise InputError(f"{where} has {len(numbers)} of the chosen bands. Choose 1 to {MAX_USED_BANDS} with --bands.")
    if 4 * layout.pixels * len(numbers) > MAX_FRAME_BYTES:
        raise InputError(f"A frame of {where} is over the limit of {MAX_FRAME_BYTES:,} bytes. Choose fewer --bands.")
    if (np.diff(centres[numbers]) == 0).any():
        raise InputError(f"{where} gives two bands the same wavelength. Mend its list of wavelengths.")
    widths = known.widths[partner] if layout.widths is None else layout.widths[numbers]
    if layout.widths is None and layout.bands != len(known):
        widths = _if_binned(widths, centres[order], known, request)
    if widths.max() > 2:
        raise InputError(f"{where} has a band {widths.max():g} µm wide. Give 'fwhm' in the unit of the wavelengths.")
    true_centres = np.round(centres[numbers] + profile.wavelength_offset_um, 6)
    noise, shapes = known.noise[partner], known.shapes[partner]
    strange = np.abs(centres[numbers] - known.centres[partner]) > SAME_BAND * known.widths[partner]
    if profile.bands.is_measured and layout.bands != len(known) and (strange.any() or 0 in np.diff(partner)):
        raise InputError(
            f"{where} has other bands than those that were measured for '{profile.name}'. "
            "Use a profile of these bands, or one without response and measured_centres_um."
        )
    bands = Bands(true_centres, np.round(widths, 6), noise, shapes, stated_centres=centres[numbers].round(6))
    return numbers, profile.bands.as_measured(bands, partner)


def _if_binned(widths: Array, centres: Array, known: Bands, request: Request) -> Array:
    """The profile's `widths`, for bands whose `centres` may each stand for several of its own."""
    if min(len(centres), len(known)) < FEWEST_BINNED:
        return widths
    step, steps = np.median(np.diff(np.sort(known.centres))), np.diff(centres)
    factor = round(float(np.median(steps) / step))
    if factor < 2 or np.median(np.abs(steps / (factor * step) - 1)) > EVEN_STEPS:
        return widths
    # The variance of so many evenly spaced centres adds to that of the response.
    binned = np.sqrt(widths**2 + 8 * np.log(2) * step**2 * (factor**2 - 1) / 12)
    # Centres between the profile's come only of binning. Centres on them may also be a mere selection.
    between = np.median(np.abs(centres - known.centres[_nearest(known.centres, centres)])) > step / 4
    request.note(
        f"Warning: the source's bands are {factor} times as far apart as the profile's, and it gives no fwhm. Binned, "
        f"they would be {np.median(binned):.4f} µm wide, and they are read as {'' if between else 'not '}binned. "
        "Add their fwhm to the file."
    )
    return np.asarray(binned if between else widths)


def _nearest(known: Array, centres: Array) -> Array:
    order = np.argsort(known)
    return order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, centres)]
