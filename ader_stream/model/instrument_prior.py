"""The faults that a sensor may have: each is a named parameter with a unit, a prior and an effect on the bands."""

import tomllib
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_MIDDLE, WINDOW_REACH
from ader_stream.plugin import BaseOptions

Effect = Literal["centre", "log_width", "skew", "kurtosis", "bias", "stated_radiometry"]
Value = float | Array
CURVE_SPAN = 6.5, 14.0  # µm over which a smooth fault may vary
MAX_PARAMETERS = 100
FILTER_CENTRES, FILTER_WIDTHS = "filter_centres", "filter_widths"  # the parameters of a sensor of separate filters
_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Parameter(BaseOptions):
    """One fault. Its value, times its shape across the bands and along the slit, adds to its effect."""

    unit: str
    reason: str
    effect: Effect
    spectrum_power: int = Field(default=0, ge=0, le=8)
    """The shape across the bands is this power of (wavelength − 10.5 µm) / `spectrum_scale_um`."""
    spectrum_scale_um: PositiveFloat = WINDOW_REACH
    correlation_um: float | None = Field(default=None, ge=0.1)
    """With this, the fault is any smooth curve across the bands, and has a value for each of several bumps."""
    filters: list[tuple[float, PositiveFloat]] | None = None
    """With this, the fault has a value for each filter: here are its stated centre in µm, and its factor on `std`."""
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

    @cached_property
    def size(self) -> int:
        """How many values it has."""
        return len(self.shapes(np.array([WINDOW_MIDDLE])))

    @property
    def factors(self) -> Value:
        """On `std`, for each value."""
        return 1.0 if self.filters is None else np.array(self.filters)[:, 1]

    def shapes(self, centres: Array) -> Array:
        """What one unit of each value adds to the effect, (value, band). Filters are known by their stated centres."""
        if self.filters is not None:
            stated = np.array(self.filters)[:, :1]
            return np.eye(len(stated))[:, np.abs(centres - stated).argmin(axis=0)]
        power = ((centres - WINDOW_MIDDLE) / self.spectrum_scale_um) ** self.spectrum_power
        if self.correlation_um is None:
            return power[None]
        # Bumps of independent heights add up to a curve of unit variance, with a Gaussian correlation of that length.
        places = np.arange(CURVE_SPAN[0], CURVE_SPAN[1] + self.correlation_um, self.correlation_um)
        bumps = np.exp(-np.minimum(((centres - places[:, None]) / self.correlation_um) ** 2, 40))
        return np.asarray(power * bumps / (np.pi / 2) ** 0.25)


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
            if each.slit_power and (each.effect != "centre" or each.spectrum_power or each.correlation_um):
                raise ValueError(f"'{name}' changes along the slit, which only a shift of all centres may. Remove that")
        return self

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each parameter's values in the state vector."""
        ends = np.cumsum([each.size for each in self.parameter.values()]).tolist()
        return dict(zip(self.parameter, map(slice, [0, *ends], ends), strict=False))

    @property
    def size(self) -> int:
        return max(place.stop for place in self.places.values())

    def split(self, state: Array) -> dict[str, Value]:
        """A vector's values by the parameters' names."""
        return {
            name: state[place] if place.stop - place.start > 1 else float(state[place.start])
            for name, place in self.places.items()
        }

    def joined(self, values: Mapping[str, Value]) -> Array:
        """The reverse. A value that is absent is zero."""
        state = np.zeros(self.size)
        for name, value in values.items():
            state[self.places[name]] = value
        return state

    def with_effect(self, *effects: str) -> list[str]:
        return [name for name, each in self.parameter.items() if each.effect in effects]

    def with_stds(self, stds: Mapping[str, float]) -> Self:
        """The same prior, in which those parameters have these standard deviations in their widest case."""
        parameter = dict(self.parameter)
        for name, std in stds.items():
            cases = parameter[name].std
            parameter[name] = parameter[name].model_copy(update={"std": [std / max(cases) * each for each in cases]})
        return self.model_copy(update={"parameter": parameter})

    def with_filters(self, stated: Array, centre_stds: Array | None, width_stds: Array | None) -> Self:
        """The same prior, in which each filter errs by itself too: in µm, and as a share of its width."""
        parameter = dict(self.parameter)
        for name, stds, keys in (
            (FILTER_CENTRES, centre_stds, {"unit": "µm", "effect": "centre", "key": "filter_shifts_um", "decimals": 5}),
            (
                FILTER_WIDTHS,
                width_stds,
                {"unit": "log of the factor on the width", "effect": "log_width", "decimals": 3},
            ),
        ):
            if stds is not None:
                filters = list(zip(stated.tolist(), stds.tolist(), strict=True))
                parameter[name] = Parameter.model_validate(
                    keys | {"filters": filters, "std": 1, "reason": "Tolerance."}
                )
        return type(self)(parameter=parameter, odds=self.odds)

    def filter_stds(self, name: str, stated: Array) -> Array:
        """Of FILTER_CENTRES or FILTER_WIDTHS, for each band. They are zero if the sensor has no such tolerance."""
        if name not in self.parameter:
            return np.zeros(len(stated))
        return np.asarray(np.array(self.parameter[name].filters)[:, 1] @ self.parameter[name].shapes(stated))

    def second_moments(self) -> Array:
        """Of each value about its mean, over the cases of its group, (state,)."""
        moments = {}
        for name, each in self.parameter.items():
            odds = np.array([1.0] if each.group is None else self.odds[each.group])
            means, stds = (np.broadcast_to(values, odds.shape) for values in (each.mean, each.std))
            scatter = means - np.average(means, weights=odds)
            moments[name] = np.average(stds**2 + scatter**2, weights=odds) * each.factors**2
        return self.joined(moments)

    def component(self, cases: dict[str, int]) -> tuple[Array, Array]:
        """The mean and the standard deviation of the state, given the case of each group."""
        means, stds = {}, {}
        for name, each in self.parameter.items():
            case = 0 if each.group is None else cases[each.group]
            means[name] = each.mean[min(case, len(each.mean) - 1)]
            stds[name] = each.std[min(case, len(each.std) - 1)] * each.factors
        return self.joined(means), self.joined(stds)


@cache
def shipped_instrument_prior() -> InstrumentPrior:
    return InstrumentPrior(**tomllib.loads(Path(__file__).with_name("instrument.toml").read_text(encoding="utf-8")))
