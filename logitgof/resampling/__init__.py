"""The bootstrap and the size study, for any statistic of any model. Private."""

from logitgof.resampling._analysis import (
    BOOTSTRAP,
    CHI_SQUARE,
    Analysis,
    BlockMethod,
    block_method,
    chi_square_laws,
    study_method_names,
)
from logitgof.resampling._bootstrap import Question, measured, nested_pvalues, simulated
from logitgof.resampling._budget import (
    FEWEST_REPLICATES,
    MOST_REPLICATES,
    SEED,
    Plan,
    affordable_replicates,
    bootstrap_reference,
    is_clear_cut,
    is_past_budget,
)
from logitgof.resampling._levels import LEVELS, Levels
from logitgof.resampling._study import Row, Study
from logitgof.resampling._tables import (
    Fitted,
    FittedTables,
    Likeness,
    Measure,
    Part,
    Sampler,
    Stream,
    Tables,
)

__all__ = [
    "BOOTSTRAP",
    "CHI_SQUARE",
    "FEWEST_REPLICATES",
    "LEVELS",
    "MOST_REPLICATES",
    "SEED",
    "Analysis",
    "BlockMethod",
    "Fitted",
    "FittedTables",
    "Levels",
    "Likeness",
    "Measure",
    "Part",
    "Plan",
    "Question",
    "Row",
    "Sampler",
    "Stream",
    "Study",
    "Tables",
    "affordable_replicates",
    "block_method",
    "bootstrap_reference",
    "chi_square_laws",
    "is_clear_cut",
    "is_past_budget",
    "measured",
    "nested_pvalues",
    "simulated",
    "study_method_names",
]
