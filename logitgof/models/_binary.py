"""The curve of two outcomes."""

from dataclasses import dataclass

import numpy as np

from logitgof.core import Array
from logitgof.inference import Curves
from logitgof.models._links import Link


@dataclass(eq=False)
class BinaryCurves(Curves):
    link: Link

    def response(self, eta: Array) -> tuple[Array, Array]:
        curve = self.link(eta[0])
        p, q = curve.probabilities()
        density = p * curve.hazards().success
        is_limit = np.isinf(eta[0])
        if is_limit.any():
            p, q = np.where(is_limit, eta[0] > 0, p), np.where(is_limit, eta[0] < 0, q)
            density = np.where(is_limit, 0.0, density)
        return np.array([q, p]), np.array([[-density], [density]])

    def statement(self, predictors: list[str]) -> list[str]:
        return [f"p = {self.link.written.format(predictors[0])}"]
