"""The earlier hyperspectral method that the paper compares itself with, after Dorken Gallastegi et al."""

from pydantic import Field

from ader_stream import Block, Ranger, Scan
from ader_stream.toolkit import Results, spline_count

from ..retrieval.ranging import RangeOptions, finish, is_poor_fit, mean_contrast
from ..retrieval.whole_model.fit import Emissivity, FitOptions, WholeModel


class Joint(Ranger):
    """Fits distance, temperature and an emissivity for every band, under a smoothness penalty. Ignores reflection."""

    name = "joint"

    class Options(FitOptions, RangeOptions):
        smoothness: float = Field(default=1e5, gt=0)
        """The penalty on emissivity's steps: it may wander by 1 / √smoothness over a micrometre."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), 4)
        self.scan, self.freedom = scan, len(scan.bands) - spline_count(len(scan.bands))
        self.model = WholeModel(scan, Emissivity(smoothness=self.options.smoothness), self.options, "dark", skies=False)

    def process(self, block: Block) -> Results:
        fit = self.model.fit(block.spectra)
        faint = mean_contrast(block, self.scan) < self.options.min_contrast
        return finish(block, fit.arrays, faint, fit.at_bound, is_poor_fit(fit.cost, self.freedom))
