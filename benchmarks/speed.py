"""Speed and memory as ratios within one run: speed.py SCENE BASELINE_SCRIPT [OTHER_SCENE ...]"""

import sys
from pathlib import Path

from measure import ADER, measure


def run(scene):
    tables = "--attenuation", scene / "attenuation.csv", "--sky", scene / "sky.csv"
    settings = "--sensor", "ih-lwhsi1", "--air-temperature", "289.7K", "--pipeline", "paper", "--overwrite"
    return measure(ADER, "run", scene / "scan.hdr", *tables, *settings, "--out", scene / "out.zarr", repeats=3)


scene, baseline, *others = map(Path, sys.argv[1:])
slow, fast = measure(sys.executable, "-B", baseline, scene)[0], run(scene)[0]
print(f"baseline {slow:.1f} s, paper {fast:.2f} s: {slow / fast:.1f} times faster")
for other in others:
    print("{}: {:.2f} s, {:.0f} MB".format(other, *run(other)))
