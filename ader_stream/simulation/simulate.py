"""Renders a scene for a sensor, and writes the cube, its profile and the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ader_stream.config.pipeline import options_for, split_options
from ader_stream.config.registry import Registry
from ader_stream.config.settings import Conditions
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.stages import Scan
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.disk import replacing
from ader_stream.files.gate import Gate
from ader_stream.files.spectra import read_spectra
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import known_unit
from ader_stream.plugin import validate
from ader_stream.simulation.camera import Camera
from ader_stream.simulation.counts import VIEWS, Digitiser
from ader_stream.simulation.cubes import profile_of, write_cube
from ader_stream.simulation.faults import RADIOMETRIC, Faults
from ader_stream.simulation.filtering import find_recorder, refilter
from ader_stream.simulation.landscape import GROUPS
from ader_stream.simulation.materials import measured_materials, modelled_materials
from ader_stream.sources.choice import choose_source

MILD_DAY = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
BLOCK_SAMPLES = 2**21
MAX_SCENE_PIXELS = 10**8


class SceneSettings(Conditions, Faults):
    frames: int = Field(default=320, ge=1)
    seed: int = Field(default=1, ge=0)
    spectra: Path | None = None
    from_scan: Path | None = None
    from_sensor: str | Path | Profile | None = None
    raw: bool = False
    overwrite: bool = False


@dataclass(frozen=True)
class Simulation:
    """The files written. `run(simulation.scan, out, **simulation.settings)` processes them."""

    scan: Path
    truth: Path | None
    settings: dict[str, Any]


def simulate(out: str | PathLike[str], *, note: Note = ignore, **settings: Any) -> Simulation:
    """Write `scan.hdr`, `scan.bil`, `sensor.toml` and `truth.npz` into the folder `out`.

    `settings` are the options of `ader simulate`, such as `sensor="ih-lwhsi1"`, `frames=320` and `smile=0.003`.
    With `from_scan`, the cube is a recorded one as the sensor would have seen it, and there is no truth.

    >>> scene = ader.simulate("scene", frames=64, seed=7, **air)
    """
    chosen, folder = validate(SceneSettings, settings, "simulate"), Path(out).expanduser()
    headers = [folder / name for name in ("scan.hdr", *(VIEWS if chosen.raw else ()))]
    data = [header.with_suffix(".bil") for header in headers]
    Gate(chosen.inputs(), chosen.overwrite).allow(*headers, *data, folder / "sensor.toml", folder / "truth.npz")
    if chosen.from_scan is not None:
        return _from_recording(chosen.from_scan, chosen, folder, note)
    if chosen.from_sensor is not None:
        raise InputError("--from-sensor names the sensor that recorded a scan. Give that scan with --from.")
    return _render(with_weather(chosen, note), folder, note)


def _from_recording(scan: Path, chosen: SceneSettings, folder: Path, note: Note) -> Simulation:
    if unused := sorted(chosen.model_fields_set & {*Faults.model_fields, "frames", "spectra", "raw"}):
        option = unused[0].replace("_", "-")
        raise InputError(f"--{option} shapes a new scene, and --from uses a recorded one. Give only one of them.")
    registry = Registry(*chosen.plugins)
    options = split_options(chosen.options, ("source", "atmosphere"), note)
    source, _ = choose_source(registry, scan, options["source"])
    target = registry.sensor(chosen.sensor)
    recorder = (
        registry.sensor(chosen.from_sensor)
        if chosen.from_sensor
        else find_recorder(source, scan, target, registry, note)
    )
    refilter(source, scan, recorder, target, chosen.bands, folder, chosen.seed, note)
    return Simulation(folder / "scan.hdr", None, {"sensor": folder / "sensor.toml", **air_settings(chosen)})


def _render(chosen: SceneSettings, folder: Path, note: Note) -> Simulation:
    setup = Setup(chosen, note)
    if chosen.frames * setup.profile.pixels > MAX_SCENE_PIXELS:
        raise InputError(
            f"{chosen.frames:,} frames are over the limit of {MAX_SCENE_PIXELS:,} pixels. Give fewer --frames."
        )
    if chosen.raw and (given := [f"--{name.replace('_', '-')}" for name in RADIOMETRIC if getattr(chosen, name)]):
        raise InputError(f"--raw writes counts, which have no radiometry yet. Leave out {' and '.join(given)}.")
    materials = choose_materials(setup.scan(), chosen.spectra, chosen.seed)
    faults = chosen.drawn(setup.scan(), chosen.seed, without=RADIOMETRIC if chosen.raw else ())
    camera = Camera(setup.scan(), materials, faults, chosen.seed, setup.profile)
    unit = "W/m2/sr/um" if setup.profile.radiance_unit == "counts" else setup.profile.radiance_unit
    digitiser = Digitiser(camera) if chosen.raw else None
    unit, views = ("counts", VIEWS) if digitiser else (unit, {})
    profile = profile_of(setup.profile, setup.bands, setup.profile.wavelength_offset_um, radiance_unit=unit)

    shape = chosen.frames, profile.pixels
    truth: dict[str, Any] = {
        "distance": np.empty(shape, np.float32),
        "temperature": np.empty(shape, np.float32),
        "group": np.empty(shape, np.uint8),
        "camera_height_m": camera.landscape.height,
        "camera_pitch_deg": np.degrees(camera.landscape.pitch),
        "centres_um": camera.tables[0].model.bands.centres,
        "widths_um": camera.tables[0].model.bands.widths,
    }

    def blocks() -> Iterator[Array]:
        size = int(np.clip(BLOCK_SAMPLES // camera.centres.size, 1, 256))
        for first in range(0, chosen.frames, size):
            radiance, view = camera.frames(first, min(size, chosen.frames - first))
            rows = slice(first, first + size)
            truth["distance"][rows], truth["group"][rows] = view.distance, view.group
            truth["temperature"][rows] = np.where(
                np.isinf(view.distance), np.nan, setup.weather.air_temperature + view.contrast
            )
            yield digitiser(radiance) if digitiser else known_unit(unit).from_standard(radiance, setup.bands.stated)

    write_cube(folder / "scan.hdr", blocks(), profile, f"Simulated by ader-stream, seed {chosen.seed}, in {unit}")
    for name, kelvin in views.items():
        assert digitiser is not None
        write_cube(folder / name, [digitiser.view(kelvin)], profile, f"Simulated blackbody at {kelvin:g} K, in counts")
    profile.save(folder / "sensor.toml")
    with replacing(folder / "truth.npz") as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, groups=GROUPS, allow_pickle=False, **truth)
    needed = {"sensor": folder / "sensor.toml", **air_settings(chosen)}
    if views:
        needed["blackbody"] = {f"{kelvin:g}K": folder / name for name, kelvin in views.items()}
    return Simulation(folder / "scan.hdr", folder / "truth.npz", needed)


def with_weather(chosen: SceneSettings, note: Note) -> SceneSettings:
    """A simulation needs some weather. What the user left out is that of a mild day, and they are told."""
    needed = ["air_temperature"] if chosen.attenuation and chosen.sky else list(MILD_DAY)
    absent = {key: MILD_DAY[key] for key in needed if getattr(chosen, key) is None}
    if chosen.attenuation:
        absent.pop("humidity", None)
    if absent:
        note(
            "Simulating a mild day: " + " ".join(f"--{key.replace('_', '-')} {value}" for key, value in absent.items())
        )
    return chosen.model_copy(update=absent)


def air_settings(chosen: Conditions, *targets: str) -> dict[str, Any]:
    """The settings that describe the air, as `run` takes them, and the options for other `targets`."""
    chosen = chosen.model_copy(update={"options": options_for(chosen.options, ("atmosphere", *targets))})
    return {
        key: getattr(chosen, key)
        for key, field in Conditions.model_fields.items()
        if key not in ("sensor", "bands") and getattr(chosen, key) != field.get_default(call_default_factory=True)
    }


def choose_materials(scan: Scan, spectra: Path | None, seed: int) -> dict[str, Array]:
    """Emissivities for a scan whose bands the atmosphere covers."""
    centres = scan.bands.centres
    if not (covered := scan.atmosphere.covers(centres)).all():
        low, high = scan.atmosphere.coverage
        raise InputError(
            f"The atmosphere covers {low:.3f}–{high:.3f} µm, and there is a band at {centres[~covered][0]:.3f} µm. "
            "Choose --bands within that range, or give --attenuation and --sky tables that cover it."
        )
    materials = modelled_materials(np.random.default_rng([seed, 0, 3]))
    if spectra is not None:
        materials |= measured_materials(read_spectra(spectra, centres[0], centres[-1], scan.note), scan.note)
    return materials
