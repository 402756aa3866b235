"""Draw the water-vapour lines that air prints on two surfaces at two distances: draw_lines.py PICTURE.png"""

import sys

import numpy as np
from ader_stream_plugins.atmospheres.lines import Lines
from matplotlib.figure import Figure

import ader_stream as ader
from ader_stream.toolkit import ForwardModel, Instrument, brightness_temperature

AIR = ader.Weather(temperature=290.0, vapour=12.0)
BANDS = ader.Bands.of(np.arange(8, 13, 0.01), 0.04)
BLACK = np.ones(len(BANDS))  # the emissivity
DISTANCES = {30: "tab:blue", 200: "tab:orange"}  # m
CONTRASTS = {5: "A surface 5 K warmer than the air", -3: "A surface 3 K colder"}

figure = Figure(figsize=(9, 4.2), layout="constrained")
axes = figure.subplots()
model = ForwardModel(Lines(), Instrument(BANDS), AIR)
for contrast, title in CONTRASTS.items():
    for distance, colour in DISTANCES.items():
        radiance = model.radiance(model.transmittance([distance])[0], AIR.air_temperature + contrast, BLACK, 0 * BLACK)
        seen = brightness_temperature(BANDS.centres, radiance) - AIR.air_temperature
        axes.plot(BANDS.centres, seen, colour, linewidth=1.2, label=f"at {distance} m" if contrast > 0 else None)
    axes.text(10.5, contrast + 0.4 * np.sign(contrast), title, ha="center", va="center")
axes.axhline(0, color="grey", linestyle="--", linewidth=1, label="the air")
axes.set(xlabel="wavelength (µm)", ylabel="how much warmer than the air it looks (K)", xlim=(8, 13), ylim=(-4, 6))
axes.legend(loc="center", bbox_to_anchor=(0.5, 0.6))
figure.savefig(sys.argv[1], dpi=100)
