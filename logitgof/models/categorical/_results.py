"""statsmodels' ordinal and multinomial results, taught the model's formula.

Old files name the classes, so they keep their names: see `regression/storing/_migrations.py`.
"""

from statsmodels.discrete.discrete_model import MultinomialResults
from statsmodels.miscmodels.ordinal_model import OrderedResults

from logitgof.inputs.sources import Rows
from logitgof.models import HandedFit
from logitgof.models.categorical.fitting import Categorical


class _CategoricalFit(HandedFit):
    _data: Categorical

    @property
    def _rows(self) -> Rows:
        return self._data.rows


class OrdinalFormulaResults(_CategoricalFit, OrderedResults):  # type: ignore[misc]
    pass


class MultinomialFormulaResults(_CategoricalFit, MultinomialResults):  # type: ignore[misc]
    pass
