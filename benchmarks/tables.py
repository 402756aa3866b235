"""Tables of attenuation and sky, made from the built-in atmosphere, for the paper's law: tables.py FOLDER"""

import sys
from pathlib import Path

import numpy as np

from ader_stream.config.settings import Conditions
from ader_stream.engine.setup import Setup
from ader_stream.errors import ignore
from ader_stream.physics.units import NEPERS_PER_DB


def write_tables(folder, profile, air):
    """Returns the settings that name the two files."""
    scan = Setup(Conditions(sensor=profile, air_temperature=air, humidity="12hPa"), ignore).scan()
    tables = {
        "attenuation": ("attenuation_db_per_m", -np.log(scan.transmittance([1])) / NEPERS_PER_DB),
        "sky": (",".join(["sky"] * 10), scan.sky_contrast([0])[:, 0] + scan.air_radiance),
    }
    for name, (columns, values) in tables.items():
        rows = np.column_stack([scan.bands.centres, values.T])
        np.savetxt(folder / f"{name}.csv", rows, "%.7g", ",", header=f"wavelength_um,{columns}", comments="")
    return {name: folder / f"{name}.csv" for name in tables}


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    write_tables(Path(sys.argv[1]), "ih-lwhsi1", "290K")
