"""`--resume` on a store that a release left unfinished."""

import json
import shutil
import threading

import numpy as np
import pytest
from releases import FIRST, SECOND, contents, frames_of, log_ratio, recorded_stream, run, settings_for
from support import assert_same, camera

import ader_stream as ader
from ader_stream.store.writer import StoreWriter


def copied(store, tmp_path, name="scan.zarr"):
    return shutil.copytree(store, tmp_path / name)


def assert_kept(store, old):
    """All that the `old` store held."""
    old = ader.Store(old)
    for name in old.attributes["arrays"]:
        np.testing.assert_array_equal(store.read(name, 0, old.frames), old[name], err_msg=name)


def assert_joined(store, old, frames):
    assert_kept(store, old)
    assert (store.status, store.frames, store.final) == ("complete", frames, None)
    [change] = store.attributes["continued"]
    assert change["frame"] == ader.Store(old).frames
    assert any(text.startswith("Warning:") and f"frame {change['frame']}" in text for text in store.attributes["notes"])
    # The new frames agree with those that the release gave in a whole run.
    whole, new = ader.Store(old.with_name("complete.zarr")), slice(change["frame"], None)
    np.testing.assert_array_equal(np.isfinite(store["distance"]), np.isfinite(whole["distance"]))
    assert np.nanmedian((np.abs(store["distance"] - whole["distance"]) / whole["distance_std"])[new]) < 0.55


def test_a_file_is_processed_again_to_what_a_new_run_gives(tmp_path):
    store = run(SECOND, copied(SECOND / "interrupted.zarr", tmp_path), resume=True, finisher="none")
    assert any("0.2.0" in text and "processed again" in text for text in store.attributes["notes"])
    assert_same(store.path, run(SECOND, tmp_path / "new", finisher="none").path)
    assert not list(store.path.glob("*.zarr"))

    old, truth = ader.Store(SECOND / "complete.zarr"), np.load(SECOND / "truth.npz")
    assert abs(np.nanmedian(log_ratio(store, old))) < 0.04
    assert np.nanmedian(np.abs(log_ratio(store, truth))) < np.nanmedian(np.abs(log_ratio(old, truth)))


def test_frames_that_a_file_cannot_be_shown_to_hold_are_kept_whenever_the_run_stops(tmp_path, monkeypatch):
    (scans := tmp_path / "scans").mkdir()
    for name in ("scan.hdr", "scan.bil"):
        shutil.copy(FIRST / name, scans)
    out = copied(FIRST / "interrupted.zarr", tmp_path / "stores")

    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StoreWriter, "append", stop)
        run(FIRST, out, resume=True)
    assert ader.Store(out).frames == 0
    assert contents(out / "begun_by_0.1.0.zarr") == contents(FIRST / "interrupted.zarr")

    outcome = next(ader.watch(scans, out.parent, settle=0, **settings_for(FIRST)))
    assert (outcome.error, outcome.frames) == ("", 80)
    assert ader.Store(out).final is not None
    assert_kept(ader.Store(out / "begun_by_0.1.0.zarr"), FIRST / "interrupted.zarr")


@pytest.mark.parametrize(
    ("release", "change", "phrase"),
    [(SECOND, "a late frame", "frame 131 differs"), (FIRST, "shorter", "only 60 frames"), (FIRST, "first", "differs")],
)
def test_another_file_is_refused_and_the_store_stays(tmp_path, release, change, phrase):
    frames = frames_of(release)[: 60 if change == "shorter" else None].copy()
    frames[{"a late frame": 131, "first": 0, "shorter": 59}[change], 5, 5] += 1
    frames.transpose(0, 2, 1).tofile(tmp_path / "scan.bil")
    header = (release / "scan.hdr").read_text()
    (tmp_path / "scan.hdr").write_text(header.replace("lines = 80", f"lines = {len(frames)}"))
    out = copied(release / "interrupted.zarr", tmp_path)
    with pytest.raises(ader.InputError, match=f"{phrase}.*another --out"):
        run(release, out, tmp_path / "scan.hdr", resume=True)
    with pytest.raises(ader.InputError, match="temperature was 290"):
        run(release, out, resume=True, air_temperature="291K")
    assert contents(out) == contents(release / "interrupted.zarr")


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.name)
def test_frames_that_can_be_read_only_once_are_joined(tmp_path, release):
    old, frames = release / "interrupted.zarr", frames_of(release)
    out = copied(old, tmp_path)
    with pytest.raises(ader.InputError, match="only 30 frames"):
        run(release, out, iter(frames[:30]), resume=True)
    assert_kept(ader.Store(out), old)
    with pytest.raises(ader.InputError, match="warmup was 64"):
        run(release, out, iter(frames), resume=True, warmup=32)
    assert_joined(run(release, out, iter(frames), resume=True), old, len(frames))


def test_a_station_goes_on_in_the_store_of_a_camera_in_mid_scan(tmp_path):
    out, stop = copied(SECOND / "camera.zarr", tmp_path), threading.Event()
    header, *rest = recorded_stream(SECOND)
    # Frames 134 to 139 were received and not written. The release kept them in the store.
    with camera([header, *(each for each in rest if json.loads(each[0]).get("number", 140) >= 140)]) as address:
        for outcome in ader.watch(address, tmp_path, stop=stop, **settings_for(SECOND)):
            stop.set()
            assert (outcome.store, outcome.status, outcome.error) == (out, "resumed", "")
    assert_joined(ader.Store(out), SECOND / "camera.zarr", 160)


def test_arrays_that_cannot_be_continued_are_refused_and_the_store_stays(tmp_path):
    out = copied(FIRST / "interrupted.zarr", tmp_path)
    metadata = out / "temperature" / "zarr.json"
    metadata.write_text(metadata.read_text().replace("float32", "float64"))
    before = contents(out)
    with pytest.raises(ader.InputError, match=r"'temperature'.*another --out"):
        run(FIRST, out, iter(frames_of(FIRST)), resume=True)
    assert contents(out) == before


@pytest.mark.parametrize(("old", "frames"), [(FIRST / "interrupted.zarr", 70), (SECOND / "camera.zarr", 134)])
def test_mending_keeps_the_frames(tmp_path, old, frames):
    out = copied(old, tmp_path)
    assert ader.mend(out) == frames
    assert_kept(ader.Store(out), old)
