"""Every report uses the final map where there is one, says so, and gives the live one on request."""

import json

import numpy as np
import pytest
import tifffile
import xarray
from final_maps import add_final_map, copy_live
from PIL import Image
from plyfile import PlyData
from spectral.io import envi
from support import command

import ader_stream as ader
from ader_stream.reports.trust_words import in_brief
from ader_stream.simulation.demo import _picture
from ader_stream.store.reader import DistanceMap

BOTH_MAPS = pytest.mark.parametrize(("which", "flags"), [("final", ()), ("live", ("--live",))])


@pytest.fixture(scope="module")
def unfinished(plain_reference, tmp_path_factory):
    return copy_live(plain_reference, tmp_path_factory.mktemp("live") / "out")


@pytest.fixture(scope="module")
def store(unfinished, tmp_path_factory):
    return add_final_map(copy_live(unfinished, tmp_path_factory.mktemp("final") / "out"))


def distance_of(store, which):
    return store["final_distance" if which == "final" else "distance"]


def read_back(path, format):
    """The distances that are there, in the store's order, and what the file says of itself."""
    match format:
        case "png16":
            with Image.open(path) as image:
                return np.where(np.asarray(image), np.asarray(image) / 128, np.nan).T, image.text["Description"]
        case "tiff":
            with tifffile.TiffFile(path) as file:
                return file.asarray().T, file.pages[0].description
        case "envi":
            opened = envi.open(str(path.with_suffix(".hdr")), str(path))
            return opened.read_band(0).T, opened.metadata["description"]
        case "ply":
            cloud = PlyData.read(path)
            return np.linalg.norm([cloud["vertex"][axis] for axis in "xyz"], axis=0), cloud.comments[0]
    dataset = xarray.load_dataset(path)
    return dataset.distance.values, dataset.title


@BOTH_MAPS
@pytest.mark.parametrize("format", ["png16", "tiff", "envi", "ply", "netcdf"])
def test_export(store, tmp_path, format, which, flags):
    result = ader.export(store.path, tmp_path / "a.dat", format=format, live=bool(flags))
    (found, said), expected = read_back(tmp_path / "a.dat", format), distance_of(store, which)
    kept = expected < (512 if format == "png16" else np.inf)
    np.testing.assert_allclose(found[np.isfinite(found)], expected[kept], atol=0.01)
    assert (result["map"], result["written"]) == (which, kept.sum()) and f"the {which} map" in said


def test_netcdf_has_both_maps_each_limited_by_its_own_std(store, tmp_path):
    limit = np.nanmedian(store["distance_std"] / store["distance"])
    ader.export(store.path, tmp_path / "a.nc", format="netcdf", max_std=f"{100 * limit}%")
    dataset = xarray.load_dataset(tmp_path / "a.nc")
    assert dataset.ader_map == "final" and json.loads(dataset.ader_final) == store.final
    np.testing.assert_array_equal(dataset.distance, store["final_distance"])
    np.testing.assert_array_equal(dataset.quality, store["final_quality"])
    assert dataset.quality.flag_meanings.endswith("from_ground")
    assert int(dataset.live_distance.count()) == pytest.approx(np.isfinite(store["distance"]).sum() / 2, abs=2)


def test_a_layer_that_is_only_live_is_not_called_final(store, tmp_path):
    assert ader.export(store.path, tmp_path / "a.png", format="png16", layer="single_distance")["map"] == "live"
    assert ader.plot(store.path, tmp_path / "b.png", layers=["thermal"]) == "live"


@BOTH_MAPS
def test_the_commands_say_which_map(store, tmp_path, which, flags):
    np.save(truth := tmp_path / "truth.npy", distance_of(store, which))
    for words in (
        ("plot", "--out", tmp_path / "a.svg"),
        ("export", "--format", "tiff", "--out", tmp_path / "a.tif"),
        ("evaluate", "--truth", truth, "--figure", tmp_path / "b.svg"),
    ):
        assert f"the {which} map" in command(*words, store.path, *flags).stdout
    assert all(f"{which} map" in (tmp_path / name).read_text() for name in ("a.svg", "b.svg"))
    report = json.loads(command("evaluate", store.path, "--truth", truth, "--json", *flags).stdout)
    assert (report["map"], report["overall"]["mae"], report["overall"]["answered"]) == (which, 0, 1)


def test_info_adds_the_final_map_and_keeps_the_live_figures(store, unfinished):
    facts, before = ader.info(store.path), ader.info(unfinished)
    assert ader.info(store.path, live=True) == before | {"path": str(store.path)}
    assert (facts["map"], facts["final"], before["map"], before["final"]) == ("final", store.final, "live", None)
    assert facts["trust"] | {"final": None} == before["trust"] and facts["counts"] == before["counts"]
    assert (facts["trust"]["final"]["relative_std"], facts["trust"]["final"]["confident_share"]) == (0.02, 1)
    confident = (store["distance_std"] < store["distance"] / 3)[store["surface"] != ader.Surface.SKY]
    assert facts["trust"]["confident_share"] == pytest.approx(confident.mean(), abs=1e-4)
    assert in_brief(facts["trust"]) == "±2.0% final"
    shown = command("info", store.path, "--full").stdout
    for phrase in ("Final map: typically ±2.0%", "For 100%", "from ground", "scaled (tests 1.0)", "12.5 m", "is level"):
        assert phrase in shown
    assert "Final map" not in command("info", store.path, "--live").stdout


def test_a_store_without_a_final_map_gives_the_live_one(unfinished, tmp_path):
    for live in (False, True):
        assert ader.export(unfinished, tmp_path / f"{live}.tif", format="tiff", live=live)["map"] == "live"
    assert (tmp_path / "True.tif").read_bytes() == (tmp_path / "False.tif").read_bytes()


def test_a_folder_with_both_kinds_is_warned_of(unfinished, tmp_path):
    copy_live(unfinished, tmp_path / "stores" / "a.zarr")
    add_final_map(copy_live(unfinished, tmp_path / "stores" / "b.zarr"))
    stores, pictures, notes = tmp_path / "stores", tmp_path / "pictures", []
    assert ader.export(stores, pictures, format="png16", note=notes.append)["map"] == "mixed"
    report = ader.evaluate(stores, pictures, note=notes.append)
    assert (report["map"], report["maps"]) == ("mixed", {"a.zarr": "live", "b.zarr": "final"})
    assert report["overall"]["mae"] < 0.01 and sum("only 1 of the 2 stores" in note for note in notes) == 2
    assert ader.evaluate(stores, pictures, live=True)["map"] == "live"


def test_no_export_replaces_a_part_of_the_final_map(store):
    with pytest.raises(ader.InputError, match="would replace the input"):
        ader.export(store.path, store.path / "final_distance" / "zarr.json", format="tiff", overwrite=True)


def test_the_demos_picture_has_live_final_and_truth_side_by_side(store, world):
    figure = _picture(DistanceMap(store), world.cube[..., 100], world.distance)
    drawn = {axes.get_title().split()[0]: axes.images[0].get_array().filled(np.nan).T for axes in figure.axes[3:]}
    assert list(drawn) == ["Live", "Final", "True"]
    np.testing.assert_array_equal(drawn["Live"], store["distance"])
    np.testing.assert_array_equal(drawn["Final"], store["final_distance"])
