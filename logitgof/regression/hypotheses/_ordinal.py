"""The two classical tests of an ordinal model."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Table, check_choice, format_number, format_probability
from logitgof.inputs.formulas import caller_scope
from logitgof.models import FormulaCall, Model, Request
from logitgof.models.categorical import BrantAnalysis, read_categorical
from logitgof.models.ratings import categorical_model, with_design_of
from logitgof.regression.fitted import FittedModel
from logitgof.regression.hypotheses._base import AnalysisType, RegressionTest
from logitgof.regression.reading import blocks_for, read_model
from logitgof.resampling import FEWEST_REPLICATES, Analysis


class _OrdinalTest(RegressionTest[AnalysisType]):
    _NEEDS = "This test needs an ordinal model, such as a fitted OrderedModel. Use goodness_of_fit."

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
        """Fit an ordinal model.

        Parameters
        ----------
        formula : str
            The response is an ordered categorical, numeric codes, or ``cbind(a, b, c)`` counts.
        data, link, offset, weights, subset, family
            As in `DevianceTest.from_formula`.
        **options
            As in the constructor.

        Returns
        -------
        Self
        """
        check_choice(family, ["ordinal"], "family")
        call = FormulaCall(
            formula,
            data,
            caller_scope(),
            link=link,
            offset=offset,
            weights=weights,
            subset=subset,
            family=family,
        )
        return cls(call, **options)


def _ordinal_model(model_input: object, request: Request) -> Model:
    """Two categories stay an ordinal model here, where elsewhere they make the binomial one."""
    if isinstance(model_input, FittedModel):
        return read_model(model_input, request)
    data = read_categorical(model_input, request.column_names)
    if data is None:
        return read_model(model_input, request)
    model = categorical_model(data, with_design_of(model_input, request))
    if not request.is_placed:
        return model
    blocks, _ = blocks_for([model], request)
    return categorical_model(model.data, Request(cluster=blocks))


class BrantTest(_OrdinalTest[BrantAnalysis]):
    """Brant's test that an ordinal model's slopes are the same at every threshold.

    It fits a binary model at each threshold, and compares their slopes by Wald's test.

    Parameters
    ----------
    model_result : statsmodels result
        A fitted `OrderedModel`, or a report on one.
    method : {"auto", "chi2", "bootstrap"}
        ``"auto"`` is ``"bootstrap"``, or ``"chi2"`` if every category has many outcomes.
    aggregate : bool, optional
        Single outcomes are always pooled, and rows of counts never are. The other is refused.
    cluster, sampling_weights, sampling_strata, time, coordinates
        As in `goodness_of_fit`. The test then takes the sandwich, and ``"f"`` in place of
        ``"chi2"``.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from logitgof import BrantTest
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> test = BrantTest.from_formula("PID ~ age + educ", voters)
    >>> test.df, list(test.terms.df)
    (10, [5, 5])
    """

    _NAME, _LABEL, _TITLE = "brant", "Brant", "Brant's test of parallel slopes"

    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        cluster: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        time: Any = None,
        coordinates: Any = None,
    ) -> None:
        request = Request(
            aggregate,
            None,
            cluster,
            sampling_weights,
            sampling_strata,
            time=time,
            coordinates=coordinates,
        )
        self._run(_ordinal_model(model_result, request), method)

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``statistic``, ``df`` and ``pvalue``, by the reported method."""
        return self._terms.copy()

    @cached_property
    def _terms(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return self._subject.by_term(self.method)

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
        title = f"term, by {FEWEST_REPLICATES} replicates" if self.method == "bootstrap" else "term"
        return [Table([title, "statistic", "df", "p-value"], rows, "lrrr")]


class LipsitzTest(_OrdinalTest[Analysis[Any]]):
    """Lipsitz's test: the likelihood ratio for adding bins of the fitted score as a factor.

    Parameters
    ----------
    model_result, method, aggregate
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

    _NAME, _LABEL, _TITLE = "lipsitz", "Lipsitz", "Lipsitz's goodness-of-fit test"

    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        method: str = "auto",
        aggregate: bool | None = None,
    ) -> None:
        self._run(_ordinal_model(model_result, Request(aggregate)), method, bins)
