"""The height on a curve that a total, an added or an extra risk stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array, InputError, quoted
from logitgof.inference import Linearised
from logitgof.models import LINKS, BinaryCurves
from logitgof.regression.doses._curve import DoseCurve
from logitgof.regression.estimates import Fit

RISKS = "extra", "added", "total"
# A root is sought on two grids, one inside a step of the other, which gives eight digits.
_FINE_POINTS = 129
_ROUNDS = 2


class Band(NamedTuple):
    """How far the predictor lies above its target at some doses, and half its interval's width."""

    gap: Array
    half_width: Array


@dataclass(eq=False)
class Target:
    """The predictor at which a curve p = c + (1 - c - λ) F(η) gives a `response`.

    With no `risk` the response is F itself.
    """

    curve: DoseCurve
    response: float
    risk: str | None = None

    def __post_init__(self) -> None:
        if self.is_from_zero and self.curve.tested[0] < 0:
            raise InputError(
                f"An {self.risk} risk is measured from a zero dose, but {quoted(self.curve.name)} "
                "has negative values. If it holds logarithms, put the doses in the table and "
                "log() in the formula."
            )

    @property
    def is_from_zero(self) -> bool:
        return self.risk in ("extra", "added")

    def anchors(self, fit: Fit) -> Linearised:
        """Return what the target depends on: the predictor η₀ at a zero dose, c and λ."""
        rates = self.curve.asymptotes(fit)
        if self.is_from_zero and (zero := self.curve.zero_dose) is not None:
            return Linearised.joined([self.curve.linear(fit, zero), rates])
        no_response = Linearised(np.array([-np.inf]), np.zeros_like(rates.gradient[:1]))
        return Linearised.joined([no_response, rates])

    def heights(self, anchors: Array) -> tuple[Array, Array]:
        """Return the F that is sought under (3, count) `anchors`, and its derivatives in them."""
        if self.risk is None:
            return np.full(anchors.shape[1], self.response), np.zeros(anchors.shape)
        eta_0, c, lapse = anchors
        with np.errstate(all="ignore"):  # Under a logarithm η₀ is -∞.
            (_, F_0), (_, (density_0,)) = self._link_curve.response(eta_0[None])
        rise = 1 - c - lapse
        # Each risk q asks for p = q + k p(0), and then F = (p - c) / (1 - c - λ).
        k = {"total": 0.0, "added": 1.0, "extra": 1 - self.response}[self.risk]
        F = (self.response + k * (c + rise * F_0) - c) / rise
        return F, np.array([k * density_0, (k * (1 - F_0) - 1 + F) / rise, (F - k * F_0) / rise])

    def predictors(self, anchors: Array) -> tuple[Array, Array]:
        """Return the quantiles of the `heights`, likewise.

        Out of the curve's reach they are NaN.
        """
        with np.errstate(all="ignore"):
            F, slopes = self.heights(anchors)
            eta = self._link_curve.link.quantile(np.where((F > 0) & (F < 1), F, np.nan))
            _, (_, (density,)) = self._link_curve.response(eta[None])
            return eta, slopes / density

    def gaps(self, fit: Fit, eta: Linearised) -> Linearised:
        """Return some predictors minus the target."""
        anchors = self.anchors(fit)
        values, slopes = self.predictors(anchors.values[:, None])
        return eta.minus(Linearised(values, slopes.T @ anchors.gradient))

    def band(self, doses: Array | None = None) -> Band:
        """Return the band at some doses, by default those of the curve's `grid`."""
        curve = self.curve
        points = curve.grid.points if doses is None else curve.points(doses)
        with np.errstate(all="ignore"):
            gap = curve.pooled_fit.wald(lambda fit: self.gaps(fit, curve.linear(fit, points)))
            return Band(gap.values, gap.critical(curve.level) * gap.errors)

    def root(self, excess: Callable[[Band], Array], low: float, high: float) -> tuple[float, float]:
        """Find where a function of the band changes its sign, and by how much it jumps there."""
        for _ in range(_ROUNDS):
            grid = np.linspace(low, high, _FINE_POINTS)
            values = excess(self.band(grid))
            place = int(np.argmax((values[1:] > 0) != (values[0] > 0)))
            low, high = grid[place : place + 2]
        # Interpolate within the last step.
        jump = values[place] - values[place + 1]
        return float(low + (high - low) * values[place] / jump), float(abs(jump))

    @cached_property
    def _link_curve(self) -> BinaryCurves:
        return BinaryCurves(LINKS[self.curve.pooled_fit.model.link])
