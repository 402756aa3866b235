from dataclasses import replace

import numpy as np
import pytest
from ader_stream_plugins.calibration.scene_model import ROUGH, SceneModel
from ader_stream_plugins.calibration.spectral import smile
from support import CENTRES, render

PIXELS = 61  # which ends in part of a tile


@pytest.mark.parametrize(("size", "least_spared"), [(0.001, 0.5), (0.004, 0.2)])
def test_pixels_near_the_centre_take_fewer_patterns_and_lose_next_to_nothing(world, monkeypatch, size, least_spared):
    scan, offsets = replace(world.context(), pixels=PIXELS), size * np.linspace(-1, 1, PIXELS) ** 2
    surfaces = {"distance": [20, 150], "temperature": [296, 285], "emissivity": 0.9, "shares": (0.3, 0, 0.3, 0, 0)}
    bent = np.stack([render(**surfaces, wavelength=CENTRES + offset) for offset in offsets], axis=1)

    def straightened():
        straightener = smile.Straightener(scan, SceneModel(scan.model, ROUGH), offsets, np.zeros(len(CENTRES)))
        straightener.apply(radiance := bent.astype(np.float32))
        return radiance, straightener.choices

    def worst_rms(gaps):
        return np.sqrt(np.mean((gaps / scan.bands.noise) ** 2, axis=2)).max()

    sparing, choices = straightened()
    monkeypatch.setattr(smile, "FAINT", 0.0)
    whole, all_patterns = straightened()
    assert np.mean(choices < all_patterns) >= least_spared
    assert worst_rms(sparing - whole) < 0.05
    straight = render(**surfaces)[:, None]
    assert worst_rms(sparing - straight) < 0.3 * worst_rms(bent - straight)
