"""One p-value for the model, and the term at fault."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.analysis._analysis import block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.base._fitted_model import data_or_fit
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.binomial.verdict._analysis import JointLimits, SpecificationAnalysis
from logitgof.binomial.verdict._search import Search, search_of
from logitgof.binomial.verdict._surprises import without_surprises
from logitgof.core._base import reported
from logitgof.core._methods import Method, NullDistribution, Reference, never
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import counted, format_number, format_probability
from logitgof.search._evidence import LEVEL
from logitgof.search._findings import findings
from logitgof.search._limit import DRAWS, Bound

_FINDINGS_SHOWN = 5


def _caveat(analysis: SpecificationAnalysis, law: str) -> str | None:
    if analysis.formula_holds[0]:
        return None
    return f"{law} is unreliable: few outcomes carry some of the scores. {analysis.advice()}"


def _bounds(_: SpecificationAnalysis) -> Bound:
    return Bound()


def _review_bound(analysis: SpecificationAnalysis, law: NullDistribution) -> Reference:
    return Reference(law, caveat=_caveat(analysis, "Bonferroni's bound"))


def _limits(analysis: SpecificationAnalysis) -> JointLimits:
    return JointLimits(analysis)


def _review_limit(analysis: SpecificationAnalysis, law: NullDistribution) -> Reference:
    precision = f"The joint normal limit is from {DRAWS} draws; below 0.004 it is the bound."
    return Reference(law, caveat=_caveat(analysis, "The normal limit"), precision=precision)


METHODS: dict[str, Method[SpecificationAnalysis]] = {
    "bonferroni": block_method("Bonferroni's bound", _bounds, _review_bound),
    "normal": replace(block_method("joint normal limit", _limits, _review_limit), quick=never),
    "bootstrap": BOOTSTRAP,
}


class SpecificationTest(RegressionTest[SpecificationAnalysis]):
    """One test of many ways in which a model can fail, which names the likeliest.

    It combines score tests for a curve in each covariate, each interaction, the link,
    overdispersion and any `covariates`. The statistic is the largest -log(p / weight).

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "bonferroni", "normal", "bootstrap"}
        ``"auto"`` is ``"bootstrap"``, or on large data ``"normal"``, the scores' joint limit.
        With one candidate the bound is exact, and takes the limit's place.
    covariates : names, DataFrame, Series, dict or array, optional
        Variables that the model leaves out: columns of the formula's data, or their values.

    Examples
    --------
    >>> from logitgof import SpecificationTest, datasets
    >>> beetles = datasets.load("beetles")
    >>> test = SpecificationTest.from_formula("killed / beetles ~ log_dose", beetles)
    >>> round(test.pvalue, 2), test.findings.term[0]
    (0.02, 'I(log_dose**2)')
    """

    _TITLE = "Specification test"
    _METHODS = METHODS

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        covariates: Any = None,
    ) -> None:
        is_search = isinstance(model_result, Search)
        given = (
            model_result
            if is_search
            else search_of(data_or_fit(model_result, aggregate), covariates)
        )
        self._search, self._fit = given, given.fit
        self._start(self._search.analysis, method)

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each candidate, strongest first.

        `statistic`, `df` and `pvalue` are those of Rao's test for adding `term` alone, or of X²
        for dispersion. `adjusted_pvalue` allows for the whole search. `change` is the mean
        absolute change that the term would make in the fitted probabilities.
        """
        return self._findings.copy()

    @cached_property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found, at the 5% level."""
        data = self._fit.data
        with np.errstate(all="ignore"):
            is_failed = data.is_predictions and self.pvalue <= LEVEL
            surprises = without_surprises(data) if is_failed and not data.slip else None
            if surprises:
                rest = SpecificationTest(surprises[1], covariates=self._search.omitted)
                found = rest._search.diagnosis(rest.pvalue, rest._adjusted)
                return f"{surprises[0]} On the rest, {reported(rest).stated()}. {found}"
            found = self._search.diagnosis(self.pvalue, self._adjusted)
        return f"{data.slip} {found}" if data.slip else found

    @cached_property
    def _findings(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return findings(self._search, self._adjusted)

    def _adjusted(self, evidence: Array) -> Array:
        return np.asarray(self.sf(evidence))

    def _analyser(self) -> Callable[[Fits], SpecificationAnalysis]:
        return self._search.analyser

    def _heading(self) -> list[str]:
        return [*super()._heading(), self.diagnosis]

    def _data_notes(self) -> list[str]:
        return [*super()._data_notes(), *self._search.notes]

    def _extra_tables(self) -> list[Table]:
        rows = [
            [
                row.term,
                row.kind,
                format_number(row.statistic),
                str(row.df),
                format_probability(row.adjusted_pvalue),
                f"{row.change:.3f}",
            ]
            for row in self._findings.head(_FINDINGS_SHOWN).itertuples()
        ]
        title = f"best of {counted(len(self._findings), 'candidate')}"
        return [Table([title, "kind", "statistic", "df", "adjusted p", "change"], rows, "llrrrr")]
