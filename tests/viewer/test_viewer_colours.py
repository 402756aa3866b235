"""The colour scale, and the picture that is saved with it."""

import numpy as np
import pytest
from browsing import GREY, colour, position, saved, viridis
from final_maps import add_final_map
from matplotlib.image import imread
from playwright.sync_api import expect
from support import PIXELS, cheap

import ader_stream as ader
from ader_stream.viewer.limits import suitable_limits

FRAMES = 40


def store_of(world, out, distance, relative_std=0.1, quality=0):
    """Each is one value, or one for each pixel of the slit."""

    class Given(ader.Ranger):
        def process(self, block):
            values = np.broadcast_to(distance, block.shape).astype("f4")
            flags = np.broadcast_to(quality, block.shape).astype("u1")
            return {"distance": values, "distance_std": values * relative_std, "quality": flags}

    return world.run(world.cube[:FRAMES], out, **cheap(ranger=Given()))


def test_the_limits_are_those_of_the_trusted_distances_of_both_maps(world, tmp_path):
    distance, relative_std, quality = np.linspace(40, 63, PIXELS), np.full(PIXELS, 0.1), np.zeros(PIXELS)
    distance[5:8], relative_std[5:7], quality[7] = (900, 2, 700), 0.8, ader.Quality.AT_BOUND
    store = store_of(world, tmp_path / "out", distance, relative_std, quality)
    assert suitable_limits(store, "distance") == {"low": 40, "high": 63, "log": False}
    add_final_map(store.path, 3)  # It is sure of all that has no flag.
    assert suitable_limits(store, "distance") == {"low": 6, "high": 2700, "log": True}


@pytest.mark.parametrize(
    ("distance", "relative_std", "low", "high"),
    [(np.linspace(40, 63, PIXELS), 0.9, 40, 63), (50.0, 0.1, 50, 60), (0.0, 0.1, 0, 0.1), (-1.0, 0.1, -1, -0.9)],
    ids=["none trusted", "one distance", "zero", "negative"],
)
def test_any_scene_has_a_scale(world, tmp_path, distance, relative_std, low, high):
    store = store_of(world, tmp_path / "out", distance, relative_std)
    assert suitable_limits(store, "distance") == {"low": low, "high": high, "log": False}
    assert suitable_limits(store, "temperature") == {"low": 0, "high": 1, "log": False}  # It has no values.


def test_the_scale_is_set_and_saved_with_the_picture(world, tmp_path, serve, page):
    distance = np.r_[np.nan, np.geomspace(800, 20, PIXELS - 1).round()]
    page.goto(serve(store_of(world, tmp_path / "out", distance).path))
    automatic = viridis(np.log(distance[10] / 20) / np.log(800 / 20))
    assert colour(page, 20, 10) == automatic
    near, far = page.get_by_label("Near"), page.get_by_label("Far")
    assert (near.input_value(), far.input_value(), page.is_checked("#log")) == ("20", "800", True)

    for low, high, problem in (
        ("900", "", "Near (900) must be less than Far (800)"),
        ("4,5", "", "Use a point for decimals"),
        ("", "2 km", "Type a plain number, in m"),
        ("0", "300", "must start above zero"),
    ):
        if problem.endswith("zero"):
            page.uncheck("#log")
            page.check("#log")
        near.fill(low)
        far.fill(high)
        expect(page.locator("#scale-problem")).to_contain_text(problem)
        assert colour(page, 20, 10) == automatic
    page.uncheck("#log")
    far.fill("400 m")
    expect(page.locator("#scale-problem")).to_be_hidden()
    typed = viridis(distance[10] / 400)
    assert colour(page, 20, 10) == typed

    path = saved(page, "#save-picture", tmp_path)
    assert path.name == "out-live-distance.png"
    picture = (255 * imread(path)[..., :3]).round().astype(int)
    left, top = 12, 36  # of the map's canvas in the picture
    for pixel, expected in ((10, typed), (0, GREY)):
        place = position(page, 20, pixel)
        assert picture[top + int(place["y"]), left + int(place["x"])].tolist() == expected
    bar = picture[:, left + int(position(page, FRAMES - 0.5, 0)["x"]) + 30].tolist()
    assert bar.index(viridis(1)) < bar.index(viridis(0.5)) < bar.index(viridis(0))

    page.get_by_role("button", name="Automatic").click()
    assert colour(page, 20, 10) == automatic
