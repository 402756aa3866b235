import threading
from functools import cache

import numpy as np
import pytest
import xarray
from support import ARRAYS, HELD, PIXELS, assert_same, cheap, long, single

import ader_stream as ader


class Counting(ader.Ranger):
    def process(self, block):
        return {"distance": np.broadcast_to(block.frames[:, None], block.shape)}


@pytest.fixture(scope="module")
def with_emissivity(world, tmp_path_factory):
    """Gives the store of the world's scan for a pipeline's name."""
    return cache(lambda name: world.run(world.scan, tmp_path_factory.mktemp(name), pipeline=name, emissivity=True))


@pytest.mark.parametrize(
    ("pipeline", "source", "threads", "size"),
    [
        ("paper", "file", 4, 1),
        ("paper", "turned file", 2, 37),
        ("paper", "frames", 3, 500),
        long("default", "file", 4, 1),
        long("default", "turned file", 2, 37),
        ("default", "frames", 3, 500),
    ],
)
def test_results_depend_on_neither_threads_nor_blocks_nor_source(
    world, with_emissivity, tmp_path, pipeline, source, threads, size
):
    across = world.save(tmp_path / "across.hdr", world.cube, slit="samples", interleave="bil")
    source = {"file": world.scan, "turned file": across, "frames": iter(world.cube)}[source]
    first = with_emissivity(pipeline)
    other = world.run(source, tmp_path / "out", threads=threads, block_size=size, pipeline=pipeline, emissivity=True)
    assert_same(first.path, other.path)
    np.testing.assert_array_equal(first["emissivity"], other["emissivity"])


def test_xarray_opens_the_store(with_emissivity):
    opened = xarray.open_zarr(with_emissivity("default").path, consolidated=False)
    assert opened.patch_spectra.dims == ("frame", "patch", "band")
    opened = opened.drop_vars([name for name in opened if name.startswith("patch_")])
    per_frame = "air_temperature", "air_temperature_std", "source_checksum"
    assert set(opened) == {
        *ARRAYS,
        "emissivity",
        "brightness_temperature",
        "single_distance",
        "single_distance_std",
        "pooled",
        "temperature_std",
        "error_budget",
        *per_frame,
    }
    assert dict(opened.sizes) == {"frame": 150, "pixel": PIXELS, "control_point": 24, "source": 7}
    assert (opened.attrs["ader_format"], opened.attrs["status"], opened.attrs["frames"]) == (1, "complete", 150)
    assert opened.distance.attrs["units"] == "m"
    assert opened.quality.dtype == opened.surface.dtype == np.uint8
    assert opened.surface.attrs["flag_meanings"] == "unknown emissive reflective sky"


@pytest.mark.parametrize("pipeline", ["paper", long("default")])
def test_a_bad_value_flags_its_pixel_alone(world, reference, tmp_path, pipeline):
    clean = ader.Store(reference) if pipeline == "default" else world.run(world.cube, tmp_path / "a", pipeline=pipeline)
    cube = world.cube.copy()
    cube[3, 10, 5], cube[100, 3, 200], cube[101, 12, 0], cube[102, 13] = np.nan, np.inf, -3e38, 0
    store = world.run(cube, tmp_path / "bad", pipeline=pipeline)
    bad = (store["quality"] & ader.Quality.BAD_INPUT.value) > 0
    assert np.argwhere(bad).tolist() == [[3, 10], [100, 3], [101, 12], [102, 13]]
    assert np.isnan(store["distance"][bad]).all()
    # The default calibration learns from every sound pixel, so losing four moves the rest a little.
    changes = (np.abs(single(store) - single(clean)) / single(clean, "distance_std"))[~bad]
    np.testing.assert_array_equal(np.isnan(single(store)[~bad]), np.isnan(single(clean)[~bad]))
    assert np.nanmax(changes) <= (0.1 if pipeline == "default" else 0)


def test_a_failing_stage_is_named_and_earlier_frames_are_kept(plain, tmp_path):
    class Brittle(Counting):
        def process(self, block):
            if block.frames[-1] >= 100:
                raise ZeroDivisionError("snap")
            return super().process(block)

    with pytest.raises(ader.StageError, match=r"ranger 'brittle' failed on frames .*snap"):
        plain.run(plain.scan, tmp_path / "out", **cheap(ranger=Brittle()), threads=3)
    store = ader.Store(tmp_path / "out")
    assert store.status == "interrupted"
    np.testing.assert_array_equal(store["distance"][:, 0], np.arange(96))
    assert not [thread for thread in threading.enumerate() if thread.name == "ader-writer"]


def test_a_slow_stage_holds_the_source_back(plain, tmp_path):
    leads, done = [], [0]

    def frames():
        for number in range(3000):
            leads.append(number - done[0])
            yield plain.cube[number % 150]

    class Slow(Counting):
        def process(self, block):
            threading.Event().wait(0.005)
            done[0] = int(block.frames[-1])
            return super().process(block)

    store = plain.run(frames(), tmp_path / "out", **cheap(ranger=Slow()), threads=1)
    np.testing.assert_array_equal(store["distance"][:, 0], np.arange(3000))
    assert max(leads) < 450


def test_a_failing_iterable_keeps_what_it_gave(plain, tmp_path):
    def frames():
        yield from plain.cube[:90]
        yield plain.cube[90].T

    with pytest.raises(ader.InputError, match=r"Frame 90 .* \(pixel, band\)"):
        plain.run(frames(), tmp_path / "out")
    assert ader.Store(tmp_path / "out").frames == 90 - HELD


def test_a_camera_may_reuse_its_buffer(plain, plain_reference, tmp_path):
    def frames():
        buffer = np.empty_like(plain.cube[0])
        for frame in plain.cube:
            buffer[:] = frame
            yield buffer

    assert_same(plain_reference, plain.run(frames(), tmp_path / "out").path)
