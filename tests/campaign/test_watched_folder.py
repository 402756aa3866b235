"""A watched folder that is left alone while things happen to it."""

import gc
import os
import queue
import shutil
import threading
import time
import weakref
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support import FirstBand, cheap, wait_until

import ader_stream as ader
from ader_stream.campaign import finding, watched_scan, watching
from ader_stream.campaign.scans import Outcome, process_scan
from ader_stream.campaign.watched_scan import State, WatchedScan
from ader_stream.config.settings import Settings


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "POLL", 0.01)
    monkeypatch.setattr(watched_scan, "FIRST_BACK_OFF", 0.02)
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@contextmanager
def watcher(world, inbox, note=print, **settings):
    """Gives a function that waits for the next outcome. No outcome may be left unasked for."""
    outcomes, stop = queue.Queue(), threading.Event()
    settings = world.settings | cheap(finisher="none", threads=1, bands="few") | settings
    scans = ader.watch(inbox, inbox.with_name("out"), settle=0.05, stop=stop, note=note, **settings)
    thread = threading.Thread(target=lambda: [outcomes.put(each) for each in scans])
    thread.start()
    try:
        yield lambda: outcomes.get(timeout=120)
    finally:
        stop.set()
        thread.join()
    assert outcomes.empty()


def deliver(world, path, frames=8, first=0):
    """An ENVI scan whose header comes at one stroke, after its data."""
    saved = world.save(path.parent.with_name("staged.hdr"), world.cube[first : first + frames])
    saved.with_suffix(".img").replace(path.with_suffix(".img"))
    saved.replace(path)


def test_a_failure_is_reported_once_and_tried_until_its_cause_has_gone(world, inbox):
    class Flaky(FirstBand):
        def process(self, block):
            tries.append(1)
            if len(tries) < 4:
                raise ValueError("no licence")
            return super().process(block)

    tries = []
    deliver(world, inbox / "a.hdr")
    with watcher(world, inbox, ranger=Flaky()) as outcome:
        assert "no licence" in outcome().error
        assert outcome().frames == 8


def test_late_weather(world, inbox, tmp_path):
    (log := tmp_path / "weather.csv").write_text("scan,air_temperature\nother,290K\n")
    deliver(world, inbox / "a.hdr")
    with watcher(world, inbox, weather=log, air_temperature=None) as outcome:
        assert outcome().status == "failed"
        with log.open("a") as file:
            file.write("a,291K\n")
        assert ader.Store(outcome().store).attributes["air_temperature"] == 291


def test_the_back_off_doubles_and_an_edited_input_shortens_it(tmp_path, monkeypatch):
    now, log = [100.0], tmp_path / "weather.csv"
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    scan = WatchedScan(tmp_path / "a.npy", tmp_path / "a.zarr", [log], settle=0, quiet_time=0)
    scan.look()

    def wait_after_failure(meanwhile=lambda: None):
        scan.record(Outcome(scan.path, scan.store, "failed", error="no"))
        meanwhile()
        began = now[0]
        while not scan.is_due:
            now[0] += 1
        return now[0] - began

    assert [wait_after_failure() for _ in range(11)] == [2, 4, 8, 16, 32, 64, 128, 256, 512, 600, 600]
    assert wait_after_failure(log.touch) == 60
    scan.path.touch()
    scan.look()
    assert scan.state is State.SETTLING


def test_archived_stores_and_folders_that_vanish_repeat_nothing(world, inbox, tmp_path):
    notes = []
    deliver(world, inbox / "a.hdr")
    with watcher(world, inbox, notes.append) as outcome:
        assert outcome().status == "done"
        (tmp_path / "out").rename(tmp_path / "archive")
        inbox.rename(tmp_path / "away")
        wait_until(lambda: "No such file" in notes[-1])
        time.sleep(0.1)
        (tmp_path / "away").rename(inbox)
        deliver(world, inbox / "b.hdr")
        assert outcome().store.name == "b.zarr"
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.zarr"]
    assert len(notes) == 2


def test_a_scan_that_is_replaced_costs_no_store(world, inbox):
    deliver(world, inbox / "a.hdr")
    with watcher(world, inbox) as outcome:
        store = outcome().store
        before = ader.Store(store)["distance"]
        deliver(world, inbox / "a.hdr", first=8)
        assert "delete that store" in outcome().error
        np.testing.assert_array_equal(ader.Store(store)["distance"], before)
        store.rename(inbox.with_name("archived.zarr"))
        while (last := outcome()).status == "failed":  # The store may go in the middle of a try.
            pass
        assert last.status == "done"


def test_nothing_of_a_scan_outlives_it(world, tmp_path):
    class Hoarder(FirstBand):
        def prepare(self, scan):
            scans.append(weakref.ref(scan))

    scans = []
    gc.disable()
    try:
        settings = world.settings | cheap(ranger=Hoarder(), finisher="none", bands="few")
        assert process_scan(world.scan, tmp_path / "out", settings).status == "done"
        assert scans and not any(scan() for scan in scans)
    finally:
        gc.enable()


def test_finding_scans_costs_in_proportion_to_their_number(world, inbox, tmp_path, monkeypatch):
    count, comparisons, opened = 300, [], []
    world.save(tmp_path / "scan.hdr", world.cube[:1])
    for number in range(count):
        os.link(tmp_path / "scan.hdr", inbox / f"{number}.hdr")
    equal, read = Path.__eq__, finding.read_header
    monkeypatch.setattr(Path, "__eq__", lambda *paths: comparisons.append(1) or equal(*paths))
    monkeypatch.setattr(finding, "read_header", lambda path: opened.append(1) or read(path))
    finder = finding.Finder(inbox, tmp_path / "out", Settings(sensor=world.sensor), print)
    assert len(finder.scans()) == len(finder.scans()) == len(opened) == count
    assert len(comparisons) < 10 * count


def test_a_loop_of_links_and_a_pipe_stop_no_search(world, inbox, tmp_path):
    (inbox / "loop.npy").symlink_to("loop.npy")
    os.mkfifo(inbox / "pipe.hdr")
    shutil.copy(world.scan, inbox / "good.hdr")
    assert inbox / "good.hdr" in finding.Finder(inbox, tmp_path, Settings(sensor=world.sensor), print).scans()
