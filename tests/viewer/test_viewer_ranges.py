"""From clicks in a browser to a table that --known-ranges reads."""

import pytest
from browsing import colour, position, saved
from playwright.sync_api import expect
from support import cheap, command

import ader_stream as ader
from ader_stream.files.known_ranges import read_known_ranges


def click(page, frame, pixel):
    colour(page, 0, 0)
    page.click("#map", position=position(page, frame, pixel))


def rows_of(path):
    return [(each.frame, each.pixel, each.distance, each.std) for each in read_known_ranges(path, pytest.fail)]


def test_clicked_points_are_corrected_removed_and_saved(world, plain_reference, tmp_path, serve, page):
    page.goto(serve(plain_reference))
    page.get_by_label("add known ranges").check()
    assert page.is_disabled("#save-ranges")
    for place, typed in (((140, 9), "46,5"), ((70, 15), ""), ((3, 23), "1200 m")):
        click(page, *place)
        page.keyboard.type(typed)

    def assert_refused(problem):
        page.click("#save-ranges")
        expect(page.locator("#ranges-message")).to_contain_text(f"Not saved. {problem}")

    assert_refused("Point 1: “46,5” cannot be read")
    for typed, problem in (("0", "A range must be above 0"), ("20000", "A range must be above 0 and under 20000 m")):
        page.get_by_label("Point 1: range").fill(typed)
        assert_refused(f"Point 1: {problem}")
    page.get_by_label("Point 1: range").fill("46.5")
    assert_refused("Point 2: Type its range, or remove it.")
    page.get_by_label("Remove point 2").click()
    page.get_by_label("Point 2: pixel").fill("24")
    assert_refused("Point 2: Give a frame from 0 to 149 and a pixel from 0 to 23.")
    page.get_by_label("Point 2: pixel").fill("22")
    page.get_by_label("Point 2: uncertainty").fill("0.5")
    click(page, 140, 9)
    expect(page.get_by_label("Point 1: range")).to_be_focused()
    expect(page.locator("#place")).to_have_text("Frame 140, pixel 9")

    page.wait_for_url("**/#*tool=ranges*")
    page.reload()
    table = saved(page, "#save-ranges", tmp_path)
    assert rows_of(table) == [(3, 22, 1200, 0.5), (140, 9, 46.5, 1)]


@pytest.mark.long
def test_the_saved_table_scales_a_run_and_a_finishing(plain, tmp_path, serve, page):
    plain.run(plain.scan, out := tmp_path / "out")
    page.goto(serve(out))
    page.get_by_label("add known ranges").check()
    known = [(frame, pixel, round(plain.distance[frame, pixel], 1)) for frame, pixel in ((20, 12), (101, 17))]
    for frame, pixel, distance in known:
        click(page, frame, pixel)
        page.keyboard.type(str(distance))
    table = saved(page, "#save-ranges", tmp_path)

    finished = command("finish", out, "--known-ranges", table)
    assert finished.returncode == 0, finished.stderr
    assert [(row["frame"], row["pixel"], row["distance"]) for row in ader.Store(out).final["known_ranges"]] == known
    ran = command("run", plain.scan, *plain.run_flags, "--known-ranges", table, "--out", tmp_path / "again")
    assert ran.returncode == 0, ran.stderr
    assert all(f"frame {frame}, pixel {pixel}" in ran.stdout + ran.stderr for frame, pixel, _ in known)


@pytest.mark.long
def test_a_point_is_of_the_frame_that_is_seen_and_stays_with_its_scan(world, tmp_path, serve, page):
    world.run(world.cube[:8], tmp_path / "day" / "a", **cheap())
    world.run(world.cube[[*range(150)] * 5], tmp_path / "day" / "b", **cheap())
    page.set_viewport_size({"width": 400, "height": 1200})  # Every other frame is shown.
    page.goto(serve(tmp_path / "day") + "#tool=ranges")
    click(page, 301, 12)
    expect(page.get_by_label("Point 1: frame")).to_have_value("300")
    assert not page.is_checked("#follow")
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    for store, points in (("a", 0), ("b", 1)):
        page.select_option("#store", store)
        expect(page.locator("#points tr")).to_have_count(points)
