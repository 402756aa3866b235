import json

import numpy as np
import png
import pytest
import tifffile
from PIL import Image
from plyfile import PlyData
from spectral.io import envi
from support import PIXELS, assert_refused, command

import ader_stream as ader
from ader_stream.reports.metrics import compare

NAN = np.nan
# (frame, pixel): two frames of three pixels.
ESTIMATE = np.array([[10, 24, NAN], [60, 600, 0]], np.float32)
SPREAD = np.array([[1, 1, NAN], [30, 5, 2]], np.float32)
TRUTH = np.array([[12, 20, 30], [40, 0, np.inf]])


@pytest.fixture(scope="module")
def small(world, tmp_path_factory):
    class Fixed(ader.Ranger):
        def process(self, block):
            return {"distance": ESTIMATE[block.frames], "distance_std": SPREAD[block.frames]}

    sensor = ader.load_sensor(world.sensor).changed(pixels=3, slit_fov_deg=90, scan_fov_deg=180, scan_frames=2)
    out = tmp_path_factory.mktemp("small") / "out"
    return world.run(world.cube[:2, 7:10], out, sensor=sensor, ranger=Fixed(), calibration="none").path


def test_evaluate_matches_figures_worked_out_separately(small, tmp_path):
    np.save(tmp_path / "t.npy", TRUTH)
    extra = "--patch", "a$b=0:2,0:1", "--line", "0,0:0,2", "--figure", tmp_path / "f.png"
    report = json.loads(command("evaluate", small, "--truth", tmp_path / "t.npy", *extra, "--json").stdout)
    # Misses of −2, 4 and 20 m, and one pixel with a truth and no estimate.
    expected = {"pixels": 4, "answered": 0.75, "median_error": 12, "mae": 26 / 3, "rmse": 140**0.5, "bias": 22 / 3}
    expected |= {"abs_rel": (2 / 12 + 4 / 20 + 20 / 40) / 3, "within_1_25": 2 / 3, "coverage": 1 / 3}
    expected["median_relative_error"] = (4 / 20 + 20 / 40) / 2
    assert report["overall"] == pytest.approx(expected)
    assert {name: each["mae"] for name, each in report["by_distance"].items()} == {"0–25 m": 3, "25–50 m": 20}
    assert report["patches"]["a$b"] == {"box": [0, 2, 0, 1], "pixels": 2, "mean": 35, "std": 25, "truth": 26}
    assert report["line"]["estimate"] == [10, 24, None]
    assert sum(report["histogram"]["truth"]) == 3
    assert "RMSE" in command("evaluate", small, "--truth", tmp_path / "t.npy").stdout
    np.save(tmp_path / "t.npy", TRUTH.T)
    assert_refused(command("evaluate", small, "--truth", tmp_path / "t.npy"), "(3, 2)", "(2, 3)")


def test_coverage_and_the_factor_of_1_25_end_where_they_should_on_either_side():
    truth, std = np.full(4, 100.0), np.full(4, 10.0)
    for figure, inside, outside in (
        ("coverage", [80.5, 119.5], [80.3, 119.7]),
        ("within_1_25", [80.1, 124.9], [79.9, 125.1]),
    ):
        assert compare(np.repeat(inside, 2), std, truth)[figure] == 1
        assert compare(np.repeat(outside, 2), std, truth)[figure] == 0


def test_a_store_matches_its_own_png(reference, tmp_path):
    ader.export(reference, tmp_path / "d.png", format="png16")
    overall = ader.evaluate(reference, tmp_path / "d.png")["overall"]
    assert overall["mae"] < 1 / 256
    assert overall["answered"] == 1


def test_a_real_lidar_picture(data):
    from ader_stream.reports.truth import read_truth

    distance = read_truth(next(data.glob("lidar/*.png")), (1280, 260))[0]
    assert np.nanmedian(distance[:, -20:]) < np.nanmedian(distance) < 200


def test_png16_never_wraps(small, tmp_path):
    result = command("export", small, "--format", "png16", "--out", tmp_path / "d.png")
    assert "1 pixels are beyond" in result.stderr
    assert [list(row) for row in png.Reader(bytes=(tmp_path / "d.png").read_bytes()).read()[2]] == [
        [1280, 7680],
        [3072, 0],
        [0, 1],
    ]
    assert_refused(command("export", small, "--format", "png16", "--out", tmp_path / "d.png"), "--overwrite")


def test_tiff_and_envi(small, tmp_path):
    ader.export(small, tmp_path / "d.tif", format="tiff", max_std=10)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "d.tif"), np.where(SPREAD <= 10, ESTIMATE, NAN).T)
    ader.export(small, tmp_path / "d.hdr", format="envi")
    opened = envi.open(str(tmp_path / "d.hdr"), str(tmp_path / "d.bsq"))
    np.testing.assert_array_equal(opened.read_bands([0, 1]), np.stack([ESTIMATE.T, SPREAD.T], axis=-1))


def test_ply(small, tmp_path):
    ader.export(small, tmp_path / "d.ply", format="ply")
    points = PlyData.read(tmp_path / "d.ply")["vertex"]
    assert len(points) == 5
    # The first frame looks 45° to the left, and its first pixel 30° up.
    side = 10 * np.cos(np.pi / 6) / 2**0.5
    assert [points[axis][0] for axis in "xyz"] == pytest.approx([-side, side, 5])
    assert [points[axis][3] for axis in "xyz"] == pytest.approx([600 / 2**0.5, 600 / 2**0.5, 0])


def test_plot_is_upright_with_grey_for_no_estimate(reference, tmp_path):
    assert command("plot", reference, "--layer", "single_distance", "--out", tmp_path / "d.png").returncode == 0
    picture = np.asarray(Image.open(tmp_path / "d.png").convert("RGB")).astype(int)
    column = picture[:, picture.shape[1] // 2]
    grey, coloured = (np.flatnonzero(mask) for mask in ((column == 217).all(axis=1), np.ptp(column, axis=1) > 30))
    assert grey.min() < coloured.min()
    assert len(grey) / len(coloured) == pytest.approx(3 / (PIXELS - 3), rel=0.2)
