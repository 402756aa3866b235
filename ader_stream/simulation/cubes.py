"""Writes simulated cubes and their profiles."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.profile import MAX_FILTERS, TOLERANCE_STDS, Profile
from ader_stream.contracts.selectors import Design
from ader_stream.files.disk import replacing, write_safely
from ader_stream.files.envi import DATA_TYPES, format_header
from ader_stream.files.responses import measured_keys
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands

TOLERANCES = "centre_tolerance_um", "width_tolerance_um"
SIMULATED = "-simulated"  # ends the name of a profile that describes a simulated cube, and not the sensor's own


def profile_of(profile: Profile, bands: Bands, offset: float, **keys: Any) -> Profile:
    """A profile with just `bands`, given at their true wavelengths, whose headers read `offset` less."""
    table: dict[str, Any] = {
        "centres_um": (bands.centres - offset).round(5).tolist(),
        "width_um": bands.widths.round(6).tolist(),
        "shape": bands.shapes.tolist(),
        "noise": [float(f"{value:.5g}") for value in bands.noise],
    }
    if bands.stated_centres is not None:  # They are the profile's own bands, and no newly designed filters.
        table |= profile.bands.model_dump(include={"centre_std_um", "width_std", "shape_std"})
        own = np.abs(np.array(profile.bands.centres_um)[:, None] - bands.stated).argmin(axis=0)
        for key, values in profile.bands.model_dump(include=set(TOLERANCES), exclude_none=True).items():
            table[key] = np.broadcast_to(values, len(profile.bands.centres_um))[own].tolist()
        if profile.bands.is_measured:
            table, offset = table | measured_keys(bands), 0.0
    keys = {"name": profile.name.removesuffix(SIMULATED) + SIMULATED} | keys
    return profile.changed(bands=table, subsets={}, wavelength_offset_um=offset, slit_axis="samples", **keys)


def write_cube(header: Path, blocks: Iterable[Array], profile: Profile, description: str) -> None:
    """Blocks (frame, pixel, band) as BIL with a frame for each line. The header comes last."""
    frames, kind = 0, "f4"
    with replacing(header.with_suffix(".bil")) as scratch, scratch.open("wb") as file:
        for block in blocks:
            file.write(np.ascontiguousarray(block.transpose(0, 2, 1), block.dtype.newbyteorder("<")).data)
            frames, kind = frames + len(block), block.dtype.str[1:]
    bands = profile.header_bands()
    fields = {"description": description, "samples": profile.pixels, "lines": frames, "bands": len(bands)}
    fields |= {"header offset": 0, "file type": "ENVI Standard", "interleave": "bil", "byte order": 0}
    fields |= {"data type": next(code for code, name in DATA_TYPES.items() if name == kind)}
    fields |= {"wavelength units": "Micrometers", "wavelength": bands.centres.tolist(), "fwhm": bands.widths.tolist()}
    write_safely(header, format_header(fields))


def tolerances_of(design: Design) -> Array:
    """(2, band), in µm: of each filter's centre, and of its width."""
    assert design.filter_stds is not None
    widths = design.scan.bands.widths
    return np.asarray(TOLERANCE_STDS * design.filter_stds.T * [np.ones(len(widths)), widths])


def filter_profile(profile: Profile, design: Design, offset: float = 0.0, **keys: Any) -> Profile:
    """A profile with just the design's bands, their noise and their tolerances."""
    bands = replace(design.scan.bands, noise=design.pixel_noise)
    profile = profile_of(profile, bands, offset, **keys)
    table = profile.bands.model_dump() | dict.fromkeys(TOLERANCES)
    if design.filter_stds is not None and len(bands) <= MAX_FILTERS:
        tolerances = tolerances_of(design)
        table |= {key: each.round(6).tolist() for key, each in zip(TOLERANCES, tolerances, strict=True) if each.all()}
    return profile.changed(bands=table)
