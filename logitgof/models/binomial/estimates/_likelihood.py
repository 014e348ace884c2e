"""The binomial likelihood, with Firth's penalty or without."""

import numpy as np

from logitgof.core import Array
from logitgof.models import Likelihood
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.numerics import Objective


def likelihood_of(data: GroupedBinomial, is_penalised: bool) -> Likelihood:
    """Return the likelihood, whose parameters are coordinates in the basis of the design."""
    model = data.model
    y = data.successes[:, None]
    n = data.model.trials[:, None]

    def plain(points: Array) -> Objective:
        loss, score, weights = model.link(model.predictor(points.T)).newton_terms(y, n)
        information = model.information(np.abs(weights))  # The cauchit's weights can be negative.
        return Objective(loss, score.T @ model.basis, information.transpose(2, 0, 1))

    def penalised(points: Array) -> Objective:
        """Firth (1993): add half the log-determinant of the information to the log-likelihood."""
        loss, score, information = plain(points)
        p, q = model.link(model.predictor(points.T)).probabilities()
        eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(information))
        whitened = model.basis @ (eigenvectors / np.sqrt(eigenvalues)[:, None])
        # h = nπ(1 - π) x'I⁻¹x. Axes: point b, group n, coordinate p.
        leverage = n * p * q * np.einsum("bnp,bnp->nb", whitened, whitened)
        # Each group acts as if it had `leverage` more trials, half of them successes.
        return Objective(
            loss - np.log(eigenvalues).sum(axis=1) / 2,
            score + (leverage * (0.5 - p)).T @ model.basis,
            information + model.information(leverage * p * q).transpose(2, 0, 1),
        )

    start = model.coordinates(np.zeros_like(y))[:, 0]
    if is_penalised:
        return Likelihood(penalised, start)
    return Likelihood(plain, start, other_starts=() if model.link.is_log_concave else (start,))
