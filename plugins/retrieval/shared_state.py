"""What a calibration hands to the ranger, frame by frame, of the parameters that all pixels share."""

from typing import NamedTuple

import numpy as np

from ader_stream import Block, Output, Scan
from ader_stream.toolkit import Array, ForwardModel, Ground, window_place

MODES = 24  # of the shared parameters' covariance hold all of it that moves a distance
RADIOMETRY = "bias", "stated_radiometry"  # the effects that add the same to every spectrum
LEARNED, DRIFT, DRIFT_STD = "patch_learned_state", "patch_air_drift", "patch_air_drift_std"


def unknown_count(scan: Scan) -> int:
    """The model's state, and the coefficients of the path's error modes."""
    return len(scan.model.state) + len(scan.atmosphere.path_errors(scan.bands[:1], scan.weather, np.zeros(1)))


def state_outputs(scan: Scan) -> tuple[Output, ...]:
    """The arrays from which `SharedState.of` reads, and those by which a finisher undoes the revisions."""
    unknowns = {"unknown": unknown_count(scan)}
    shapes = {
        "state_change": unknowns,
        "state_modes": {"mode": MODES, **unknowns},
        "ground": {"ground_field": len(Ground._fields)},
    }
    passed_on = (Output(name, dimensions=axes, stored=False, per_frame=True) for name, axes in shapes.items())
    states = {"state": len(scan.model.state)}
    return (
        *passed_on,
        Output(LEARNED, "float32", "", "what has been learned of the model's state", states, per_frame=True),
        Output(DRIFT, "float32", "K", "level and slope of the air's drift", {"term": 2}, per_frame=True),
        Output(DRIFT_STD, "float32", "K", "one standard deviation of that level", per_frame=True),
    )


def is_additive(model: ForwardModel) -> Array:
    """(state,): which parameters add the same to every spectrum. What is learned of those is taken off the radiance."""
    prior = model.instrument.prior
    of_instrument = prior.joined(dict.fromkeys(prior.with_effect(*RADIOMETRY), 1)) > 0
    return np.r_[of_instrument, np.zeros(len(model.layer), bool), True]


def air_patterns(scan: Scan) -> Array:
    """(2, band): the radiance of one kelvin of the air's level, and of its slope across the window."""
    kelvin = scan.model.kelvin
    return np.array([kelvin, kelvin * window_place(scan.bands.centres)])


def below_horizon(block: Block) -> Array:
    """(frame, pixel): as far as a calibration has found the ground."""
    if "ground" not in block.results or block["ground"].shape != (block.shape[0], len(Ground._fields)):
        return np.zeros(block.shape, bool)
    return Ground(*block["ground"].T[..., None]).below_horizon(np.linspace(-1, 1, block.shape[1]))


class SharedState(NamedTuple):
    """For some spectra. The first axis of the last five is the frame."""

    frames: Array
    """(spectrum,): the index of each one's frame."""
    positions: Array
    """(spectrum,): on the slit, from −1 to 1."""
    change: Array
    """(unknown,): what the scan's model lacks of the posterior mean, and the radiance has not been corrected for."""
    modes: Array
    """(mode, unknown): a square root of the posterior covariance. Where it is NaN, the scan's own holds."""
    ground: Array
    """The fields of `Ground`."""
    drift_std: Array
    """K by which the air's radiance may have drifted from what is known of it."""
    temperature_std: Array
    """K: of the air."""

    @classmethod
    def of(cls, scan: Scan, block: Block, places: Array, unknowns: int) -> "SharedState":
        """For some flat `places` of a block. Without a calibration that says more, all is as the `scan` has it."""
        frames, pixels = np.divmod(places, block.shape[1])
        positions = (2 * pixels / max(block.shape[1] - 1, 1) - 1).astype(np.float32)
        names = "state_change", "state_modes", "ground", DRIFT_STD, "air_temperature_std"
        if all(name in block.results for name in names) and block["state_change"].shape[1] == unknowns:
            return cls(frames, positions, *(block[name] for name in names))
        return cls.as_in(scan, len(places), unknowns)

    @classmethod
    def as_in(cls, scan: Scan, spectra: int, unknowns: int) -> "SharedState":
        """For spectra of no frame and no position."""
        of_frame = np.zeros(unknowns), np.full((MODES, unknowns), np.nan), np.full(len(Ground._fields), np.nan), 0.0
        parts = (np.array([each], np.float32) for each in (*of_frame, scan.weather.temperature_std))
        return cls(np.zeros(spectra, int), np.zeros(spectra, np.float32), *parts)
