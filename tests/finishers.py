"""Small finishers, so that tests of the framework do not depend on the default one."""

import threading
from typing import ClassVar

import numpy as np

import ader_stream as ader

FINAL = ("final_distance", "final_distance_std", "final_quality")


class Copy(ader.Finisher):
    """The live distances times `factor`."""

    takes = ("pitch", "camera_height", "air_temperature")

    class Options(ader.BaseOptions):
        factor: float = 1.0
        height: float | None = None

    def finish(self, scan, recording):
        recording.found.update({"pitch": recording.pitch, "thermometer": recording.thermometer, "nothing": np.nan})
        recording.found.update({"pixel_angle": recording.pixel_angle, "scale_std": scan.weather.vapour_std})
        if self.options.height:
            recording.found.update({"camera_height_m": self.options.height, "camera_height_std": 0.01, "pitch_deg": -2})
        for first in range(0, recording.frames, 50):
            names = "distance", "distance_std"
            yield {name: self.options.factor * recording.read(name, first, first + 50) for name in names}


class Modelled(Copy):
    """Depends on all that makes up the scan's model."""

    def finish(self, scan, recording):
        distances = np.array([60.0])
        parts = scan.transmittance(distances), scan.sky_contrast(distances), scan.air_radiance, scan.bands.noise
        parts += scan.covariance, scan.weather.temperature_std, scan.surfaces.reflectance_moments(scan.bands.centres)
        recording.found["sums"] = [float(np.sum(each)) for each in parts if each is not None]
        for rows in super().finish(scan, recording):
            yield rows | {"distance": rows["distance"] * parts[0].mean()}


class Broken(Copy):
    def finish(self, scan, recording):
        yield next(super().finish(scan, recording))
        raise ValueError("no land")


class Waiting(Copy):
    """Reads on until the gate opens."""

    gate: ClassVar = threading.Event()

    def finish(self, scan, recording):
        while not self.gate.wait(0.01):
            recording.read("quality", 0, 1)
        yield from super().finish(scan, recording)


@ader.hookimpl
def register_stages(register):
    for finisher in (Copy, Modelled, Broken, Waiting):
        register(finisher)


def assert_same_final(first, second):
    first, second = ader.Store(first), ader.Store(second)
    for name in FINAL:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
    assert first.final | {"finished_at": ""} == second.final | {"finished_at": ""}
