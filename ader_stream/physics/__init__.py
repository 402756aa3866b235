"""Radiometry, bands, weather and atmospheres. Units: µm, m, K, hPa, W m⁻² sr⁻¹ µm⁻¹."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
