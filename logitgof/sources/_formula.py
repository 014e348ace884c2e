"""A model whose formula the package read itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from logitgof.formulas._design import Design, TermColumns
from logitgof.formulas._model_frame import ModelFrame
from logitgof.sources._source import Source


class FormulaSource(Source):
    def __init__(self, frame: ModelFrame, terms: tuple[TermColumns, ...]) -> None:
        super().__init__(len(frame.data), frame.data.index)
        self.response = frame.outcome_columns
        self._table, self._terms, self._recipe = frame.data, terms, frame.recipe
        if offset := frame.written.get("offset"):
            self._recipe = replace(self._recipe, offsets=[*self._recipe.offsets, offset])
        self.has_loose_offset = "offset" in frame.extras and not offset

    @property
    def table(self) -> pd.DataFrame:
        return self._table

    @property
    def terms(self) -> tuple[TermColumns, ...]:
        return self._terms

    def design_for(self, new: object) -> Design | None:
        """A plain matrix is a design already. A Series or a dict of single values is one row."""
        if isinstance(new, np.ndarray | list) and not np.asarray(new).dtype.names:
            return None
        if isinstance(new, pd.Series):
            new = new.to_frame() if new.name in self._table else new.to_frame().T.infer_objects()
        elif isinstance(new, dict) and all(np.ndim(value) == 0 for value in new.values()):
            new = pd.DataFrame(new, [0])
        return self._recipe.design_for(new, allow_missing=True)
