import threading
from functools import partial

from support import assert_same, cheap

from ader_stream.engine import run


def test_a_run_gets_ready_only_while_it_waits_for_its_warm_up(plain, tmp_path, monkeypatch):
    done, release, sent = [], threading.Event(), threading.Event()

    def camera():
        yield plain.cube[0]
        assert release.wait(30)
        yield from plain.cube[1:70]
        sent.set()

    def let_the_frames_come():
        release.set()
        assert sent.wait(30)

    plain.run(plain.cube[:70], tmp_path / "usual", **cheap())
    steps = [partial(done.append, "while waiting"), let_the_frames_come, partial(done.append, "too late")]
    monkeypatch.setattr(run, "head_start", lambda scan: steps)
    plain.run(camera(), tmp_path / "out", **cheap())
    assert done == ["while waiting"]
    assert_same(tmp_path / "usual", tmp_path / "out")
