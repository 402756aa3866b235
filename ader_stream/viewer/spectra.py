"""A pixel's calibrated spectrum, from the store's record of it or again from the source, and the model fitted to it."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Request
from ader_stream.contracts.stages import EPOCH, RADIANCE, STAGE_KINDS, Scan, Surface
from ader_stream.engine.chain import Chain
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.plan import Plan
from ader_stream.engine.provenance import record, resuming
from ader_stream.engine.provenance.revisions import read_revisions
from ader_stream.engine.streaming.epochs import Epochs
from ader_stream.engine.streaming.feed import Feed
from ader_stream.errors import InputError, ignore
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import brightness_temperature
from ader_stream.reports.modelled import modelled_spectrum
from ader_stream.sources.choice import choose_source
from ader_stream.sources.conversion import UnitConversion
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import DistanceMap, Store
from ader_stream.viewer.measures import listed
from ader_stream.weather.range_scale import FACTOR


class SpectrumReader:
    """Repeats the run's calibration, drift included. Raises InputError if an input is gone or has changed."""

    def __init__(self, store: Store) -> None:
        self.store, self.attributes = store, store.attributes
        stored = self.attributes
        self.epochs = Epochs(read_revisions(store.path))
        self._pipelines: dict[bool, Pipeline] = {}
        self.location, self.kept = stored["source"]["location"], RADIANCE in stored["arrays"]
        if not self.kept and not (Path(self.location).is_absolute() and Path(self.location).exists()):
            raise InputError(f"The source, {self.location}, is not at hand. A run with --keep-radiance needs none.")
        try:
            self._set_up(stored)
        except InputError:
            # A store cannot tell whether its profile stated slit_axis, which decides how a square cube is read.
            # Read the wrong way, a cube does not have the fingerprints that the run recorded.
            unstated = {key: value for key, value in stored["profile"].items() if key != "slit_axis"}
            self._set_up(stored | {"profile": unstated})

    def _set_up(self, stored: dict[str, Any]) -> None:
        """Plan the run again, and check that its inputs are as they were."""
        try:
            self.plan = Plan(record.stored_settings(stored, STAGE_KINDS), ignore)
        except InputError:
            # A stage is not installed here. A calibration learns nearly the same beside the default ones.
            self.plan = Plan(record.stored_settings(stored, ["calibration"]), ignore)
        tables = [part for part in ("attenuation", "sky") if part in stored["atmosphere"]]
        now = {"atmosphere": stored["atmosphere"] | {part: self.plan.described["atmosphere"][part] for part in tables}}
        if resuming.changed_settings(stored, now | {"blackbodies": self.plan.described["blackbodies"]}):
            raise InputError("A table or a blackbody view has changed since the run.")
        if not self.kept:
            self._feed()

    def read(self, shown: DistanceMap, frame: int, pixel: int) -> dict[str, Any]:
        """The model is the run's own, at the distance in the map that is `shown`."""
        scan, spectra = self._kept(frame) if self.kept else self._from_source(frame)
        radiance = spectra[pixel].astype(float)
        distance, surface = (shown.read(name, frame, frame + 1)[0, pixel] for name in ("distance", "surface"))
        curves = {"wavelengths": scan.bands.centres, "radiance": radiance, "noise": scan.bands.noise}
        curves["brightness_temperature"] = brightness_temperature(scan.bands.centres, radiance)
        if np.isfinite(radiance).all() and (surface == Surface.SKY or np.isfinite(distance)):
            ranged = float(distance) / self._factor(frame)
            curves["model"] = modelled_spectrum(scan, radiance, ranged, surface == Surface.SKY).radiance
            curves["model_brightness_temperature"] = brightness_temperature(scan.bands.centres, curves["model"])
        return {"model": None} | {name: listed(curve) for name, curve in curves.items()}

    def _factor(self, frame: int) -> float:
        """What the run multiplied a frame's distances by, after the ranger."""
        if FACTOR.name in self.attributes["arrays"]:
            return float(self.store.read(FACTOR.name, frame, frame + 1)[0])
        return float((self.attributes.get("range_scale") or {}).get("factor", 1))

    def _kept(self, frame: int) -> tuple[Scan, Array]:
        setup = self.plan.setup
        bands = record.stored_bands(self.attributes, setup.profile)
        conversion = UnitConversion("W/m2/sr/um", bands.stated)
        chain = Chain(replace(setup.scan(), bands=bands), self.plan.stages, setup.registry, conversion)
        return self._prepared(chain, ranging=False).scan, self.store.read(RADIANCE, frame, frame + 1)[0]

    def _from_source(self, frame: int) -> tuple[Scan, Array]:
        feed, bands = self._feed()
        revised = frame >= EPOCH and self._was_revised()
        pipeline = self._prepared(self.plan.chain_for(feed.layout, feed.numbers, bands), ranging=revised)
        if revised and (first := self.epochs.first_unlearned(frame)) < frame:
            # The store keeps only the latest revisions, so earlier ones are learned again as the run learned them.
            pipeline.revise_over(feed.reread(first, frame), self.epochs)
        blocks = list(feed.reread(frame, frame + 1))
        if not blocks or not blocks[0].parts:
            raise InputError(f"The source has no frame {frame}.")
        return pipeline.scan, pipeline.calibrated(blocks[0], self.epochs if revised else None)[0]

    def _feed(self) -> tuple[Feed, Bands]:
        origin, setup = self.attributes["source"], self.plan.setup
        growing = origin["frames"] is None
        options = {key: each for key, each in origin["options"].items() if key != "files"}
        source, location = choose_source(setup.registry, self.location, options, follow=growing)
        request = Request(location, setup.profile, growing, quiet_time=0.1)
        with closing(source):
            layout = source.open(request)
        numbers, bands = match_bands(layout, request, self.attributes["subset"])
        if resuming.changed_source(self.attributes, record.describe_source(source, location, layout, bands)):
            raise InputError("The source has changed since the run.")
        return Feed(source, request, layout, numbers, self.plan.settings), bands

    def _was_revised(self) -> bool:
        """Whether any calibration has learned something since the warm-up."""
        return any(any(revisions.values()) for revisions in read_revisions(self.store.path).values())

    def _prepared(self, chain: Chain, ranging: bool) -> Pipeline:
        """The stages after the calibrations are slow to prepare, and are needed only to learn revisions."""
        if ranging not in self._pipelines:
            scan = replace(chain.scan, weather=record.stored_weather(self.attributes))
            chain = replace(chain, scan=scan, stages=chain.stages if ranging else chain.calibrations)
            self._pipelines[ranging] = chain.prepare(self.store.calibration)
        return self._pipelines[ranging]
