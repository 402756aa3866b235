import json
import shutil
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq
from support import HELD, PIXELS, assert_same, camera, cheap, command, frames_in, free_address, long, single, wait_until

import ader_stream as ader
from ader_stream.store.folder import starting_state

HEADER = {"type": "scan", "scan": "s", "pixels": PIXELS, "bands": 240}
MISSING = ader.Quality.MISSING_FRAME


class Holding(ader.Refiner):
    """Waits for as many later frames as pooling does, and costs nothing."""

    reach = (0, HELD)

    def process(self, block):
        rows = np.arange(len(block.frames))
        return {"distance": block["distance"] + block["distance"][np.minimum(rows + HELD, rows[-1])]}


def frame(world, number):
    return [json.dumps({"type": "frame", "scan": "s", "number": number}).encode(), world.cube[number % 150].tobytes()]


def message(**content):
    return [json.dumps({"scan": "s"} | content).encode()]


@pytest.mark.parametrize("receiver_first", [False, long(True)])
def test_replay_gives_the_files_result(plain, plain_reference, tmp_path, launch, receiver_first):
    address = free_address()
    both = [("replay", plain.scan, "--to", address, "--sensor", plain.sensor, "--rate", 500)]
    both.insert(not receiver_first, ("run", address, *plain.run_flags, "--out", tmp_path / "out"))
    first = launch(*both[0])
    if receiver_first:
        wait_until(lambda: starting_state(tmp_path / "out") == "waiting for the source")
    else:
        assert any("Waiting for a receiver" in line for line in first.stderr)
    assert (command(*both[1]).returncode, first.wait(60)) == (0, 0)
    assert_same(plain_reference, tmp_path / "out")
    np.testing.assert_allclose(np.diff(ader.Store(tmp_path / "out")["time"]), 0.002, atol=1e-5)


def test_repeats_disorder_and_gaps_never_shift_the_picture(plain, plain_reference, tmp_path):
    order = [1, 0, 0, *range(2, 80), 83, 81, 80, 81, 82, 5, *range(90, 147)]
    with camera([message(**HEADER), *(frame(plain, n) for n in order), message(type="end", frames=150)]) as address:
        store = plain.run(address, tmp_path / "out")
    lost = np.isin(np.arange(150), [*range(84, 90), 147, 148, 149])
    assert (store["quality"][lost] == MISSING).all()
    np.testing.assert_array_equal(single(store)[~lost], single(ader.Store(plain_reference))[~lost])
    assert (store.attributes["counts"]["missing_frame"], store.attributes["counts"]["repeated_or_late"]) == (9, 3)


def test_a_late_receiver_catches_up_or_is_told(plain, tmp_path):
    early, later = ([frame(plain, n) for n in numbers] for numbers in (range(40, 50), range(50, 150)))
    with camera([*early, message(**HEADER), *later, message(type="end", frames=150)]) as address:
        store = plain.run(address, tmp_path / "a", **cheap())
    np.testing.assert_array_equal(store["quality"][:, 10] == MISSING, np.arange(150) < 40)
    assert "mid-scan" in store.attributes["notes"][0]
    with camera([*early, message(type="end", frames=50)]) as address, pytest.raises(ader.AderError, match="mid-scan"):
        plain.run(address, tmp_path / "b")


@pytest.mark.parametrize(
    ("ending", "stay", "phrase"),
    [
        (lambda: [], False, "vanished"),
        (lambda: [], True, "silent for 1 s"),
        (lambda: [[b"{not json"]], True, "malformed"),
        (lambda: [[*message(type="frame", number=70), b"short"]], True, "5 bytes"),
        (lambda: [[*message(type="frame", number=70), bytes(2**26 + 1)]], True, "over the limit"),
        (lambda: [message(type="end", frames=10**7)], True, "jumped"),
        (lambda: [message(**HEADER | {"scan": "next"})], True, "without ending"),
    ],
)
def test_a_bad_ending_leaves_a_readable_store(plain, tmp_path, ending, stay, phrase):
    messages = [message(**HEADER), *(frame(plain, n) for n in range(70)), *ending()]
    with (
        camera(messages, stay) as address,
        pytest.raises(ader.AderError, match=phrase),
    ):
        plain.run(address, tmp_path / "out", quiet_time=1 if "silent" in phrase else 3, **cheap(refiner=Holding()))
    assert ader.Store(tmp_path / "out").status == "interrupted"
    whole = plain.run(plain.scan, tmp_path / "whole", **cheap(refiner=Holding()))
    np.testing.assert_array_equal(ader.Store(tmp_path / "out")["distance"], whole["distance"][: 70 - HELD])


def test_a_part_filled_block_is_published(plain, tmp_path):
    def frames():
        yield from plain.cube[:67]
        wait_until(lambda: frames_in(tmp_path / "out") == 67 - HELD)
        yield plain.cube[67]

    assert plain.run(frames(), tmp_path / "out", block_size=1000).frames == 68


def test_dropped_frames_keep_their_rows(world, tmp_path):
    sent = threading.Event()

    class Stalled(ader.Ranger):
        def process(self, block):
            assert sent.wait(60)
            return {"distance": block.radiance[..., 0]}

    def frames():
        yield from (world.cube[number % 150] for number in range(4000))
        sent.set()

    store = world.run(frames(), tmp_path / "out", drop=True, **cheap(ranger=Stalled()))
    kept, counts = store["quality"][:, 0] != MISSING, store.attributes["counts"]
    assert store.frames == 4000
    assert counts["dropped"] == counts["missing_frame"] == (~kept).sum() > 1000
    np.testing.assert_allclose(store["distance"][kept], world.cube[np.flatnonzero(kept) % 150, :, 0] / 100, rtol=1e-6)


def test_standard_input(plain, plain_reference, tmp_path):
    def piped(name, data, *extra):
        (tmp_path / "raw").write_bytes(data)
        with subprocess.Popen(["cat", tmp_path / "raw"], stdout=subprocess.PIPE) as sender:
            return command("run", "-", *plain.run_flags, "--out", tmp_path / name, *extra, stdin=sender.stdout)

    cut = piped("a", plain.cube.tobytes()[: 90 * PIXELS * 240 * 4 + 7])
    assert (cut.returncode, frames_in(tmp_path / "a")) == (2, 90 - HELD)
    assert "ended in frame 90, after 7 of" in cut.stderr
    turned = plain.cube.transpose(0, 2, 1).astype(">f8").tobytes()
    form = [
        word
        for option in ("dtype=float64", "byte_order=big", "interleave=bil")
        for word in ("--set", f"source.{option}")
    ]
    assert piped("a", turned, "--resume", *form).returncode == 0
    assert_same(plain_reference, tmp_path / "a")


def test_a_growing_file(plain, plain_reference, tmp_path, launch):
    data = plain.save(tmp_path / "whole.hdr", plain.cube, "samples", interleave="bil").with_suffix(".img").read_bytes()
    process = launch(
        "run", tmp_path / "x.hdr", "--follow", "--quiet-time", 2, *plain.run_flags, "--out", tmp_path / "out"
    )
    (tmp_path / "x.hdr").write_text((tmp_path / "whole.hdr").read_text().replace("lines = 150", "lines = 0"))
    with (tmp_path / "x.bil").open("wb", buffering=0) as file:
        file.write(data[: len(data) // 2 + 11])
        place = len(data) // 2 + 11
        while frames_in(tmp_path / "out") < 75 - HELD:
            place += file.write(data[place : place + 1])
            time.sleep(0.05)
        file.write(data[place:])
    assert process.wait(60) == 0
    assert_same(plain_reference, tmp_path / "out")
    with pytest.raises(ader.InputError, match=r"BSQ.*cannot grow"):
        plain.run(plain.scan, tmp_path / "refused", follow=True)


def test_a_watched_folder(plain, plain_reference, tmp_path, launch):
    inbox, out = tmp_path / "in", tmp_path / "out"
    inbox.mkdir()
    arguments = "watch", inbox, "--out", out, "--settle", 0.2, "--quiet-time", 60, "--json", *plain.run_flags
    watcher, data = launch(*arguments), plain.scan.with_suffix(".img").read_bytes()
    shutil.copy(plain.scan, inbox / "good.hdr")
    (inbox / "good.img").write_bytes(data[:5000])
    plain.save(inbox / "bad.hdr", plain.cube * 100)
    assert json.loads(watcher.stdout.readline())["status"] == "failed"
    assert not out.exists()
    (inbox / "good.img").write_bytes(data)
    assert json.loads(watcher.stdout.readline())["status"] == "done"
    watcher.send_signal(signal.SIGTERM)
    assert watcher.wait(60) == 130
    assert watcher.stderr.read().splitlines()[-1].startswith(f"ader watch {inbox} --out {out} ")
    assert_same(plain_reference, out / "good.zarr")
    written, again = (out / "good.zarr/zarr.json").stat().st_mtime_ns, launch(*arguments)
    assert sorted(json.loads(again.stdout.readline())["status"] for _ in range(2)) == ["failed", "skipped"]
    assert (out / "good.zarr/zarr.json").stat().st_mtime_ns == written


def test_a_camera_may_restart_before_its_scan(world, tmp_path):
    address, scan = free_address(), [message(**HEADER), *(frame(world, n) for n in range(20))]
    with ThreadPoolExecutor() as pool, zmq.Context() as context:
        running = pool.submit(world.run, address, tmp_path / "out", **cheap())
        with context.socket(zmq.PUSH) as earlier:
            earlier.bind(address)
            earlier.send_multipart(message(**HEADER | {"scan": "never taken"}))
        time.sleep(0.3)
        with context.socket(zmq.PUSH) as later:
            later.bind(address)
            time.sleep(2.5)
            for each in (*scan, message(type="end", frames=20)):
                later.send_multipart(each)
        assert running.result(30).frames == 20


def test_replay_turns_a_second_receiver_away(world, tmp_path):
    address, notes = free_address(), []
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(ader.replay, world.scan, address, sensor=world.sensor, rate=100, note=notes.append)
        runs = [pool.submit(world.run, address, tmp_path / name, **cheap()) for name in "ab"]
        served, refused = sorted(runs, key=lambda run: run.exception(30) is not None)
        assert sending.result(30) == 150
    assert served.result().attributes["counts"]["missing_frame"] == 0
    assert "another receiver" in str(refused.exception())
    assert "second receiver" in notes[-1]


def test_replay_fails_when_its_receiver_hangs_up(world, tmp_path, monkeypatch):
    monkeypatch.setattr("ader_stream.network.replay.PATIENCE", 1)
    address, scan = free_address(), world.save(tmp_path / "short.hdr", world.cube[:4])
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(ader.replay, scan, address, sensor=world.sensor)
        with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
            receiver.connect(address)
            receiver.recv()
        assert "did not arrive" in str(sending.exception(30))


def test_a_run_that_gets_every_other_frame_fails_and_keeps_them(world, tmp_path):
    messages = [message(**HEADER), *(frame(world, n) for n in range(0, 60, 2)), message(type="end", frames=60)]
    with camera(messages) as address, pytest.raises(ader.AderError, match=r"30 of the scan's 60.*second receiver"):
        world.run(address, tmp_path / "out", **cheap())
    assert ader.Store(tmp_path / "out").attributes["counts"]["answered"] == 30 * PIXELS


def test_a_complete_store_is_not_taken_for_the_next_scan_of_the_same_id(world, tmp_path):
    def send(shift):
        frames = ([frame(world, n)[0], frame(world, n + shift)[1]] for n in range(20))
        with camera([message(**HEADER), *frames, message(type="end", frames=20)]) as address:
            return world.run(address, tmp_path / "out", resume=True, **cheap())

    assert send(0).attributes == send(0).attributes
    with pytest.raises(ader.InputError, match="frame 0 differs"):
        send(1)
