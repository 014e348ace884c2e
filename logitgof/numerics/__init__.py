"""Newton's method and Cholesky's, on many small problems at once. Private."""

from logitgof.numerics import _cholesky as cholesky
from logitgof.numerics._newton import ROUGH, Maximum, Objective, newton, solved

__all__ = ["ROUGH", "Maximum", "Objective", "cholesky", "newton", "solved"]
