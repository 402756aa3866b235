"""Calls of the toolkit that owe nothing to a fitted prior: python tools.py > tools.json"""

import json

import numpy as np

from ader_stream import toolkit


def values():
    centres, axis = np.array([8.0, 9.1, 10.5, 11.2, 12.0, 13.0]), toolkit.DistanceAxis(500.0)
    found = {
        "constants": [*toolkit.AIR_LIMITS, *toolkit.POSSIBLE_RADIANCE, toolkit.EPOCH, toolkit.WINDOW_MIDDLE],
        "planck_slope": toolkit.planck_slope(centres, 290.0),
        "brightness_temperature": toolkit.brightness_temperature(centres, np.full(6, 8.0)),
        "saturation_pressure": toolkit.saturation_pressure(290.0),
        "window_place": toolkit.window_place(centres),
        "matern": toolkit.matern(centres, 1.5),
        "even": axis.even(5),
        "positions": axis.positions(np.array([10.0, 100.0])),
        "spline_count": [toolkit.spline_count(bands) for bands in (20, 256)],
        "spline_basis": toolkit.spline_basis(centres, 4),
        "projection": toolkit.Projection(np.outer(centres, [1, -2]), origin=centres)(np.ones((1, 6), np.float32)),
    }
    return {name: np.asarray(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    print(json.dumps(values()))
