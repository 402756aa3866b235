import json
import shutil

import numpy as np
import pytest
import xarray
from support import PIXELS, cheap, command

import ader_stream as ader
from ader_stream.reports.trust_words import in_brief, trust_lines
from ader_stream.store import trust as assessing

FRAMES = 12


class Tenth(ader.Ranger):
    def process(self, block):
        return {"distance": block.radiance[..., 0], "distance_std": block.radiance[..., 0] / 10}


def short_run(world, path, cube=None, **settings):
    cube = world.cube[:FRAMES] if cube is None else cube
    return ader.run(
        iter(cube), path, **{"threads": 1, "bands": "clear", "finisher": "none"} | world.settings | settings
    )


def test_the_summary_has_the_median_uncertainty_and_shares_that_add_up(reference):
    store, trust = ader.Store(reference), ader.info(reference)["trust"]
    assert trust["relative_std"] == pytest.approx(np.nanmedian(store["distance_std"] / store["distance"]), abs=1e-3)
    np.testing.assert_allclose(store["error_budget"].sum(axis=1), 1, atol=1e-5)
    assert trust["shares"][trust["largest_source"]] == max(trust["shares"].values())
    assert not trust["misfit"]
    shown = command("info", reference, "--full").stdout
    assert f"Typical uncertainty: ±{trust['relative_std']:.1%}" in shown and "error budget" in shown


@pytest.mark.parametrize(
    ("settings", "source", "remedy"),
    [
        ({"air_temperature": "290K±4"}, "air_temperature", "thermometer"),
        ({"air_temperature": "290K±0", "humidity": "12hPa±80%", "bands": "all"}, "humidity", "--known-ranges"),
        ({"air_temperature": "290K±0"}, "spectroscopy", "--calibration auto"),
    ],
)
def test_the_largest_source_is_the_one_that_was_made_large(plain, tmp_path, settings, source, remedy):
    trust = short_run(plain, tmp_path / "out", **settings).trust
    assert trust["largest_source"] == source
    assert remedy in trust["advice"]


def test_known_ranges_take_the_place_of_the_hygrometer(plain, tmp_path):
    # On a stream, the scale is unknown until the first known range has passed.
    (tmp_path / "known.csv").write_text(f"frame,pixel,distance_m\n10,12,{plain.distance[10, 12]}\n")
    summary = short_run(plain, tmp_path / "out", air_temperature="290K±0", known_ranges=tmp_path / "known.csv")
    store = ader.Store(summary.store)
    of_scale = np.nanmean((0.4 * store["distance"][0] / store["distance_std"][0]) ** 2)
    assert store["error_budget"][0, -1] == pytest.approx(of_scale, rel=0.02)
    np.testing.assert_allclose(store["error_budget"].sum(axis=1), 1, atol=1e-5)
    advice = assessing._advice("humidity", store.attributes)
    assert "add more" in advice and "hygrometer" not in advice


def test_the_budget_depends_on_no_block_thread_or_resume(plain, tmp_path):
    def broken():
        yield from plain.cube[: FRAMES - 2]
        raise OSError("unplugged")

    with pytest.raises((OSError, ader.AderError), match="unplugged"):
        short_run(plain, tmp_path / "first", broken(), block_size=1)
    assert 0 < ader.Store(tmp_path / "first").frames < FRAMES
    first = short_run(plain, tmp_path / "first", block_size=3, threads=2, resume=True).store
    second = short_run(plain, tmp_path / "second", block_size=FRAMES).store
    assert np.isfinite(ader.Store(first)["error_budget"]).all()
    np.testing.assert_array_equal(ader.Store(first)["error_budget"], ader.Store(second)["error_budget"])


def test_a_misfit_is_said_first(world, tmp_path):
    order = np.random.default_rng(0).permuted(np.arange(240).reshape(-1, 6), axis=1).ravel()
    trust = short_run(world, tmp_path / "out", world.cube[:FRAMES, :, order]).trust
    assert next(trust_lines(trust)).startswith("The model does not fit this sensor")
    assert "times the noise" in trust["misfit"]
    assert in_brief(trust).startswith("the model does not fit")


def test_a_fit_that_passed_the_models_limits_is_a_misfit(world, tmp_path):
    fault = {"unit": "K", "reason": "", "effect": "bias", "mean": 0.1, "std": 0.001, "limit": 0.01}
    trust = short_run(world, tmp_path / "out", options={"calibration.faults": {"parameter": {"odd": fault}}}).trust
    assert trust["misfit"] == "the calibration could not match the scan's lines"


def test_other_rangers_get_the_typical_uncertainty_alone(plain, tmp_path):
    trust = short_run(plain, tmp_path / "out", **cheap(ranger=Tenth())).trust
    assert [line.split(":")[0] for line in trust_lines(trust)] == ["Typical uncertainty"]
    assert in_brief(trust) == "±10.0%"


def test_a_store_without_a_budget_is_described(reference, tmp_path):
    old = shutil.copytree(reference, tmp_path / "old", ignore=shutil.ignore_patterns("error_budget"))
    metadata = json.loads((old / "zarr.json").read_text())
    metadata["attributes"]["arrays"].remove("error_budget")
    (old / "zarr.json").write_text(json.dumps(metadata))
    lacking = dict.fromkeys(("shares", "largest_source", "advice"))
    assert ader.info(old)["trust"] == ader.info(reference)["trust"] | lacking


def test_the_budget_is_exported_and_is_no_map(reference, tmp_path):
    assert "error_budget" not in ader.Store(reference).layers
    ader.export(reference, tmp_path / "out.nc", format="netcdf", max_std="30%")
    assert xarray.load_dataset(tmp_path / "out.nc")["error_budget"].dims == ("frame", "source")


def test_a_long_store_is_only_sampled(plain, tmp_path, monkeypatch):
    cube = np.broadcast_to(plain.cube[0], (640, PIXELS, 240))
    store = ader.Store(short_run(plain, tmp_path / "out", cube, **cheap(bands="few")).store)
    starts, read = set(), store.read
    monkeypatch.setattr(assessing, "MOST_CHUNKS", 2)
    monkeypatch.setattr(store, "read", lambda name, *frames: starts.add(frames) or read(name, *frames))
    assert assessing.assess(store)["relative_std"] is None
    assert starts == {(0, 128), (512, 640)}
