"""A plugin of each kind, written against version 0.2 and its toolkit."""

import numpy as np
from pydantic import Field
from scipy.ndimage import median_filter

import ader_stream as ader
from ader_stream import toolkit
from ader_stream.toolkit import DistanceAxis, Paths, Projection, kernel


class Levelling(ader.Calibration):
    """Takes off the first band's median offset from the air, as the scan goes on."""

    name = "levelling"

    def learn(self, scan, warmup):
        return {"offset": float(np.median(warmup[..., 0]) - scan.air_radiance[0])}

    def adopt(self, scan, learned):
        self.offset = learned["offset"]
        return scan

    def revise(self, scan, earlier, block):
        left = np.median(block.radiance[..., 0] - scan.air_radiance[0])
        return {"offset": block.revised("offset", self.offset).mean() + left}

    def process(self, block):
        return {"radiance": block.radiance - block.revised("offset", self.offset)[:, None, None]}


class TopIsSky(ader.Classifier):
    name = "top"

    def process(self, block):
        surface = np.zeros(block.shape, np.uint8)
        surface[:, 0] = ader.Surface.SKY
        return {"surface": surface}


class Grey(ader.Atmosphere):
    """An absorption that swings from band to band, under a sky as warm as the air."""

    name = "grey"
    needs_humidity = False

    def transmittance(self, bands, weather, distances):
        extinction = 2e-3 * (1.2 + np.sin(40 * toolkit.window_place(bands.centres)))
        return np.exp(-np.multiply.outer(distances, extinction))

    def sky_contrast(self, bands, weather, distances):
        return np.zeros((1, len(distances), len(bands)))


@kernel
def strongest(scores):
    best = np.empty(len(scores), np.int64)
    for pixel in range(len(scores)):
        best[pixel] = np.abs(scores[pixel]).argmax()
    return best


class Matched(ader.Ranger):
    name = "matched"
    outputs = (ader.Output("warmest", units="K", per_frame=True),)

    class Options(ader.BaseOptions):
        limit: float = Field(default=500.0, gt=0)

    def prepare(self, scan):
        self.distances, self.centre = DistanceAxis(self.options.limit).even(32), scan.bands.centres[-1]
        warming = Paths.through(scan.atmosphere, scan.bands, scan.weather, self.distances).emitted[:, 0]
        self.score = Projection(warming.T / np.linalg.norm(warming, axis=1), origin=scan.air_radiance)

    def process(self, block):
        return {
            "distance": self.distances[strongest(self.score(block.spectra))].reshape(block.shape),
            "warmest": toolkit.brightness_temperature(self.centre, block.radiance[..., -1].max(axis=1)),
        }


class Median(ader.Refiner):
    name = "median"
    reach = (1, 1)

    def process(self, block):
        return {"distance": median_filter(np.nan_to_num(block["distance"]), 3, mode="nearest")}


class Recording(ader.Source):
    """Reads "bil:PATH", a file of frames with no header."""

    name = "recording"
    may_fall_silent = False

    @classmethod
    def accepts(cls, location):
        return location.startswith("bil:")

    def open(self, request):
        pixels, bands = request.profile.pixels, len(request.profile.bands.centres_um)
        self.cube = np.fromfile(request.location[4:], "<f4").reshape(-1, bands, pixels).transpose(0, 2, 1)
        return ader.Layout(pixels, bands, len(self.cube))

    def read(self, start, bands):
        yield ader.Frames(start, self.cube[start:, :, bands])


class Last(ader.Selector):
    name = "last"

    def select(self, design, count):
        return np.arange(len(design.scan.bands))[-count:]


@ader.hookimpl
def register_stages(register):
    for stage in (Levelling, TopIsSky, Matched, Median):
        register(stage)


@ader.hookimpl
def register_atmospheres(register):
    register(Grey)


@ader.hookimpl
def register_sources(register):
    register(Recording)


@ader.hookimpl
def register_selectors(register):
    register(Last)
