"""One p-value for the model, and the term at fault."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from logitgof.advice._verdict import Verdict
from logitgof.advice._wording import NOTHING_LEFT
from logitgof.binomial.analysis._analysis import block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.base._fitted_model import data_or_fit, is_sampled, sampled_data
from logitgof.binomial.base._regression import FitTest, RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.binomial.verdict._analysis import JointLimits, SpecificationAnalysis
from logitgof.binomial.verdict._search import Search, search_of
from logitgof.binomial.verdict._surprises import without_surprises
from logitgof.core._base import reported
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._methods import Method, NullDistribution, Reference, never
from logitgof.core._routes import Route
from logitgof.resampling._test import ResampledTest
from logitgof.search._evidence import LEVEL
from logitgof.search._limit import DRAWS, Bound
from logitgof.search._statistic import combined_methods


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


class _BinomialVerdict(Verdict, FitTest[Any]):
    _search: Search

    def _diagnosed(self) -> str:
        data = self._fit.data
        is_failed = data.is_predictions and self.pvalue <= LEVEL
        if surprises := is_failed and not data.slip and without_surprises(data):
            words, others = surprises
            rest = SpecificationTest(others, covariates=self._search.omitted)
            found = rest._search.diagnosis(rest.pvalue, rest._advice)
            return f"{words} On the rest, {reported(rest).stated()}. {found}"
        return self._search.diagnosis(self.pvalue, self._advice)


class SpecificationTest(_BinomialVerdict, RegressionTest[SpecificationAnalysis]):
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
    cluster : name, names or labels, optional
        Rows with the same label, or the same in every named column, may be correlated. A GEE fit,
        or one with ``cov_type="cluster"``, has its own. The hypothesis is then the mean alone.
    sampling_weights : name or values, optional
        A survey's weights, on any scale.
    Examples
    --------
    >>> from logitgof import SpecificationTest, datasets
    >>> beetles = datasets.load("beetles")
    >>> test = SpecificationTest.from_formula("killed / beetles ~ log_dose", beetles)
    >>> round(test.pvalue, 2), test.findings.term[0]
    (0.02, 'I(log_dose**2)')
    """

    _METHODS = METHODS

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        covariates: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        is_search = isinstance(model_result, Search)
        given = (
            model_result
            if is_search
            else search_of(data_or_fit(model_result, aggregate), covariates)
        )
        self._search, self._fit = given, given.fit
        self._start(self._search.analysis, method)

    def _analyser(self) -> Callable[[Fits], SpecificationAnalysis]:
        return self._search.analyser


class ClusteredSpecificationTest(_BinomialVerdict, ResampledTest):
    """What `SpecificationTest` gives for clusters or sampling weights."""

    _METHODS = combined_methods("the clusters or the events are too few, so it rejects too seldom")

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        covariates: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        if not isinstance(search := model_result, Search):
            given = sampled_data(model_result, aggregate, cluster, sampling_weights)
            search = search_of(given, covariates)
        self._search, self._fit = search, search.fit
        if not search.evidence.ranked():
            raise InfeasibleTestError(NOTHING_LEFT)
        self._start(*search.clustered, self.trials.sum(), method)


SpecificationTest.route(ClusteredSpecificationTest, Route(is_sampled, ClusteredSpecificationTest))
