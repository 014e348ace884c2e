"""A binomial fit as a solution."""

import numpy as np

from logitgof.core import Array
from logitgof.inference import Coefficients, Covariance, Solution, Wald
from logitgof.models.binomial.fitting import ObservedFit


def solution_of(fit: ObservedFit, point: Array) -> Solution:
    """Return the solution at `point`: coordinates in the kept groups' basis, then any others.

    The directions that separation leaves free come last.
    """
    kept_space = fit.fits.model.space
    size = len(point)
    if fit.kept.all():
        to_basis = np.eye(kept_space.rank, size)
        return Solution(
            point,
            kept_space,
            to_basis[None],
            Coefficients.by_column(fit.data.names, kept_space, to_basis),
        )
    whole_space = fit.data.model.space
    # From coordinates on all the groups to those on the kept ones. Its null space is free.
    to_kept_basis = kept_space.basis.T @ whole_space.basis[fit.kept]
    free = (
        np.linalg.svd(to_kept_basis)[2][kept_space.rank :].T
        if kept_space.rank
        else np.eye(whole_space.rank)
    )
    to_basis = np.hstack([np.linalg.pinv(to_kept_basis) @ np.eye(kept_space.rank, size), free])
    coefficients = Coefficients.by_column(fit.data.names, whole_space, to_basis)
    solution = Solution(
        np.pad(point, (0, free.shape[1])), whole_space, to_basis[None], coefficients
    )
    # The way to the limit, in the free directions.
    step = (fit.data.model.design @ fit.divergence) @ whole_space.basis @ free
    return solution.separated(np.eye(to_basis.shape[1])[:, size:], np.pad(step, (size, 0)))


def with_free_rows(root: Array, solution: Solution) -> Array:
    """Extend a root of the covariance to the free directions of `solution_of`."""
    return np.pad(root, [(0, len(solution.point) - len(root)), (0, 0)])


def wald_at(fit: ObservedFit, design: Array) -> Wald:
    """Return the linear predictors of some rows, for a fit that is no model of the user's."""
    solution = solution_of(fit, fit.coordinates)
    covariance = Covariance(with_free_rows(fit.covariance_root(), solution), fit.inference_df)
    return covariance.wald(solution.linear(solution.gradient(design)))
