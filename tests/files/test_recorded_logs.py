"""Weather logs as stations and power cuts leave them. A reading is right, or refused by its cause."""

from datetime import UTC, datetime

import pytest

import ader_stream as ader
from ader_stream.files.weather_log import Clock, WeatherLog
from ader_stream.physics.weather import parse_weather

SCAN = datetime(2025, 6, 25, 14, 30, tzinfo=UTC).timestamp()
HEADER = "Time,Temperature (C),RH (%)"
EARLIER = "2025-06-25 14:20,16.5,63\n"


def weather_in(tmp_path, text, notes=None):
    (path := tmp_path / "log.csv").write_text(text)
    found = WeatherLog(path, Clock(), ([] if notes is None else notes).append).at(SCAN)
    return parse_weather(*(found.get(name) for name in ("air_temperature", "humidity", "pressure")))


def assert_mild(weather):
    """16.5 °C and 63%, which is 11.8 hPa."""
    assert (weather.temperature, weather.vapour_pressure) == pytest.approx((289.65, 11.8), abs=0.05)


@pytest.mark.parametrize(
    "ending",
    [
        "2025-06-25 14:31,16.5,6",
        "2025-06-25 14:31,1",
        "2025-06-25 14:31,16.",
        "2025-06-25 14:",
        "2025-06-25 14:31,1\n2025-06-25 14:40,16.5,63\n",
        "2025-06-25 14:31,16.5,62025-06-25 14:35,16.5,63\n2025-06-25 14:40,16.5,63\n",
        "\0\0\0\0\n2025-06-25 14:40,16.5,63\n",
        "2025-06-25 14:30,ERR,0\n2025-06-25 14:40,16.5,63\n",
        "2025-06-25 14:30,850,63\n",
    ],
)
def test_a_cut_line_or_a_failed_reading_is_passed_over_with_a_warning(tmp_path, ending):
    assert_mild(weather_in(tmp_path, f"{HEADER}\n{EARLIER}{ending}", notes := []))
    assert any(note.startswith("Warning") for note in notes)


def test_a_whole_last_line_needs_no_line_break(tmp_path):
    text = f"{HEADER}\n2025-06-25 14:20,10.2,70\n2025-06-25 14:30,9,63"
    assert weather_in(tmp_path, text) == weather_in(tmp_path, text + "\n")


def test_a_cut_row_that_names_its_scan_is_refused(tmp_path):
    (path := tmp_path / "log.csv").write_text("scan,Temperature (C),RH (%)\na,16.5,63\nb,16.5,6")
    with pytest.raises(ader.InputError, match=r"Line 3.*cut off"):
        WeatherLog(path, Clock(), print).for_file(tmp_path / "b.hdr")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Temperature (0.1 C),RH (%)", "165,63"),
        ("Temperature (1/10 °C),RH (0.1%)", "165,630"),
        ("Temperature in tenths of a degree C,RH (%)", "165,63"),
        ("Temperature (±0.1 C),RH (%)", "16.5,63"),
        ("Temperature 0.1 m (C),RH (%)", "16.5,63"),
        ("Temperature in C,Humidity in %", "16.5,63"),
        ("T (C),Saturation vapour pressure (hPa),Dew point (C)", "16.5,18.8,9.43"),
        ("T (C),Vapour pressure (saturation in hPa),Dew point (C)", "16.5,18.8,9.43"),
        ("T (C),Dew point depression (K),Dew point (C)", "16.5,7.07,9.43"),
        ("T (C),inHum (%),Dew point (C)", "16.5,40,9.43"),
        ("Temperature (indoor C),Temperature (C),RH (%)", "23,16.5,63"),
        ("Temp F,Temp C,RH (%)", "62,16.5,63"),
    ],
)
def test_each_column_is_taken_for_what_it_holds(tmp_path, header, cells):
    assert_mild(weather_in(tmp_path, f"Time,{header}\n2025-06-25 14:30,{cells}\n"))


@pytest.mark.parametrize(
    "column", ["Saturation vapour pressure (hPa)", "Dew point depression (C)", "Dew point spread (C)"]
)
def test_what_is_no_humidity_gives_none(tmp_path, column):
    weather = weather_in(tmp_path, f"Time,T (C),{column}\n2025-06-25 14:30,16.5,7\n")
    assert (weather.vapour_pressure, weather.pressure) == (None, 1013.25)


@pytest.mark.parametrize(
    ("header", "cell", "phrase"), [("T (C x10)", "165", "factor"), ("T (0.1 C)", "16.5", "whole steps")]
)
def test_a_doubtful_factor_is_refused(tmp_path, header, cell, phrase):
    with pytest.raises(ader.InputError, match=phrase):
        weather_in(tmp_path, f"Time,{header},RH (%)\n2025-06-25 14:30,{cell},63\n")


@pytest.mark.parametrize(
    ("title", "header", "time"),
    [
        ("", "Time", "202506251430"),
        ("", "Time", "20250625T143000Z"),
        ("", "Date,Time", "20250625,1430"),
        ("", "Date,Time", "25.06.2025,14.30"),
        ("", "Date,Time", "2025-06-25,14h30"),
        ("", "Year,Month,Day,Hour,Minute", "2025,6,25,14,30"),
        ("", "Date,Hour,Minute", "2025-06-25,14,30"),
        ("", "Time,Time zone", "2025-06-25 16:30,CEST"),
        ("UTC offset: -5\n", "Time", "2025-06-25 09:30"),
        ("Mast 2 (Asia/Kolkata)\n", "Time", "2025-06-25 20:00"),
        ("elevation,utc_offset_seconds\n520,7200\n\n", "Time", "2025-06-25 16:30"),
        ("site,timezone\nroof,Europe/Berlin\n", "Time", "2025-06-25 16:30"),
    ],
)
def test_each_spelling_of_a_time_is_the_same_moment(tmp_path, title, header, time, monkeypatch):
    monkeypatch.setattr("ader_stream.files.weather_log.STALE", 0.5)
    assert_mild(weather_in(tmp_path, f"{title}{header},T (C),RH (%)\n{time},16.5,63\n"))


def test_a_wet_hygrometer_means_saturation_and_a_broken_one_is_refused(tmp_path):
    assert weather_in(tmp_path, f"{HEADER}\n2025-06-25 14:30,16.5,102\n").relative_humidity == 1
    with pytest.raises(ader.InputError, match="Line 2"):
        weather_in(tmp_path, f"{HEADER}\n2025-06-25 14:30,16.5,140\n")
