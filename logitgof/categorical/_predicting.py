"""statsmodels' ordinal and multinomial results, taught the model's formula.

Users may pickle these, so the classes keep their module and names.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Results
from statsmodels.discrete.discrete_model import MultinomialResults
from statsmodels.miscmodels.ordinal_model import OrderedResults

from logitgof.categorical._data import Categorical
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.frames._rows import labelled_rows


class _Coding:
    """`_columns` are those of the formula's design that the model has, of the tested `_data`."""

    _columns: Array
    _data: Categorical
    _reader: Any = None
    model: Any

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        source = self._data.rows.source
        if exog is not None and transform and exog is not self.model.exog:
            has_offset = getattr(self.model, "offset", None) is not None
            design, index = source.design_for(exog), labelled_rows(exog)
            if (
                has_offset
                and kwargs.get("offset") is None
                and (design is None or source.has_loose_offset)
            ):
                raise InputError("The model was given an offset, so new rows need offset= too.")
            if design is not None:
                if has_offset and not source.has_loose_offset and kwargs.get("offset") is not None:
                    raise InputError(
                        "The formula takes its offset from the new rows: leave out offset=."
                    )
                if has_offset:
                    kwargs["offset"] = design.offset + np.asarray(kwargs.get("offset", 0.0))
                is_fit = index is not None and len(index) == len(design.matrix)
                exog = pd.DataFrame(design.matrix[:, self._columns], index if is_fit else None)
            elif self._reader is not None and isinstance(exog, pd.DataFrame | dict):
                matrix, index = Results._transform_predict_exog(
                    SimpleNamespace(model=self._reader), exog
                )
                exog = pd.DataFrame(matrix[:, self._columns], index)
        return super().predict(exog, False, *args, **kwargs)  # type: ignore[misc]

    def __getstate__(self) -> dict[str, Any]:
        # patsy's coding cannot be pickled; the stored fit then takes designs only.
        return vars(self) | {"_reader": None}


class OrdinalFormulaResults(_Coding, OrderedResults):  # type: ignore[misc]
    pass


class MultinomialFormulaResults(_Coding, MultinomialResults):  # type: ignore[misc]
    pass
