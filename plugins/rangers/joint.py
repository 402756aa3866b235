"""The earlier hyperspectral method that the paper compares itself with, after Dorken Gallastegi et al."""

from pydantic import Field

from ader_stream import Scan
from ader_stream.toolkit import Array, Results, spline_count

from ..retrieval.ranging import BuiltInRanger, RangeOptions, flagged, is_poor_fit, mean_contrast, pooled_std
from ..retrieval.whole_model.fit import Emissivity, FitOptions, WholeModel


class Joint(BuiltInRanger):
    """Fits distance, temperature and an emissivity for every band, under a smoothness penalty. Ignores reflection."""

    name = "joint"

    class Options(FitOptions, RangeOptions):
        smoothness: float = Field(default=1e5, gt=0)
        """The penalty on emissivity's steps: it may wander by 1 / √smoothness over a micrometre."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), 4)
        self.note_ignored_sky(scan)
        self.scan, self.freedom = scan, len(scan.bands) - spline_count(len(scan.bands))
        self.model = WholeModel(scan, Emissivity(smoothness=self.options.smoothness), self.options, "dark", skies=False)

    def estimate(self, spectra: Array, noise: Array) -> Results:
        fit = self.model.fit(spectra)
        fit.arrays["distance_std"] = pooled_std(fit.arrays["distance_std"], noise, fit.cost, self.freedom)
        faint = mean_contrast(spectra, noise, self.scan) < self.options.min_contrast
        return flagged(fit.arrays, faint, fit.at_bound, is_poor_fit(fit.cost, self.freedom))
