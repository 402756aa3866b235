"""Everyday mishaps cost no data, and end in no false success."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import PIXELS, FirstBand, cheap, long, single, wait_until

import ader_stream as ader


def spoilt(cube, kind):
    cube = cube.copy()
    if kind == "most of the slit":
        cube[:70, 4:] = np.nan
    else:
        cube[:70] = cube[0] if kind == "frozen" else kind
    return cube


@pytest.mark.parametrize(
    ("kind", "calibration"),
    [
        *(long(kind, "auto") for kind in (np.nan, 0, 65535, -9999, "frozen")),
        ("frozen", "align"),
        ("most of the slit", "auto"),
    ],
)
def test_the_warmup_takes_the_first_usable_frames(world, tmp_path, kind, calibration):
    cube = spoilt(world.cube, kind)
    store = world.run(cube, tmp_path / "out", bands="short", calibration=calibration, refiner="none")
    assert "The warm-up passed over" in store.attributes["notes"][0]
    assert np.isfinite(store["distance"][70:, 7:]).all()
    assert np.median(np.abs(single(store) - world.distance)[70:, 7:]) < 5


def test_a_start_that_stays_bad_is_refused_within_the_limit(world, tmp_path):
    def dark():
        while True:
            yield 0 * world.cube[0]

    with pytest.raises(ader.InputError, match="no usable frame in the first 1024 frames"):
        world.run(dark(), tmp_path / "new" / "out", **cheap())
    assert not (tmp_path / "new").exists()


def test_a_run_that_answers_nothing_fails_and_so_does_its_resume(world, tmp_path):
    air = np.tile(world.cube[:, 6:7], (1, PIXELS, 1))
    for _ in range(2):
        with pytest.raises(ader.InputError, match=r"No pixel .* as warm as the air"):
            world.run(air, tmp_path / "out", resume=True, calibration="none", bands="short")


@pytest.mark.parametrize("complete", [False, True])
def test_a_resume_knows_its_scan_by_every_frame(world, tmp_path, complete):
    def first():
        yield from world.cube[:100]
        assert complete

    with pytest.raises(AssertionError) if not complete else nullcontext():
        world.run(first(), tmp_path / "out", **cheap())
    before, other = ader.Store(tmp_path / "out")["distance"], world.cube[:100].copy()
    other[37, 5, 9] += 0.01
    cases = [(other, "frame 37 differs"), (world.cube[:90], "only 90 frames")] + [(world.cube, "grown")] * complete
    for cube, phrase in cases:
        for source in (iter(cube), world.save(tmp_path / "other.hdr", cube)):
            with pytest.raises(ader.InputError, match=phrase):
                world.run(source, tmp_path / "out", resume=True, **cheap())
    np.testing.assert_array_equal(ader.Store(tmp_path / "out")["distance"], before)


def test_a_resume_compares_any_plugins_options_and_the_files_they_name(world, tmp_path):
    class Tabled(FirstBand):
        class Options(ader.BaseOptions):
            path: Path

    for name in "ab":
        (tmp_path / name).write_text("1")
    world.run(world.scan, tmp_path / "out", **cheap(ranger=Tabled(path=tmp_path / "a")))
    (tmp_path / "a").write_text("2")
    for name, phrase in (("b", "options.path"), ("a", "files.path")):
        with pytest.raises(ader.InputError, match=phrase):
            world.run(world.scan, tmp_path / "out", resume=True, **cheap(ranger=Tabled(path=tmp_path / name)))


@pytest.mark.parametrize("fails", [False, True])
def test_a_follower_never_gets_the_scan_that_is_being_overwritten(world, tmp_path, fails):
    out, go_on = world.run(world.cube[::-1], tmp_path / "out", **cheap()).path, threading.Event()

    def frames():
        yield 0 * world.cube[0]
        assert go_on.wait(30)
        yield from () if fails else world.cube

    with ThreadPoolExecutor() as pool:
        pool.submit(world.run, frames(), out, overwrite=True, **cheap())
        wait_until(lambda: "remedy" in ader.info(out))
        threading.Timer(0.2, go_on.set).start()
        if fails:
            with pytest.raises(ader.InputError, match="holds the scan before"):
                next(ader.follow(out))
        else:
            seen = np.concatenate([rows["distance"] for _, rows in ader.follow(out, "distance")])
            np.testing.assert_allclose(seen[1:], world.cube[..., 0] / 100, rtol=1e-6)


def test_a_follower_notices_a_new_run(world, tmp_path):
    reader = ader.follow(world.run(np.tile(world.cube, (8, 1, 1)), tmp_path / "out", **cheap()).path)
    next(reader)
    world.run(world.cube, tmp_path / "out", overwrite=True, **cheap())
    with pytest.raises(ader.InputError, match="Another run replaced"):
        next(reader)


def test_no_command_replaces_an_input_or_a_file_that_was_not_named(world, tmp_path):
    scan, other = (world.save(tmp_path / name, world.cube[:20]) for name in ("scan.hdr", "other.hdr"))
    saved, profile, truth = tmp_path / "saved.json", tmp_path / "sensor.toml", tmp_path / "truth.png"
    profile.write_bytes(world.sensor.read_bytes())
    out = world.run(scan, tmp_path / "out", save_calibration=saved, sensor=profile, **cheap()).path
    ader.export(out, truth, format="png16")
    os.link(scan, tmp_path / "link.png")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    air = {"sensor": profile, "air_temperature": "290K", "humidity": "60%", "overwrite": True}
    for attempt in (
        lambda: ader.export(out, tmp_path / "scan.dat", format="envi", overwrite=True),
        lambda: ader.export(out, other.with_suffix(".dat"), format="envi", overwrite=True),
        lambda: ader.export(out, scan.with_suffix(".img"), format="tiff", overwrite=True),
        lambda: ader.export(out, out / "zarr.json", format="tiff", overwrite=True),
        lambda: ader.export(out, profile, format="tiff", overwrite=True),
        lambda: ader.plot(out, tmp_path / "link.png", overwrite=True),
        lambda: ader.evaluate(out, truth, figure=truth, overwrite=True),
        lambda: ader.simulate(tmp_path, **air),
        lambda: ader.select_bands(5, "five", profile, **air),
        lambda: world.run(scan, tmp_path / "b", save_calibration=scan, overwrite=True, **cheap()),
        lambda: world.run(scan, out, load_calibration=out, overwrite=True, **cheap()),
        lambda: world.run(scan, out, save_calibration=truth, resume=True, sensor=profile, **cheap()),
    ):
        with pytest.raises(ader.InputError, match=r"replace|already exists"):
            attempt()
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    world.run(scan, out, save_calibration=saved, resume=True, sensor=profile, **cheap())
    world.run(scan, out, save_calibration=tmp_path / "again.json", resume=True, sensor=profile, **cheap())
    assert (tmp_path / "again.json").read_bytes() == saved.read_bytes()


def test_an_option_that_would_do_nothing_is_named(world, plain_reference, tmp_path):
    """tests/release has those that the first release accepted."""
    few = world.changed(**cheap(calibration="auto", bands="few"))
    notes, saved = [], few.run(world.scan, tmp_path / "saved").path
    few.run(
        world.scan, tmp_path / "out", note=notes.append, load_calibration=saved, options={"calibration.search": 0.1}
    )
    ader.export(plain_reference, tmp_path / "a.tif", format="tiff", layer="pooled", max_std=5, note=notes.append)
    for phrase in (
        "--load-calibration has no effect, since --set calibration.search",
        "--max-std has no effect on pooled",
    ):
        assert any(text.startswith(f"Warning: {phrase}") for text in notes)
    with pytest.raises(ader.InputError, match="--set atmosphere has no effect"):
        world.run(world.scan, tmp_path / "other", options={"atmosphere.ozone": 280})


def test_source_options_reach_the_blackbody_views(world, tmp_path):
    made = ader.simulate(tmp_path, frames=20, raw=True, bands="short", **world.settings)
    for name in ("cold", "hot"):
        counts = np.fromfile(tmp_path / f"{name}.bil", "<u2").reshape(-1, 100, PIXELS)
        np.savez(tmp_path / name, counts=counts, mask=0 * counts)
    views = {"blackbody": {"288K": tmp_path / "cold.npz", "318K": tmp_path / "hot.npz"}}
    ader.run(made.scan, tmp_path / "a", **made.settings | cheap())
    ader.run(made.scan, tmp_path / "b", options={"source.variable": "counts"}, **made.settings | views | cheap())
    np.testing.assert_array_equal(*(ader.Store(tmp_path / name)["distance"] for name in "ab"))


@pytest.mark.parametrize("seed", range(5))
def test_pieces_may_overlap_in_any_order_and_those_never_sent_are_flagged(world, tmp_path, seed):
    rng = np.random.default_rng(seed)
    spans = rng.permutation([(max(first - rng.integers(30), 0), first + 10) for first in range(0, 140, 10)])

    class Pieces(ader.Source):
        accepts = classmethod(lambda cls, location: location == "pieces://")

        def open(self, request):
            return ader.Layout(PIXELS, 240, 150)

        def read(self, start, bands):
            return (ader.Frames(int(first), world.cube[first:end]) for first, end in spans)

    class Plugin:
        register_sources = staticmethod(ader.hookimpl(lambda register: register(Pieces)))

    store = world.run("pieces://", tmp_path / "out", plugins=[Plugin], **cheap())
    np.testing.assert_allclose(store["distance"][:140], world.cube[:140, :, 0] / 100, rtol=1e-6)
    assert "10 of the 150 frames are missing" in store.attributes["notes"][-1]


def test_a_netcdf_export_follows_cf(world, tmp_path):
    store = world.run(world.scan, tmp_path / "out", emissivity=True, bands="short", calibration="none")
    ader.export(store.path, tmp_path / "a.nc", format="netcdf", max_std="5%")
    saved = xarray.load_dataset(tmp_path / "a.nc")
    sure = store["distance_std"] <= 0.05 * store["distance"]
    np.testing.assert_array_equal(saved.distance, np.where(sure, store["distance"], np.nan))
    assert (saved.Conventions, saved.distance.units, saved.wavelength.units) == ("CF-1.8", "m", "um")
    assert saved.quality.flag_masks.dtype.name == saved.quality.dtype.name
    assert len(saved.quality.flag_masks) == len(saved.quality.flag_meanings.split())
