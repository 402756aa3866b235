"""What `fit` finds for one spectrum."""

from dataclasses import dataclass, field

from ader_stream.physics import Array


@dataclass(frozen=True)
class SpectrumFit:
    """One spectrum's result: distances in m, temperature in K, and radiance in W m⁻² sr⁻¹ µm⁻¹. None is no estimate.

    The curves are the calibrated spectrum and the model's, at the true wavelengths in µm. The model's predicts each
    band from the others. `chi2` is near `degrees_of_freedom` if the spectrum is as the priors and the noise say.
    """

    surface: str
    distance: float | None
    distance_std: float | None
    temperature: float | None
    residual_rms: float | None
    quality: int
    wavelengths: Array = field(repr=False, compare=False)
    measured: Array = field(repr=False, compare=False)
    modelled: Array = field(repr=False, compare=False)
    chi2: float | None = None
    degrees_of_freedom: int | None = None
    temperature_std: float | None = None
