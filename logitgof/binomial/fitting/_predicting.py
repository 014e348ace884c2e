"""statsmodels' GLM results, taught to predict from a formula that this package read.

Users may pickle these, so the class keeps its module and name.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import GLMResults

from logitgof.core._errors import InputError
from logitgof.sources._statsmodels import ORIGIN


class FormulaResults(GLMResults):  # type: ignore[misc]
    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        exog, kwargs["offset"] = self._coded(exog, transform, kwargs.get("offset"))
        return super().predict(exog, False, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        exog, offset = self._coded(exog, transform, offset)
        return super().get_prediction(exog, exposure, offset, False, *args, **kwargs)

    def _coded(self, new: Any, transform: bool, offset: Any) -> tuple[Any, Any]:
        is_matrix = isinstance(new, np.ndarray | list) and not getattr(
            np.asarray(new).dtype, "names", None
        )
        if new is None or not transform or is_matrix:
            return new, offset
        source, _ = getattr(self, ORIGIN)
        if source.has_loose_offset and offset is None:
            raise InputError("The model was given an offset, so new rows need offset= too.")
        if isinstance(new, pd.Series):
            new = new.to_frame() if new.name in source.table else new.to_frame().T.infer_objects()
        elif isinstance(new, dict) and all(np.ndim(value) == 0 for value in new.values()):
            new = pd.DataFrame(new, [0])
        design = source.design_for(new)
        index = new.index if isinstance(new, pd.DataFrame) else None
        extra = 0.0 if offset is None else np.asarray(offset, dtype=float)
        return pd.DataFrame(design.matrix, index, design.names), design.offset + extra
