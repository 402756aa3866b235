"""`ader finish`, and the scale that the engine puts on any finisher's map."""

import json
import math
import shutil
import tracemalloc
from pathlib import Path

import finishers
import numpy as np
import pytest
from finishers import Broken, Copy, assert_same_final
from support import PIXELS, assert_refused, camera, cheap, command, install, long

import ader_stream as ader
from ader_stream.store import trust

AIR = {"air_temperature": "288K", "humidity": "11hPa", "pressure": "1000hPa"}
PLACES = (5, 3), (30, 8), (70, 20), (100, 11)
FRAMES = 140


class Hygrometric(ader.Ranger):
    """Every surface is at 50 m in 11 hPa of vapour, and is ranged to 2% besides the humidity's uncertainty."""

    def prepare(self, scan):
        self.distance, self.std = 50 * 11 / scan.weather.vapour_pressure, math.hypot(0.02, scan.weather.vapour_std)

    def process(self, block):
        distance = np.full(block.shape, self.distance)
        distance[:, 0] = np.nan
        return {"distance": distance, "distance_std": self.std * distance}


@pytest.fixture
def run(world, tmp_path):
    def run(source=None, name="out", **settings):
        source = world.cube[:FRAMES] if source is None else source
        chosen = {"sensor": world.sensor, "bands": "clear", **AIR} | cheap(ranger=Hygrometric(), finisher="copy")
        summary = ader.run(source, tmp_path / name, plugins=[finishers], threads=1, **chosen | settings)
        return ader.Store(summary.store)

    return run


def finish(store, **settings):
    return ader.finish(store.path, plugins=[finishers], **settings)


def ranges(folder, extra="", distance=50):
    rows = "".join(f"{frame},{pixel},{distance},0.1\n" for frame, pixel in PLACES)
    (folder / "known.csv").write_text(f"frame,pixel,distance_m,std_m\n{rows}{extra}")
    return folder / "known.csv"


def figures(store):
    """The final distance and its relative uncertainty, each (frame,)."""
    return store["final_distance"][:, 1], store["final_distance_std"][:, 1] / store["final_distance"][:, 1]


def test_known_ranges_check_the_map_and_then_fix_its_scale(run, tmp_path):
    store = run(humidity="14.3hPa")
    for name in ("distance", "distance_std", "quality"):
        np.testing.assert_array_equal(store[f"final_{name}"], store[name])
    summary = finish(store, known_ranges=ranges(tmp_path, "60,0,40,1\n120,5,90,1\n999,5,40,1\n"))
    rows, scale = summary.final["known_ranges"], summary.final["scale"]
    assert [row["outlier"] for row in rows] == [False] * 4 + [True]
    assert rows[0]["residual"] == pytest.approx(50 / 1.3 - 50, rel=1e-4)
    assert rows[0]["before_std"] == pytest.approx(store["distance_std"][PLACES[0]], rel=1e-4)
    assert (scale["factor"], scale["vapour_hpa"]) == pytest.approx((1.3, 11), rel=0.005)
    assert figures(store)[0] == pytest.approx(50, rel=0.005)
    assert figures(store)[1] == pytest.approx(math.hypot(0.02, scale["factor_std"] / scale["factor"]), rel=1e-3)
    for phrase in ("no distance", "outside the scan", "contradicts the rest", "contradict the humidity"):
        assert phrase in " ".join(summary.final["notes"])
    assert "earlier final map had --known-ranges" in finish(store).notes[0]
    np.testing.assert_array_equal(store["final_distance"], store["distance"])


@pytest.mark.parametrize("humidity", ["14.3hPa", long("11.5hPa±3%"), None])
@pytest.mark.parametrize("live", [False, True])
def test_a_runs_own_known_ranges_count_for_all_its_frames(world, run, tmp_path, humidity, live):
    settings = {"humidity": humidity, "known_ranges": ranges(tmp_path)}
    if live:
        heads = [{"type": "frame", "number": number} for number in range(FRAMES)]
        heads = [{"type": "scan", "pixels": PIXELS, "bands": 240}, *heads, {"type": "end", "frames": FRAMES}]
        frames = [[json.dumps({"scan": "a"} | head).encode(), world.cube[0].tobytes()] for head in heads]
        with camera([frames[0][:1], *frames[1:-1], frames[-1][:1]]) as address:
            store = run(address, **settings)
    else:
        store = run(world.scan, **settings)
    distance, std = figures(store)
    assert distance == pytest.approx(50, rel=0.01)
    assert std == pytest.approx(0.0235, abs=0.001)
    row = store.final["known_ranges"][0]
    if humidity:
        assert row["before"] == pytest.approx(50 * 11 / float(humidity[:4]), rel=1e-3)
    assert row["before_std"] / row["before"] == pytest.approx(0.036 if humidity else 0.4, abs=0.002)
    first = shutil.copytree(store.path, tmp_path / "first")
    finish(store)
    assert_same_final(first, store.path)
    finish(store, known_ranges=ranges(tmp_path, distance=49))
    assert figures(store)[0] == pytest.approx(49, rel=0.01)


def test_corrected_weather_gives_the_path_with_the_same_lines(run):
    store = run(humidity="14.3hPa")
    assert finish(store, humidity="11hPa±1%").final["weather"]["vapour"] == 11
    assert figures(store)[0] == pytest.approx(50, rel=0.06)  # The lines are not quite in proportion to the vapour.
    assert figures(store)[1] == pytest.approx(math.hypot(0.02, 0.01), rel=1e-3)
    far = finish(store, humidity="7hPa")
    assert "a new run" in far.notes[-1]
    widened = 0.1 * math.log(far.final["scale"]["weather_factor"])
    assert figures(store)[1] == pytest.approx(math.hypot(0.02, 0.03, widened), rel=1e-3)
    assert finish(store, visibility="10km").final["scale"]["weather_factor"] == pytest.approx(1, abs=0.02)

    store = run(name="relative", humidity="60%")
    warmer = finish(store, air_temperature="290K±0.1").final
    assert warmer["found"]["thermometer"] == [290, 0.1]
    assert warmer["scale"]["weather_factor"] == pytest.approx(0.87, abs=0.03)
    assert finish(store, air_temperature="288K").final["scale"]["weather_factor"] == 1


def test_a_logged_humidity_counts_until_it_is_corrected(world, run, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "time,temperature (K),vapour pressure (hPa)\n2025-06-25T14:00:00Z,288,11\n2025-06-25T14:10:00Z,288,13\n"
    )
    heads = [{"type": "frame", "number": number, "time": 1750860000 + 10 * number} for number in range(50)]
    heads = [{"type": "scan", "pixels": PIXELS, "bands": 240}, *heads, {"type": "end", "frames": 50}]
    frames = [[json.dumps({"scan": "a"} | head).encode(), world.cube[0].tobytes()] for head in heads]
    with camera([frames[0][:1], *frames[1:-1], frames[-1][:1]]) as address:
        store = run(address, weather=log, humidity=None, air_temperature=None)
    assert store["distance"][-1, 1] < 45
    np.testing.assert_allclose(store["final_distance"], store["distance"], rtol=1e-6)
    finish(store, humidity="11hPa")
    assert figures(store)[0] == pytest.approx(50, rel=1e-4)


def test_tables_take_no_weather_and_must_be_as_they_were(world, tmp_path):
    table = shutil.copy(world.attenuation, tmp_path / "air.csv")
    store = world.run(world.cube[:8], tmp_path / "a", attenuation=table, **cheap())
    assert "--humidity moved no distance" in finish(store, finisher="copy", humidity="50%").notes[0]
    np.testing.assert_array_equal(store["final_distance"], store["distance"])
    table.write_text(table.read_text() + "13.3,0.001\n")
    with pytest.raises(ader.InputError, match="has changed since the run"):
        finish(store, finisher="copy")


@pytest.mark.parametrize("height", [2.6, "2.6", "260cm±3", "2.6m+-3cm"])
def test_the_cameras_height_fixes_the_scale(run, height):
    store = run(humidity="14.3hPa", options={"finisher.height": 2.0})
    final = finish(store, camera_height=height, pitch="-2deg").final
    assert (final["camera_height"], final["pitch"], final["found"]["pitch"]) == (2.6, -2, math.radians(-2))
    assert (final["found"]["camera_height_m"], figures(store)[0][0]) == pytest.approx((2.6, 50), rel=0.005)
    assert figures(store)[1] == pytest.approx(0.03, abs=0.003)
    assert final["found"]["nothing"] is None


def test_what_cannot_be_used_is_refused_and_the_earlier_map_stays(world, run, tmp_path):
    store = run(sensor=ader.load_sensor(world.sensor).changed(slit_fov_deg=None))
    earlier, picky = store.final, type("Picky", (Copy,), {"takes": ()})()
    (tmp_path / "sky.csv").write_text("frame,pixel,distance_m\n3,0,50\n")
    for settings, phrase in (
        ({"camera_height": "2m"}, "--slit-fov"),
        ({"pitch": 1}, "--slit-fov"),
        ({"camera_height": "2m", "slit_fov": 10}, "found no ground.*earlier final map stays"),
        ({"camera_height": "2K"}, "in m, cm or ft"),
        ({"camera_height": "2m±3"}, "uncertainty"),
        ({"pitch": "95"}, "in degrees"),
        ({"pitch": 1, "slit_fov": 10, "finisher": picky}, "no use for --pitch"),
        ({"humidity": 60}, "needs its unit"),
        ({"known_ranges": tmp_path / "sky.csv"}, "None of the known ranges"),
        ({"finisher": "none"}, "nothing to do"),
        ({"options": {"ranger.rank": 3}}, "uses no ranger"),
        ({"finisher": Broken()}, "finisher 'broken' failed.*no land"),
    ):
        with pytest.raises(ader.AderError, match=phrase):
            finish(store, **settings)
    assert store.final == earlier
    assert finish(store, slit_fov=12).final["found"]["pixel_angle"] == math.radians(12) / PIXELS


def test_the_command_says_what_it_found(run, tmp_path):
    store = run(humidity="14.3hPa", options={"finisher.height": 2.0})
    env = install(tmp_path, "ader_ends", Path(finishers.__file__).read_text())
    words = "--known-ranges", ranges(tmp_path), "--camera-height", "2.6", "--pitch", "-2"
    shown = command("finish", store.path, *words, env=env).stdout
    for phrase in ("before the fit", "38.5 ± 1.4 m for 50 m", "-11.5 m", "11.0 hPa", "as 2.6 m", "2.00 degrees below"):
        assert phrase in shown
    assert "m above the ground" in command("info", store.path, "--full").stdout
    assert_refused(command("finish", tmp_path / "nothing"), "does not exist")
    assert_refused(command("run", "a", "--sensor", "b", "--out", "c", "--pitch", "1"), "No such option")


@pytest.mark.long
def test_memory_does_not_grow_with_the_scan(world, run, monkeypatch):
    monkeypatch.setattr(trust, "MOST_CHUNKS", 2)  # The summary's sample is then full for both lengths.
    peaks = []
    for repeats in (2, 20):
        store = run((frame for _ in range(repeats) for frame in world.cube), name=str(repeats), finisher="none")
        tracemalloc.start()
        finish(store, finisher="copy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4 * 18 * 150 * PIXELS
