"""statsmodels' GLM results, taught the model's formula, offset and trials.

Users may pickle these, so the class keeps its module and name.
"""

import copy
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import GLMResults

from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.frames._rows import labelled_rows
from logitgof.sources._formula import FormulaSource
from logitgof.sources._source import Source
from logitgof.sources._statsmodels import ORIGIN

# Marginal effects take a row for each trial, up to 400 MB.
_MOST_VALUES_REPEATED = 5e7
CENTRE = "Centre and scale the covariates that are far from 0, as with I(t - 2000) or poly(t, 3)."


class FormulaResults(GLMResults):  # type: ignore[misc]
    # Whether rounding spoils whatever combines the covariances of several coefficients.
    _is_delicate = False
    # Whether the model's var_weights are sampling weights.
    _is_sampled = False

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        exog, transform, kwargs["offset"] = self._coded(exog, transform, kwargs.get("offset"))
        return super().predict(exog, transform, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        self._require_digits("intervals for predictions")
        exog, transform, offset = self._coded(exog, transform, offset)
        if exog is None:
            # Without rows, statsmodels would take the fit's working weights for the user's.
            exog, transform, offset = self.model.data.orig_exog, False, self._offset
        return super().get_prediction(exog, exposure, offset, transform, *args, **kwargs)

    def get_margeff(self, at: str = "overall", *args: Any, **kwargs: Any) -> Any:
        """Means and medians are over trials, so grouped data give what their 0/1 rows would."""
        self._require_digits("marginal effects")
        model, twin = copy.copy(self.model), copy.copy(self)
        if at != "all":
            trials = np.rint(model.n_trials * model.freq_weights).astype(np.int64)
            trials //= np.gcd.reduce(trials)
            if self._is_sampled or trials.sum() * model.exog.shape[1] > _MOST_VALUES_REPEATED:
                raise InfeasibleTestError(
                    "statsmodels cannot average marginal effects over sampling weights, or over "
                    "this many trials. Take at='all', and weight its rows."
                )
            model.exog = np.repeat(model.exog, trials, axis=0)
        model.freq_weights = model.var_weights = np.ones(len(model.exog))
        twin.model = model
        return GLMResults.get_margeff(twin, at, *args, **kwargs)

    def get_hat_matrix_diag(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("measures of influence")
        return super().get_hat_matrix_diag(*args, **kwargs)

    def t_test(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("tests of contrasts")
        return super().t_test(*args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("Wald tests")
        return super().wald_test(*args, **kwargs)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        if not (isinstance(source := self._source, FormulaSource) and source.terms):
            return super().wald_test_terms(skip_single, extra_constraints, *args, **kwargs)
        spans = {"Intercept": range(source.terms[0].columns.start)}
        spans |= {term.name: term.columns for term in source.terms}
        units = np.eye(len(self.params))
        own = [(name, units[span]) for name, span in spans.items() if len(span) > skip_single]
        # Skipping the single columns leaves only these constraints.
        return super().wald_test_terms(True, [*own, *(extra_constraints or [])], *args, **kwargs)

    @property
    def _offset(self) -> Any:
        return getattr(self.model, "offset", None)

    @property
    def _source(self) -> Source:
        source, _ = getattr(self, ORIGIN)
        return cast(Source, source)

    def _require_digits(self, wanted: str) -> None:
        if self._is_delicate:
            raise InfeasibleTestError(
                f"In these units statsmodels cannot compute {wanted} accurately. {CENTRE}"
            )

    def _coded(self, new: Any, transform: bool, offset: Any) -> tuple[Any, bool, Any]:
        """Return the rows, whether statsmodels is still to code them, and their whole offset."""
        if new is None:
            return None, transform, offset
        source, own = self._source, self._offset
        is_own = new is self.model.exog or new is self.model.data.orig_exog
        design = source.design_for(new) if transform and not is_own else None
        if offset is None and own is not None and (design is None or source.has_loose_offset):
            if not is_own:
                raise InputError("The model was given an offset, so new rows need offset= too.")
            offset = own
        if design is None:
            return new, transform and not is_own and not isinstance(source, FormulaSource), offset
        extra = 0.0 if offset is None else np.asarray(offset, dtype=float)
        if offset is not None and own is not None and not source.has_loose_offset:
            if not np.allclose(extra, design.offset, equal_nan=True):
                raise InputError(
                    "The formula takes its offset from the new rows: leave out offset=, and "
                    "change their columns instead."
                )
            extra = 0.0
        index = labelled_rows(new)
        index = index if index is not None and len(index) == len(design.matrix) else None
        return pd.DataFrame(design.matrix, index, design.names), False, design.offset + extra
