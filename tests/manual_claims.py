"""What each page of the manual says of its examples. A check gets the folder where they ran, and what they printed."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from plyfile import PlyData
from support import assert_same

import ader_stream as ader

NUMBER = r"\d+(?:\.\d+)?"


def error(store, scene, name="distance"):
    """The median relative error over the land. A pixel without a distance counts as infinitely wrong."""
    truth = np.load(scene / "truth.npz")["distance"]
    land = np.isfinite(truth)
    return np.median(np.nan_to_num(np.abs(ader.Store(store)[name][land] / truth[land] - 1), nan=np.inf))


def stages(store):
    return [stage["name"] for stage in ader.Store(store).attributes["stages"]]


def assert_is_picture(path):
    pixels = np.array(Image.open(path).convert("RGB")).reshape(-1, 3)
    assert len(np.unique(pixels[::7], axis=0)) > 100, f"{path.name} has too few colours to show a map."


def assert_printed(quoted, printed):
    """A line that a page quotes was printed, with each of its figures to within a tenth."""
    found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, quoted))), printed)
    assert found, f"Not printed: {quoted}"
    assert list(map(float, found.groups())) == pytest.approx(list(map(float, re.findall(NUMBER, quoted))), rel=0.1)


def figure(pattern, printed):
    """The number that stands at the # of a pattern."""
    return float(re.search(pattern.replace("#", rf"(-?{NUMBER})"), printed)[1])


def assert_evaluated(printed, store, scene, name):
    """The table's first row has the pixels, the share that is answered, and the median error in m."""
    truth = np.load(scene / "truth.npz")["distance"]
    misses = np.abs(ader.Store(store)[name] - truth)[np.isfinite(truth)]
    row = list(map(float, re.search(r"(?m)^overall +(.*)", printed)[1].split()))
    expected = misses.size, np.isfinite(misses).mean(), np.median(np.nan_to_num(misses, nan=np.inf))
    assert row[:3] == pytest.approx(expected, abs=0.01)


def readme(folder, printed):
    scene = folder / "scene"
    pooled, alone = error(folder / "out.zarr", scene), error(folder / "other.zarr", scene)
    assert max(pooled, error(folder / "out.zarr", scene, "final_distance")) < 0.07
    assert alone / pooled == pytest.approx(3, abs=0.5)  # "about three times as large"
    assert (printed.count("Typical uncertainty"), printed.count("complete, 64 frames")) == (2, 2)
    assert_is_picture(folder / "distance.png")
    for name in stages(folder / "out.zarr"):
        assert re.search(rf"(?m)^\w+ +{name} +ader-stream", printed)
    assert_evaluated(printed, folder / "other.zarr", scene, "distance")
    assert len(set(ader.load_sensor(folder / "twenty.toml").subsets["twenty"])) == 20
    assert re.search(r"(?m)^vegetation +100 +8 +\d", printed)  # the row of `ader predict`


def tutorial(folder, printed):
    assert "Check" in printed
    assert ader.load_sensor(folder / "mine.toml").pixels == 260
    for fault in ("shift_um", "stretch", "smile_um", "width_um", "skew", "stripes_rms", "dead_elements", "bias_k"):
        assert re.search(rf"(?m)^learned +{fault} = ", printed)
    assert_is_picture(folder / "first.png")
    for line in ("Pixels", "Final map", "Typical uncertainty", "Largest source", "To cut it"):
        assert f"\n{line}: " in printed
    assert not re.search("The model does not fit|Warning|outlier", printed)

    truth = np.load(folder / "scene/truth.npz")["distance"]
    first, second = (ader.Store(folder / name) for name in ("first.zarr", "second.zarr"))
    misses = np.abs(first["final_distance"] - truth)
    assert np.mean((misses < 2 * first["final_distance_std"])[np.isfinite(misses)]) > 0.93  # "95 times in 100"
    assert max(error(each.path, folder / "scene", "final_distance") for each in (first, second)) < 0.1
    for frame, pixel, distance in np.loadtxt(folder / "known.csv", delimiter=",", skiprows=1):
        assert truth[int(frame), int(pixel)] == pytest.approx(distance, abs=0.1)  # "These are the simulated scene's"
    checked = np.array(re.findall(rf"± ({NUMBER}) m for \S+ m, a residual of [+-]({NUMBER}) m", printed), float)
    assert len(checked) == 4 and (checked[:, 1] < 2 * checked[:, 0]).all()
    assert np.nanmedian(second["final_distance_std"]) < np.nanmedian(first["final_distance_std"])

    sure = second["final_distance_std"] <= 0.2 * second["final_distance"]
    assert 0.3 < sure.mean() < np.isfinite(second["final_distance"]).mean()
    exported = np.array(Image.open(folder / "distance.tif")).T
    np.testing.assert_array_equal(exported, np.where(sure, second["final_distance"], np.nan))


def bands(folder, printed):
    filters = ader.load_sensor(folder / "order/sensor.toml")
    np.testing.assert_allclose(filters.true_bands().widths, [0.04] * 20)
    assert set(filters.bands.centre_tolerance_um) == {0.003} and filters.true_bands().centres.max() < 12.3
    assert printed.count("Predicted standard deviation of distance") == 5
    checked = re.findall(r"(?m)^\d+ +vegetation +100 +8 +\S+ +\S+ +(\S+) +(\S+)$", printed)
    assert len(checked) == 2 and all(float(each) <= 10 and float(seen) < 1.5 * float(each) for each, seen in checked)
    assert error(folder / "scene.zarr", folder / "scene") < 0.2
    assert_evaluated(printed, folder / "scene.zarr", folder / "scene", "final_distance")


def saved_calibration_and_raw_counts(folder, printed):
    learned = json.loads((folder / "sensor.json").read_text())["stages"][0]
    assert figure("learned +shift_um = # ± ", printed) == pytest.approx(learned["shift_um"])
    assert_same(folder / "first.zarr", folder / "second.zarr")
    assert max(error(folder / "first.zarr", folder / "field"), error(folder / "raw.zarr", folder / "raw")) < 0.075


def contributing(folder, printed):
    assert figure("# ± ", printed) == pytest.approx(0.03, abs=0.002)


def finishing_again(folder, printed):
    store = ader.Store(folder / "dry.zarr")
    assert figure("multiplies the distances by #", printed) == pytest.approx(50 / 60, abs=0.005)
    assert error(store.path, folder / "scene", "final_distance") < min(0.2, error(store.path, folder / "scene") / 2)


def camera(folder, printed):
    """Each of the station's scans is the one that `ader run` got, and is named by the camera."""
    made, true = ader.load_sensor(folder / "acme.toml"), ader.load_sensor(folder / "scene/sensor.toml")
    assert (made.pixels, made.radiance_unit) == (true.pixels, true.radiance_unit)
    assert error(folder / "first.zarr", folder / "scene") < 0.1
    assert_is_picture(folder / "first.png")
    stores = sorted((folder / "stores").iterdir())
    assert [bool(re.fullmatch(r"\d{8}-\d{6}\.zarr", store.name)) for store in stores] == [True, True]
    for store in stores:
        assert_same(folder / "first.zarr", store)
    wire_format(folder)


def live(folder, printed):
    """Every source gives the same result. The last is told no pressure."""
    for name in ("piped.zarr", "followed.zarr"):
        assert_same(folder / "live.zarr", folder / name)
    for name in ("live.zarr", "piped.zarr", "followed.zarr", "python.zarr"):
        assert error(folder / name, folder / "scene", "final_distance") < 0.075
    assert "Sent 80 frames" in printed
    distance = ader.Store(folder / "python.zarr")["distance"]
    firsts, nearest = np.array(re.findall(r"from frame (\d+): nearest (\d+) m", printed), int).T
    assert firsts[0] == 0
    assert nearest == pytest.approx([np.nanmin(rows) for rows in np.split(distance, firsts[1:])], abs=0.5)


def plugins(folder, printed):
    assert re.search(r"(?m)^ranger +mine \(ader-mine 0\.1\.0\)$", printed)
    assert_same(folder / "mine.zarr", folder / "object.zarr")
    found, truth = ader.Store(folder / "mine.zarr")["distance"], np.load(folder / "scene/truth.npz")["distance"]
    assert np.median(found[truth < 50]) < 100 < np.median(found[np.isfinite(truth) & (truth > 100)])
    assert error(folder / "mine.zarr", folder / "scene") == pytest.approx(0.3, abs=0.05)  # "about 30%"
    sure = ader.Store(folder / "sure.zarr")
    assert np.isfinite(sure["final_distance"]).sum() / np.isfinite(sure["distance"]).sum() == pytest.approx(0.9, 0.01)
    assert stages(folder / "careful.zarr") == ["auto", "sky", "marginal", "downwelling"]
    options = ader.Store(folder / "careful.zarr").attributes["stages"][2]["options"]
    assert (options["max_distance"], options["rank"]) == (400, 64)
    # The toolkit's example follows that run. It ends in `check_stage`, which raises or says nothing.
    assert printed.splitlines()[-1].startswith("To cut it: ")


def results(folder, printed):
    store = ader.Store(folder / "out.zarr")
    distance = store["final_distance"]
    for name in ("figure.png", "errors.png"):
        assert_is_picture(folder / name)
    assert_evaluated(printed, store.path, folder / "scans/meadow", "final_distance")
    assert figure("grass +#", printed) == pytest.approx(np.nanmean(distance[20:60, 230:250]), abs=0.01)
    metres = np.array(Image.open(folder / "distance.png")).T / 128
    np.testing.assert_allclose(metres, np.where(distance < 512, distance, 0), atol=1 / 128)
    assert PlyData.read(folder / "cloud.ply")["vertex"].count == np.sum(store["final_distance_std"] <= 0.2 * distance)
    assert "1 of 1 scans are complete" in printed
    assert_same(store.path, folder / "stores/meadow/scan.zarr")
    finishing_again(folder, printed)


def sensors(folder, printed):
    store = ader.Store(folder / "mine.zarr")
    assert (store["distance"].shape, store.attributes["bands"]["numbers"]) == ((64, 64), list(range(10)))
    whole = ader.load_sensor(folder / "whole.toml")
    assert whole == ader.load_sensor(folder / "measured.toml")
    assert "response.csv" not in (folder / "whole.toml").read_text()  # "Such a copy needs no other file"
    np.testing.assert_allclose(whole.true_bands().centres, [7.982, 8.083, 8.185], atol=0.001)
    saved_calibration_and_raw_counts(folder, printed)


def simulator(folder, printed):
    truth = np.load(folder / "scene/truth.npz")
    land = np.isfinite(truth["distance"])
    assert truth["distance"].shape == (16, 260)
    assert (folder / "scene/scan.bil").stat().st_size == 16 * 260 * 247 * 4
    assert truth["distance"][land].max() <= 1200
    assert np.median(truth["temperature"][:, -20:]) < 290  # --dusk


def store(folder, printed):
    made = ader.Store(folder / "out.zarr")
    assert float(printed.split()[-1]) == pytest.approx(np.nanmedian(made["distance"][made["quality"] == 0]))
    assert made["emissivity"].shape[:2] == (64, 260)
    assert "out.zarr is complete: 64 frames of 260 pixels" in printed


def wire_format(folder):
    made = ader.Store(folder / "live.zarr")
    assert (made.frames, made.attributes["counts"]["missing_frame"]) == (64, 0)
    assert error(made.path, folder / "scene") < 0.07
    assert (np.diff(made["time"]) >= 0).all()


CLAIMS = {"README.md": readme} | {
    f"{check.__name__}.md": check
    for check in (tutorial, bands, camera, contributing, live, plugins, results, sensors, simulator, store)
}
