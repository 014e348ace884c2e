"""The two classical tests of an ordinal model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from logitgof.categorical._brant import BrantStatistic, term_directions, threshold_fits
from logitgof.categorical._families import Ordinal
from logitgof.categorical._fits import CategoryFits
from logitgof.categorical._hypotheses import CLASSICAL_METHODS, CategoricalTest
from logitgof.categorical._reading import is_categorical
from logitgof.categorical._search import CategorySearch
from logitgof.categorical._statistics import LipsitzStatistic
from logitgof.core._calls import FormulaCall
from logitgof.core._checks import check_choice, check_whole
from logitgof.core._errors import InputError
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import format_number, format_probability
from logitgof.distributions._column_space import ColumnSpace
from logitgof.distributions._simulated import Simulated
from logitgof.formulas._scope import caller_scope
from logitgof.resampling._budget import FEWEST_REPLICATES
from logitgof.resampling._tables import replicated


class _OrdinalTest(CategoricalTest):
    _METHODS = CLASSICAL_METHODS

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        link: str | None = None,
        offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        subset: str | ArrayLike | None = None,
        family: str = "ordinal",
        **options: Any,
    ) -> Self:
        """Fit an ordinal model, with the logit or the probit link.

        The response is an ordered categorical, numeric codes, or ``cbind(a, b, c)`` counts. The
        other arguments are those of `DevianceTest.from_formula`.
        """
        own = {"link": link, "offset": offset, "weights": weights, "subset": subset}
        call = FormulaCall(
            formula, data, caller_scope(), check_choice(family, ["ordinal"], "family"), own
        )
        return cls(call, **options)  # type: ignore[call-arg]

    def _read_ordinal(self, model_result: Any, options: Mapping[str, Any]) -> None:
        owner = type(self).__name__
        if isinstance(model_result, str):
            raise InputError(f"For a formula, use {owner}.from_formula(formula, data).")
        wanted = (
            f"{owner} needs an ordinal model, such as a fitted OrderedModel. Use goodness_of_fit."
        )
        if not (isinstance(model_result, CategorySearch) or is_categorical(model_result)):
            raise InputError(wanted)
        self._read(model_result, None, options)
        if not isinstance(self._data.family, Ordinal):
            raise InputError(wanted)


class BrantTest(_OrdinalTest):
    """Brant's test that an ordinal model's slopes are the same at every threshold.

    It fits a binary model at each threshold, and compares their slopes by Wald's test.

    Parameters
    ----------
    model_result : statsmodels result
        A fitted `OrderedModel`, or a report on one.
    method : {"auto", "chi2", "bootstrap"}
        ``"auto"`` is ``"bootstrap"``, or ``"chi2"`` if every category has many outcomes.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from logitgof import BrantTest
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> test = BrantTest.from_formula("PID ~ age + educ", voters)
    >>> test.df, list(test.terms.df)
    (10, [5, 5])
    """

    _TITLE = "Brant's test of parallel slopes"

    def __init__(self, model_result: Any, *, method: str = "auto", **options: Any) -> None:
        self._read_ordinal(model_result, options)
        self._run(BrantStatistic(), method, "It needs three categories and a covariate.")

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``statistic``, ``df`` and ``pvalue``, by the reported method."""
        return self._terms.copy()

    @cached_property
    def _terms(self) -> pd.DataFrame:
        fits, directions = self._search.fits, {}
        for name, own in term_directions(fits, self._search.rows).items():
            if (space := ColumnSpace(own.T)).rank:
                directions[name] = space.basis.T

        def statistics(tables: CategoryFits) -> Array:
            found = threshold_fits(tables)
            return np.array([found.part(own).wald() for own in directions.values()])

        df = np.array([len(own) * (len(fits.y) - 2) for own in directions.values()])
        with np.errstate(all="ignore"):
            values = statistics(fits)[:, 0]
            pvalues = special.chdtrc(df, values)
            if self.method == "bootstrap":
                draws, _ = replicated(fits, statistics, FEWEST_REPLICATES)
                pvalues = [
                    float(Simulated(own).sf(x)) for own, x in zip(draws, values, strict=True)
                ]
        columns = {"statistic": values, "df": df, "pvalue": pvalues}
        return pd.DataFrame(columns, pd.Index(list(directions), name="term"))

    def _extra_tables(self) -> list[Table]:
        rows = [
            [
                str(row.Index),
                format_number(row.statistic),
                str(row.df),
                format_probability(row.pvalue),
            ]
            for row in self._terms.itertuples()
        ]
        return [Table(["term", "statistic", "df", "p-value"], rows, "lrrr")]


class LipsitzTest(_OrdinalTest):
    """Lipsitz's test: the likelihood ratio for adding bins of the fitted score as a factor.

    Parameters
    ----------
    model_result, method
        As in `BrantTest`.
    bins : int
        The most bins to use. Tied scores share one.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from logitgof import LipsitzTest
    >>> LipsitzTest.from_formula("PID ~ age + educ", sm.datasets.anes96.load_pandas().data).df
    9
    """

    _TITLE = "Lipsitz's goodness-of-fit test"

    def __init__(
        self, model_result: Any, *, bins: int = 10, method: str = "auto", **options: Any
    ) -> None:
        statistic = LipsitzStatistic(check_whole(bins, "bins", 3))
        self._read_ordinal(model_result, options)
        self._run(statistic, method, "The bins add nothing to the model's own terms.")
