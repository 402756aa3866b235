from datetime import datetime

import numpy as np
import pytest
import xarray
from support import cheap

from ader_stream.files.containers import Variable
from ader_stream.files.frame_times import frame_times

START = datetime.fromisoformat("2025-06-25T14:30Z").timestamp()
SECONDS = "seconds since 2025-06-25 14:30"
CUBE = Variable(np.zeros((3, 5, 3)), ("frame", "pixel", "band"), {"coordinates": "stamp"})


def variable(values, units=SECONDS, dimension="frame", **attributes):
    return Variable(np.array(values), (dimension,) * np.ndim(values), {"units": units, **attributes})


def read(**variables):
    """Seconds after START, and the notes."""
    notes = []
    times = frame_times(variables, CUBE, 0, notes.append)
    return None if times is None else (times - START).round(3).tolist(), " ".join(notes)


@pytest.mark.parametrize(
    ("value", "units", "calendar"),
    [
        (START, "s since 1970-1-1", "standard"),
        (1000 * START, "Milliseconds Since 1970-01-01T00:00:00Z", "GREGORIAN"),
        (30, "min since 2025-06-25 14:00:00.0 UTC", ""),
        (30, "minutes since 20250625T140000Z", ""),
        (0.5, "hr since 2025-6-25 8:0:0 -6:00", ""),
        (0.5, "h  since  2025-06-25T19:30+0530", ""),
        (0.5, "hours since 2025-06-25 14:00:00 0:00", ""),
        # 1970 begins 719,162 days after the Gregorian year 1, and the Julian year 1 two days before that.
        (719_162 * 24 + START / 3600, "hours since 0001-01-01", "proleptic_gregorian"),
        (719_164 * 24 + START / 3600, "hours since 1-1-1 00:00:0.0", "standard"),
        (14.5, "hours since 2025-06-12", "julian"),
    ],
)
def test_units_and_calendars(value, units, calendar):
    assert read(time=variable(value, units, calendar=calendar)) == ([0, 0, 0], "")


@pytest.mark.parametrize(
    "other",
    [
        variable([9, 9, 9], "s"),
        variable([9, 9, 9], dimension="band"),
        variable([9, 9, 9], standard_name="forecast_reference_time"),
        variable(9),
    ],
)
def test_other_times_are_not_the_frames(other):
    assert read(a_time=other, t=variable([0, 1, 2])) == ([0, 1, 2], "")
    assert read(a_time=other) == (None, "")


@pytest.mark.parametrize(
    ("name", "marks"), [("t", {"standard_name": "time"}), ("t", {"axis": "T"}), ("stamp", {}), ("geo/time", {})]
)
def test_the_declared_time_comes_first(name, marks):
    assert read(saving_time=variable([9, 9, 9]), **{name: variable([0, 1, 2], **marks)}) == ([0, 1, 2], "")


def test_a_choice_between_equals_is_told():
    times, notes = read(gps_time=variable([0, 1, 2]), host_time=variable([9, 9, 9]))
    assert times == [0, 1, 2] and "gps_time" in notes and "host_time" in notes


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (variable([0, 1, 2], calendar="360_day"), "360_day"),
        (variable([0, 1, 2], "months since 2025-01-01"), "months"),
        (variable([0, 1, 2], "seconds since boot"), "boot"),
        (variable([0, 1, 2], "seconds since 2025-25-06"), "2025-25-06"),
        (variable([7, 7, 7], _FillValue=7), "missing"),
    ],
)
def test_times_that_cannot_be_read_are_told(time, cause):
    times, notes = read(time=time)
    assert times is None and cause in notes


def test_a_file_with_packed_times_a_gap_bounds_and_exposures(world, tmp_path):
    described = {"units": SECONDS, "scale_factor": 0.5, "add_offset": 10.0, "_FillValue": np.int16(-1)}
    variables = {
        "exposure_time": ("frame", np.full(3, 0.002), {"units": "s"}),
        "radiance": (("frame", "pixel", "band"), world.cube[:3]),
        "time": ("frame", np.array([-1, 1, 2], np.int16), described),
        "azimuth": (("frame", "pixel"), world.distance[:3], {"bounds": "corners"}),
        "corners": (("frame", "pixel", "corner"), world.cube[:3, :, :4]),
    }
    xarray.Dataset(variables).to_netcdf(tmp_path / "scan.nc", engine="h5netcdf")
    store = world.run(tmp_path / "scan.nc", tmp_path / "out.zarr", **cheap())
    np.testing.assert_array_equal(store["time"] - START, [np.nan, 10.5, 11])
