"""What a run will do, checked and put together before any scan is touched."""

import math
import os
from dataclasses import replace
from typing import Any

from ader_stream.config.pipeline import build_stages
from ader_stream.config.settings import Settings
from ader_stream.contracts.finishers import Finisher
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.contracts.stages import ALL_KINDS
from ader_stream.engine.chain import Chain
from ader_stream.engine.dependencies import check_chain
from ader_stream.engine.provenance import record
from ader_stream.engine.provenance.saved_calibration import (
    check_calibration,
    load_calibration,
    unless_overruled,
)
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, Note
from ader_stream.files.known_ranges import KnownRange, read_known_ranges
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.sources.blackbodies import Blackbodies
from ader_stream.sources.choice import choose_source
from ader_stream.sources.conversion import Conversion, UnitConversion


class Plan:
    """The stages, the blackbodies and the saved calibration that `settings` name. `described` is what a store keeps."""

    def __init__(self, settings: Settings, note: Note) -> None:
        if settings.resume and settings.overwrite:
            raise InputError("--resume keeps a store and --overwrite replaces it. Give only one of them.")
        self.settings = settings
        self.setup = Setup(settings, note, (*ALL_KINDS, "source"), ranges_known=settings.known_ranges is not None)
        choices = {kind: getattr(settings, kind) for kind in ALL_KINDS}
        stages = build_stages(self.setup.registry, settings.pipeline, choices, self.setup.options, note, ALL_KINDS)
        self.stages = [stage for stage in stages if not isinstance(stage, Finisher)]
        self.finisher = next((stage for stage in stages if isinstance(stage, Finisher)), None)
        """It is no part of `described`, since the live arrays do not depend on it."""
        check_chain(self.stages, self.setup.registry, note, settings.emissivity)
        if not any(getattr(stage, "finds_air_temperature", False) for stage in self.stages):
            _ = self.setup.weather.air_temperature  # It asks for the temperature if there is none.

        self.blackbodies = self.saved = None
        if settings.blackbody or self.setup.profile.radiance_unit == "counts":
            request = Request(None, self.setup.profile, note=note)
            self.blackbodies = Blackbodies(
                settings.blackbody, self.setup.registry, request, self.setup.options["source"]
            )
        if settings.load_calibration is not None:
            self.saved = unless_overruled(load_calibration(settings.load_calibration), self.stages, note)

        self.ranges = [] if settings.known_ranges is None else read_known_ranges(settings.known_ranges, note)

        self.described = record.describe_settings(settings, self.setup, self.stages)
        self.described["blackbodies"] = self.blackbodies and self.blackbodies.describe()
        self.described["loaded_calibration"] = self.saved and record.fingerprint(self.saved)
        rows = [[each.frame, each.pixel, each.distance, each.std] for each in self.ranges]
        self.described["known_ranges"] = rows or None
        self.described["keep_radiance"] = settings.keep_radiance or None

    def source_for(self, location: Any) -> tuple[Source, Any]:
        """The source that reads `location`, and the location as that source takes it."""
        settings, for_views = self.settings, self.blackbodies.used_options if self.blackbodies else set()
        options = self.setup.options["source"]
        return choose_source(self.setup.registry, location, options, settings.follow, spare=for_views)

    def warn_of_idle_options(self, source: Source) -> None:
        """Of those that mean nothing to this source."""
        if self.settings.drop and not source.live:
            self.setup.note("Warning: --drop has no effect on a recording, which waits for the pipeline.")
        if "quiet_time" in self.settings.model_fields_set and not source.may_fall_silent:
            self.setup.note("Warning: --quiet-time has no effect on a source that ends by itself.")

    def ranges_within(self, layout: Layout, note: Note) -> list[KnownRange]:
        """The known ranges, less those that lie outside a scan of this layout."""
        frames = math.inf if layout.frames is None else layout.frames
        inside = [each for each in self.ranges if each.pixel < layout.pixels and each.frame < frames]
        for known in (each for each in self.ranges if each not in inside):
            note(f"Warning: {known} lies outside the scan, and is left out.")
        if self.ranges and not inside:
            raise InputError("Every known range lies outside the scan. Check that frames and pixels are not swapped.")
        return inside

    def chain_for(self, layout: Layout, numbers: Array, bands: Bands) -> Chain:
        """The stages, for a source's bands of these numbers."""
        settings = self.settings
        conversion: Conversion = UnitConversion(self.setup.profile.radiance_unit, bands.stated)
        if self.blackbodies is not None:
            conversion = self.blackbodies.conversion(layout, numbers, bands.centres)
        scan = replace(self.setup.scan(), bands=bands, threads=settings.threads or available_cores())
        if self.saved is not None and settings.load_calibration is not None:
            check_calibration(self.saved, scan, self.stages, settings.load_calibration)
        kept = settings.emissivity, settings.keep_radiance
        return Chain(scan, self.stages, self.setup.registry, conversion, *kept, keep_patches=True)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
