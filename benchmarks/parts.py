"""Where a run's time goes, on one thread, from the first import to the last write: parts.py SCAN OUT"""

import sys
import time
from collections import Counter
from functools import wraps

seconds = Counter()


def watch(part, owner, *names):
    """Count the processor time of these methods as `part`."""

    def timed(method):
        @wraps(method)
        def call(*arguments, **options):
            started = time.thread_time()
            try:
                return method(*arguments, **options)
            finally:
                seconds[part] += time.thread_time() - started

        return call

    for name in names:
        setattr(owner, name, timed(getattr(owner, name)))


def main(scan, out):
    from ader_stream.cli import tune_process

    tune_process()
    from ader_stream_plugins import register
    from scene import SETTINGS

    import ader_stream as ader
    from ader_stream.engine.chain import Chain
    from ader_stream.engine.recorder import Recorder
    from ader_stream.sources.cube import Cube
    from ader_stream.store.writer import StoreWriter

    run = ader.run
    seconds["Python and imports"] = time.process_time()
    watch("reading the cube", Cube, "_fetch", "_radiance")
    watch("warm-up: learning the sensor, the air and the sky", Chain, "learn")
    watch("warm-up: tables for ranging", Chain, "prepare")
    watch("correcting each frame", register.Auto, "process")
    watch("following drift, and learning from new surfaces", register.Auto, "revise")
    watch("posterior of each pixel, and sky or surface", register.Sky, "process")
    watch("error bars, temperature and flags", register.Marginal, "process")
    watch("pooling, and the posterior of each mean", register.Pool, "process")
    watch("recording patches for the finisher", Recorder, "process")
    watch("writing the store", StoreWriter, "create", "append", "publish", "finish")
    run(scan, out, overwrite=True, threads=1, **SETTINGS)
    seconds["the rest: units, checks, handing blocks on"] = time.process_time() - seconds.total()

    print("| Part | Processor seconds | Times reading the cube |\n|---|---|---|")
    for part, spent in [*seconds.items(), ("all", seconds.total())]:
        print(f"| {part} | {spent:.2f} | {spent / seconds['reading the cube']:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
