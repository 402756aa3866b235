"""The paper's greedy selection, and the baselines that it is compared with."""

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Design, Selector
from ader_stream.toolkit import Array, spline_basis, spline_count

STEP, WARMING = 0.1, 1e-4  # m and K: of the finite differences


def band_information(design: Design, control_points: int) -> Array:
    """Each band's Fisher matrix over distance, temperature and the emissivity spline, averaged over the scenes."""
    scan, centres = design.scan, design.scan.bands.centres
    # The paper's model has no reflection, so it is not asked about mirrors unless there is nothing else.
    matt = design.emissivity.mean(axis=1) > min(0.6, np.median(design.emissivity.mean(axis=1)) - 1e-9)
    distance, temperature, emissivity = design.distance[matt], design.temperature[matt], design.emissivity[matt]
    model, transmittance = scan.model, scan.transmittance(distance)

    def radiance(transmittance: Array, temperature: Array, emissivity: Array) -> Array:
        return model.radiance(transmittance, temperature, emissivity, model.darkness(transmittance))

    here = radiance(transmittance, temperature, emissivity)
    along = (radiance(scan.transmittance(distance + STEP), temperature, emissivity) - here) / STEP
    warming = (radiance(transmittance, temperature + WARMING, emissivity) - here) / WARMING
    by_emissivity = radiance(transmittance, temperature, emissivity + 1) - here  # The equation is linear in it.
    spline = by_emissivity[..., None] * spline_basis(centres, control_points)
    jacobian = np.concatenate([along[..., None], warming[..., None], spline], axis=2) / scan.bands.noise[:, None]
    return np.asarray(jacobian.transpose(1, 2, 0) @ jacobian.transpose(1, 0, 2) / len(jacobian))


def effective_information(fisher: Array) -> Array:
    """The Schur complement for distance of Fisher matrices (..., unknown, unknown), with a pseudo-inverse."""
    inverse = np.linalg.pinv(fisher[..., 1:, 1:], rtol=1e-12, hermitian=True)
    return np.asarray(fisher[..., 0, 0] - (fisher[..., :1, 1:] @ inverse @ fisher[..., 1:, :1])[..., 0, 0])


class Greedy(Selector):
    """The paper's: adds the band that most raises the information on distance, less a penalty on wide gaps."""

    name = "greedy"

    class Options(BaseOptions):
        gap_penalty: float = Field(default=0.1, ge=0)
        """The weight of the squared gaps between bands, against the share of all the information gained."""

    def select(self, design: Design, count: int) -> Array:
        centres = design.scan.bands.centres
        each = band_information(design, spline_count(len(centres)))
        whole = effective_information(each.sum(axis=0))
        places = (centres - centres[0]) / max(np.ptp(centres), 1e-9)
        chosen: list[int] = []
        while len(chosen) < count:
            edges = np.sort(np.r_[0, places[chosen], 1])
            right = np.clip(np.searchsorted(edges, places), 1, len(edges) - 1)
            # Splitting a gap into a and b lowers the sum of squared gaps by 2ab.
            relief = 2 * (places - edges[right - 1]) * (edges[right] - places)
            merit = effective_information(each[chosen].sum(axis=0) + each) / whole + self.options.gap_penalty * relief
            merit[chosen] = -np.inf
            chosen.append(int(merit.argmax()))
        return np.array(chosen)


class Ranking(Selector):
    """The paper's baseline: the bands whose own radiance changes most with distance."""

    name = "ranking"

    def select(self, design: Design, count: int) -> Array:
        return np.argsort(-band_information(design, 1)[:, 0, 0], kind="stable")[:count]


class Even(Selector):
    """Evenly spaced bands."""

    name = "even"

    def select(self, design: Design, count: int) -> Array:
        return np.rint(np.linspace(0, len(design.scan.bands) - 1, count)).astype(int)
