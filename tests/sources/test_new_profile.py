import numpy as np
from support import PIXELS

import ader_stream as ader


def test_a_new_profile_weights_noisy_bands_down_and_leaves_out_only_hopeless_ones(world, tmp_path):
    noise = np.r_[np.ones(200), np.geomspace(1, 8, 40)]  # microflicks
    noise[50] = 200
    cube = world.make(noise=0)[0]
    cube += noise * np.random.default_rng(0).standard_normal(cube.shape)
    profile = ader.new_sensor(world.save(tmp_path / "a.hdr", cube), tmp_path / "a.toml", pixels=PIXELS)
    left_out = set(range(240)) - set(profile.bands.usable)
    assert {50} <= left_out <= {49, 50, 51}
    np.testing.assert_allclose(profile.bands.noise[60:], noise[60:] / 100, rtol=0.3)
