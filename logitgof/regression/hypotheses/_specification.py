"""The verdict: one p-value for the model, and the term at fault."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, Table, counted, format_number, format_probability, reported
from logitgof.models import Model, Request
from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.regression.reading import read_model
from logitgof.verdict import LEVEL, Advice, Diagnosis, ModelDiagnosis, VerdictAnalysis, findings

UNKNOWN_MISFIT = math.nan, math.nan, math.nan
_FINDINGS_SHOWN = 5
_TAKEN_AS_INDEPENDENT = "The rows were taken as independent, which DependenceTest can check."
# To put the blame on a few surprises, the other rows must pass with room to spare.
_CLEARED_LEVEL = 2 * LEVEL


class SpecificationTest(RegressionTest[VerdictAnalysis[Any]]):
    """One test of many ways in which a model can fail, which names the likeliest.

    It combines score tests for a curve in each covariate, each interaction, the link,
    overdispersion and any `covariates`. The statistic is the largest -log(p / weight).

    Parameters
    ----------
    model_result : statsmodels result
        Any fit that `goodness_of_fit` takes.
    method : {"auto", "bonferroni", "normal", "bootstrap"}
        ``"auto"`` is ``"bootstrap"``, or on large data ``"normal"``, the scores' joint limit.
        With one candidate the bound is exact, and takes the limit's place.
    aggregate, covariates, cluster, sampling_weights, sampling_strata, dispersion, time, coordinates
        As in `goodness_of_fit`.

    Examples
    --------
    >>> from logitgof import SpecificationTest, datasets
    >>> beetles = datasets.load("beetles")
    >>> test = SpecificationTest.from_formula("killed / beetles ~ log_dose", beetles)
    >>> round(test.pvalue, 2), test.findings.term[0]
    (0.02, 'I(log_dose**2)')
    """

    _NAME, _LABEL, _TITLE = "specification", "Specification", "Specification test"

    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        covariates: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        dispersion: str | None = None,
        time: Any = None,
        coordinates: Any = None,
    ) -> None:
        request = Request(
            aggregate,
            covariates,
            cluster,
            sampling_weights,
            sampling_strata,
            allows_clusters=True,
            dispersion=dispersion,
            time=time,
            coordinates=coordinates,
        )
        self._run(read_model(model_result, request).by_covariate_pattern, method)

    def _start(
        self, model: Model, analysis: VerdictAnalysis[Any], method: str, null: Model | None = None
    ) -> None:
        super()._start(model.by_covariate_pattern, analysis, method)

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each candidate, strongest first.

        `statistic`, `df` and `pvalue` are those of Rao's test for adding `term` alone, or of X²
        for dispersion. `adjusted_pvalue` allows for the whole search. `change` is the mean
        absolute change that a refit with the term makes in the fitted probabilities, or NaN for a
        random term. Long tails are drawn in before a term is scored.
        """
        return self._findings.copy()

    @cached_property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found; and the size of the misfit."""
        sentences = [*self._model.diagnosis_cautions(), self._finding, self._size_of_the_misfit]
        if self.pvalue > LEVEL and not self._model.has_design:
            sentences.append(_TAKEN_AS_INDEPENDENT)
        return " ".join(filter(None, sentences))

    @property
    def misfit(self) -> pd.Series:
        """How far the true probabilities are from the model's: `estimate`, `low` and `high`.

        It is a root mean square, within the curves, interactions, links and covariates that were
        searched. Each limit is one-sided, at 95%. All are NaN if no such term is left to search.
        """
        return misfit_series(self._misfit)

    @cached_property
    def _misfit(self) -> tuple[float, float, float]:
        with np.errstate(all="ignore"):
            squared = self._model.squared_misfit()
            return squared.limits() if squared else UNKNOWN_MISFIT

    @property
    def _size_of_the_misfit(self) -> str:
        if math.isnan(self._misfit[0]):
            return ""
        return self._diagnosis.size_of_the_misfit(*self._misfit)

    @cached_property
    def _finding(self) -> str:
        with np.errstate(all="ignore"):
            return self._finding_without_surprises() or self._diagnosis.text()

    def _finding_without_surprises(self) -> str | None:
        """Return the finding that blames a few surprising outcomes, if they explain the misfit."""
        surprises = self._model.without_surprises() if self.pvalue <= LEVEL else None
        if surprises is None:
            return None
        description, other_rows, is_sure = surprises
        retest = SpecificationTest(other_rows)
        if is_sure or retest.pvalue > _CLEARED_LEVEL:
            stated = reported(retest).stated()
            return f"{description} On the rest, {stated}. {retest._diagnosis.text()}"
        return None

    @cached_property
    def _diagnosis(self) -> Diagnosis[Any]:
        return self._model.diagnosis(self.pvalue, self._adjusted)

    @cached_property
    def _findings(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return findings(self._model.evidence, self._adjusted, self._diagnosis.changes)

    def _adjusted(self, evidence: Array) -> Array:
        return np.asarray(self.sf(evidence))

    def __getstate__(self) -> dict[str, Any]:
        """The advice holds closures, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "_diagnosis"}

    def _heading(self) -> list[str]:
        return [*super()._heading(), self.diagnosis]

    def _data_notes(self) -> list[str]:
        return [*super()._data_notes(), *self._model.search_notes]

    def _extra_tables(self) -> list[Table]:
        rows = [
            [
                row.term,
                row.kind,
                format_number(row.statistic),
                str(row.df),
                format_probability(row.adjusted_pvalue),
                "n/a" if np.isnan(row.change) else f"{row.change:.3f}",
            ]
            for row in self._findings.head(_FINDINGS_SHOWN).itertuples()
        ]
        title = f"best of {counted(len(self._findings), 'candidate')}"
        return [Table([title, "kind", "statistic", "df", "adjusted p", "change"], rows, "llrrrr")]


def misfit_series(limits: tuple[float, float, float]) -> pd.Series:
    return pd.Series(limits, ["estimate", "low", "high"], name="misfit")


def advice_of(verdict: SpecificationTest) -> Advice:
    """Return what chooses the repairs, for a verdict on a model with terms."""
    assert isinstance(verdict._diagnosis, ModelDiagnosis)
    return verdict._diagnosis.advice
