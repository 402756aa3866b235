"""The drift and the logged humidity are applied once, wherever a distance or a spectrum is looked at."""

import numpy as np
import pytest
import xarray
from support import CENTRES, assert_same, cheap

import ader_stream as ader
from ader_stream.store.reader import DistanceMap
from ader_stream.viewer.spectra import SpectrumReader


class Growing(ader.Calibration):
    """Each revision rests on the one before, and on the ranger's results."""

    def revise(self, scan, earlier, block):
        return {"gain": earlier.get("gain", 1.0) + block["distance"].mean() / 50}

    def process(self, block):
        return {"radiance": block.radiance * block.revised("gain", 1.0)[:, None, None]}


class Averaging(ader.Refiner):
    reach = (2, 2)

    def process(self, block):
        padded = np.pad(block["distance"], ((2, 2), (0, 0)), "edge")
        return {"distance": (padded[:-4] + padded[4:]) / 2}


def write_ranges(path, distance, frames):
    path.write_text("frame,pixel,distance_m,std\n" + "".join(f"{f},9,{distance[f, 9]:.5f},0.01\n" for f in frames))
    return path


def assert_sighted_as_stored(store, unscaled):
    rows = store.attributes["range_scale"]["rows"]
    assert [row["distance"] for row in rows] == [unscaled[row["known"]["frame"], 9] for row in rows]
    assert [set(rows[0]), set(rows[0]["known"])] == [
        {"known", "distance", "spread"},
        {"line", "frame", "pixel", "distance", "doubt"},
    ]


def test_known_ranges_see_the_distances_that_the_run_stores(world, tmp_path):
    scan = world.save(tmp_path / "long.hdr", np.tile(world.cube, (2, 1, 1)))
    stages = cheap(calibration=Growing(), refiner=Averaging())
    unscaled = world.run(scan, tmp_path / "a", **stages)["distance"]
    assert unscaled[299, 9] > 1.2 * unscaled[149, 9]
    table = write_ranges(tmp_path / "k.csv", 2 * unscaled, frames=(0, 63, 110, 190, 299))
    store = world.run(scan, tmp_path / "b", known_ranges=table, threads=2, block_size=7, **stages)
    assert_sighted_as_stored(store, unscaled)
    np.testing.assert_allclose(store["distance"], 2 * unscaled, rtol=0.05)


def test_the_logged_humidity_applies_beside_known_ranges_and_before_them(world, tmp_path):
    log = tmp_path / "w.csv"
    log.write_text("time,T (K),vapour (hPa)\n2025-06-25 14:30Z,290,10\n2025-06-25 14:40Z,290,14")
    times = np.datetime64("2025-06-25T14:30", "ns") + np.arange(11) * np.timedelta64(60, "s")
    coordinates = {"time": times, "wavelength": ("band", CENTRES)}
    scan = tmp_path / "scan.nc"
    xarray.Dataset({"L": (("time", "y", "band"), world.cube[:11])}, coordinates).to_netcdf(scan, engine="h5netcdf")

    def run(name, **more):
        settings = cheap(sensor=world.sensor, weather=log, bands="short", keep_radiance=True, **more)
        return ader.Store(ader.run(scan, tmp_path / name, **settings).store)

    followed = run("a")["distance"]
    table = write_ranges(tmp_path / "k.csv", 1.05 * followed, frames=(5, 10))
    store = run("b", known_ranges=table)
    assert_sighted_as_stored(store, followed)
    factor = store.attributes["range_scale"]["factor"]
    assert factor == pytest.approx(1.05, abs=0.02)
    np.testing.assert_allclose(store["distance"], factor * followed, rtol=1e-5)
    np.testing.assert_allclose(store["range_scale_factor"], factor / np.linspace(1, 1.4, 11), rtol=1e-5)
    assert_same(store.path, run("c", known_ranges=table, block_size=3).path)

    # The viewer's model is at the ranger's own distance, whatever factor came after.
    unlogged = cheap(sensor=world.sensor, air_temperature="290K", humidity="10hPa", bands="short", keep_radiance=True)
    plain = ader.Store(ader.run(scan, tmp_path / "d", **unlogged).store)
    models = (SpectrumReader(each).read(DistanceMap(each), 10, 9)["model"] for each in (store, plain))
    np.testing.assert_allclose(*models, rtol=1e-6)
