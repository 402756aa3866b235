"""A weather file: a row for each scan by its name, or a logger's rows by time."""

import re
from bisect import bisect_left, bisect_right
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.headed import Table, read_headed
from ader_stream.files.times import DateOrder, is_time, parse_times, zone_named_in
from ader_stream.files.weather_columns import (
    READINGS,
    calendar_part,
    choose_columns,
    is_header,
    is_row_of_units,
    role_of,
)
from ader_stream.files.weather_rows import looks_cut, without_broken
from ader_stream.physics.weather import Weather, parse_weather, states_std

STALE = 1800.0  # s: a reading further from the scan does not hold for it
EXAMPLE = "scan,air_temperature (C),humidity (%), or with a time column in place of scan"
Readings = dict[str, str]  # as the options of the same names


@dataclass(frozen=True)
class Clock:
    """What the user said of a log's times."""

    zone: tzinfo | None = None
    date_order: DateOrder | None = None


class WeatherLog:
    """`by_name` says whether its rows name scans."""

    def __init__(self, path: Path, clock: Clock, note: Note) -> None:
        self.path, self.clock, self.note = path, clock, note
        table = read_headed(path, "weather file", is_header, EXAMPLE)
        self.rows, units = list(table.rows), []
        if self.rows and is_row_of_units(self.rows[0][1]):
            units = self.rows.pop(0)[1]
            # Campbell's loggers add a row that says how each value was sampled.
            if self.rows and {"Avg", "Smp"} & set(self.rows[0][1]):
                self.rows.pop(0)
        self.columns = choose_columns(table.header, units, path, note)
        if not self.rows or not self.columns:
            raise InputError(f"The weather file {path} has no readings. Give rows under the header {EXAMPLE}.")
        roles = [role_of(name) for name in table.header]
        self.by_name = "scan" in roles
        self._key = [place for place, role in enumerate(roles) if role == ("scan" if self.by_name else "time")]
        if self.by_name and (clock.zone or clock.date_order):
            raise InputError(f"The rows of {path} name their scans, so --time-zone and --date-order have no effect.")
        self._header = table.header
        self._zone_column = next((place for place, role in enumerate(roles) if role == "zone"), None)
        if not self.by_name:
            self._pass_over_broken_lines()
        for line, cells in self.rows:
            if any(cells[len(table.header) :]):
                raise InputError(f"{self._where(line)} has more cells than the header. Put a decimal comma in quotes.")
        self._cut = self._cut_readings(table)
        self._check_scales()
        if not self.by_name:
            self._read_times(table, units)
        self._parsed = cache(self._parse)

    def example(self) -> Readings:
        """Some row's readings, with which the other settings can be checked before a scan is at hand."""
        sound = []
        for row in range(min(len(self.rows), 20)):
            with suppress(InputError):
                sound.append(self._readings(row))
        return max(sound or [self._readings(0)], key=len)

    def for_names(self, scans: list[Path], report: bool = True) -> dict[Path, Readings]:
        """For each scan, given as a relative path, that has a row. A row may leave out the ending and the folders."""
        found: dict[Path, Readings] = {}
        for row, (line, _) in enumerate(self.rows):
            matches = _matches(named := self._key_of(row), scans)
            readings = self._readings(row) if matches else {}
            if len(matches) > 1 or (matches and found.setdefault(matches[0], readings) != readings):
                raise InputError(
                    f"{self._where(line)}: {quoted(named)} fits several scans or rows. Name each once, with its folder."
                )
            if not matches and report:
                self.note(f"{self._where(line)} names {quoted(named)}, which is not among the scans.")
        return found

    def for_file(self, scan: Path) -> Readings:
        """The row that names the longest tail of a scan's path."""
        for first in range(1, len(parts := scan.resolve().parts)):
            tail = Path(*parts[first:])
            if any(_matches(self._key_of(row), [tail], whole=True) for row in range(len(self.rows))):
                return self.for_names([tail], report=False).get(tail, {})
        self.note(f"Warning: {self.path.name} has no row for {scan.name}.")
        return {}

    def unix_time(self, taken: datetime) -> float:
        """A scan's time on the log's own scale."""
        if taken.tzinfo is None and self.clock.zone is not None:
            taken = taken.replace(tzinfo=self.clock.zone)
        if (taken.tzinfo is None and self._zoned) or (taken.utcoffset() and not self._zoned):
            raise InputError(
                f"The scan was taken at {taken}, and {'it' if self._zoned else self.path.name} gives no time zone. "
                "Add --time-zone, as in UTC, UTC+2 or Europe/Berlin."
            )
        if taken.tzinfo is not None and not self._zoned:
            self.note(f"Warning: {self.path.name} gives no time zone, and is read as UTC. --time-zone names another.")
        return taken.replace(tzinfo=taken.tzinfo or UTC).timestamp()

    def at(self, time: float) -> Readings:
        """The readings at a Unix time, between the rows on either side."""
        found = {name: text for name in self.columns if (text := self._interpolated(name, time))}
        if not found:
            first, last, taken = (datetime.fromtimestamp(each, UTC) for each in (self._times[0], self._times[-1], time))
            raise InputError(
                f"{self.path} has no reading within {STALE / 60:g} minutes of the scan's time, {taken:%Y-%m-%d %H:%M}. "
                f"It spans {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}. "
                "Check its dates, --time-zone and --scan-time."
            )
        return found

    def vapour_at(self, time: float, temperature: float) -> float | None:
        """In hPa. `temperature`, in K, stands in where the log has none."""
        if "humidity" not in self.columns or not (humidity := self._interpolated("humidity", time)):
            return None
        logged = "air_temperature" in self.columns and self._interpolated("air_temperature", time)
        return parse_weather(logged or f"{temperature}K±20", humidity, None).vapour_pressure

    def _pass_over_broken_lines(self) -> None:
        # Beside a whole timestamp, other columns of time repeat it.
        whole = [place for place in self._key if re.search(r"\d[-/.]\d.*\d:\d", self._cell(0, place))]
        plain = [place for place in self._key if calendar_part(self._header[place]) is None]
        in_plain = is_time(" ".join(self._cell(0, place) for place in plain))
        self._key = whole[:1] or (plain if in_plain else self._key)
        self.rows, broken = without_broken(
            self.rows, lambda cells: not any(cells[len(self._header) :]) and is_time(self._time_in(cells))
        )
        if broken:
            self.note(f"Warning: passing over broken lines of {self.path.name}: {quoted(broken)}.")

    def _cut_readings(self, table: Table) -> dict[int, str]:
        """By row, the reading at which its line may have been cut off."""
        cut = {}
        for row, (line, cells) in enumerate(self.rows):
            if line == table.unended or (row and len(cells) < len(self.rows[row - 1][1])):
                for name, column in self.columns.items():
                    above = self._cell(row - 1, column.place) if row else None
                    if column.place == len(cells) - 1 and looks_cut(cells[-1], above, column.unit):
                        cut[row] = name
        return cut

    def _check_scales(self) -> None:
        for column in (each for each in self.columns.values() if each.scale != 1):
            for row, (line, _) in enumerate(self.rows):
                if re.search(r"[.,]\d*[1-9]", cell := self._cell(row, column.place)):
                    raise InputError(
                        f"{self._where(line)} has {quoted(cell)} under {quoted(self._header[column.place])}, which "
                        "counts whole steps of that size. If the numbers are in the plain unit, name only that."
                    )

    def _read_times(self, table: Table, units: list[str]) -> None:
        stated = " ".join(cells[place] for cells in (table.header, units) for place in self._key if place < len(cells))
        hint = re.search(r"(?i)\b(?:(dd?)[-/.]mm?|mm?[-/.]dd?)[-/.]yy", stated)
        order: DateOrder | None = self.clock.date_order or (("dmy" if hint[1] else "mdy") if hint else None)
        texts = [(self._where(line), self._key_of(row)) for row, (line, _) in enumerate(self.rows)]
        moments, where = parse_times(texts, order), f"The weather file {self.path}"
        zone = zone_named_in(stated, where) or self.clock.zone or zone_named_in(table.title, where)
        self._zoned = zone is not None or moments[0].tzinfo is not None
        times = [each.replace(tzinfo=each.tzinfo or zone or UTC).timestamp() for each in moments]
        self._order = sorted(range(len(times)), key=times.__getitem__)
        self._times = [times[row] for row in self._order]

    def _interpolated(self, name: str, time: float) -> str | None:
        after = bisect_left(self._times, time)
        sides = [
            self._nearest(name, time, places) for places in (range(after - 1, -1, -1), range(after, len(self._times)))
        ]
        near = [place for place, _ in sides if place is not None]
        failures = [failure for _, passed in sides for failure in passed]
        if failures and not near:
            raise failures[0]
        if failures:
            self.note(f"Warning: a reading is passed over. {failures[0]}")
        if not near:
            return None
        texts = [self._texts(self._order[place])[name] for place in near]
        weathers = [self._parsed(self._order[place], name) for place in near]
        value, std, unit = zip(*(_measure(name, weather) for weather in weathers), strict=True)
        if len(set(unit)) > 1:
            return texts[-1]
        between = [float(np.interp(time, [self._times[place] for place in near], each)) for each in (value, std)]
        return f"{between[0]:.4f}{unit[0]}" + f"±{between[1]:.4f}" * states_std(texts[0])

    def _nearest(self, name: str, time: float, places: range) -> tuple[int | None, list[InputError]]:
        """The first of some rows, in order of time, with a sound and fresh reading; and the failed ones before it."""
        failures = []
        for place in places:
            if abs(self._times[place] - time) > STALE:
                break
            if name in self._texts(self._order[place]):
                try:
                    self._parsed(self._order[place], name)
                except InputError as failure:
                    failures.append(failure)
                    continue
                self._require_one_clock(place)
                return place, failures
        return None, failures

    def _require_one_clock(self, place: int) -> None:
        """Rows of one time may follow each other, as when several are logged in a minute. Apart, they are a puzzle."""
        same = self._order[bisect_left(self._times, self._times[place]) : bisect_right(self._times, self._times[place])]
        if same[-1] - same[0] >= len(same) and self._texts(same[0]) != self._texts(same[-1]):
            raise InputError(
                f"{self._where(self.rows[same[-1]][0])} has the time of line {self.rows[same[0]][0]}, and other "
                "readings. Check for a change of daylight saving time, or for times that lack AM and PM."
            )

    def _readings(self, row: int) -> Readings:
        self._parsed(row, None)
        return self._texts(row)

    def _texts(self, row: int) -> Readings:
        return {name: text for name, column in self.columns.items() if (text := column.reading(self.rows[row][1]))}

    def _parse(self, row: int, name: str | None) -> Weather:
        """One of a row's readings, or all together."""
        where, texts = self._where(self.rows[row][0]), self._texts(row)
        if row in self._cut and name in (None, self._cut[row]):
            raise InputError(
                f"{where} may be cut off in its last number, {quoted(self.rows[row][1][-1])}. "
                "If it is whole, end the line with all its cells and a line break."
            )
        try:
            return parse_weather(*(texts.get(each) if name in (None, each) else None for each in READINGS))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def _cell(self, row: int, place: int) -> str:
        return self.rows[row][1][place] if place < len(self.rows[row][1]) else ""

    def _key_of(self, row: int) -> str:
        return self._cell(row, self._key[0]) if self.by_name else self._time_in(self.rows[row][1])

    def _time_in(self, cells: list[str]) -> str:
        """A row's time as one text, from however many columns."""
        cells = [*cells, *[""] * len(self._header)]
        parts = {calendar_part(self._header[place]): cells[place] for place in self._key}
        words = [cells[place] for place in self._key if calendar_part(self._header[place]) is None]
        if {0, 1, 2} <= parts.keys():
            words.insert(0, f"{parts[0]:>04}-{parts[1]:>02}-{parts[2]:>02}")
        if 3 in parts:
            whole = not parts[3].isdigit() or len(parts[3]) > 2  # The column of hours may hold the minutes too.
            words.append(parts[3] if whole else f"{parts[3]}:{parts.get(4, ''):>02}:{parts.get(5, ''):>02}")
        return " ".join([*words, *([] if self._zone_column is None else [cells[self._zone_column]])]).strip()

    def _where(self, line: int) -> str:
        return f"Line {line} of the weather file {self.path}"


def _measure(name: str, weather: Weather) -> tuple[float, float, str]:
    """One reading's value, standard deviation and unit."""
    if name == "air_temperature":
        return weather.air_temperature, weather.temperature_std, "K"
    if name == "pressure":
        return weather.pressure, 0.0, "hPa"
    value, unit = (weather.vapour, "hPa") if weather.vapour else (100 * (weather.relative_humidity or 0), "%")
    return value, value * weather.vapour_std, unit


def _matches(named: str, scans: list[Path], whole: bool = False) -> list[Path]:
    wanted = PurePosixPath(named.replace("\\", "/")).as_posix()
    by_path = [scan for scan in scans if wanted in (scan.as_posix(), scan.with_suffix("").as_posix())]
    return by_path if by_path or whole else [scan for scan in scans if wanted in (scan.name, scan.stem)]
