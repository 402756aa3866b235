"""Times a process from start to exit, and watches its memory. Linux only."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

ADER = str(Path(sys.executable).with_name("ader"))


def own_memory(pid):
    """Resident megabytes, mapped file pages aside."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("RssAnon")), 0.0)


def measure(*command, env=None):
    """The time in s and the peak memory in MB."""
    with tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0.0
        process = subprocess.Popen([str(part) for part in command], stdout=log, stderr=log, env=env)
        while process.poll() is None:
            peak = max(peak, own_memory(process.pid))
            time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read()}")
        return time.perf_counter() - started, peak
