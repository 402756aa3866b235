"""A pixel's calibrated spectrum, from the store's record of it or again from the source, and the model fitted to it."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Request
from ader_stream.contracts.stages import RADIANCE, Surface
from ader_stream.engine.chain import Chain
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.plan import Plan
from ader_stream.engine.provenance import record, resuming
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.errors import InputError, ignore
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import brightness_temperature, planck
from ader_stream.reports.modelled import modelled_spectrum
from ader_stream.sources.choice import choose_source
from ader_stream.sources.conversion import UnitConversion
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import Store
from ader_stream.viewer.measures import listed


class SpectrumReader:
    """Repeats the run's calibration. Raises InputError where the source or a table is gone or has changed."""

    def __init__(self, store: Store) -> None:
        self.store, self.attributes = store, store.attributes
        stored = self.attributes
        self.pipeline: Pipeline | None = None
        self.location, self.kept = stored["source"]["location"], RADIANCE in stored["arrays"]
        if not self.kept and not (Path(self.location).is_absolute() and Path(self.location).exists()):
            raise InputError(f"The source, {self.location}, is not at hand. A run with --keep-radiance needs none.")
        self.plan = Plan(record.calibration_settings(stored), ignore)
        tables = [part for part in ("attenuation", "sky") if part in stored["atmosphere"]]
        now = {"atmosphere": stored["atmosphere"] | {part: self.plan.described["atmosphere"][part] for part in tables}}
        if resuming.changed_settings(stored, now | {"blackbodies": self.plan.described["blackbodies"]}):
            raise InputError("A table or a blackbody view has changed since the run.")

    def read(self, frame: int, pixel: int) -> dict[str, Any]:
        pipeline, spectra = self._kept(frame) if self.kept else self._from_source(frame)
        scan, radiance = pipeline.scan, spectra[pixel].astype(float)
        distance, surface = (self.store.read(name, frame, frame + 1)[0, pixel] for name in ("distance", "surface"))
        curves = {"wavelengths": scan.bands.centres, "radiance": radiance, "noise": scan.bands.noise}
        curves["brightness_temperature"] = brightness_temperature(scan.bands.centres, radiance)
        if np.isfinite(radiance).all() and (surface == Surface.SKY or np.isfinite(distance)):
            factor = (self.attributes.get("range_scale") or {}).get("factor", 1)
            curves["model"] = modelled_spectrum(scan, radiance, float(distance) / factor, surface == Surface.SKY)
            curves["model_brightness_temperature"] = brightness_temperature(scan.bands.centres, curves["model"])
        return {"model": None} | {name: listed(curve) for name, curve in curves.items()}

    def _kept(self, frame: int) -> tuple[Pipeline, Array]:
        if self.pipeline is None:
            as_read = self.attributes["source_bands"]
            bands = Bands.of(*(as_read[key] for key in ("centres", "widths", "noise", "shapes")))
            bands = replace(bands, stated_centres=np.array(as_read["stated_centres"]))
            scan = replace(self.plan.setup.scan(), bands=bands)
            conversion = UnitConversion("W/m2/sr/um", bands.stated)
            self.pipeline = self._prepared(Chain(scan, self.plan.stages, self.plan.setup.registry, conversion))
        return self.pipeline, self.store.read(RADIANCE, frame, frame + 1)[0]

    def _from_source(self, frame: int) -> tuple[Pipeline, Array]:
        origin, setup = self.attributes["source"], self.plan.setup
        growing, options = (
            origin["frames"] is None,
            {key: each for key, each in origin["options"].items() if key != "files"},
        )
        source, location = choose_source(setup.registry, self.location, options, follow=growing)
        request = Request(location, setup.profile, growing, quiet_time=0.1)
        with closing(source):
            layout = source.open(request)
            numbers, bands = match_bands(layout, request, self.attributes["subset"])
            if resuming.changed_source(self.attributes, record.describe_source(source, location, layout, bands)):
                raise InputError("The source has changed since the run.")
            piece = next((each for each in source.read(frame, numbers) if each.first + len(each.values) > frame), None)
        if piece is None or piece.first > frame:
            raise InputError(f"The source has no frame {frame}.")
        self.pipeline = pipeline = self.pipeline or self._prepared(self.plan.chain_for(layout, numbers, bands))
        radiance = pipeline.calibrated(Rows(frame, 1, [piece.values[frame - piece.first][None]]))[0]
        if "air_temperature" in self.attributes["arrays"]:
            # The run took the air's drift off the radiance too.
            air = np.nan_to_num(
                self.store.read("air_temperature", frame, frame + 1)[0], nan=pipeline.scan.weather.air_temperature
            )
            radiance = radiance - (planck(pipeline.scan.bands.centres, float(air)) - pipeline.scan.air_radiance)
        return pipeline, radiance

    def _prepared(self, chain: Chain) -> Pipeline:
        return replace(chain, stages=chain.calibrations).prepare(self.store.calibration)
