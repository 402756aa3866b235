"""A sensor as it truly is: its nominal bands, and a value for each of its faults."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, get_args

import numpy as np

from ader_stream.model.instrument_prior import Effect, InstrumentPrior, Value, shipped_instrument_prior
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck, planck_slope

# The effects that change a band's response, each with the step of its finite difference.
OPTICAL_STEPS: dict[Effect, float] = {"centre": 2e-4, "log_width": 0.01, "skew": 0.02, "kurtosis": 0.02}
EFFECTS: tuple[Effect, ...] = get_args(Effect)


@dataclass(frozen=True, eq=False)
class Instrument:
    """`values` are by the names of the `prior`'s parameters. With none, the sensor is as its profile says."""

    nominal: Bands
    values: Mapping[str, Value] = field(default_factory=dict)
    prior: InstrumentPrior = field(default_factory=shipped_instrument_prior)

    def changed(self, **values: Value) -> Self:
        return replace(self, values={**self.values, **values})

    def __getitem__(self, bands: Array | slice) -> Self:
        return replace(self, nominal=self.nominal[bands])

    @property
    def state(self) -> Array:
        """The values as a vector, in the prior's order."""
        return self.prior.joined(self.values)

    @cached_property
    def bands(self) -> Bands:
        """The true bands at the slit's centre."""
        bands = self.nominal
        for effect in OPTICAL_STEPS:
            if (change := self._total(effect)).any():
                bands = changed_bands(bands, effect, change)
        return bands

    def displacements(self, slit: Array) -> Array:
        """In µm: what positions on the slit, from −1 to 1, add to the centres."""
        total = np.zeros(len(slit))
        for name, each in self.prior.parameter.items():
            if each.slit_power:
                total += self.values.get(name, 0.0) * slit**each.slit_power
        return total

    @property
    def stated_share(self) -> Array:
        """For each band: 1 if its radiometry was calibrated at the stated wavelength, and 0 if at the true one."""
        return self._total("stated_radiometry")

    def blackbody(self, temperature: float, bands: Bands | None = None) -> Array:
        """What the sensor reads of a blackbody at a temperature in K, (band,), through its true bands or others."""
        bands = self.bands if bands is None else bands
        errors = [self._total(effect) * change for effect, change in radiometric_jacobian(bands, temperature).items()]
        return np.asarray(planck(bands.centres, temperature) + sum(errors))

    def gain(self, temperature: float) -> Array:
        """The factor by which the sensor misreads a contrast with such a blackbody, (band,)."""
        true, stated = (planck_slope(centres, temperature) for centres in (self.bands.centres, self.bands.stated))
        return np.asarray((stated / true) ** self.stated_share)

    def jacobian(self, by_effect: Mapping[Effect, Array | float], slit_moments: Array) -> Array:
        """(state, band), from a spectrum's derivative with respect to each effect.

        A band's reading depends on its own centre, width and so on alone, so the chain rule is one product.
        `slit_moments` are the means of the powers 0, 1 and 2 of the spectrum's position on the slit.
        """
        shapes, effects, slit_powers = self._state_shapes
        derivatives = np.zeros((len(EFFECTS), len(self.nominal)))
        for effect, derivative in by_effect.items():
            derivatives[EFFECTS.index(effect)] = derivative
        return np.asarray(derivatives[effects] * shapes * slit_moments[slit_powers, None])

    @cached_property
    def _state_shapes(self) -> tuple[Array, Array, Array]:
        """For each element of the state: its shape (band,), its effect's place in EFFECTS, and its slit power."""
        parameters = self.prior.parameter
        sizes = [each.size for each in parameters.values()]
        effects = np.repeat([EFFECTS.index(each.effect) for each in parameters.values()], sizes)
        slit_powers = np.repeat([each.slit_power for each in parameters.values()], sizes)
        return np.vstack([self._shapes(name) for name in parameters]), effects, slit_powers

    @cached_property
    def _known_shapes(self) -> dict[str, Array]:
        return {}

    def _shapes(self, name: str) -> Array:
        """The optics act on the nominal bands, and the radiometry on those that result."""
        if name not in self._known_shapes:
            each = self.prior.parameter[name]
            if each.effect in OPTICAL_STEPS:
                centres = self.nominal.stated if each.filters else self.nominal.centres
            else:
                centres = self.bands.centres
            self._known_shapes[name] = each.shapes(centres)
        return self._known_shapes[name]

    def _total(self, effect: Effect) -> Array:
        """The sum of the parameters that have this effect, at the slit's centre, (band,)."""
        total = np.zeros(len(self.nominal))
        for name in self.prior.with_effect(effect):
            if name in self.values and not self.prior.parameter[name].slit_power:
                total += np.sum(np.reshape(self.values[name], (-1, 1)) * self._shapes(name), axis=0)
        return total


def changed_bands(bands: Bands, effect: Effect, change: Array | float) -> Bands:
    """The bands under a change in one optical effect."""
    if effect == "centre":
        return bands.shifted(change)
    if effect == "log_width":
        return replace(bands, widths=bands.widths * np.exp(change))
    if effect == "skew" and np.ptp(change) == 0:
        return replace(bands, skew=bands.skew + float(np.max(change)))
    distortions = np.zeros((len(bands), 2)) if bands.distortions is None else bands.distortions.copy()
    distortions[:, ("skew", "kurtosis").index(effect)] += change
    return replace(bands, distortions=distortions)


def radiometric_jacobian(bands: Bands, temperature: float) -> dict[Effect, Array]:
    """The derivative of a blackbody's reading with respect to each radiometric effect, (band,)."""
    misplacement = planck(bands.stated, temperature) - planck(bands.centres, temperature)
    return {"bias": planck_slope(bands.centres, temperature), "stated_radiometry": misplacement}
