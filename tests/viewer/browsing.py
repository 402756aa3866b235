"""Drives the viewer's page, and reads what it has drawn."""

import http.client

import numpy as np
from matplotlib import colormaps

GREY = [217, 217, 217]


def get(url, path, **headers):
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=120)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


def position(page, frame, pixel):
    view = {key: float(page.get_attribute("#map", f"data-{key}")) for key in ("x", "y", "across", "down")}
    return {"x": view["x"] + (frame + 0.5) * view["across"], "y": view["y"] + (pixel + 0.5) * view["down"]}


def colour(page, frame, pixel, canvas="map"):
    """Once all that is in view has been drawn."""
    page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.wait_for_function("([id, frame]) => document.getElementById(id).dataset.drawn > frame", arg=[canvas, frame])
    read = (
        "([id, {x, y}]) => [...document.getElementById(id).getContext('2d').getImageData(x, y, 1, 1).data].slice(0, 3)"
    )
    return page.evaluate(read, [canvas, position(page, frame, pixel)])


def drag(page, one, other):
    box = page.locator("#map").bounding_box()
    for place, button in ((one, page.mouse.down), (other, page.mouse.up)):
        page.mouse.move(*(box[key] + value for key, value in position(page, *place).items()), steps=4)
        button()


def viridis(share):
    return list(colormaps["viridis"](round(255 * np.clip(share, 0, 1)), bytes=True)[:3])


def saved(page, button, folder):
    """The file that a button gives, under the name that the page suggests."""
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path
