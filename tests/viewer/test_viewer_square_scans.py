"""A square ENVI scan can be read two ways. The viewer must read it as its run did."""

import numpy as np
import pytest
from support import CENTRES, PIXELS, blackbody, cheap

import ader_stream as ader
from ader_stream.store.reader import DistanceMap
from ader_stream.viewer.spectra import SpectrumReader


def radiance_at(store, frame, pixel):
    return SpectrumReader(store).read(DistanceMap(store), frame, pixel)["radiance"]


@pytest.mark.parametrize(
    ("interleave", "stated", "slit"),
    [("bil", "", "samples"), ("bip", "", "samples"), ("bsq", "", "lines"), ("bil", "lines", "lines")],
)
def test_the_spectrum_is_the_clicked_pixels(world, tmp_path, interleave, stated, slit):
    cube, profile = world.cube[:PIXELS], ader.load_sensor(world.sensor)
    scan = world.save(tmp_path / "scan.hdr", cube, slit, interleave=interleave)
    store = world.run(scan, tmp_path / "out", **cheap(sensor=profile.changed(slit_axis=stated) if stated else profile))
    np.testing.assert_allclose(radiance_at(store, 3, 17), cube[3, 17] / 100, rtol=1e-6)

    world.save(scan, world.cube[1 : PIXELS + 1], slit, interleave=interleave)
    with pytest.raises(ader.InputError, match="source has changed"):
        radiance_at(store, 3, 17)


def test_square_blackbody_views_are_read_as_the_run_read_them(world, tmp_path):
    gains = np.linspace(1, 2, PIXELS)[:, None]

    def recorded(name, radiance):
        return world.save(tmp_path / f"{name}.hdr", (gains * radiance).astype("f4"), "samples", interleave="bil")

    square = np.ones((PIXELS, PIXELS, 1))
    views = [(f"{kelvin}K", recorded(kelvin, square * blackbody(CENTRES, kelvin))) for kelvin in (270, 310)]
    (sensor := tmp_path / "sensor.toml").write_text(world.sensor.read_text().replace("microflick", "counts"))
    scan = recorded("scan", world.cube[:10] / 100)
    store = world.run(scan, tmp_path / "out", **cheap(sensor=sensor, blackbody=views))
    np.testing.assert_allclose(radiance_at(store, 3, 17), world.cube[3, 17] / 100, rtol=1e-4)
