import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from browsing import GREY, colour, drag, get, position, viridis
from final_maps import FROM_GROUND, add_final_map, copy_live
from playwright.sync_api import expect
from support import CENTRES, HELD, PIXELS, cheap

import ader_stream as ader

MARKUP = "<img src=x onerror=alert(1)><b>bold"


def use_every_control(page, store, frames):
    """On a store whose first `frames` are there. Pixel 0 is sky."""
    distance, spread = store["distance"], store["distance_std"]
    page.wait_for_selector(f"#map[data-drawn='{frames}']")
    page.hover("#map", position=position(page, frames // 2, 12))
    whole = page.get_attribute("#map", "data-across")
    page.mouse.wheel(0, -400)
    page.wait_for_selector(f"#map:not([data-across='{whole}'])")
    page.wait_for_url("**/#view=*")
    page.evaluate("() => { location.hash = 'view=0,0,7'; }")
    page.wait_for_function("() => document.getElementById('map').dataset.x == 48")
    assert colour(page, 20, 0) == GREY

    page.uncheck("#log")
    page.fill("#low", "10")
    page.fill("#high", "200")
    assert colour(page, 20, 15) == viridis((distance[20, 15] - 10) / 190)
    page.check("#log")
    assert colour(page, 20, 15) == viridis(np.log(distance[20, 15] / 10) / np.log(20))
    page.click("#reset")
    assert page.input_value("#high") != "200" and page.is_disabled("#reset")
    page.hover("#map", position=position(page, 21, 15))
    assert page.inner_text("#pointer") == f"frame 21, pixel 15: distance {distance[21, 15]:.2f} m"

    page.select_option("#thermal", "under")
    assert len(set(colour(page, 20, 0))) == 1 and colour(page, 20, 0) != GREY
    page.select_option("#thermal", "beside")
    assert colour(page, 5, 0, "picture") < colour(page, 5, 15, "picture")
    page.select_option("#thermal", "")
    shares = (spread / distance)[:30, 15]
    page.fill("#spread", f"{100 * (shares.min() + shares.max()) / 2:.1f}")
    assert colour(page, int(shares.argmax()), 15) == GREY != colour(page, int(shares.argmin()), 15)
    page.fill("#spread", "2,5")
    expect(page.locator("#spread-problem")).to_contain_text("Use a point for decimals")
    page.fill("#spread", "")
    page.select_option("#layer", "quality")
    assert colour(page, 9, 6) == [0, 0, 0]
    page.click("#flags summary")
    page.get_by_label("bad input").check()
    assert colour(page, 9, 6) == GREY != colour(page, 10, 6)
    page.select_option("#layer", "distance")

    page.get_by_label("measure a region").check()
    colour(page, 0, 0)
    drag(page, (12, 8), (30, 20))
    expect(page.locator("#value-median")).to_have_text(f"{np.median(distance[12:31, 8:21]):.2f} m")
    assert page.inner_text("#value-count") == "247 of 247 pixels"
    assert page.inner_text("#value-std") == f"{distance[12:31, 8:21].std():.2f} m"
    assert page.get_attribute("#chart", "data-chart") == "pixels"
    page.get_by_label("draw a line").check()
    drag(page, (5, 10), (25, 10))
    expect(page.locator("#value-count")).to_have_text("21 of 21 pixels")

    page.get_by_label("pan").check()
    page.click("#map", position=position(page, 30, 12))
    page.wait_for_selector("#caption:has-text('surface model')")
    assert page.inner_text("#value-distance") == f"{distance[30, 12]:.2f} m"
    for curve, title in (("kelvin", "brightness temperature (K)"), ("residual", "residual")):
        page.select_option("#curve", curve)
        page.wait_for_selector(f"#chart[data-chart='{title}']")
    page.focus("#map")
    for key in ("ArrowRight", "Shift+ArrowDown", "+", "+", "+", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#place")).to_have_text("Frame 31, pixel 22")
    colour(page, 31, 22)
    before = position(page, 31, 22)
    drag(page, (31, 22), (30, 22))
    colour(page, 31, 22)
    assert position(page, 31, 22)["x"] < before["x"]

    page.click("#link")
    seen = position(page, 31, 22), colour(page, 31, 22)
    page.reload()
    page.wait_for_selector("#chart[data-chart='residual']")
    page.click("#flags summary")
    assert page.get_by_label("bad input").is_checked()
    assert colour(page, 31, 22) != GREY
    assert position(page, 31, 22)["x"] == pytest.approx(seen[0]["x"], abs=0.1)
    page.click("#fit")
    page.wait_for_selector(f"#map[data-drawn='{frames}'][data-x='48']")


def test_every_control_on_a_growing_store(world, tmp_path, serve, page):
    out, requests, cube, go_on = tmp_path / "out", [], world.cube.copy(), threading.Event()
    cube[9, 6] = np.nan

    def frames():
        yield from cube[:30]
        assert go_on.wait(60)
        go_on.clear()
        yield from cube[30:100]
        assert go_on.wait(120)
        yield from cube[100:]

    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := serve(out))
    page.wait_for_selector("#status:has-text('waiting')")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(world.run, frames(), out, keep_radiance=True, bands="short", calibration="align")
        try:
            page.wait_for_selector("#status:text-matches('warming up|compiling')")
            assert "warming up" in page.inner_text("#why-empty")
            go_on.set()
            page.wait_for_selector(
                f"#status:text-matches('running · {100 - HELD} frames .* a second · lag .* 0 dropped')"
            )
            assert page.is_hidden("#why-empty")
            assert "air 290.0 K" in page.inner_text("#weather")
            use_every_control(page, ader.Store(out), 100 - HELD)
            earlier = len(requests)
        finally:
            go_on.set()
        page.wait_for_selector("#map[data-drawn='150']")
    assert running.result().status == "complete"
    assert sum(int(count) for each in requests[earlier:] for count in re.findall(r"count=(\d+)", each)) == 50 + HELD
    assert all(each.startswith(url) for each in requests)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    kept = json.loads(get(url, "/api/spectrum?frame=30&pixel=9")[1])
    np.testing.assert_allclose(kept["radiance"], world.cube[30, 9, :100] / 100, atol=0.01)


@pytest.mark.long
def test_every_control_on_a_long_store_whose_markup_stays_text(world, tmp_path, serve, page):
    class Noting(ader.Ranger):
        def prepare(self, scan):
            scan.note(f"Warning: {MARKUP}")

        def process(self, block):
            distance = np.where(np.arange(PIXELS) > 1, 20.0 + block.frames[:, None] % 97, np.nan)
            return {
                "distance": distance,
                "distance_std": np.full(block.shape, 3.0),
                "surface": np.ones(block.shape, "u1"),
            }

    cube = np.tile(world.cube[:100, :, :20], (200, 1, 1))
    cube[9, 6] = np.nan
    metadata = {"description": MARKUP, "wavelength": CENTRES[:20].tolist()}
    scan = world.save(tmp_path / f"{MARKUP}.hdr", cube, metadata=metadata)
    store = world.run(scan, tmp_path / "out", **cheap(ranger=Noting(), block_size=256))
    columns = []
    page.on("request", lambda request: columns.extend(map(int, re.findall(r"count=(\d+)", request.url))))
    page.goto(serve(store.path))
    page.wait_for_selector("#map[data-drawn='20000']")
    assert sum(columns) < 2400
    for part in ("name", "description", "warnings"):
        assert MARKUP in page.inner_text(f"#{part}")
    assert page.locator("img, b").count() == 0
    use_every_control(page, store, 20_000)
    assert sum(columns) < 20_000  # However it was zoomed and panned, no layer was fetched whole.


def test_a_folder_is_listed_and_its_newest_store_followed(world, tmp_path, serve, page):
    world.run(world.cube[:20], tmp_path / "day" / f"{MARKUP}.zarr", **cheap())
    page.goto(url := serve(tmp_path / "day"))
    page.wait_for_selector("#map[data-drawn='20']")
    world.run(world.cube[:30], tmp_path / "day" / "later" / "b.zarr", **cheap())
    page.wait_for_selector("#map[data-drawn='30']")
    expect(page.locator("#store option")).to_have_text(["later/b.zarr: complete", f"{MARKUP}.zarr: complete"])
    page.select_option("#store", f"{MARKUP}.zarr")
    page.wait_for_selector("#map[data-drawn='20']")
    page.check("#follow")
    page.wait_for_selector("#map[data-drawn='30']")
    outside = world.run(world.cube[:20], tmp_path / "private", **cheap()).path
    assert [get(url, f"/api/status?store={name}")[0] for name in ("../private", outside, "%00")] == [404] * 3


def test_the_server_gives_only_its_store_and_only_to_this_machine(world, reference, serve):
    url = serve(reference)
    assert get(url, "/")[0] == 200
    assert get(url, "/api/status", Host="example.org")[0] == 400
    for path in ("/server.py", "/../scan.hdr", "/%2e%2e/scan.hdr", "/api/rows?layer=../../scan&start=0&step=1&count=1"):
        assert get(url, path)[0] == 404
    for path in (
        f"/api/pixel?frame=0&pixel={PIXELS}",
        "/api/pixel?frame=-1&pixel=0",
        "/api/rows?layer=distance&start=0&step=1&count=9999",
    ):
        assert get(url, path)[0] == 400
    spectrum = json.loads(get(url, "/api/spectrum?frame=77&pixel=9")[1])
    np.testing.assert_allclose(spectrum["radiance"], world.cube[77, 9] / 100, rtol=1e-6)
    assert 0.008 < np.std(np.subtract(spectrum["radiance"], spectrum["model"])) < 0.012


def test_the_final_map_is_shown_when_it_appears_and_can_be_switched(plain_reference, tmp_path, serve, page):
    out = copy_live(plain_reference, tmp_path / "out")
    live = ader.Store(out)["distance"][30, 12]
    switch = {name: page.locator(f"#maps [value={name}]") for name in ("live", "final")}

    def assert_shows(which, distance):
        expect(switch[which]).to_be_checked()
        expect(page.locator("#value-distance")).to_have_text(f"{distance:.2f} m")
        assert colour(page, 30, 12) == viridis(distance / 500)

    page.goto((url := serve(out)) + "#low=0&high=500&log=0&mark=30,12")
    assert_shows("live", live)
    assert switch["final"].is_disabled()
    add_final_map(out)
    assert_shows("final", 2 * live)
    page.wait_for_selector("#caption:has-text('at the final distance')")
    assert "The ground is level." in page.text_content("#notes")
    switch["live"].check()
    assert_shows("live", live)
    page.wait_for_url("**/#map=live*")
    page.reload()
    assert_shows("live", live)
    switch["final"].check()
    add_final_map(out, 3)
    assert_shows("final", 3 * live)

    page.click("#map", position=position(page, 30, 6))
    expect(page.locator("#value-distance")).to_have_text(f"{FROM_GROUND:.2f} m")
    assert page.inner_text("#value-quality") == "low contrast, from ground"
    page.click("#flags summary")
    page.get_by_label("from ground").check()
    assert colour(page, 30, 6) == GREY != colour(page, 30, 12)

    def ask(question, which):
        return json.loads(
            get(url, f"/api/{question}?map={which}&layer=distance&frame=30&pixel=12&frame2=30&pixel2=12")[1]
        )

    assert [ask("region", which)["median"] for which in switch] == pytest.approx([live, 3 * live])
    spectra = [ask("spectrum", which) for which in switch]
    assert spectra[0]["radiance"] == spectra[1]["radiance"] and spectra[0]["model"] != spectra[1]["model"]


def test_the_page_opens_on_the_live_map_if_asked(plain_reference, tmp_path, launch, page):
    store = add_final_map(copy_live(plain_reference, tmp_path / "out"))
    page.goto(re.search(r"http://\S+", launch("view", store.path, "--live").stdout.readline())[0] + "#mark=30,12")
    expect(page.locator("#value-distance")).to_have_text(f"{store['distance'][30, 12]:.2f} m")
    page.locator("#maps [value=final]").check()
    expect(page.locator("#value-distance")).to_have_text(f"{store['final_distance'][30, 12]:.2f} m")
