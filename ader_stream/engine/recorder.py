"""Keeps a compact record of each frame, so that a scan can be finished when its cube is gone.

Each frame is cut along the slit into patches that cross no edge. The record holds their mean spectra, and a few broad
colours of each pixel, by which a finisher tells surfaces apart.
"""

from typing import ClassVar

import numpy as np

from ader_stream.contracts.finishers import COLOURS, PATCH_NUMBER, PATCH_SPECTRA
from ader_stream.contracts.stages import Block, Output, Quality, Results, Scan, Stage
from ader_stream.physics import Array
from ader_stream.toolkit import as_input, kernel

PIXELS_PER_PATCH = 13  # on average: the spectra then take 4% of the room of a float32 cube
FEWEST_PATCHES, MOST_PATCHES = 4, 255
COLOUR_COUNT = 4  # broad parts of the spectrum
EDGE = 0.1, 0.12  # K, and a share of the contrast: a larger step in colour from one pixel to the next is an edge
EDGE_DEVIATIONS = 4.0  # times the colours' noise are added to that
FIRST_PATCH = 0.25  # Patches go to the stretch with the most pixels for each, and one with none counts as having this.
LARGEST = float(np.finfo(np.float16).max)


class Recorder(Stage):
    """Runs straight after the calibrations."""

    kind: ClassVar[str] = "recorder"
    name = "patches"

    def prepare(self, scan: Scan) -> None:
        bands = len(scan.bands)
        parts = np.array_split(np.arange(bands), min(COLOUR_COUNT, bands))
        weights = np.zeros((bands, len(parts)))
        for colour, part in enumerate(parts):
            precisions = (scan.model.kelvin[part] / scan.bands.noise[part]) ** 2
            weights[part, colour] = precisions / precisions.sum() / scan.model.kelvin[part]
        noise = np.sqrt(np.mean(scan.bands.noise**2 @ weights**2))
        self.least_edge = EDGE[0] + EDGE_DEVIATIONS * float(noise)
        self.weights, self.air = weights.sum(axis=1).astype(np.float32), scan.air_radiance.astype(np.float32)
        self.bounds = np.cumsum([0, *map(len, parts)])
        self.shape = int(np.clip(scan.pixels // PIXELS_PER_PATCH, FEWEST_PATCHES, MOST_PATCHES)), bands
        self.outputs = (
            Output(PATCH_NUMBER, "uint8", description="the pixel's patch in its frame, counted from 1; 0 for none"),
            Output(COLOURS, "float16", "K", "contrast with the air in broad bands", {"colour": len(parts)}),
            Output(
                PATCH_SPECTRA,
                "float16",
                "W m-2 sr-1 um-1",
                "mean calibrated radiance of each patch, less the air's",
                dict(zip(("patch", "band"), self.shape, strict=True)),
                per_frame=True,
            ),
        )

    def process(self, block: Block) -> Results:
        colours = np.empty((len(self.bounds) - 1, *block.shape), np.float32)
        _colours(as_input(block.radiance), self.air, self.weights, self.bounds, colours)
        usable = block["quality"] & Quality.BAD_INPUT.value == 0
        numbers = np.zeros(block.shape, np.uint8)
        spectra = np.zeros((len(block.frames), *self.shape), np.float32)
        _number_patches(usable & ~self._beside_edges(colours), self.shape[0], numbers)
        _average(as_input(block.radiance), self.air, numbers, spectra)
        return {
            PATCH_NUMBER: numbers,
            COLOURS: np.moveaxis(np.clip(colours, -LARGEST, LARGEST), 0, 2),
            PATCH_SPECTRA: np.clip(spectra, -LARGEST, LARGEST),
        }

    def _beside_edges(self, colours: Array) -> Array:
        """(frame, pixel), from (colour, frame, pixel). The optics blur each of these with the surface next to it."""
        steps = np.sqrt(np.mean(np.diff(colours, axis=2) ** 2, axis=0))
        contrasts = np.sqrt(np.mean(colours**2, axis=0))
        edges = np.zeros((len(contrasts), contrasts.shape[1] + 1), bool)
        edges[:, 1:-1] = steps > self.least_edge + EDGE[1] * np.minimum(contrasts[:, 1:], contrasts[:, :-1])
        return np.asarray(edges[:, 1:] | edges[:, :-1])


@kernel
def _colours(radiance: Array, air: Array, weights: Array, bounds: Array, colours: Array) -> None:
    """Fill `colours` (colour, frame, pixel). Each is a weighted sum over the bands between two `bounds`."""
    for frame in range(radiance.shape[0]):
        for pixel in range(radiance.shape[1]):
            for colour in range(len(colours)):
                contrast = np.float32(0)
                for band in range(np.uintp(bounds[colour]), np.uintp(bounds[colour + 1])):
                    contrast += (radiance[frame, pixel, band] - air[band]) * weights[band]
                colours[colour, frame, pixel] = contrast


@kernel
def _number_patches(even: Array, patches: int, numbers: Array) -> None:
    """Share out each frame's patches among its stretches of `even` pixels, and cut each stretch into equal ones."""
    pixels = even.shape[1]
    starts, lengths, shares = np.zeros(pixels, np.int64), np.zeros(pixels, np.int64), np.zeros(pixels, np.int64)
    for frame in range(len(even)):
        stretches = 0
        for pixel in range(pixels):
            if even[frame, pixel] and (pixel == 0 or not even[frame, pixel - 1]):
                starts[stretches], lengths[stretches], shares[stretches] = pixel, 0, 0
                stretches += 1
            if even[frame, pixel]:
                lengths[stretches - 1] += 1
        for _ in range(patches):
            neediest, most = -1, 0.0
            for stretch in range(stretches):
                need = lengths[stretch] / (shares[stretch] + FIRST_PATCH)
                if need > most and shares[stretch] < lengths[stretch]:
                    neediest, most = stretch, need
            if neediest >= 0:
                shares[neediest] += 1
        given = 0
        for stretch in range(stretches):
            for step in range(lengths[stretch] if shares[stretch] else 0):
                numbers[frame, starts[stretch] + step] = 1 + given + step * shares[stretch] // lengths[stretch]
            given += shares[stretch]


@kernel
def _average(radiance: Array, air: Array, numbers: Array, spectra: Array) -> None:
    """Fill `spectra` (frame, patch, band), which hold zeros."""
    sizes = np.zeros(spectra.shape[1] + 1, np.float32)
    for frame in range(len(numbers)):
        sizes[:] = 0
        for pixel in range(numbers.shape[1]):
            sizes[numbers[frame, pixel]] += 1
        for pixel in range(numbers.shape[1]):
            number = int(numbers[frame, pixel])
            if number:
                share = np.float32(1) / sizes[number]
                for band in range(len(air)):
                    spectra[frame, number - 1, band] += share * (radiance[frame, pixel, band] - air[band])
