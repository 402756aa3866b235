"""Makes a Pipeline of some stages: fits the calibrations to the warm-up, and prepares each stage for the scan."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.stages import (
    CHECKSUM,
    RADIANCE,
    STANDARD_OUTPUTS,
    THERMAL,
    Block,
    Calibration,
    Learned,
    Output,
    Scan,
    Stage,
)
from ader_stream.engine.dependencies import check_arrays
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.recorder import Recorder
from ader_stream.engine.stage_checks import blame, declare_outputs, label, reach_of
from ader_stream.engine.streaming.warmup import empty_bands
from ader_stream.errors import InputError, StageError, ignore
from ader_stream.physics import Array, read_only
from ader_stream.physics.splines import spline_count
from ader_stream.sources.conversion import Conversion, TwoPointConversion, only_bands


@dataclass(frozen=True, eq=False)
class Chain:
    """Stages, and a scan as the source and the settings describe it. Call `prepare` with what `learn` returns."""

    scan: Scan
    stages: Sequence[Stage]
    registry: Registry
    conversion: Conversion
    emissivity: bool = False
    keep_radiance: bool = False
    keep_patches: bool = False

    @property
    def calibrations(self) -> list[Calibration]:
        return [stage for stage in self.stages if isinstance(stage, Calibration)]

    def learn(self, warmup: list[Array], saved: Learned | None = None, vapour: float | None = None) -> Learned:
        """The calibration for a warm-up, in parts (frame, pixel, band), as it would come back from the store.

        It starts from a `saved` one, if given. `vapour`, in hPa, takes the place of the weather's.
        """
        empty = empty_bands(warmup) if saved is None else saved.get("empty_bands", [])
        if empty:
            listed = ", ".join(f"{centre:.3f}" for centre in self.scan.bands.stated[empty[:3]])
            more = ", …" if len(empty) > 3 else ""
            self.scan.note(f"Leaving out {len(empty)} bands that hold nothing, at {listed}{more} µm.")
        learned: Learned = {"format": 1, "pixels": self.scan.pixels, "centres_um": self.scan.bands.centres.tolist()}
        learned["empty_bands"] = empty
        if vapour is not None:
            learned["vapour_hpa"] = vapour
        scan, conversion, filled = self._before_calibration(learned)
        warmup = only_bands(warmup, filled)

        if isinstance(conversion, TwoPointConversion):
            # Counts need wavelengths to become radiance, and wavelengths are found from radiance. So go round twice.
            silent = replace(scan, note=ignore)
            centres = self._adopt_all(silent, self._fit(silent, conversion(warmup)[0], saved)).bands.centres
            learned["blackbody_centres_um"] = centres.tolist()
            conversion = conversion.at(centres)
        else:
            conversion.check(warmup)

        learned["names"] = [stage.name for stage in self.calibrations]
        learned["stages"] = self._fit(scan, conversion(warmup)[0], saved)
        options = [stage.options.model_dump(mode="json") for stage in self.calibrations]
        learned["options"] = options if saved is None else saved.get("options", [])
        return learned

    def prepare(self, learned: Learned) -> Pipeline:
        """Freeze the calibrations, leave out bands that the atmosphere does not cover, and prepare the other stages."""
        scan, conversion, filled = self._before_calibration(learned)
        if isinstance(conversion, TwoPointConversion):
            conversion = conversion.at(np.array(learned["blackbody_centres_um"]))
        scan = self._adopt_all(replace(scan, shared={}), learned["stages"])
        covered = _covered_bands(scan)
        scan = replace(scan, bands=scan.bands[covered])
        if self.emissivity:
            points = np.quantile(scan.bands.centres, np.linspace(0, 1, spline_count(len(scan.bands))))
            scan = replace(scan, control_points=points)
        stages = [*self.calibrations, *[Recorder()] * self.keep_patches, *self.stages[len(self.calibrations) :]]
        for stage in stages:
            if not isinstance(stage, Calibration):
                with blame(stage, "preparing"):
                    stage.prepare(scan)
            reach_of(stage, scan.note)
        outputs = self._outputs(scan, stages)
        check_arrays(self.stages, self.registry, scan.note, prepared=True)
        return Pipeline(scan, stages, learned, outputs, conversion, filled, covered)

    def _before_calibration(self, learned: Learned) -> tuple[Scan, Conversion, Array]:
        """The scan and the conversion that the first calibration sees, and which of the source's bands they keep."""
        filled = ~np.isin(np.arange(len(self.scan.bands)), learned.get("empty_bands", []))
        scan = replace(self.scan, bands=self.scan.bands[filled])
        if "vapour_hpa" in learned:
            scan = replace(scan, weather=replace(scan.weather, vapour=learned["vapour_hpa"], relative_humidity=None))
        return scan, self.conversion.for_bands(filled), filled

    def _fit(self, scan: Scan, radiance: Array, saved: Learned | None) -> list[Learned]:
        """Each calibration's parameters as plain JSON values. Each sees what the one before has corrected."""
        parameters = []
        for place, stage in enumerate(self.calibrations):
            with blame(stage, "the warm-up"):
                seen = read_only(radiance)
                found = stage.learn(scan, seen) if saved is None else stage.relearn(scan, seen, saved["stages"][place])
                parameters.append(_as_stored(found))
                if stage is not self.calibrations[-1]:
                    scan = _adopt(stage, scan, parameters[-1])
                    radiance = stage.process(Block(np.arange(len(seen)), seen)).get("radiance", radiance)
        return parameters

    def _adopt_all(self, scan: Scan, parameters: list[Learned]) -> Scan:
        """The scan as the stages after the last calibration see it."""
        for stage, own in zip(self.calibrations, parameters, strict=True):
            with blame(stage, "preparing"):
                scan = _adopt(stage, scan, own)
        return scan

    def _outputs(self, scan: Scan, stages: list[Stage]) -> dict[str, Output]:
        outputs = {output.name: output for output in (*STANDARD_OUTPUTS, CHECKSUM)}
        if self.emissivity:
            outputs["emissivity"] = Output(
                "emissivity",
                description="emissivity at each control point",
                dimensions={"control_point": len(scan.control_points)},
                attributes={"wavelengths_um": scan.control_points.round(5).tolist()},
            )
        for stage in stages:
            declare_outputs(stage, outputs)
        outputs.setdefault(THERMAL.name, THERMAL)
        if self.keep_radiance:
            described = "W m-2 sr-1 um-1", "radiance as the ranger saw it"
            outputs[RADIANCE] = Output(RADIANCE, "float32", *described, {"band": len(scan.bands)})
        return outputs


def _as_stored(found: Learned) -> Learned:
    """As it would come back from JSON. An array of finite numbers comes back as its list, and is spared the trip."""
    arrays = {}
    if isinstance(found, dict):
        arrays = {key: value for key, value in found.items() if isinstance(key, str) and _is_finite_array(value)}
        found = found | dict.fromkeys(arrays)
    stored: Learned = json.loads(json.dumps(found, allow_nan=False, default=lambda array: array.tolist()))
    return stored | {key: array.tolist() for key, array in arrays.items()} if arrays else stored


def _is_finite_array(value: object) -> bool:
    return type(value) is np.ndarray and value.dtype.kind == "f" and bool(np.isfinite(value).all())


def _adopt(stage: Calibration, scan: Scan, parameters: Learned) -> Scan:
    adopted = stage.adopt(scan, parameters)
    if not isinstance(adopted, Scan) or len(adopted.bands) != len(scan.bands):
        raise StageError(f"The {label(stage)} must return from `adopt` a Scan with as many bands as it was given.")
    stage.prepare(adopted)
    return adopted


def _covered_bands(scan: Scan) -> Array:
    centres = scan.bands.centres
    covered = scan.atmosphere.covers(centres)
    span = "{:.3f}–{:.3f} µm".format(*scan.atmosphere.coverage)
    if covered.sum() < max(len(centres) / 2, min(len(centres), 2)):
        raise InputError(
            f"The atmosphere covers {span}, which leaves {covered.sum()} of the {len(centres)} bands at "
            f"{centres[0]:.3f}–{centres[-1]:.3f} µm. Give --attenuation and --sky tables that cover them, "
            "or choose --bands within that range."
        )
    if not covered.all():
        scan.note(
            f"Leaving out {(~covered).sum()} of {len(centres)} bands: the atmosphere covers only {span}. "
            "To use them, give --attenuation and --sky tables that reach them."
        )
    return covered
