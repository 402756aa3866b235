"""A cache of a block's spectra in the likelihood's directions. The first stage that needs them hands them on."""

from ader_stream import Block, Output
from ader_stream.toolkit import Array

from .likelihood import Likelihood
from .posterior import FIGURES


class CachedProjection:
    """A stage that hands the projection on adds `outputs` to its own."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, key, shared = likelihood, (CachedProjection, likelihood), likelihood.scan.shared
        self.made_earlier = key in shared
        number = shared.setdefault(key, len(shared))
        self.outputs = (
            Output(f"projection_{number}", dimensions={"direction": likelihood.project.table.shape[1]}, stored=False),
            Output(f"energy_{number}", stored=False),
        )
        self.posterior = Output(f"posterior_{number}", dimensions={"figure": FIGURES}, stored=False)
        """For a stage that has ranged some pixels on its way, and spares the ranger that."""

    def of(self, block: Block) -> tuple[Array, Array]:
        """The padded rows (spectrum, direction), and each whole spectrum's sum of squares in units of the noise."""
        rows, energy = (output.name for output in self.outputs)
        if self.made_earlier and rows in block.results:
            return block[rows].reshape(-1, block[rows].shape[-1]), block[energy].ravel()
        return self.likelihood.project.padded(block.spectra)

    def handed_on(self, block: Block, projected: Array, energy: Array) -> dict[str, Array]:
        """What to add to the stage's results."""
        rows_name, energy_name = (output.name for output in self.outputs)
        if self.made_earlier or rows_name not in block.results:
            return {}
        return {rows_name: projected.reshape(*block.shape, -1), energy_name: energy.reshape(block.shape)}
