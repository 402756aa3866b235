"""Radiometry, bands, weather and atmospheres. Units: µm, m, K, hPa, W m⁻² sr⁻¹ µm⁻¹."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
