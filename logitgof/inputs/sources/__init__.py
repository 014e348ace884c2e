"""Where a model came from: arrays or a formula. Private."""

from logitgof.inputs.sources._class_names import class_key, class_named, classes_named, order_note
from logitgof.inputs.sources._columns import named_columns
from logitgof.inputs.sources._formula import (
    FormulaSource,
    allowing_special_term,
    as_formula,
    coded_together,
)
from logitgof.inputs.sources._new_rows import (
    NewRows,
    as_table,
    coded_rows,
    depends_on_other_rows_error,
    new_rows,
)
from logitgof.inputs.sources._plain import Plain, plain_rows, rows_from
from logitgof.inputs.sources._predictions import (
    FAR_BETTER,
    MATCHED_BY_INDEX,
    ROUNDING,
    PredictionSource,
    check_probabilities,
    is_fresh_index,
)
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Dialect, Rewritten, Source
from logitgof.inputs.sources._spelling import (
    edited,
    right_side,
    spelled,
    squeezed,
    with_only,
    written,
    written_whole,
)
from logitgof.inputs.sources._statsmodels import (
    ORIGIN,
    SPECIFICATIONS,
    FitSource,
    described_fit,
    fit_notes,
    non_convergence_notes,
    origin_of,
    row_labels,
)

__all__ = [
    "FAR_BETTER",
    "MATCHED_BY_INDEX",
    "ORIGIN",
    "ROUNDING",
    "SPECIFICATIONS",
    "Dialect",
    "FitSource",
    "FormulaSource",
    "NewRows",
    "Plain",
    "PredictionSource",
    "Rewritten",
    "Rows",
    "Source",
    "allowing_special_term",
    "as_formula",
    "as_table",
    "check_probabilities",
    "class_key",
    "class_named",
    "classes_named",
    "coded_rows",
    "coded_together",
    "depends_on_other_rows_error",
    "described_fit",
    "edited",
    "fit_notes",
    "is_fresh_index",
    "named_columns",
    "new_rows",
    "non_convergence_notes",
    "order_note",
    "origin_of",
    "plain_rows",
    "right_side",
    "row_labels",
    "rows_from",
    "spelled",
    "squeezed",
    "with_only",
    "written",
    "written_whole",
]
