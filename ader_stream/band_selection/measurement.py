"""Measures what a prediction says: simulates a sensor that looks at a chart of its targets, and runs the pipeline."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ader_stream.band_selection.chart import PIXELS, Chart
from ader_stream.band_selection.design_targets import DesignTargets
from ader_stream.contracts.selectors import Design
from ader_stream.contracts.stages import STAGE_KINDS
from ader_stream.engine.run import run
from ader_stream.physics import Array
from ader_stream.simulation.camera import Camera
from ader_stream.simulation.cubes import filter_profile
from ader_stream.simulation.faults import Faults
from ader_stream.simulation.simulate import air_settings
from ader_stream.store.reader import Store

WARMUP = 160  # frames of the chart's short slit hold as many spectra as a usual warm-up


class ChartErrors(NamedTuple):
    """For each scored pixel: its scene's number, and the size of its error in m, alone and pooled."""

    scene: Array
    single: Array
    pooled: Array

    def by_target(self, targets: Array) -> dict[str, list[float]]:
        """The rms errors. `targets` has each scene's target."""
        masks = [targets[self.scene] == each for each in np.unique(targets)]
        return {
            key: [round(float(np.sqrt(np.mean(errors[mask] ** 2))), 3) for mask in masks]
            for key, errors in (("measured_single_distance_std", self.single), ("measured_distance_std", self.pooled))
        }


def chart_errors(targets: DesignTargets, design: Design, faults: Faults, seeds: int, weather: int = 0) -> ChartErrors:
    """Each seed draws the sensor's faults and the sky anew. `weather` is an index into the design's."""
    bands = design.scan.bands
    offset = float(np.median(bands.centres - bands.stated))
    profile = filter_profile(targets.setup.profile, design, offset, pixels=PIXELS, radiance_unit="W/m2/sr/um")
    # The design's noise has the faults' factor in it, which the camera applies again.
    scan = replace(design.scan, pixels=PIXELS, bands=replace(bands, noise=design.pixel_noise / (faults.noise or 1)))
    scan = replace(scan, weather=design.weathers[weather], instrument_prior=profile.bands.instrument_prior())
    settings: dict[str, Any] = air_settings(targets.settings, *STAGE_KINDS)
    if weather:
        readings = targets.settings.other_weather[weather - 1].split(",")
        settings |= zip(("air_temperature", "humidity", "pressure"), readings, strict=False)

    parts = []
    for seed in range(1, seeds + 1):
        chart = Chart(targets.scenes, seed)
        camera = Camera(scan, chart.materials, faults.drawn(scan, seed), seed, landscape=chart)
        radiance, view = camera.frames(0, chart.frames)
        scored = (scenes := chart.scored_scenes()) >= 0
        with tempfile.TemporaryDirectory() as scratch:
            done = run(radiance, Path(scratch) / "out", sensor=profile, warmup=WARMUP, finisher="none", **settings)
            found = [Store(done.store)[name][scored] for name in ("single_distance", "distance")]
        # A pixel with no distance is taken to be wrong by all of it.
        parts.append([scenes[scored], *(np.abs(np.nan_to_num(each) - view.distance[scored]) for each in found)])
    return ChartErrors(*map(np.concatenate, zip(*parts, strict=True)))
