"""Both promises. The folder 0.1.0 holds what commit 39b2e78 wrote, from a simulated scan. Never change it."""

import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import ARRAYS, assert_same, camera
from surface import surface

import ader_stream as ader

OLD = Path(__file__).with_name("0.1.0")
AIR = {"sensor": OLD / "sensor.toml", "air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}


def run(out, source=OLD / "scan.hdr", **settings):
    return ader.Store(ader.run(source, out, **AIR | settings).store)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_released_name_argument_flag_and_option_is_still_there():
    assert sorted(set((OLD / "surface.txt").read_text().splitlines()) - set(surface())) == []


def test_a_store_opens_whole(tmp_path):
    store = ader.Store(OLD / "complete.zarr")
    assert (store.status, store.frames, np.isfinite(store["distance"]).sum()) == ("complete", 80, 877)
    assert np.nanmedian(store["distance"]) == pytest.approx(59.211327)
    assert set(store.to_xarray()) == {*ARRAYS, "emissivity"}
    assert sum(len(rows["distance"]) for _, rows in ader.follow(store.path)) == 80
    assert ader.info(store.path)["ader_version"] == "0.1.0"
    ader.export(store.path, tmp_path / "a.nc", format="netcdf")
    np.testing.assert_array_equal(xarray.load_dataset(tmp_path / "a.nc").distance, store["distance"])


def test_a_complete_store_is_left_alone_and_an_interrupted_one_is_refused_whole(tmp_path):
    for name in ("complete.zarr", "interrupted.zarr"):
        shutil.copytree(OLD / name, tmp_path / name)
    before = contents(tmp_path)
    assert run(tmp_path / "complete.zarr", resume=True, emissivity=True).status == "complete"
    with pytest.raises(ader.InputError, match=r"temperature was 290\.0"):
        run(tmp_path / "complete.zarr", resume=True, emissivity=True, air_temperature="291K")
    with pytest.raises(ader.InputError, match=r"version 0\.1\.0 began it"):
        run(tmp_path / "interrupted.zarr", resume=True)
    assert contents(tmp_path) == before
    assert ader.mend(tmp_path / "interrupted.zarr") == 70


@pytest.mark.parametrize("saved", ["calibration.json", "complete.zarr"])
def test_a_profile_a_pipeline_file_and_a_calibration_run(tmp_path, saved):
    for settings in ({"pipeline": OLD / "pipeline.toml"}, {"load_calibration": OLD / saved}):
        new, old = run(tmp_path / "a", overwrite=True, **settings), ader.Store(OLD / "complete.zarr")
        # That scan was rendered with another atmosphere, and its old distances are uncertain by 40%.
        assert np.nanmedian(np.abs(new["distance"] - old["distance"]) / old["distance_std"]) < 1
        assert np.isfinite(new["distance"]).sum() > 0.9 * np.isfinite(old["distance"]).sum()
    with pytest.raises(ader.InputError, match=r"calibration\.shift has no effect"):
        run(tmp_path / "b", load_calibration=OLD / saved, options={"calibration.shift": 0.02})


def test_a_recorded_stream_and_a_plugin_run(tmp_path):
    spec = importlib.util.spec_from_file_location("released_plugin", OLD / "plugin.py")
    spec.loader.exec_module(plugin := importlib.util.module_from_spec(spec))
    messages = []
    with (OLD / "stream.bin").open("rb") as file:
        while head := file.readline().rstrip():
            messages.append([head, file.read(12 * 20 * 4)] if json.loads(head)["type"] == "frame" else [head])
    settings = {"plugins": [plugin], "refiner": "despeckle"}
    with camera(messages) as address:
        live = run(tmp_path / "live", address, **settings)
    assert live["neighbours"].max() > 1
    assert_same(live.path, run(tmp_path / "file", **settings).path)
