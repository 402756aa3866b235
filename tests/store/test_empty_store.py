import shutil

import numpy as np
import pytest
from support import PIXELS, cheap

import ader_stream as ader


class Failing(ader.Ranger):
    outputs = (ader.Output("votes", "int16", dimensions={"kind": 3}),)

    def process(self, block):
        raise ValueError


def test_arrays_have_their_type_and_shape_before_the_first_frame(world, tmp_path):
    with pytest.raises(ader.StageError):
        world.run(world.scan, tmp_path / "out.zarr", **cheap(ranger=Failing()))
    store = ader.Store(tmp_path / "out.zarr")
    expected = {"quality": (np.uint8, (0, PIXELS)), "votes": (np.int16, (0, PIXELS, 3))}
    for arrays in (store, store.to_xarray()):
        assert {name: (arrays[name].dtype, arrays[name].shape) for name in expected} == expected
    # As a run leaves it that is killed while it makes its arrays.
    shutil.rmtree(store.path / "quality")
    assert (store["quality"].dtype, store["quality"].shape) == expected["quality"]
    assert "votes" in store.to_xarray()
