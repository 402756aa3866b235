"""Recordings that are emptied, replaced or deleted while they are read."""

import shutil
import threading
from contextlib import closing

import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

import ader_stream as ader
from ader_stream.config.registry import Registry
from ader_stream.contracts.sources import Request
from ader_stream.files import plain_array
from ader_stream.files.variables import read_variables, readable
from ader_stream.sources import cube as cubes
from ader_stream.sources.choice import choose_source

FORMATS = ("envi", "follow", "npy", "nc", "h5", "zarr")
BANDS = np.arange(240)


def save(world, folder, format, cube):
    """Returns the name of the scan, and the file or folder that holds its samples."""
    folder.mkdir(exist_ok=True)
    path = folder / f"scan.{format}"
    if format in ("envi", "follow"):
        return world.save(path.with_suffix(".hdr"), cube, "samples", interleave="bil"), path.with_suffix(".img")
    if format == "npy":
        np.save(path, cube)
    elif format == "zarr":
        zarr.create_array(path, data=cube, chunks=(64, *cube.shape[1:]), overwrite=True)
    elif format == "h5":
        with h5py.File(path, "w") as file:
            file["radiance"] = cube
    else:
        with netcdf_file(path, "w") as file:
            for name, length in zip(axes := ("frame", "pixel", "band"), (None, *cube.shape[1:]), strict=True):
                file.createDimension(name, length)
            file.createVariable("counter", "i", axes[:1])[:] = np.arange(len(cube))
            file.createVariable("radiance", "f", axes)[:] = cube
    return path, path


def read_disturbed(world, scan, follow, disturb):
    """All the frames, with `disturb` called after the first piece."""
    source, location = choose_source(Registry(), scan, {}, follow)
    with closing(source):
        source.open(Request(location, Registry().sensor(world.sensor), follow, 0.05, stopped=threading.Event()))
        pieces = source.read(0, BANDS)
        first = next(pieces)
        disturb()
        return np.concatenate([piece.values for piece in (first, *pieces)])


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("mishap", ["emptied", "rewritten"])
def test_a_file_that_changes_is_named(world, tmp_path, format, mishap):
    scan, data = save(world, tmp_path / "a", format, world.cube)
    other = save(world, tmp_path / "b", format, world.cube[::-1])[1]

    def disturb():
        if format == "zarr":
            shutil.rmtree(data / "c") if mishap == "emptied" else shutil.copytree(other, data, dirs_exist_ok=True)
        else:
            data.write_bytes(b"" if mishap == "emptied" else other.read_bytes())

    with pytest.raises(ader.InputError, match=rf"{data.name} (shrank|changed) while it was being read"):
        read_disturbed(world, scan, format == "follow", disturb)


@pytest.mark.parametrize("format", ["envi", "npy", "nc", "h5"])
def test_a_file_that_is_deleted_is_read_to_its_end(world, tmp_path, format):
    scan, data = save(world, tmp_path, format, world.cube)
    np.testing.assert_array_equal(read_disturbed(world, scan, False, data.unlink), world.cube)


def test_a_followed_file_that_is_deleted_is_named(world, tmp_path):
    scan, data = save(world, tmp_path, "follow", world.cube)
    with pytest.raises(ader.InputError, match="moved or deleted after 150 frames"):
        read_disturbed(world, scan, True, data.unlink)


def test_the_same_scan_may_be_copied_over_itself(world, tmp_path):
    scan, data = save(world, tmp_path, "envi", world.cube)
    frames = read_disturbed(world, scan, False, lambda: data.write_bytes(data.read_bytes() + b"more"))
    np.testing.assert_array_equal(frames, world.cube)


@pytest.mark.long
@given(st.data())
def test_any_layout_is_read_as_numpy_reads_it(tmp_path_factory, data):
    shape = data.draw(st.tuples(st.sampled_from([1, 5, 150]), st.integers(1, 4), st.integers(1, 6)))
    order, dtype = data.draw(st.permutations(range(3))), data.draw(st.sampled_from(["<f4", ">f4", "<u2", ">f8"]))
    bands = np.array(data.draw(st.lists(st.integers(0, shape[2] - 1), min_size=1, unique=True)))
    start = data.draw(st.integers(0, shape[0] - 1))
    frames, path = np.arange(np.prod(shape)).reshape(shape), tmp_path_factory.getbasetemp() / "layout.npy"
    np.save(path, np.array(frames.transpose(order), dtype, order=data.draw(st.sampled_from("CF"))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_array, "WIDEST_GAP", data.draw(st.sampled_from([0, 2**14])))
        patch.setattr(plain_array, "LONGEST_READ", data.draw(st.sampled_from([50, 2**22])))
        patch.setattr(cubes, "SWEEP_BYTES", data.draw(st.sampled_from([1, 2**13, 2**26])))
        cube = cubes.Cube(read_variables(path)["layout"], tuple(map(order.index, range(3))))
        read = np.concatenate([piece.values for piece in cube.pieces(start, bands)])
    np.testing.assert_array_equal(read, frames[start:, :, bands])


def test_a_lack_of_memory_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(ader.InputError, match="more memory"), readable(tmp_path):
        np.empty(2**60, np.uint8)
