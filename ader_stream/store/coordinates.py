"""Where a store's frames and pixels look, and the wavelengths of its spectra."""

from typing import Any

import numpy as np

from ader_stream.contracts.stages import RADIANCE
from ader_stream.physics import Array


def azimuths(scan_fov: float, scan_frames: int, frames: int) -> Array:
    """In degrees, to the right of the middle of the `frames`, if `scan_frames` of them span the field of view."""
    return scan_fov * (np.arange(frames) - (frames - 1) / 2) / scan_frames


def elevations(slit_fov: float, pixels: int) -> Array:
    """In degrees above the middle of the slit."""
    return slit_fov * ((pixels - 1) / 2 - np.arange(pixels)) / pixels


def coordinates(attributes: dict[str, Any], variables: dict[str, Any], frames: slice) -> dict[str, Any]:
    """For xarray, of some `frames` of a store. `variables` has each array's dimensions, values and attributes."""
    profile, count, pixels = attributes["profile"], attributes["frames"], attributes["pixels"]
    found: dict[str, Any] = {"frame": np.arange(count)[frames], "pixel": np.arange(pixels)}
    if profile.get("scan_fov_deg") and profile.get("scan_frames"):
        angles = azimuths(profile["scan_fov_deg"], profile["scan_frames"], count)[frames]
        found["azimuth"] = "frame", angles, {"long_name": "angle from the middle of the scan", "units": "degree"}
    if profile.get("slit_fov_deg"):
        angles = elevations(profile["slit_fov_deg"], pixels)
        found["elevation"] = "pixel", angles, {"long_name": "angle above the middle of the slit", "units": "degree"}
    spectral = {"units": "um", "standard_name": "radiation_wavelength"}
    if "emissivity" in variables:
        found["wavelength"] = "control_point", variables["emissivity"][2]["wavelengths_um"], spectral
    if RADIANCE in variables:
        found["band_wavelength"] = "band", attributes["bands"]["centres_um"], spectral
    # A plugin's array keeps its name.
    return {name: each for name, each in found.items() if name not in variables}
