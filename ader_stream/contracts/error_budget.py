"""The array in which a ranger may say what its distances' variance is owed to."""

from ader_stream.contracts.stages import Output

ERROR_SOURCES = ("noise", "surface", "air_temperature", "surface_layer", "optics", "spectroscopy", "humidity")
ERROR_BUDGET = Output(
    "error_budget",
    description="mean share of the distances' variance that is owed to each source",
    dimensions={"source": len(ERROR_SOURCES)},
    attributes={"sources": list(ERROR_SOURCES)},
    per_frame=True,
)
