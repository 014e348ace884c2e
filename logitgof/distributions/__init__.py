"""Null distributions and the mathematics behind them. Private."""

from logitgof.distributions._capping import (
    LARGEST_SKEWNESS,
    CappedLaw,
    Soundness,
    has_variance,
    is_right_skewed,
    sound_law,
)
from logitgof.distributions._column_space import ColumnSpace, new_directions, triangular_factor
from logitgof.distributions._continuous import (
    Beta,
    ChiSquare,
    ChiSquareSeries,
    FisherF,
    HalfNormal,
    Normal,
    PearsonIII,
    Scaled,
    Undefined,
    invert_tail,
)
from logitgof.distributions._cumulants import CellMoments, Moments, conditional_law
from logitgof.distributions._discrete import Discrete
from logitgof.distributions._enumeration import PAST_BUDGET, Enumeration
from logitgof.distributions._lattice import integer_multiples
from logitgof.distributions._reliability import far_tail_remark, missed_level, sparseness
from logitgof.distributions._simulated import Simulated, least_tie
from logitgof.distributions._special import (
    binomial_log_pmf,
    chi_square_log_sf,
    half_deviance,
    log_factorial_excess,
    log_ratio,
    poisson_log_pmf,
)
from logitgof.distributions._tables import MOST_CELL_VALUES, MOST_DISTINCT_CELLS, Cell, Tables
from logitgof.distributions._weighted_chi_square import WeightedChiSquare
from logitgof.distributions._workload import MOST_STATES_AT_ONCE, MOST_WORK, QUICK_WORK

__all__ = [
    "LARGEST_SKEWNESS",
    "MOST_CELL_VALUES",
    "MOST_DISTINCT_CELLS",
    "MOST_STATES_AT_ONCE",
    "MOST_WORK",
    "PAST_BUDGET",
    "QUICK_WORK",
    "Beta",
    "CappedLaw",
    "Cell",
    "CellMoments",
    "ChiSquare",
    "ChiSquareSeries",
    "ColumnSpace",
    "Discrete",
    "Enumeration",
    "FisherF",
    "HalfNormal",
    "Moments",
    "Normal",
    "PearsonIII",
    "Scaled",
    "Simulated",
    "Soundness",
    "Tables",
    "Undefined",
    "WeightedChiSquare",
    "binomial_log_pmf",
    "chi_square_log_sf",
    "conditional_law",
    "far_tail_remark",
    "half_deviance",
    "has_variance",
    "integer_multiples",
    "invert_tail",
    "is_right_skewed",
    "least_tie",
    "log_factorial_excess",
    "log_ratio",
    "missed_level",
    "new_directions",
    "poisson_log_pmf",
    "sound_law",
    "sparseness",
    "triangular_factor",
]
