import threading
from concurrent.futures import CancelledError
from contextlib import closing

import pytest

from ader_stream.engine.streaming.workers import Threads

PATIENCE = 30  # s


def test_a_task_that_comes_after_another_leaves_its_worker_to_later_ones():
    release = threading.Event()
    with closing(Threads(2)) as threads:
        slow = threads.submit(release.wait, PATIENCE)
        dependent = threads.submit(slow.done, after=[slow])
        assert threads.submit(int, "7").result(PATIENCE) == 7
        assert not dependent.done()
        release.set()
        assert dependent.result(PATIENCE) is True


def test_all_that_one_task_frees_run_side_by_side():
    release, together = threading.Event(), threading.Barrier(3, timeout=PATIENCE)
    with closing(Threads(3)) as threads:
        first = threads.submit(release.wait, PATIENCE)
        later = [threads.submit(together.wait, after=[first]) for _ in range(3)]
        release.set()
        assert sorted(each.result(PATIENCE) for each in later) == [0, 1, 2]


def test_a_failed_task_frees_those_after_it():
    with closing(Threads(1)) as threads:
        failed = threads.submit(int, "no number")
        with pytest.raises(ValueError, match="no number"):
            threads.submit(failed.result, after=[failed]).result(PATIENCE)


def test_closing_drops_a_task_that_still_waits_for_another():
    release, threads = threading.Event(), Threads(2)
    dependent = threads.submit(int, after=[threads.submit(release.wait, PATIENCE)])
    closer = threading.Thread(target=threads.close)
    closer.start()
    assert isinstance(dependent.exception(PATIENCE), CancelledError)
    release.set()
    closer.join()
