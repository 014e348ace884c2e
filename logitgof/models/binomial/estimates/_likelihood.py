"""The binomial likelihood, with Firth's penalty or without."""

import numpy as np

from logitgof.core import Array
from logitgof.models import Likelihood
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.numerics import Objective


def likelihood_of(data: GroupedBinomial, is_penalised: bool) -> Likelihood:
    model, y, n = data.model, data.successes[:, None], data.model.trials[:, None]

    def plain(points: Array) -> Objective:
        loss, score, weights = model.link(model.predictor(points.T)).newton_terms(y, n)
        information = model.information(np.abs(weights))  # The cauchit's weights can be negative.
        return Objective(loss, score.T @ model.basis, information.transpose(2, 0, 1))

    def penalised(points: Array) -> Objective:
        """Firth (1993): add half the log-determinant of the information to the log-likelihood."""
        loss, score, information = plain(points)
        p, q = (side[:, 0] for side in model.link(model.predictor(points.T)).probabilities())
        values, vectors = np.linalg.eigh(information[0])
        leverage = n[:, 0] * p * q * np.sum((model.basis @ vectors) ** 2 / values, axis=1)
        # Each group acts as if it had `leverage` more trials, half of them successes.
        return Objective(
            loss - np.log(values).sum() / 2,
            score + (leverage * (0.5 - p)) @ model.basis,
            information + model.information((leverage * p * q)[:, None]).transpose(2, 0, 1),
        )

    to_values = model.space.without_aliased(model.space.to_columns)
    start = model.coordinates(np.zeros_like(y))[:, 0]
    return Likelihood(penalised if is_penalised else plain, start, to_values)
