"""statsmodels' GLM results, taught the model's formula, offset and trials.

Old files name the class, so it keeps its name and fields: see `regression/storing/_migrations.py`.
"""

from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLMResults

from logitgof.core import InfeasibleTestError, shallow_copy
from logitgof.inputs.sources import ORIGIN, Rows, row_labels
from logitgof.models import HandedFit

# Marginal effects take a row for each trial, up to 400 MB.
_MOST_VALUES_REPEATED = 5e7
CENTRE = "Centre and scale the covariates that are far from 0, as with I(t - 2000) or poly(t, 3)."


class FormulaResults(HandedFit, GLMResults):  # type: ignore[misc]
    # Whether rounding spoils whatever combines the covariances of several coefficients.
    _is_delicate = False
    # Whether the model's var_weights are sampling weights.
    _is_sampled = False
    # Why no test of this fit can be trusted, if that was so of the fit that it came from.
    _caveat: str | None = None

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
        # Without rows, statsmodels would take the fit's working weights for the user's.
        exog = self.model.data.orig_exog if exog is None else exog
        exog, offset = self._coded(exog, transform, offset)
        return super().get_prediction(exog, exposure, offset, False, *args, **kwargs)

    def get_margeff(self, at: str = "overall", *args: Any, **kwargs: Any) -> Any:
        """Return marginal effects over trials, so grouped data give what their 0/1 rows would."""
        self._require_digits("marginal effects")
        self._warn_of_margins()
        model = shallow_copy(self.model)
        twin = shallow_copy(self)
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
        return super(FormulaResults, twin).get_margeff(at, *args, **kwargs)

    def get_hat_matrix_diag(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("measures of influence")
        return super().get_hat_matrix_diag(*args, **kwargs)

    def t_test(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("tests of contrasts")
        return super().t_test(*args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        self._require_digits("Wald tests")
        return super().wald_test(*args, **kwargs)

    @property
    def _rows(self) -> Rows:
        model = self.model
        return Rows(model.exog, tuple(model.exog_names), row_labels(model), *getattr(self, ORIGIN))

    def _require_digits(self, wanted: str) -> None:
        if self._is_delicate:
            raise InfeasibleTestError(
                f"In these units statsmodels cannot compute {wanted} accurately. {CENTRE}"
            )
