"""The faults that a sensor may have: each is a named parameter with a unit, a prior and an effect on the bands."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_MIDDLE, WINDOW_REACH
from ader_stream.plugin import BaseOptions

Effect = Literal["centre", "log_width", "skew", "bias", "stated_radiometry"]
MAX_PARAMETERS = 100
_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Parameter(BaseOptions):
    """One fault. Its value, times its shape across the bands and along the slit, adds to its effect."""

    unit: str
    reason: str
    effect: Effect
    spectrum_power: int = Field(default=0, ge=0, le=8)
    """The shape across the bands is this power of (wavelength − 10.5 µm) / `spectrum_scale_um`."""
    spectrum_scale_um: PositiveFloat = WINDOW_REACH
    slit_power: int = Field(default=0, ge=0, le=2)
    """The shape along the slit is this power of the position, from −1 to 1."""
    group: str | None = None
    """Faults of one group are absent or present together. `mean` and `std` may then list a value for each case."""
    mean: Annotated[list[float], _ONE_OR_MORE] = Field(default=[0.0])
    std: Annotated[list[NonNegativeFloat], _ONE_OR_MORE]
    limit: PositiveFloat | None = None
    """Beyond this the model of the bands breaks down, and the fit is given up."""
    key: str | None = None
    """Under which a store keeps the value, if not the parameter's name."""
    decimals: int = Field(default=6, ge=0, le=12)

    def shape(self, centres: Array) -> Array:
        """What one unit adds to the effect, (band,)."""
        return ((centres - WINDOW_MIDDLE) / self.spectrum_scale_um) ** self.spectrum_power


class InstrumentPrior(BaseOptions):
    """A Gaussian mixture over the parameters, with a component for each combination of the groups' cases."""

    parameter: dict[str, Parameter] = Field(max_length=MAX_PARAMETERS)
    odds: dict[str, list[PositiveFloat]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, each in self.parameter.items():
            if each.group is not None and each.group not in self.odds:
                raise ValueError(f"the group of '{name}' has no odds. Choose from: {', '.join(self.odds)}")
            cases = 1 if each.group is None else len(self.odds[each.group])
            if not {len(each.mean), len(each.std)} <= {1, cases}:
                raise ValueError(f"'{name}' has {cases} cases. Give its mean and its std once, or for each")
            if each.slit_power and (each.effect != "centre" or each.spectrum_power):
                raise ValueError(f"'{name}' changes along the slit, which only a shift of all centres may. Remove that")
        return self

    @property
    def names(self) -> list[str]:
        return list(self.parameter)

    def with_effect(self, *effects: str) -> list[str]:
        return [name for name, each in self.parameter.items() if each.effect in effects]

    def component(self, cases: dict[str, int]) -> tuple[Array, Array]:
        """The mean and the standard deviation of each parameter, given the case of each group."""
        means, stds = np.zeros((2, len(self.parameter)))
        for place, each in enumerate(self.parameter.values()):
            case = 0 if each.group is None else cases[each.group]
            means[place] = each.mean[min(case, len(each.mean) - 1)]
            stds[place] = each.std[min(case, len(each.std) - 1)]
        return means, stds


@cache
def shipped_instrument_prior() -> InstrumentPrior:
    return InstrumentPrior(**tomllib.loads(Path(__file__).with_name("instrument.toml").read_text(encoding="utf-8")))
