import http.client
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import HELD, PIXELS

import ader_stream as ader

MARKUP = "<img src=x onerror=alert(1)><b>bold"


@pytest.fixture
def serve(launch):
    return lambda store: re.search(r"http://\S+", launch("view", store).stdout.readline())[0]


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 1200, "height": 700})
        page.set_default_timeout(30_000)
        failures = []
        page.on("pageerror", lambda error: failures.append(error))
        yield page
        assert not failures


def get(url, path, **headers):
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=120)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


def position(page, frame, pixel):
    view = {key: float(page.get_attribute("#map", f"data-{key}")) for key in ("left", "top", "across", "down")}
    return {"x": (frame + 0.5 - view["left"]) * view["across"], "y": (pixel + 0.5 - view["top"]) * view["down"]}


def colour(page, frame, pixel):
    read = "({x, y}) => [...document.getElementById('map').getContext('2d').getImageData(x, y, 1, 1).data].slice(0, 3)"
    page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(read, position(page, frame, pixel))


def test_the_page_follows_a_live_run(world, tmp_path, launch, serve, page):
    out, requests = tmp_path / "out", []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := serve(out))
    page.wait_for_selector("#status:has-text('waiting')")
    process = launch("run", "-", *world.flags, "--out", out, stdin=subprocess.PIPE, text=False)
    for stop, frames in ((100, world.cube[:100]), (150, world.cube[100:])):
        process.stdin.write(frames.tobytes())
        process.stdin.flush()
        page.wait_for_selector(f"#map[data-drawn='{stop - HELD}']")
        assert "running" in page.inner_text("#status")
    process.stdin.close()
    page.wait_for_selector("#status:has-text('complete')")
    page.wait_for_selector("#map[data-drawn='150']")
    assert sum(int(count) for each in requests for count in re.findall(r"count=(\d+)", each)) == 150
    assert all(each.startswith(url) for each in requests)

    store, grey = ader.Store(out), [217, 217, 217]
    page.mouse.move(300, 300)
    page.mouse.wheel(0, -200)
    page.wait_for_selector("#map:not([data-left='0'])")
    page.click("#map", position=position(page, 60, 12))
    page.wait_for_selector("#caption:has-text('not at hand')")
    assert page.inner_text("#place") == "Frame 60, pixel 12"
    for name, unit in (("distance", "m"), ("distance_std", "m"), ("temperature", "K")):
        assert page.inner_text(f"#value-{name}") == f"{store[name][60, 12]:.2f} {unit}"
    page.click("#fit")
    assert colour(page, 20, 0) == grey != colour(page, 20, 15)
    page.select_option("#layer", "surface")
    page.wait_for_selector("#map[data-layer='surface'][data-drawn='150']")
    assert (colour(page, 20, 0), colour(page, 20, 3)) == ([86, 180, 233], [230, 159, 0])
    page.fill("#limit", "4")
    page.wait_for_timeout(300)
    page.wait_for_selector("#map[data-drawn='150']")
    spread = store["distance_std"][:, 15]
    assert colour(page, int(spread.argmax()), 15) == grey != colour(page, int(spread.argmin()), 15)


def test_a_long_scan_is_fetched_only_as_far_as_it_shows_and_markup_stays_text(world, tmp_path, serve, page):
    class Cheap(ader.Ranger):
        def process(self, block):
            return {"distance": np.broadcast_to(block.frames[:, None] / 100, block.shape)}

    scan = world.save(
        tmp_path / f"{MARKUP}.hdr",
        np.tile(world.cube[:100].astype("i2"), (200, 1, 1)),
        metadata={"description": MARKUP},
    )
    world.run(
        scan, tmp_path / "out", ranger=Cheap(), calibration="none", classifier="none", refiner="none", block_size=256
    )
    columns = []
    page.on("request", lambda request: columns.extend(map(int, re.findall(r"count=(\d+)", request.url))))
    page.goto(serve(tmp_path / "out"))
    page.wait_for_selector("#map[data-drawn='20000']")
    assert sum(columns) < 2400
    assert page.inner_text("#name") == f"{MARKUP}.hdr"
    assert MARKUP in page.inner_text("#description")
    assert page.locator("img, b").count() == 0
    page.click("#map", position={"x": 600, "y": 200})
    page.wait_for_selector("#caption:has-text('surface model')")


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
