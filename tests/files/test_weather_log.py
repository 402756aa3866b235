from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import CENTRES, cheap

import ader_stream as ader
from ader_stream.errors import ignore
from ader_stream.files.times import parse_zone
from ader_stream.files.weather_log import Clock, WeatherLog
from ader_stream.physics.weather import parse_weather

TAKEN = datetime(2025, 6, 25, 14, 30, tzinfo=UTC)


def read(tmp_path, text, taken=TAKEN, **clock):
    (tmp_path / "w.csv").write_text(text)
    log = WeatherLog(tmp_path / "w.csv", Clock(**clock), ignore)
    return log.for_file(tmp_path / "north.hdr") if log.by_name else log.at(log.unix_time(taken))


def logged(header, early, late, mark=","):
    return f"{header}\n{early}{mark}16{mark}62{mark}999\n{late}{mark}17{mark}64{mark}1001\n"


UNITS = "Temp (°C),RH (%),Pressure (hPa)"
FORMS = [
    "scan,Air temperature (°F),Humidity (%),Pressure (kPa),Temperature (C)\nnorth,61.7,63,100,30",
    "scan,air_temperature,humidity,pressure\n,°C,%,hPa\nnorth.hdr,16.5±0.2,63,1000",
    logged(f"Mast 2\n\nDate,Time,{UNITS}", "06/25/2025,2:20:00 PM", "06/25/2025,02:40 p.m."),
    logged(f"time,{UNITS}", "2025-06-25T16:20:00+02:00", "2025-06-25T14:40Z"),
    logged(f'"Date Time, GMT-05:00",{UNITS}', "06/25/25 09:20:00 AM", "06/25/25 09:40:00 AM"),
    logged(
        f"Time zone: Europe/Berlin\nDatum;Zeit;{UNITS.replace(',', ';')}", "25.06.2025;16:20", "25.06.2025;16:40", ";"
    ),
    logged(f"timestamp,{UNITS}", "1750861200", "1750862400"),
    logged(f"time (UTC),{UNITS}", "25 Jun 2025 14:20", "June 25 2025 14:40"),
    logged(
        "TOA5,mast\nTIMESTAMP,AirTC_Avg,RH,BP_mbar\nTS,Deg C,%,mbar\n,Avg,Smp,Smp",
        "2025-06-25 14:20",
        "2025-06-25 14:40",
    )
    + "2025-06-25 14:30,NAN,-9999,\n",
]


@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_weather(tmp_path, text):
    found = read(tmp_path, text)
    weather = parse_weather(found["air_temperature"], found["humidity"], found["pressure"])
    assert (weather.temperature, weather.relative_humidity, weather.pressure) == pytest.approx((289.65, 0.63, 1000))
    assert weather.temperature_std == (0.2 if "±" in text else 0.5)


def test_what_is_ambiguous_is_named_and_an_option_settles_it(tmp_path):
    unclear, june = logged(f"time,{UNITS}", "05/06/2025 14:20", "05/06/2025 14:40"), TAKEN.replace(day=5)
    local = TAKEN.astimezone(parse_zone("UTC+2", ""))
    for text, taken, phrase in (
        (unclear, june, "05/06/2025 is ambiguous"),
        (FORMS[2], local, "gives no time zone"),
        (FORMS[3], TAKEN.replace(tzinfo=None), "gives no time zone"),
        (FORMS[2].replace("Time", "Time (CST)"), TAKEN, "'CST' is unknown or ambiguous"),
        (FORMS[2], TAKEN.replace(hour=2), "no reading within 30 minutes"),
        (FORMS[2] + "06/25/2025,2:20 PM,9,90,999", TAKEN, "daylight saving"),
        ("scan,Temp 1 (C),Temp 2 (C)\nnorth,1,2", TAKEN, "two columns for the air temperature"),
        ("scan,humidity\nnorth,60", TAKEN, "Line 2 .*60% for relative"),
        ("scan,humidity\nnorth,60,5%", TAKEN, "more cells"),
    ):
        with pytest.raises(ader.InputError, match=phrase):
            read(tmp_path, text, taken)
    assert read(tmp_path, unclear, june, date_order="dmy") == read(tmp_path, FORMS[2], local, zone=UTC)


def test_rows_name_scans_by_path_or_by_a_name_that_only_one_has(tmp_path):
    scans, path = [Path("x/one.hdr"), Path("y/one.hdr"), Path("y/two.hdr")], tmp_path / "w.csv"
    path.write_text('Field day\n\nHumidity %,Scan,pressure\n"63,5",x\\one.hdr,1010hPa\n,,\n9hPa,two,\n')
    found = WeatherLog(path, Clock(), ignore).for_names(scans)
    assert found == {scans[0]: {"humidity": "63.5%", "pressure": "1010hPa"}, scans[2]: {"humidity": "9hPa"}}
    path.write_text("scan,humidity\none,60%")
    with pytest.raises(ader.InputError, match="several scans"):
        WeatherLog(path, Clock(), ignore).for_names(scans)


def test_a_run_takes_the_weather_at_its_scans_time_and_follows_its_frames(world, tmp_path):
    (log := tmp_path / "w.csv").write_text(
        "time,T (K),vapour (hPa)\n2025-06-25 14:30Z,290,10\n2025-06-25 14:40Z,290,12"
    )
    settings = cheap(sensor=world.sensor, weather=log, bands="short")
    scan = world.save(tmp_path / "a.hdr", world.cube[:11], metadata={"acquisition time": "2025-06-25T16:35:00+02:00"})
    for _ in range(2):
        assert ader.info(ader.run(scan, tmp_path / "a", resume=True, **settings).store)["weather"]["vapour"] == 11
    with pytest.raises(ader.InputError, match="Give --scan-time"):
        ader.run(world.scan, tmp_path / "b", **settings)
    times = np.datetime64("2025-06-25T14:30", "ns") + np.arange(11) * np.timedelta64(60, "s")
    cube = xarray.Dataset(
        {"L": (("time", "y", "band"), world.cube[:11])}, {"time": times, "wavelength": ("band", CENTRES)}
    )
    cube.to_netcdf(tmp_path / "c.nc", engine="h5netcdf")
    scaled = ader.Store(ader.run(tmp_path / "c.nc", tmp_path / "c", **settings).store)["distance"]
    np.testing.assert_allclose(world.cube[:11, 9, 0] / 100 / scaled[:, 9], np.linspace(1, 1.2, 11), rtol=1e-5)
