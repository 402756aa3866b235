import errno
import json
import os
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from final_maps import add_final_map, copy_live, final_rows, record_of
from support import PIXELS, cheap

import ader_stream as ader
from ader_stream.store import folder
from ader_stream.store.final import FinalWriter

RELEASED = Path(__file__).parents[1] / "release" / "0.1.0"


@pytest.fixture(scope="module")
def run(world):
    return lambda out, source=world.scan, **settings: world.run(source, out, **cheap(bands="few") | settings)


@pytest.fixture(scope="module")
def original(run, tmp_path_factory):
    return run(tmp_path_factory.mktemp("final") / "out").path


@pytest.fixture
def out(original, tmp_path):
    return copy_live(original, tmp_path / "out")


def contents(path):
    return {each.relative_to(path): each.is_file() and each.read_bytes() for each in path.rglob("*")}


def live_contents(path):
    return {name: data for name, data in contents(path).items() if "final" not in str(name)}


def before_each_file_operation(patch, action):
    def preceded(real):
        return lambda *arguments, **options: (action(), real(*arguments, **options))[1]

    patch.setattr(os, "fsync", lambda descriptor: action())
    for name in ("replace", "rename", "mkdir", "rmdir", "unlink"):
        patch.setattr(os, name, preceded(getattr(os, name)))


def killed_copies(path, monkeypatch, work):
    """The store as a kill before each file operation of `work` would leave it."""
    states = []
    with monkeypatch.context() as patch:
        before_each_file_operation(patch, lambda: (now := contents(path)) in states or states.append(now))
        work()
    for number, state in enumerate([*states, contents(path)]):
        (copy := path.with_name(f"killed-{number}")).mkdir()
        for name, data in sorted(state.items()):
            (copy / name).mkdir() if data is False else (copy / name).write_bytes(data)
        yield copy


def whole_final_factor(path):
    """Which final map a store has, if any, once it is seen to be all of that one."""
    store = ader.Store(path)
    with warnings.catch_warnings(action="error"):
        assert ("final_distance" in xarray.open_zarr(path, consolidated=False)) == (store.final is not None)
    if store.final is None:
        return None
    for name, values in final_rows(path, factor := store.final["found"]["factor"]).items():
        np.testing.assert_array_equal(store[name], values)
    return factor


@pytest.mark.parametrize("length", [1, 7, 128, 149, 150])
def test_rows_of_any_length_make_the_map_and_the_live_result_stays(out, length):
    before, rows = contents(out), final_rows(out)
    with FinalWriter(out) as writer:
        for first in range(0, 150, length):
            writer.write(first, {name: values[first : first + length] for name, values in rows.items()})
        assert whole_final_factor(out) is None
        writer.commit(record_of(rows))
    assert whole_final_factor(out) == 2 and ader.Store(out).final == record_of(rows)
    assert live_contents(out) == before
    for name in ("distance", "distance_std", "quality"):
        live, final = (zarr.open_array(out / each, mode="r") for each in (name, f"final_{name}"))
        assert (final.chunks, final.dtype, final.metadata.dimension_names) == (
            live.chunks,
            live.dtype,
            ("frame", "pixel"),
        )
    assert final.attrs["flag_masks"] == [*live.attrs["flag_masks"], 128]
    assert "from_ground" not in ader.Store(out).attributes["counts"]


def test_nothing_changes_without_a_commit_or_with_wrong_rows(out):
    add_final_map(out)
    before, rows = contents(out), final_rows(out, 3)
    with FinalWriter(out) as writer:
        with pytest.raises(ValueError, match="Only 0 of 150"):
            writer.commit(record_of(rows))
        with pytest.raises(ValueError, match="0 of 150 is next"):
            writer.write(1, rows)
        with pytest.raises(ValueError, match="equally many rows"):
            writer.write(0, rows | {"final_quality": rows["final_quality"][:1]})
        writer.write(0, rows)
        with pytest.raises(ValueError, match="JSON"):
            writer.commit(record_of(rows) | {"pitch": np.nan})
    assert contents(out) == before


def test_a_kill_at_each_file_operation_leaves_one_whole_map_or_none(out, monkeypatch):
    live, rows, seen = contents(out), final_rows(out, 3), []
    add_final_map(out)
    with FinalWriter(out) as writer:
        writer.write(0, rows)
        copies = list(killed_copies(out, monkeypatch, lambda: (writer.commit(record_of(rows, 3)), writer.__exit__())))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for killed in copies:
        seen.append(factor := whole_final_factor(killed))
        assert live_contents(killed) == live
        again = shutil.copytree(killed, killed.with_suffix(".again"))
        ader.mend(killed)
        assert whole_final_factor(killed) == factor
        assert not list(killed.rglob("*partial")) and len(list(killed.glob("final_*"))) == (3 if factor else 0)
        assert whole_final_factor(add_final_map(again, 4).path) == 4 and not list(again.rglob("*partial"))
    assert seen == sorted(seen, key=[2, None, 3].index) and seen.count(None) == 5 and {2, 3} < set(seen)


@pytest.mark.long
def test_a_full_disk_at_each_sync_leaves_one_whole_map_or_none(out, monkeypatch):
    live = contents(out)
    for turn in range(1, 100):
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        add_final_map(out)
        calls = iter(range(1, 1000))

        def sync(descriptor, turn=turn, calls=calls):
            if next(calls) == turn:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", sync)
        try:
            add_final_map(out, 3)
            break
        except OSError:
            assert whole_final_factor(out) in (2, None, 3) and live_contents(out) == live
    assert 10 < turn < 99


def test_overwriting_removes_the_final_map_before_anything_else(out, run, world, monkeypatch):
    live = contents(out)
    add_final_map(out)
    folder.final_scratch(out).mkdir()
    assert {out / "final_distance", out / "final_quality"} < set(folder.own_parts(out))
    real, seen = folder.remove_final, []

    def remove_final(path):
        monkeypatch.setattr(folder, "remove_final", real)
        seen.extend(map(whole_final_factor, killed_copies(out, monkeypatch, lambda: real(path))))
        assert {name: data for name, data in contents(out).items() if "state" not in name.name} == live

    monkeypatch.setattr(folder, "remove_final", remove_final)
    store = run(out, world.cube[:20], overwrite=True)
    assert set(seen) == {2, None}
    assert store.frames == 20 and (store.final or {}).get("found") != {"factor": 2}


def test_a_map_of_an_earlier_run_is_ignored(out):
    """An earlier release's --overwrite leaves the arrays that it does not know."""
    add_final_map(out)
    metadata = json.loads((out / "zarr.json").read_text())
    metadata["attributes"]["started"] = "2031-01-01T00:00:00+00:00"
    (out / "zarr.json").write_text(json.dumps(metadata))
    assert ader.Store(out).final is None
    with pytest.raises(ader.InputError, match=r"no final map.*ader finish"):
        ader.Store(out)["final_distance"]


def test_a_users_own_array_of_the_same_name_stays(out):
    zarr.create_array(out / "final_distance", data=np.ones(3))
    with pytest.raises(ader.InputError, match="Move it"):
        add_final_map(out)
    ader.mend(out)
    assert ader.Store(out).final is None and zarr.open_array(out / "final_distance")[:].sum() == 3


@pytest.mark.parametrize(
    "read",
    [
        lambda store: store["final_distance"],
        lambda store: store.to_xarray(),
        lambda store: list(ader.follow(store.path, "final_quality")),
        lambda store: ader.info(store.path),
        lambda store: ader.export(store.path, store.path.with_name("a.tif"), format="tiff"),
    ],
)
def test_a_reader_that_is_overtaken_returns_no_mixture(out, monkeypatch, read):
    store, real = add_final_map(out), zarr.open_array

    def overtaken(path, **options):
        array = real(path, **options)
        if path.name.startswith("final_"):
            monkeypatch.setattr(zarr, "open_array", real)
            add_final_map(out, 3)
        return array

    monkeypatch.setattr(zarr, "open_array", overtaken)
    with pytest.raises(ader.InputError, match="Read it again"):
        read(store)


def test_to_xarray_has_the_final_map_as_its_distance(out):
    before = ader.Store(out).to_xarray()
    store = add_final_map(out)
    dataset = store.to_xarray(10, 140)
    assert (before.attrs["map"], dataset.attrs["map"], dataset.attrs["final"]) == ("live", "final", store.final)
    for name in ("distance", "distance_std", "quality"):
        np.testing.assert_array_equal(dataset[name], store[f"final_{name}"][10:140])
        np.testing.assert_array_equal(dataset[f"final_{name}"], dataset[name])
        np.testing.assert_array_equal(dataset[f"live_{name}"], before[name][10:140])
        np.testing.assert_array_equal(store[name], before[name])
    assert set(dataset.distance.attrs) == {"long_name", "units"}
    xarray.testing.assert_identical(store.to_xarray(live=True), before)


def test_records_are_read_by_name_only(run, tmp_path):
    class Recording(ader.Refiner):
        outputs = (
            ader.Output("patch_mine", "uint8"),
            ader.Output("patch_means", "float16", dimensions={"patch": 4, "band": 3}, per_frame=True),
        )

        def process(self, block):
            return {"patch_mine": np.ones(block.shape, "u1"), "patch_means": np.ones((block.shape[0], 4, 3), "f2")}

    store = run(tmp_path / "out", refiner=Recording())
    assert store["patch_mine"].all() and store["patch_means"].sum() == 150 * 4 * 3
    ader.export(store.path, tmp_path / "a.nc", format="netcdf")
    listed = store.layers, store.to_xarray(), xarray.load_dataset(tmp_path / "a.nc"), next(ader.follow(store.path))[1]
    assert not [name for names in listed for name in names if name.startswith("patch_")]


def test_a_released_store_takes_a_final_map_once_it_is_complete(tmp_path):
    assert whole_final_factor(add_final_map(copy_live(RELEASED / "complete.zarr", tmp_path / "a")).path) == 2
    with pytest.raises(ader.InputError, match="--resume"):
        add_final_map(copy_live(RELEASED / "interrupted.zarr", tmp_path / "b"))


@pytest.mark.long
def test_memory_does_not_grow_with_the_scan(out, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    rows, metadata = final_rows(out), json.loads((out / "zarr.json").read_text())
    metadata["attributes"]["frames"] = frames = 150 * 100
    (out / "zarr.json").write_text(json.dumps(metadata))
    with FinalWriter(out) as writer:
        tracemalloc.start()
        for first in range(0, frames, 150):
            writer.write(first, rows)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 4 * frames * PIXELS
