"""What the viewer says of a run that has no frames to show, or is drawing its final map."""

import os
import time

import pytest
from final_maps import copy_live
from support import cheap

import ader_stream as ader
from ader_stream.store import folder
from ader_stream.store.final import FinalWriter
from ader_stream.store.locking import Lock
from ader_stream.store.writer import StoreWriter
from ader_stream.viewer.state import describe_run


def test_each_step_before_the_first_frame_is_explained(world, tmp_path):
    out, seen = tmp_path / "out", []

    class Looking(ader.Ranger):
        def prepare(self, scan):
            seen.append(describe_run(out))

        def process(self, block):
            seen.append(describe_run(out))
            return {"distance": block.radiance[..., 0]}

    assert "No run" in describe_run(out)["why_empty"]
    world.run(world.cube[:8], out, **cheap(ranger=Looking()))
    assert "warming up" in seen[0]["why_empty"]
    assert any(each["words"] == "ranging the first frames" and "is over" in each["why_empty"] for each in seen)
    assert not describe_run(out)["why_empty"]


def test_a_wait_is_timed_and_a_killed_run_is_not_waited_for(tmp_path):
    with StoreWriter(out := tmp_path / "out", replace=False) as writer:
        writer.announce("waiting for the source")
        os.utime(folder.state_path(out), (time.time() - 5000,) * 2)
        state, seconds = describe_run(out)["words"].split(" · ")
        assert (state, float(seconds.removesuffix(" s"))) == ("waiting for the source", pytest.approx(5000, abs=100))
        assert "camera" in describe_run(out)["why_empty"]
    out.mkdir()
    folder.state_path(out).write_text("warming up")
    assert "killed" in describe_run(out)["why_empty"]


def test_a_run_that_takes_up_an_interrupted_store_is_told(plain_reference, tmp_path):
    with StoreWriter(out := copy_live(plain_reference, tmp_path / "out"), replace=True) as writer:
        writer.finish("interrupted")
        assert describe_run(out)["words"] == "interrupted · 150 frames · about to resume"
    assert describe_run(out)["words"] == "interrupted · 150 frames"


def test_finishing_is_told_only_while_it_lasts(plain_reference, tmp_path):
    out = copy_live(plain_reference, tmp_path / "out")
    lock = Lock(out)
    assert describe_run(out)["words"] == "complete · 150 frames"
    with FinalWriter(out):
        assert describe_run(out)["words"] == "complete · 150 frames · drawing the final map"
        lock.release()  # as when the finisher is killed
        assert describe_run(out)["words"] == "complete · 150 frames"
