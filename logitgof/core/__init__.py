"""What every family of tests shares. Private."""

from logitgof.core import _cholesky as cholesky
from logitgof.core._base import HypothesisTest, reported
from logitgof.core._checks import (
    MOST_COLUMNS,
    check_choice,
    check_design_size,
    check_level,
    check_points,
    check_real,
    check_whole,
    read_only,
)
from logitgof.core._errors import (
    ApproximationWarning,
    DesignSizeError,
    InfeasibleTestError,
    InputError,
    TooFewClustersError,
    UnavailableError,
    warn_approximation,
)
from logitgof.core._keywords import (
    Constructors,
    checks_keywords,
    passes_options_to,
    refuse_keywords,
)
from logitgof.core._methods import Method, NullDistribution, Reference, always, never
from logitgof.core._newton import ROUGH, Maximum, Objective, newton, solved
from logitgof.core._noted import noted
from logitgof.core._plotting import (
    Panel,
    axes_or_new,
    compress_long_tails,
    legend_above,
    legend_below,
    literal,
    pyplot,
)
from logitgof.core._results import (
    TIE_TOLERANCE,
    Result,
    SimulationResult,
    clopper_pearson,
    compare_with_draws,
)
from logitgof.core._simulation import Simulation, as_generator, progress_bar
from logitgof.core._stored import blank, keep_released_modules, storable, stored
from logitgof.core._summary import Summary, Table
from logitgof.core._types import Array, Seed
from logitgof.core._wording import (
    Doubt,
    counted,
    format_number,
    format_probability,
    listed,
    quoted,
    suggestion,
    unsaid,
)

__all__ = [
    "MOST_COLUMNS",
    "ROUGH",
    "TIE_TOLERANCE",
    "ApproximationWarning",
    "Array",
    "Constructors",
    "DesignSizeError",
    "Doubt",
    "HypothesisTest",
    "InfeasibleTestError",
    "InputError",
    "Maximum",
    "Method",
    "NullDistribution",
    "Objective",
    "Panel",
    "Reference",
    "Result",
    "Seed",
    "Simulation",
    "SimulationResult",
    "Summary",
    "Table",
    "TooFewClustersError",
    "UnavailableError",
    "always",
    "as_generator",
    "axes_or_new",
    "blank",
    "check_choice",
    "check_design_size",
    "check_level",
    "check_points",
    "check_real",
    "check_whole",
    "checks_keywords",
    "cholesky",
    "clopper_pearson",
    "compare_with_draws",
    "compress_long_tails",
    "counted",
    "format_number",
    "format_probability",
    "keep_released_modules",
    "legend_above",
    "legend_below",
    "listed",
    "literal",
    "never",
    "newton",
    "noted",
    "passes_options_to",
    "progress_bar",
    "pyplot",
    "quoted",
    "read_only",
    "refuse_keywords",
    "reported",
    "solved",
    "storable",
    "stored",
    "suggestion",
    "unsaid",
    "warn_approximation",
]
