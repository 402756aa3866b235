"""The scan that speed is measured on. It is a simulated landscape, seen through a sensor with a real one's faults."""

import numpy as np
from tables import write_tables

import ader_stream as ader
from ader_stream.config.registry import Registry
from ader_stream.files.envi import format_header
from ader_stream.sources.choice import choose_source

FRAMES, BANDS, USABLE = 1280, 256, 247
CONDITIONS = {"sensor": "ih-lwhsi1", "air_temperature": "289.7K", "humidity": "12.12hPa", "pressure": "1010hPa"}
SETTINGS = CONDITIONS | {"finisher": "none"}  # Finishing is measured apart from the live run.
FLAGS = [part for key, value in SETTINGS.items() for part in (f"--{key.replace('_', '-')}", value)]


def simulated_cube(folder, frames=FRAMES):
    """Microflicks (frame, pixel, band). The folder also gets the table that the baseline needs."""
    profile = _every_band()
    write_tables(folder, profile, SETTINGS["air_temperature"])
    return read(ader.simulate(folder / "made", frames=frames, terrain=True, **CONDITIONS | {"sensor": profile}).scan)


def meadow(folder):
    """A folder with scan.hdr, attenuation.csv and sky.csv: a perfect sensor's scan, by the paper's law."""
    folder.mkdir()
    profile = _every_band()
    tables = write_tables(folder, profile, SETTINGS["air_temperature"])
    air = SETTINGS["air_temperature"]
    made = ader.simulate(folder / "made", frames=FRAMES, sensor=profile, air_temperature=air, **tables)
    write_bsq(folder / "scan.hdr", read(made.scan))
    return folder


def _every_band():
    profile = ader.load_sensor(SETTINGS["sensor"])
    return profile.changed(bands=profile.bands.model_dump(exclude={"usable"}))


def write_bsq(header, cube):
    """As the Invisible Headlights files are: each frame strided across the whole file."""
    np.ascontiguousarray(cube.T).tofile(header.with_suffix(".bsq"))
    fields = dict(zip(("samples", "lines", "bands"), cube.shape, strict=True))
    fields |= {"data type": 4, "interleave": "bsq", "byte order": 0, "wavelength units": "um"}
    header.write_bytes(format_header(fields | {"wavelength": ader.load_sensor(SETTINGS["sensor"]).bands.centres_um}))
    return header


def pieces(path, bands):
    source, location = choose_source(Registry(), path, {})
    source.open(ader.Request(location, ader.load_sensor(SETTINGS["sensor"])))
    return source.read(0, np.arange(bands))


def read(path):
    return np.concatenate([piece.values for piece in pieces(path, BANDS)])
