import json
import os
import re
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import xarray
from support import PIXELS, cheap, command

import ader_stream as ader
from ader_stream.files.names import printable, shell_words

NAME = os.fsdecode(b"Gel\xe4nde '\"$^{$ %41#?[a]\n")
SHOWN = "Gel\\xe4nde '\"$^{$ %41#?[a]\n"


@pytest.fixture(scope="module")
def store(world, tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    np.save(folder / f"{NAME}.npy", world.cube[:8])
    return world.run(folder / f"{NAME}.npy", folder / f"{NAME}.zarr", **cheap()).path


def test_a_shell_gets_the_names_in_a_printed_command():
    names = [NAME, "bell\a\\x41", "next\x85line", "plain", "Gelände 2"]
    echoed = subprocess.run(["bash", "-c", printable(shell_words("printf", "%s/", *names))], capture_output=True)
    assert echoed.stdout.split(b"/")[:-1] == list(map(os.fsencode, names))


def test_the_viewer_opens_a_store_by_the_name_that_it_lists(store, launch):
    root = re.search(r"http://\S+", launch("view", store.parent).stdout.readline())[0]

    def ask(question, **query):
        with build_opener(ProxyHandler({})).open(f"{root}api/{question}?{urlencode(query)}", timeout=120) as reply:
            return json.load(reply)

    (listed,) = ask("stores")
    assert listed["store"] == f"{SHOWN}.zarr"
    assert ask("status", store=listed["store"])["name"] == f"{SHOWN}.npy"
    assert ask("pixel", store=listed["store"], frame=1, pixel=2)["distance"] > 0


def test_text_spells_a_name_out_and_json_keeps_it(store):
    assert "Gel\\xe4nde" in command("info", store).stdout
    assert json.loads(command("info", store, "--json").stdout)["path"] == str(store)


def test_files_that_hold_a_name(store, tmp_path):
    ader.export(store, tmp_path / f"{NAME}.nc", format="netcdf")
    with xarray.open_dataset(tmp_path / f"{NAME}.nc", engine="scipy") as exported:
        assert SHOWN in exported.attrs["history"]
    ader.new_sensor(store.with_suffix(".npy"), tmp_path / f"{NAME}.toml", pixels=PIXELS, wavelengths="8-12.76um")
    assert "Gel\\\\xe4nde" in (tmp_path / f"{NAME}.toml").read_text()
