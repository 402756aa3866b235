"""Says what weather a run uses, and how far that is from the readings."""

import math

from ader_stream.physics.weather import HYGROMETER, Weather
from ader_stream.weather.range_scale import CONTRADICTION, Scale


def weather_notes(read: Weather, used: Weather, scale: Scale | None, absorbs: bool) -> list[str]:
    """`scale` is what known ranges put on the distances, and `absorbs` whether the vapour sets the absorption."""
    line = f"Air: {used.air_temperature:.1f} ± {used.temperature_std:.1f} K"
    if read.temperature is None:
        line += ", from the scan"
    else:
        line += f", {_against(used.air_temperature - read.temperature, '.1f', ' K')}"
    warnings, vapour = [], used.vapour_pressure
    if absorbs and vapour is not None:
        std = used.vapour_std
        if scale is not None:
            vapour, std = vapour / math.exp(scale.log_factor), scale.std
        line += f". Vapour: {vapour:.1f} ± {std * vapour:.1f} hPa"
        reading = read.at(read.temperature or used.air_temperature).vapour_pressure
        if reading is None:
            line += ", from the known ranges"
        else:
            line += f", {_against(100 * (vapour / reading - 1), '.0f', '%')}"
            limit = CONTRADICTION * math.hypot(std, read.vapour_std or HYGROMETER)
            if scale and abs(math.log(vapour / reading)) > limit:
                warnings.append(
                    "Warning: the known ranges contradict --humidity. Check the hygrometer, and the ranges."
                )
    elif scale is not None:
        line += f". The known ranges multiply distances by {math.exp(scale.log_factor):.2f} ± {scale.std:.2f}"
    return [f"{line}.", *warnings]


def _against(difference: float, form: str, unit: str) -> str:
    size = format(abs(difference), form)
    return f"{size}{unit} {'above' if difference > 0 else 'below'} the reading" if float(size) else "as read"
