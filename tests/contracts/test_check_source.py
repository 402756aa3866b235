"""`check_source` passes sound sources, and names the one fault of each of the others."""

import itertools
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from support import CENTRES, PIXELS, blackbody

import ader_stream as ader
from ader_stream.sources.envi import EnviSource
from ader_stream.testing import check_source

CUBE = (blackbody(CENTRES, 290) + np.random.default_rng(0).normal(0, 0.01, (8, PIXELS, 240))).astype(np.float32)
SCANS = itertools.count()


class Recording(ader.Source):
    @classmethod
    def accepts(cls, location):
        return location.startswith("mine:")

    def open(self, request):
        self.request = request
        return ader.Layout(PIXELS, 240, len(CUBE), CENTRES, timed=True)

    def read(self, start, bands):
        for number in range(start, len(CUBE)):
            yield ader.Frames(number, CUBE[number : number + 1, :, bands], np.array([1.8e9 + number]))


class Camera(Recording):
    live, rewinds, drain_time = True, False, 30

    def open(self, request):
        self.scan = next(SCANS)
        return replace(super().open(request), identity={"scan": str(self.scan)})

    def read(self, start, bands):
        for piece in super().read(0, bands):
            if self.request.stopped.is_set():
                return
            yield replace(piece, values=piece.values + self.scan)


def with_layout(base=Recording, **changes):
    class Faulty(base):
        def open(self, request):
            return replace(super().open(request), **changes)

    return Faulty


def with_pieces(change, base=Recording):
    class Faulty(base):
        def read(self, start, bands):
            return filter(None, map(change, super().read(start, bands)))

    return Faulty


class Shy(Recording):
    accepts = classmethod(lambda cls, location: False)


class Greedy(Recording):
    accepts = classmethod(lambda cls, location: True)


class NoLayout(Recording):
    def open(self, request):
        return {"pixels": PIXELS}


class ClosesOnlyIfOpen(Recording):
    def close(self):
        del self.request


class OneBuffer(Camera):
    def read(self, start, bands):
        buffer = np.empty((1, PIXELS, len(bands)), np.float32)
        for piece in super().read(start, bands):
            buffer[:] = piece.values
            yield replace(piece, values=buffer)


class WipesOnClose(Recording):
    cube = None

    def read(self, start, bands):
        self.cube = CUBE[..., bands]
        yield ader.Frames(0, self.cube, 1.8e9 + np.arange(8))

    def close(self):
        if self.cube is not None:
            self.cube[:] = 0


class AllBands(Camera):
    def read(self, start, bands):
        return super().read(start, np.arange(240))


class SortsBands(Recording):
    def read(self, start, bands):
        return super().read(start, np.sort(bands))


class Renumbers(Recording):
    def read(self, start, bands):
        return (replace(piece, first=piece.first - start) for piece in super().read(start, bands))


class ClaimsToRewind(Camera):
    rewinds = True


class Endless(with_layout(Camera, frames=None, timed=False)):
    def read(self, start, bands):
        return (ader.Frames(number, CUBE[:1, :, bands]) for number in itertools.count())


class Deaf(Camera):
    drain_time = 0.1

    def read(self, start, bands):
        yield from super().read(start, bands)
        time.sleep(3 * self.request.stopped.is_set())


class DeafInOpen(Recording):
    drain_time = 0.1

    def open(self, request):
        time.sleep(3 * request.stopped.is_set())
        return super().open(request)


class WholeWhenStopped(Camera):
    def read(self, start, bands):
        for piece in super().read(start, bands):
            yield piece
        yield ader.Frames(piece.first + 1, piece.values[:0])


class NeverReleases(Camera):
    busy = False

    def open(self, request):
        if NeverReleases.busy:
            raise OSError("device busy")
        NeverReleases.busy = True
        return super().open(request)


class ReleasesOnlyAtTheEnd(Camera):
    busy = False

    def open(self, request):
        if ReleasesOnlyAtTheEnd.busy:
            raise OSError("still acquiring")
        ReleasesOnlyAtTheEnd.busy = True
        return super().open(request)

    def read(self, start, bands):
        yield from super().read(start, bands)
        ReleasesOnlyAtTheEnd.busy = False


class LeavesThread(Recording):
    def open(self, request):
        threading.Thread(target=time.sleep, args=[20], name="grabber", daemon=True).start()
        return super().open(request)


FAULTS = [
    (Shy, "does not accept mine:0"),
    (Greedy, "takes other sources' scans"),
    (ClosesOnlyIfOpen, "AttributeError in `close` if it is not open"),
    (NoLayout, "Return an ader.Layout"),
    (with_layout(pixels=24.0), "24.0 as its `pixels`"),
    (with_layout(wavelengths=list(CENTRES)), "`wavelengths`. Give a NumPy array of 240 floats"),
    (with_layout(wavelengths=1000 * CENTRES), "not long-wave infrared. Give them in µm"),
    (with_layout(widths=np.full(240, 40.0)), "widths of 40 to 40. Give them in µm"),
    (with_layout(good_bands=np.ones(240, int)), "240 bools"),
    (with_layout(saturation="high"), "`saturation`"),
    (with_layout(taken=1.8e9), "Give a datetime"),
    (with_layout(identity={"scan": 7}), "dict of strings"),
    (with_layout(frames=9), "states 9 frames, and yields 8"),
    (with_layout(frames=7), "states 7 frames, and yields frame 7"),
    (with_layout(timed=False), "Set timed=True"),
    (with_layout(Camera, identity={"serial": "12"}), "two different frames 0 under one `identity`"),
    (with_pieces(lambda piece: [piece.values]), "Yield ader.Frames"),
    (with_pieces(lambda piece: None), "ends before its first frame"),
    (with_pieces(lambda piece: 1 / 0), "raises ZeroDivisionError in `read`"),
    (with_pieces(lambda piece: replace(piece, values=piece.values[0])), r"shape \(24, 240\), not \(frames, 24, 240\)"),
    (with_pieces(lambda piece: replace(piece, values=piece.values.astype("u2"))), "type uint16"),
    (with_pieces(lambda piece: replace(piece, first=0)), "two frames with the number 0"),
    (with_pieces(lambda piece: replace(piece, first=-1)), "the number -1"),
    (with_pieces(lambda piece: piece.first and piece), "begins with frame 1"),
    (with_pieces(lambda piece: replace(piece, first=10**6), with_layout(Camera, frames=None)), "frame 1000000"),
    (with_pieces(lambda piece: replace(piece, times=None)), "gives frame 0 no time"),
    (with_pieces(lambda piece: replace(piece, times=piece.times.astype("f4"))), "one float64 for each frame"),
    (with_pieces(lambda piece: replace(piece, times=1000 * piece.times)), "seconds since 1970"),
    (with_pieces(lambda piece: replace(piece, times=3.6e9 - piece.times)), "times that go back at frame 1"),
    (OneBuffer, "changes frame 0 after yielding it"),
    (WipesOnClose, "changes frame 0 after yielding it"),
    (AllBands, "only the bands that it is asked for"),
    (SortsBands, "gives another frame 3"),
    (Renumbers, "gives another frame 0"),
    (ClaimsToRewind, "another `identity` each time"),
    (Deaf, "goes on for over 0.1 s once it is stopped"),
    (DeafInOpen, "waits in `open`"),
    (WholeWhenStopped, "marks a scan as whole when it is stopped"),
    (NeverReleases, "when it is opened again .* device busy"),
    (ReleasesOnlyAtTheEnd, "after a `close` in mid-scan .* still acquiring"),
    (LeavesThread, "leaves the thread grabber running"),
]


@pytest.mark.parametrize(("kind", "words"), FAULTS, ids=[words for _, words in FAULTS])
def test_a_fault_is_named(kind, words):
    with pytest.raises(ader.StageError, match=f"^The source '{kind.name}' .*{words}"):
        ader.check_source(kind(), "mine:0")


def test_a_scan_that_never_ends_is_named():
    with pytest.raises(ader.StageError, match="did not end its scan in 1 s"):
        ader.check_source(Endless(), "mine:0", timeout=1)


def test_sound_sources_pass(world):
    check_source(Recording(), "mine:0")
    check_source(Camera(), "mine:0", sensor=world.sensor)
    check_source(EnviSource(), str(world.scan), sensor=world.sensor)


def test_a_source_is_held_to_the_sensor(world):
    with pytest.raises(ader.InputError, match="24 pixels a frame"):
        ader.check_source(Camera(), "mine:0", sensor="ih-lwhsi1")
    with pytest.raises(ader.StageError, match=r"leaves its values in W/m2/sr/um\. .* microflick"):
        ader.check_source(with_layout(stated_unit="W/m2/sr/um")(), "mine:0", sensor=world.sensor)
