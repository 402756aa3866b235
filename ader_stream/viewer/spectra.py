"""A pixel's calibrated spectrum, read again from the store's source, and the surface model fitted to it."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Request
from ader_stream.engine import record, resuming
from ader_stream.engine.chain import Chain
from ader_stream.engine.inbox import Rows
from ader_stream.engine.plan import Plan
from ader_stream.errors import InputError, ignore
from ader_stream.reports.modelled import modelled_spectrum
from ader_stream.sources.choice import choose_source
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import Store


class SpectrumReader:
    """Repeats the run's calibration. Raises InputError where the source or a table is gone or has changed."""

    def __init__(self, store: Store) -> None:
        self.attributes = stored = store.attributes
        self.location = stored["source"]["location"]
        if not Path(self.location).is_absolute() or not Path(self.location).exists():
            raise InputError(f"The source, {self.location}, is not at hand.")
        self.plan = Plan(record.calibration_settings(stored), ignore)
        if resuming.changed_settings(stored, {key: self.plan.described[key] for key in ("atmosphere", "blackbodies")}):
            raise InputError("A table or a blackbody view has changed since the run.")
        self.learned = store.calibration
        self.chain: Chain | None = None

    def read(self, frame: int, pixel: int, distance: float) -> dict[str, Any]:
        origin, setup = self.attributes["source"], self.plan.setup
        growing = origin["frames"] is None
        source, location = choose_source(setup.registry, self.location, origin["options"], follow=growing)
        request = Request(location, setup.profile, growing, quiet_time=0.1)
        with closing(source):
            layout = source.open(request)
            numbers, bands = match_bands(layout, request, self.attributes["subset"])
            if resuming.changed_source(self.attributes, record.describe_source(source, location, layout, bands)):
                raise InputError("The source has changed since the run.")
            piece = next((each for each in source.read(frame, numbers) if each.first + len(each.values) > frame), None)
        if piece is None or piece.first > frame:
            raise InputError(f"The source has no frame {frame}.")
        if self.chain is None:
            chain = self.plan.chain_for(layout, numbers, bands)
            chain.estimators = []
            chain.prepare(self.learned)
            self.chain = chain
        rows = Rows(frame, 1, [piece.values[frame - piece.first][None]])
        radiance, scan = self.chain.calibrate(rows, self.chain.blank(1))[0][0, pixel].astype(float), self.chain.scan
        fitted = (
            modelled_spectrum(scan, radiance, distance, False) if np.isfinite([distance, *radiance]).all() else None
        )
        curves = {"wavelengths": scan.bands.centres, "radiance": radiance, "model": fitted}
        return {key: None if curve is None else [finite(value) for value in curve] for key, curve in curves.items()}


def finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if np.isfinite(value) else None
