"""The folders 0.1.0 and 0.2.0 hold what commits 39b2e78 and df001d4 wrote, from simulated scans. Never change them."""

import importlib.util
import json
from functools import cache
from pathlib import Path

import numpy as np
from released_calls import AIR

import ader_stream as ader

FIRST, SECOND = RELEASES = Path(__file__).with_name("0.1.0"), Path(__file__).with_name("0.2.0")
PIXELS, BANDS = 12, 20


def settings_for(release):
    return {"sensor": release / "sensor.toml", "threads": 1, **AIR}


def run(release, out, source=None, **settings):
    source = release / "scan.hdr" if source is None else source
    return ader.Store(ader.run(source, out, **settings_for(release) | settings).store)


def frames_of(release):
    return np.fromfile(release / "scan.bil", "<f4").reshape(-1, BANDS, PIXELS).transpose(0, 2, 1)


def recorded_stream(release):
    """The messages of the release's `ader replay`."""
    if release == SECOND:
        frames, heads = iter(frames_of(release)), (release / "headers.jsonl").read_bytes().splitlines()
        return [[head, next(frames).tobytes()] if json.loads(head)["type"] == "frame" else [head] for head in heads]
    messages = []
    with (release / "stream.bin").open("rb") as file:
        while head := file.readline().rstrip():
            messages.append([head, file.read(PIXELS * BANDS * 4)] if json.loads(head)["type"] == "frame" else [head])
    return messages


@cache
def module(path):
    spec = importlib.util.spec_from_file_location(f"released_{path.stem}", path)
    spec.loader.exec_module(loaded := importlib.util.module_from_spec(spec))
    return loaded


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def log_ratio(new, old):
    return np.log(new["distance"] / old["distance"])
