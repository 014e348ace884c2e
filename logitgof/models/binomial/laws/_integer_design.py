"""Integer columns that span the same space as a design, where there are any."""

import numpy as np
from scipy import linalg

from logitgof.core import Array
from logitgof.distributions import integer_multiples
from logitgof.models.binomial.data import BinomialGlm

# On a finer lattice, few tables share their sufficient statistics.
LARGEST_INTEGER = 10_000


def integer_design(model: BinomialGlm) -> Array | None:
    """Return (N, rank) integers, or None if the covariates lie on no lattice that small."""
    rank = model.space.rank
    ones = np.ones(len(model.trials))
    if rank == 0:
        return np.zeros((len(ones), 1), dtype=np.int64)
    if model.space.has_column(ones):
        columns = [ones.astype(np.int64)]
        multiples = [integer_multiples(x, LARGEST_INTEGER, origin=x.min()) for x in model.design.T]
    else:
        columns = []
        multiples = [integer_multiples(x, LARGEST_INTEGER) for x in model.design.T]
    if any(column is None for column in multiples):
        # Orthogonal polynomials and the like hide a lattice that the echelon form shows.
        pivots = linalg.qr(model.basis.T, mode="r", pivoting=True)[1][:rank]
        echelon = np.linalg.solve(model.basis[pivots].T, model.basis.T)
        columns = []
        multiples = [integer_multiples(x, LARGEST_INTEGER) for x in echelon]
    for column in multiples:
        if column is None:
            return None
        if np.linalg.matrix_rank(np.array([*columns, column])) > len(columns):
            columns.append(column)
    return np.array(columns).T if len(columns) == rank else None
