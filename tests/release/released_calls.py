"""Calls that the releases accepted. It imports only public names, so that a release itself can run it:

python released_calls.py FOLDER
"""

import sys
import threading
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ader_stream as ader

AIR = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}


class FirstBand(ader.Ranger):
    def process(self, block):
        return {"distance": block.radiance[..., 0]}


class OwnReach(FirstBand):
    reach = 250  # m


class OwnWords(ader.Calibration):
    reach = (0, 250)  # m

    def revise(self, table):
        return table


class First(ader.Selector):
    def select(self, design, count):
        return np.arange(count)


CHEAP = {"calibration": "none", "classifier": "none", "ranger": FirstBand(), "refiner": "none", "threads": 1}


class Calls:
    """On the files in a release's `folder`. Each takes the `note` that it is to warn by."""

    def __init__(self, folder, out):
        self.folder, self.out = folder, out
        self.conditions = {"sensor": folder / "sensor.toml", **AIR}

    def run(self, note, **settings):
        summary = ader.run(self.folder / "scan.hdr", self.out / "a", note=note, **self.conditions | CHEAP | settings)
        assert ader.Store(summary.store).status == "complete"

    def run_with_tables(self, note, **settings):
        grid = np.arange(7.6, 13.2, 0.01)
        tables = {"attenuation": ("attenuation_db_per_m", 0.003), "sky": ("sky", 4.0)}
        for name, (column, level) in tables.items():
            table = np.column_stack([grid, level * (1.2 + np.sin(30 * grid))])
            np.savetxt(self.out / name, table, "%.6g", ",", header=f"wavelength_um,{column}", comments="")
        self.run(note, attenuation=self.out / "attenuation", sky=self.out / "sky", **settings)

    def watch(self, note, **settings):
        (scans := self.out / "scans").mkdir()
        for name in ("scan.bil", "scan.hdr"):
            (scans / name).write_bytes((self.folder / name).read_bytes())
        settings = self.conditions | CHEAP | settings
        outcomes = ader.watch(scans, self.out / "stores", settle=0, stop=threading.Event(), note=note, **settings)
        assert next(outcomes).status == "done"

    def simulate(self, note, **settings):
        assert ader.simulate(self.out / "scene", frames=2, note=note, **self.conditions | settings).scan.exists()

    def refilter(self, note, **settings):
        settings |= dict.fromkeys(("sensor", "from_sensor"), self.conditions["sensor"])
        assert ader.simulate(
            self.out / "scene", from_scan=self.folder / "scan.hdr", note=note, **settings
        ).scan.exists()

    def select(self, note, **settings):
        selection = ader.select_bands(3, "few", method=First(), note=note, **self.conditions | settings)
        assert selection.numbers == [0, 1, 2]

    def idle(self):
        """Those of version 0.1 with an option that has no effect, by a phrase of the warning that it now gets."""
        run, saved = self.run, self.folder / "calibration.json"
        loaded = {"calibration": "auto", "load_calibration": saved, "warmup": 4}
        return {
            "--quiet-time": partial(run, quiet_time=5),
            "--drop": partial(run, drop=True),
            "--drop has": partial(self.watch, drop=True, quiet_time=5),
            "--table-resolution": partial(run, table_resolution="40nm"),
            "--atmosphere": partial(self.run_with_tables, atmosphere="other"),
            "--save-calibration": partial(run, save_calibration=self.out / "a" / "saved.json"),
            "calibration.shift": partial(run, **loaded, options={"calibration.shift": 0.02}),
            "calibration.search": partial(
                run, calibration="auto", warmup=4, options={"calibration.shift": 0, "calibration.search": 0.1}
            ),
            "reach = 250": partial(run, ranger=OwnReach()),
            "reach of the calibration": partial(run, calibration=OwnWords()),
            "uses no selector": partial(run, options={"selector.gap_penalty": 1}),
            "uses no ranger": partial(self.simulate, options={"ranger.rank": 32}),
            "uses no refiner": partial(self.refilter, options={"refiner.pixels": "all"}),
            "uses no source": partial(self.select, options={"source.axes": "x"}),
            "selector object": partial(self.select, options={"selector.gap_penalty": 1}),
        }


if __name__ == "__main__":
    for phrase in Calls(Path(sys.argv[1]), Path()).idle():
        with TemporaryDirectory() as out:
            try:
                Calls(Path(sys.argv[1]), Path(out)).idle()[phrase](lambda text: None)
                print("accepted:", phrase)
            except ader.AderError as error:
                print("refused:", phrase, error)
