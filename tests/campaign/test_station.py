import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from PIL import Image
from support import PIXELS, assert_same, camera, cheap, command, free_address, long, wait_until

import ader_stream as ader


def status_of(store):
    return ader.Store(store).status if (store / "zarr.json").exists() else None


def scan(name, cube, end=True, first=0, **header):
    def message(**content):
        return json.dumps({"scan": name} | content).encode()

    yield [message(**{"type": "scan", "pixels": PIXELS, "bands": 240} | header)]
    yield from ([message(type="frame", number=number), cube[number].tobytes()] for number in range(first, len(cube)))
    yield from [[message(type="end", frames=len(cube))]] * end


@pytest.mark.parametrize("stages", [cheap(calibration="align", ranger="decoupled"), long({})], ids=["quick", "default"])
def test_scans_back_to_back_and_across_a_restart_equal_their_files(world, tmp_path, stages):
    files = [
        world.save(tmp_path / f"{name}.hdr", world.cube[first:][:70])
        for name, first in zip("abc", (0, 40, 80), strict=True)
    ]
    address, settings = free_address(), {"bands": "short", "finisher": "none"} | stages

    def send():
        ader.replay(files[:2], address, sensor=world.sensor)
        time.sleep(0.3)
        ader.replay(files[2], address, sensor=world.sensor)

    with (
        ThreadPoolExecutor() as pool,
        closing(ader.watch(address, tmp_path / "out", **world.settings | settings)) as station,
    ):
        sending = pool.submit(send)
        outcomes = list(islice(station, 3))
        sending.result(30)
    for file, outcome in zip(files, outcomes, strict=True):
        assert outcome.store == tmp_path / "out" / f"{file.stem}.zarr"
        assert_same(outcome.store, world.run(file, tmp_path / file.stem, **settings).path)


def test_a_bad_scan_harms_no_other_and_every_id_gets_its_own_safe_folder(world, tmp_path):
    cube, other = world.cube[:20], world.cube[20:40]
    messages = [
        *scan("../../up", cube),
        *scan("wrong size", cube, pixels=7),
        [b"noise"],
        *scan("<b>/x", cube),
        *scan("same", cube, end=False),
        *scan("same", other),
        *scan("paused", cube[:10], end=False),
        lambda: wait_until(lambda: status_of(tmp_path / "out/paused.zarr") == "interrupted"),
        *islice(scan("paused", cube, first=10), 1, None),
    ]
    with camera(messages) as address:
        station = ader.watch(address, tmp_path / "out", quiet_time=0.7, **world.settings | cheap(warmup=4))
        outcomes = list(islice(station, 7))
    assert [(each.store.stem, each.status) for each in outcomes] == [
        *[("up", "done"), ("wrong_size", "failed"), ("b_x", "done"), ("same", "failed"), ("same-2", "done")],
        *[("paused", "failed"), ("paused", "resumed")],
    ]
    assert {each.store.parent for each in outcomes} == {tmp_path / "out"} == set(tmp_path.iterdir())
    for name, frames in (("same", cube), ("same-2", other), ("paused", cube)):
        np.testing.assert_allclose(
            ader.Store(tmp_path / f"out/{name}.zarr")["distance"], frames[..., 0] / 100, rtol=1e-6
        )


def test_the_sensors_faults_carry_over_if_asked(world, tmp_path):
    stop, shifted = threading.Event(), world.make(frames=64, shift=0.01)[0]
    with camera([*scan("a", shifted), *scan("b", shifted[:4])]) as address:
        settings = world.settings | cheap(calibration="auto", bands="short")
        station = ader.watch(address, tmp_path, carry_calibration=True, stop=stop, **settings)
        first, second = (ader.info(next(station).store)["calibration"][0]["shift_um"] for _ in range(2))
        stop.set()
        assert not list(station)
    assert first == second == pytest.approx(0.01, abs=1e-3)


def test_a_folder_of_stores_is_exported_and_scored_as_the_benchmark_wants(world, tmp_path):
    cube = world.cube[:20].copy()
    cube[3, 4:7] = np.nan
    for name in ("x/one_DistStA", "y/two_DistStA.npy"):
        world.run(cube, tmp_path / "stores" / f"{name}.zarr", **cheap())
    exported = command("export", tmp_path / "stores", "--format", "png16", "--fill", "--out", tmp_path / "depth")
    assert "6 of them filled" in exported.stdout
    pictures = sorted((tmp_path / "depth").rglob("*.png"))
    assert [f"{path.parent.name}/{path.name}" for path in pictures] == [
        "x/one_DistStA_depth.png",
        "y/two_DistStA_depth.png",
    ]
    steps = np.array(Image.open(pictures[0]))
    assert (steps.shape, steps[9, 5], steps.min() > 0) == ((PIXELS, 20), round(1.28 * cube[5, 9, 0]), True)
    Image.fromarray(2 * steps).save(pictures[1])
    report = ader.evaluate(tmp_path / "stores", tmp_path / "depth", fill=True)
    assert [each["abs_rel"] for each in (*report["scenes"].values(), report["overall"])] == pytest.approx(
        [0, 0.5, 0.25], abs=1e-3
    )
    pictures[1].unlink()
    assert (
        "two_DistStA.npy.zarr is left out"
        in command("evaluate", tmp_path / "stores", "--truth", tmp_path / "depth").stderr
    )
