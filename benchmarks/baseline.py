"""The paper's ranger in plain NumPy, as the yardstick for speed: baseline.py SCENE_FOLDER

It tries every metre from 0 to 250 with 24 control points, and neither aligns, classifies, refines nor stores.
The folder holds scan.bsq (float32 microflicks, 256 bands first) and attenuation.csv.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline

AIR, BANDS, USABLE, BATCH = 289.7, 256, 247, 512


def search(radiance, wavelength, db_per_m):
    """The distance of each column of `radiance` (band, pixel)."""
    inner = np.linspace(wavelength[0], wavelength[-1], 22)
    splines = BSpline.design_matrix(wavelength, np.pad(inner, 3, "edge"), 3).toarray()
    fit, rebuild = (np.ascontiguousarray(matrix.T, "f4") for matrix in (np.linalg.pinv(splines), splines))
    air = (1.191042972e8 / wavelength**5 / np.expm1(14387.7688 / wavelength / AIR)).astype("f4")
    undo = (10 ** (np.arange(251)[:, None] * db_per_m / 10)).astype("f4")
    found = []
    for left in range(0, radiance.shape[1], BATCH):
        contrast = np.subtract(radiance[:, left : left + BATCH].T, air, order="C")
        surface, roughness = np.empty_like(contrast), []
        for factor in undo:
            np.multiply(factor, contrast, out=surface)
            surface += air
            surface -= surface @ fit @ rebuild
            roughness.append(np.vecdot(surface, surface))
        found.append(np.argmin(roughness, axis=0))
    return np.concatenate(found)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    table = np.loadtxt(folder / "attenuation.csv", delimiter=",", skiprows=1)[:USABLE]
    cube = np.fromfile(folder / "scan.bsq", "<f4").reshape(BANDS, -1)[:USABLE] / np.float32(100)
    print(f"median distance {np.median(search(cube, *table.T)):.0f} m")
