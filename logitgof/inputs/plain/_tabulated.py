"""The values of an expression on the fitted rows, which stand in for it if its code is lost."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import InputError
from logitgof.inputs.frames import column_named, widened
from logitgof.inputs.plain._functions import LostCodeError


class Tabulated(NamedTuple):
    """An expression's `values`, with a row for each row of `inputs`, the columns that it reads.

    `reason` says why no other row can be coded.
    """

    inputs: pd.DataFrame
    values: Any
    reason: str

    def at(self, frame: pd.DataFrame) -> Any:
        """Return a Series or a matrix with the value of each row."""
        new = pd.DataFrame({name: column_named(frame, name).array for name in self.inputs})
        if self.inputs.columns.empty:
            places = np.arange(len(frame)) if frame.index.equals(self.inputs.index) else None
        else:
            places = self._places_of(new)
        if places is None:
            error_type = LostCodeError if len(new.columns) else InputError
            raise error_type(self.reason)
        if isinstance(self.values, pd.Series | pd.DataFrame):
            return self.values.iloc[places].set_axis(frame.index)
        return self.values[places]

    def _places_of(self, new: pd.DataFrame) -> Any:
        """Return the fitted row that equals each new one, or None if some row has none."""
        both = pd.concat([table.apply(widened).astype(object) for table in (self.inputs, new)])
        codes = both.groupby(list(both), sort=False, dropna=False).ngroup().to_numpy()
        known, wanted = np.split(codes, [len(self.inputs)])
        if np.array_equal(known, wanted):  # A row's value may depend on the other rows.
            return np.arange(len(known))
        first_rows = np.unique(known, return_index=True)[1]
        return first_rows[wanted] if wanted.max(initial=0) < len(first_rows) else None
