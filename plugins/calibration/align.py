"""The paper's band alignment."""

from dataclasses import replace

from pydantic import Field

from ader_stream import BaseOptions, Calibration, Scan
from ader_stream.toolkit import Array, Learned

from .common import Undetermined
from .spectral.shift import ShiftSearch


class Align(Calibration):
    """Shifts the wavelengths until the absorption lines match the atmosphere's."""

    name = "align"
    provides = ()

    class Options(BaseOptions):
        search: float = Field(default=0.25, gt=0, le=1)
        """How far from the profile's offset to look, µm."""

    def learn(self, scan: Scan, warmup: Array) -> Learned:
        search = ShiftSearch(scan, warmup)
        try:
            return {"shift_um": search.fine(search.coarse(self.options.search), bent=False).shift}
        except Undetermined as reason:
            scan.note(f"Alignment skipped, so the profile's wavelength offset stands: {reason}.")
            return {"shift_um": 0.0}

    def adopt(self, scan: Scan, learned: Learned) -> Scan:
        return replace(scan, bands=scan.bands.shifted(learned["shift_um"]))
