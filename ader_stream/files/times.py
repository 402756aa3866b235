"""Dates, times and zones as loggers write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

from ader_stream.errors import InputError, quoted

DateOrder = Literal["dmy", "mdy"]
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours from UTC. Abbreviations that several zones share, such as CST, BST and IST, are refused.
ABBREVIATIONS = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
ABBREVIATIONS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_CLOCK = re.compile(r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\b\.?)?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT|Z)? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", re.IGNORECASE)
_REGION = re.compile(
    r"\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Z][\w-]+){1,2}"
)
# A date and a time without the usual marks: 202506251430, 20250625T143000Z, 2025-06-25 930, 25.06.2025 14.30 or 14h30.
_DAY = r"20\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_RUN_TOGETHER = re.compile(rf"({_DAY})[T_ -]?([0-2]\d)(\d\d)?(\d\d)?(?![\d:.])( ?\D.*)?")
_NO_COLON = re.compile(
    rf"({_DAY}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}})[T_ ]+(\d\d?)[.h]?(\d\d)(?:\.?(\d\d))?(?![\d:.])( ?\D.*)?"
)
_ZONE_IN_TEXT = re.compile(
    rf"\b(?i:UTC|GMT)\b(?:(?i: offset)?[ :=]*[-+] ?\d\d?(?:[:.]?\d\d?)?)?|\b(?:{'|'.join(ABBREVIATIONS)}|[BCI]ST)\b"
)


def parse_zone(text: str, where: str) -> tzinfo:
    """From "UTC", "+02:00", "GMT-5", "CEST" or "Europe/Berlin"."""
    text = text.strip(" ()")
    if text in ABBREVIATIONS:
        return timezone(timedelta(hours=ABBREVIATIONS[text]))
    if text and (offset := _OFFSET.fullmatch(text)) and int(offset[2] or 0) < 15:
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        if re.fullmatch(r"\w{1,20}(/[\w+-]{1,30}){1,2}", text, re.ASCII):
            return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(
        f"{where}: the time zone {quoted(text)} is unknown or ambiguous. Write it as in UTC+2 or Europe/Berlin."
    )


def zone_named_in(text: str, where: str) -> tzinfo | None:
    """The zone that a heading or a title states."""
    lines = [[cell.strip(' "#') for cell in re.split(r"[,;\t]", line)] for line in text.split("\n")]
    table = {
        name.lower(): cell
        for names, cells in pairwise(lines)
        if len(names) > 1
        for name, cell in zip(names, cells, strict=False)
    }
    if re.fullmatch(r"[-+]?\d{1,5}", seconds := table.get("utc_offset_seconds", "")) and abs(int(seconds)) < 54_000:
        return timezone(timedelta(seconds=int(seconds)))
    found = _REGION.search(text) or _ZONE_IN_TEXT.search(text.replace("_", " "))
    if found:
        return parse_zone(re.sub(r"(?i) ?(offset)?[ :=]*([-+]) ?(?=\d)", r"\2", found[0]), where)
    named = re.search(r"(?i)time[ _]?zone[ :=,;]*([\w/+:-]+)", text)
    stated = table.get("timezone") or table.get("time zone") or (named and named[1])
    return parse_zone(stated, where) if stated else None


def parse_times(texts: Sequence[tuple[str, str]], order: DateOrder | None) -> list[datetime]:
    """For each place and its text, the moment. Whether days or months come first is told from all of them together."""
    parts = [_split(text, where) for where, text in texts]
    if order is None:
        dates = [(where, each) for (where, _), (each, _, _) in zip(texts, parts, strict=True) if each[0] <= 31]
        if any(date[0] > 12 for _, date in dates) or all(re.match(r"\d\d?\.\d\d?\.", text) for _, text in texts):
            order = "dmy"
        elif any(date[1] > 12 for _, date in dates):
            order = "mdy"
        elif unclear := [(where, date) for where, date in dates if date[0] != date[1]]:
            where, (first, second, year) = unclear[0]
            raise InputError(
                f"{where}: the date {first:02}/{second:02}/{year} is ambiguous. Add --date-order dmy if the day comes "
                "first, or --date-order mdy if the month does."
            )
    moments = []
    for (where, text), (date, clock, zone) in zip(texts, parts, strict=True):
        year, month, day = date if date[0] > 31 else (date[2], *(date[:2] if order == "mdy" else date[1::-1]))
        try:
            moments.append(datetime(year + 2000 * (year < 100), month, day, tzinfo=zone) + clock)
        except (ValueError, OverflowError):
            raise _no_time(text, where) from None
    return moments


def is_time(text: str) -> bool:
    try:
        return bool(_split(text, ""))
    except InputError:
        return False


def _split(text: str, where: str) -> tuple[tuple[int, ...], timedelta, tzinfo | None]:
    """The date's three numbers, as written or else with the year first; the time of day; and any zone."""
    if packed := _NO_COLON.fullmatch(text[:80]) or _RUN_TOGETHER.fullmatch(text[:80]):
        text = f"{packed[1]} {packed[2]}:{packed[3] or '00'}:{packed[4] or '00'}{packed[5] or ''}"
    if re.fullmatch(r"\d{10}(\d{3}|\.\d+)?|[3-6]\d{4}([.,]\d+)?", text, re.ASCII):
        count = float(text.replace(",", "."))
        unix = datetime.fromtimestamp(count / (1000 if count > 1e11 else 1), UTC)
        moment = unix if count > 1e6 else SPREADSHEET_EPOCH + timedelta(seconds=round(count * 86400))
        day = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return (day.year, day.month, day.day), moment - day, moment.tzinfo
    clock = _CLOCK.search(text) if len(text) < 80 else None
    if clock is None:
        raise _no_time(text, where)
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        raise _no_time(text, where)
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    date, after = text[: clock.start()].lower(), text[clock.end() :].strip()
    if not date.strip():
        date, after = after.lower(), ""
    numbers = [int(each) for each in re.findall(r"[0-9]+", re.sub(r"\b(20\d\d)(\d\d)(\d\d)", r"\1 \2 \3", date))]
    if len(numbers) == 2 and (month := next((n for n, name in enumerate(MONTHS, 1) if name in date), 0)):
        day_number, year = numbers[::-1] if numbers[0] > 31 else numbers
        numbers = [year + 2000 * (year < 100), month, day_number]
    if len(numbers) != 3:
        raise _no_time(text, where)
    zone = parse_zone(after, where) if after else None
    return tuple(numbers), timedelta(hours=hour, minutes=minute, seconds=second), zone


def _no_time(text: str, where: str) -> InputError:
    return InputError(f"{where}: {quoted(text)} is no date and time. Write it as in 2025-06-25 14:30:00.")
