"""Each command runs through the installed script at least once. A fork of a warm process can hide a missing import."""

import json
import re
import signal
import urllib.request
from pathlib import Path

import numpy as np
import typer
from support import command, free_address

import ader_stream as ader
from ader_stream.cli.app import app

TESTS = Path(__file__).parents[1]


def commands(group, *above):
    for name, each in group.commands.items():
        yield from commands(each, *above, name) if hasattr(each, "commands") else [(*above, name)]


def test_no_command_is_left_out():
    """The README and the tutorial run with the installed script, as does a call that says `installed=True`."""
    pages = "".join((TESTS.parent / name).read_text() for name in ("README.md", "docs/tutorial.md"))
    lines = re.findall(r"(?m)^ader (.*)", "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", pages)))
    for path in TESTS.rglob("test_*.py"):
        calls = re.findall(r'(?:command|launch)\(\s*((?:"\w+", )+).*installed=True', path.read_text())
        lines += [" ".join(re.findall(r"\w+", call)) for call in calls]
    left_out = {
        " ".join(words)
        for words in commands(typer.main.get_command(app))
        if not any(tuple(line.split()[: len(words)]) == words for line in lines)
    }
    assert left_out <= {"batch", "finish"}  # Their tests put the words together elsewhere.


def test_replay_watch_mend_and_view(plain, tmp_path, launch):
    scan, address = plain.save(tmp_path / "north.hdr", plain.cube[:20]), free_address()
    station = launch("watch", address, *plain.run_flags, "--out", tmp_path / "stores", "--json", installed=True)
    assert command("replay", scan, "--to", address, "--sensor", plain.sensor, installed=True).returncode == 0
    outcome = json.loads(station.stdout.readline())
    assert (outcome["status"], outcome["frames"]) == ("done", 20)
    np.testing.assert_array_equal(ader.Store(outcome["store"])["distance"], plain.run(scan, tmp_path / "a")["distance"])

    mended = command("mend", outcome["store"], installed=True)
    assert (mended.returncode, "20" in mended.stdout) == (0, True)

    viewer = launch("view", outcome["store"], installed=True)
    with urllib.request.urlopen(re.search(r"http://\S+/", viewer.stdout.readline())[0], timeout=120) as page:
        assert b"<canvas" in page.read()
    for process in (station, viewer):
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=120)[1]
