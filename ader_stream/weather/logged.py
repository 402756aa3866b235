"""Takes a scan's weather from a weather file, and follows the logged vapour from frame to frame."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.settings import Settings
from ader_stream.contracts.sources import Layout
from ader_stream.contracts.stages import Results
from ader_stream.errors import InputError, Note
from ader_stream.files.times import parse_times, parse_zone
from ader_stream.files.weather_log import Clock, WeatherLog
from ader_stream.physics import Array
from ader_stream.weather.range_scale import rescaled


def open_log(settings: Settings, note: Note) -> WeatherLog | None:
    given = [key for key in ("scan_time", "time_zone", "date_order") if getattr(settings, key) is not None]
    if settings.weather is None:
        if given:
            raise InputError(f"--{given[0].replace('_', '-')} is for a weather logger's file. Give it with --weather.")
        return None
    zone = None if settings.time_zone is None else parse_zone(settings.time_zone, "--time-zone")
    log = WeatherLog(settings.weather, Clock(zone, settings.date_order), note)
    if log.by_name and settings.scan_time is not None:
        raise InputError(f"The rows of {log.path} name their scans, so --scan-time has no effect. Leave it out.")
    return log


def time_of_scan(log: WeatherLog, settings: Settings, layout: Layout, location: Any) -> float:
    """When the scan began, in Unix time on the log's clock."""
    taken = layout.taken
    if settings.scan_time is not None:
        now = settings.scan_time == "now"
        taken = datetime.now(UTC) if now else parse_times([("--scan-time", settings.scan_time)], settings.date_order)[0]
    if taken is None:
        scan = location if isinstance(location, str) else "the source"
        raise InputError(
            f"The rows of {log.path} go by time, and {scan} does not say when it was taken. "
            "Give --scan-time, as in 2025-06-25T14:30Z or now; or add a scan column to the file."
        )
    return log.unix_time(taken)


def with_logged_weather(log: WeatherLog, settings: Settings, location: Any, time: float | None) -> Settings:
    """The settings with the readings for one scan. The options stand where the file has none."""
    if time is not None:
        readings = log.at(time)
    elif isinstance(location, str) and Path(location).exists():
        readings = log.for_file(Path(location))
    else:
        raise InputError(f"The rows of {log.path} name files, and this scan is none. Give a file with a time column.")
    if overruled := [key for key in readings if getattr(settings, key) is not None]:
        log.note(f"{log.path.name} has this scan's weather, in place of --{overruled[0].replace('_', '-')}.")
    return settings.model_copy(update=readings)


class VapourFollower:
    """Scales each frame's distances from the vapour when the scan `began` to that at the frame's own time."""

    def __init__(self, log: WeatherLog, began: float, temperature: float) -> None:
        self.log, self.temperature = log, temperature
        self.vapour = log.vapour_at(began, temperature)

    def apply(self, times: Array, results: Results) -> dict[str, Array]:
        factors = np.ones(len(times))
        # Weather changes little in a second, so frames share their look-ups.
        seconds = np.floor(times)
        for second in np.unique(seconds[np.isfinite(seconds)]) if self.vapour else ():
            if vapour := self.log.vapour_at(second, self.temperature):
                factors[seconds == second] = (self.vapour or vapour) / vapour
            else:
                self.log.note(f"Warning: the scan outlasts {self.log.path.name}. Later frames keep the first humidity.")
        return rescaled(results, factors)
