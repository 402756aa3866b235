"""What a store records of its run: all that is needed to repeat it."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.config.settings import Settings
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Layout, Source, digest
from ader_stream.contracts.stages import Learned, Scan, Stage
from ader_stream.engine.setup import Setup
from ader_stream.files.gate import with_side_files
from ader_stream.files.surfaces import surfaces_table
from ader_stream.model.surface_prior import SurfacePrior
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.responses import Responses
from ader_stream.physics.weather import Weather
from ader_stream.plugin import Plugin


def describe_settings(settings: Settings, setup: Setup, stages: list[Stage]) -> dict[str, Any]:
    """The settings on which results depend. Threads and block size are not among them."""
    described = {
        "profile": setup.profile.model_dump(exclude_none=True),
        "subset": settings.bands,
        "weather": asdict(setup.weather) | {"vapour_std": setup.readings.vapour_std},
        "atmosphere": setup.atmosphere.describe() | _files_of(setup.atmosphere),
        "stages": [{"kind": stage.kind} | describe_stage(stage, setup.registry) for stage in stages],
        "surfaces": settings.surfaces and fingerprint(surfaces_table(setup.surfaces)),
        "warmup": settings.warmup,
        "emissivity": settings.emissivity,
    }
    return dict(json.loads(json.dumps(described)))


def describe_stage(stage: Stage, registry: Registry) -> dict[str, Any]:
    named = {"name": stage.name, "options": stage.options.model_dump(mode="json")}
    return named | registry.origin(stage) | _files_of(stage)


def describe_surfaces(settings: Settings, setup: Setup) -> dict[str, Any]:
    """The content of the user's surface prior. Among the settings it has only its fingerprint."""
    return {} if settings.surfaces is None else {"surface_prior": surfaces_table(setup.surfaces)}


def _files_of(plugin: Plugin) -> dict[str, Any]:
    """Fingerprints of the files that a plugin's options name, since their content is a setting too."""
    found = {}
    for key, value in plugin.options:
        with suppress(OSError, ValueError):
            if isinstance(value, str | Path) and Path(value).is_file():
                with Path(value).open("rb") as file:
                    found[key] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return {"files": found} if found else {}


def source_files(location: Any) -> list[Path]:
    """The file or folder at a location, if there is one, and its side files."""
    with suppress(OSError, ValueError):
        if isinstance(location, str) and location != "-" and Path(location).exists():
            return with_side_files(Path(location).resolve())
    return []


def fingerprint(learned: Learned) -> str:
    return hashlib.sha256(json.dumps(learned, sort_keys=True).encode()).hexdigest()[:16]


def describe_source(source: Source, location: Any, layout: Layout, bands: Bands) -> dict[str, Any]:
    named = location if isinstance(location, str) else f"<{type(location).__name__}>"
    files = source_files(location)
    return {
        "name": source.name,
        "location": str(files[0]) if files else named,
        "stamps": [[path.stat().st_size, path.stat().st_ctime_ns] for path in files if path.is_file()],
        "options": source.options.model_dump(mode="json") | _files_of(source),
        "description": layout.description,
        "frames": layout.frames,
        "identity": {"bands": digest(np.r_[bands.centres, bands.widths])} | layout.identity,
    }


def describe_outcome(scan: Scan, numbers: Array, learned: Learned, source_bands: Bands) -> dict[str, Any]:
    """The bands and the air as the warm-up left them, and each calibration's parameters less its long lists.

    With the `source_bands`, the scan's model can be built again without the source.
    """
    return {
        "ader_version": version("ader-stream"),
        "pixels": scan.pixels,
        "bands": {
            "numbers": numbers.tolist(),
            "centres_um": scan.bands.centres.round(6).tolist(),
            "widths_um": scan.bands.widths.tolist(),
            "noise": scan.bands.noise.tolist(),
        },
        "source_bands": _describe_bands(source_bands),
        "air_temperature": scan.weather.temperature,
        "weather_used": asdict(scan.weather),
        "calibration": [
            {"name": name} | {key: value for key, value in parameters.items() if not isinstance(value, list | dict)}
            for name, parameters in zip(learned["names"], learned["stages"], strict=True)
        ],
    }


def _describe_bands(bands: Bands) -> dict[str, Any]:
    """Measured curves are in the profile already, so each band has only the number of its own."""
    parts = vars(bands) | {"responses": bands.responses and bands.responses.rows}
    return {key: np.asarray(value).tolist() for key, value in parts.items()}


def stored_bands(stored: dict[str, Any], profile: Profile) -> Bands:
    """The source's bands. Version 0.2 kept them only with --keep-radiance."""
    as_read = stored["source_bands"]
    bands = Bands.of(*(as_read[key] for key in ("centres", "widths", "noise", "shapes")))
    bands = replace(bands, stated_centres=np.array(as_read["stated_centres"]))
    if profile.bands.response is None:
        return bands
    shapes = profile.bands.response.standard_forms()[2]
    return replace(bands, responses=Responses(shapes, np.array(as_read["responses"])))


def stored_weather(stored: dict[str, Any]) -> Weather:
    """The weather that a stored run gave its calibrations, with the uncertainties."""
    vapour_std = stored.get("weather_used", {}).get("vapour_std", 0.0)
    return Weather(**stored["weather"] | {"vapour_std": vapour_std})


def stored_settings(stored: dict[str, Any], kinds: Sequence[str]) -> Settings:
    """Settings that repeat a stored run with its own stages of these `kinds`, default others, and no finisher."""
    weather, atmosphere = stored["weather"], stored["atmosphere"]
    model = atmosphere.get("model", atmosphere) or {"name": "lines", "options": {}}
    tables = {part: atmosphere[part] for part in ("attenuation", "sky") if part in atmosphere}
    settings: dict[str, Any] = {part: table["path"] for part, table in tables.items()}
    given = {
        "air_temperature": (weather["temperature"], "K"),
        "pressure": (weather["pressure"], "hPa"),
        "visibility": (weather.get("visibility"), "m"),
        "humidity": (weather["vapour"], "hPa")
        if weather["vapour"]
        else (100 * (weather["relative_humidity"] or 0), "%"),
        "table_resolution": (next((table["resolution_um"] for table in tables.values()), None), "um"),
    }
    settings |= {key: f"{value:.10f}{unit}" for key, (value, unit) in given.items() if value}
    settings |= {"sensor": Profile.model_validate(stored["profile"]), "bands": stored["subset"], "finisher": "none"}
    if "surface_prior" in stored:
        settings["surfaces"] = SurfacePrior.from_table(stored["surface_prior"])
    for kind in kinds:
        stages = (each for each in stored["stages"] if each["kind"] == kind)
        settings[kind] = [{"name": each["name"], **each["options"]} for each in stages]
    settings |= {
        "atmosphere": model["name"],
        "options": {f"atmosphere.{key}": value for key, value in model["options"].items()},
    }
    settings["blackbody"] = [(f"{view['temperature']}K", view["path"]) for view in stored["blackbodies"] or ()]
    return Settings(**settings)
