"""A binomial fit as a solution."""

import numpy as np

from logitgof.core import Array
from logitgof.inference import Coefficients, Covariance, Solution, Wald
from logitgof.models.binomial.fitting import ObservedFit


def solution_of(fit: ObservedFit, point: Array) -> Solution:
    """`point` holds coordinates in the kept groups' basis, and then any other parameters.

    The directions that separation leaves free come last.
    """
    kept, size = fit.fits.model.space, len(point)
    if fit.kept.all():
        to_basis = np.eye(kept.rank, size)
        return Solution(
            point, kept, to_basis[None], Coefficients.by_column(fit.data.names, kept, to_basis)
        )
    whole = fit.data.model.space
    within = kept.basis.T @ whole.basis[fit.kept]
    free = np.linalg.svd(within)[2][kept.rank :].T if kept.rank else np.eye(whole.rank)
    to_basis = np.hstack([np.linalg.pinv(within) @ np.eye(kept.rank, size), free])
    coefficients = Coefficients.by_column(fit.data.names, whole, to_basis)
    solution = Solution(np.pad(point, (0, free.shape[1])), whole, to_basis[None], coefficients)
    step = (fit.data.model.design @ fit.divergence) @ whole.basis @ free
    return solution.separated(np.eye(to_basis.shape[1])[:, size:], np.pad(step, (size, 0)))


def with_free_rows(root: Array, solution: Solution) -> Array:
    """Extend a root of the covariance to the free directions of `solution_of`."""
    return np.pad(root, [(0, len(solution.point) - len(root)), (0, 0)])


def wald_at(fit: ObservedFit, design: Array) -> Wald:
    """Return the linear predictors of some rows, for a fit that is no model of the user's."""
    solution = solution_of(fit, fit.coordinates)
    covariance = Covariance(with_free_rows(fit.covariance_root(), solution), fit.inference_df)
    return covariance.wald(solution.linear(solution.gradient(design)))
