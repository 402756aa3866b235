import json

import pytest
from support import cheap

import ader_stream as ader
from ader_stream.store.folder import read_run_state


def test_the_state_is_always_that_on_the_disk(plain, tmp_path):
    store = plain.run(plain.cube[:12], tmp_path / "out", **cheap())
    path = store.path / "zarr.json"
    assert read_run_state(store.path) == (store.attributes["started"], "complete", 12)

    metadata = json.loads(path.read_text())
    metadata["attributes"]["frames"] = 11
    path.write_text(json.dumps(metadata))
    assert read_run_state(store.path).frames == 11

    metadata["attributes"]["ader_format"] = 2
    path.write_text(json.dumps(metadata))
    with pytest.raises(ader.InputError, match="has format 2"):
        read_run_state(store.path)
    path.write_text("{")
    with pytest.raises(ader.InputError, match="is not a distance store"):
        read_run_state(store.path)
