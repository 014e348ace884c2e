"""The likelihood-ratio test of two nested models, and of each term of one."""

import math
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.base._comparison import ComparisonTest
from logitgof.binomial.base._fitted_model import FittedModel, data_or_fit
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.hypotheses._pearson import PearsonAnalysis
from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.reading._family import read_link
from logitgof.binomial.reading._from_arrays import read_arrays
from logitgof.binomial.reading._from_formula import model_frame, read_frame
from logitgof.binomial.reading._nesting import on_groups_of, without_columns
from logitgof.binomial.reading._wrong_calls import refuse_predictions
from logitgof.core._base import reported
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._wording import counted
from logitgof.distributions._continuous import ChiSquare
from logitgof.formulas._scope import caller_scope

_OVERDISPERSED = 0.05


class LikelihoodRatioTest(ComparisonTest):
    """The likelihood-ratio test of a binomial regression against a larger one.

    The coefficients, fitted values and plots of the test are those of the larger model.

    Parameters
    ----------
    smaller, larger : statsmodels results, or regression tests
        Nested models of the same rows, response and link.
    method : {"auto", "chi2", "bartlett", "bootstrap"}
        ``"auto"`` is ``"bartlett"``, or ``"bootstrap"`` where the data are too sparse for it.

    Examples
    --------
    >>> from logitgof import LikelihoodRatioTest, datasets
    >>> line = "killed / beetles ~ log_dose"
    >>> LikelihoodRatioTest.from_formula(line, line + " + I(log_dose^2)", datasets.load("beetles"))
    <LikelihoodRatioTest: statistic=8.03733, df=1, pvalue=0.00..., method='bartlett'>
    """

    _TITLE = "Likelihood-ratio test"

    def __init__(self, smaller: Any, larger: Any, *, method: str = "auto") -> None:
        if isinstance(smaller, str) or isinstance(larger, str):
            raise InputError(
                "For formulas, use LikelihoodRatioTest.from_formula(smaller, larger, data)."
            )
        refuse_predictions("RecalibrationTest", smaller, True)
        self._fit = _fitted(data_or_fit(larger, None))
        given = data_or_fit(smaller, None)
        null = on_groups_of(given.data if isinstance(given, ObservedFit) else given, self._fit.data)
        self._compare(ObservedFit(null), self._fit, method)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        smaller: str,
        larger: str,
        data: Any,
        *,
        trials: str | ArrayLike | None = None,
        link: str | None = None,
        offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        family: Any = None,
        aggregate: bool | None = None,
        method: str = "auto",
    ) -> Self:
        """Fit both formulas to the rows that are complete for both.

        The other arguments are those of `DevianceTest.from_formula`.
        """
        extras, scope = {"trials": trials, "weights": weights, "offset": offset}, caller_scope()
        frames = [model_frame(text, data, scope, extras, subset) for text in (smaller, larger)]
        both, notes = frames[0].keep & frames[1].keep, frames[0].notes + frames[1].notes
        if not both.any():
            raise InputError("No row is complete for both formulas.")
        if not np.array_equal(frames[0].keep, frames[1].keep):
            frames = [model_frame(f, data, scope, extras, subset, both) for f in (smaller, larger)]
            notes.append(f"Both models use the {counted(both.sum(), 'row')} complete for both.")
        frames[1].notes = list(dict.fromkeys(notes))
        small, large = (read_frame(f, read_link(link, family), event, aggregate) for f in frames)
        return cls(small, large, method=method)

    @classmethod
    def from_arrays(  # type: ignore[override]
        cls,
        successes: ArrayLike,
        trials: ArrayLike,
        smaller: ArrayLike,
        larger: ArrayLike,
        *,
        link: str = "logit",
        offset: ArrayLike | None = None,
        aggregate: bool | None = None,
        method: str = "auto",
    ) -> Self:
        """Fit two design matrices. The other arguments are those of `DevianceTest.from_arrays`."""
        small, large = (
            read_arrays(successes, trials, X, link, offset, aggregate) for X in (smaller, larger)
        )
        return cls(small, large, method=method)

    @classmethod
    def from_predictions(cls, *arguments: Any, **options: Any) -> Self:
        """Predictions have no nested models: use `RecalibrationTest`."""
        raise InputError("For predictions, use RecalibrationTest.from_predictions(y, p).")

    def _heading(self) -> list[str]:
        return [f"Smaller: {self._smaller.data.description}", f"Larger: {self._larger.heading()}"]

    def _data_notes(self) -> list[str]:
        notes = self._smaller.notes()
        if separated := int(np.sum(self._smaller.kept & ~self._larger.kept)):
            notes.append(
                f"The larger model fits {counted(separated, 'group')} at 0 or 1, so the statistic "
                "is its limit."
            )
        if _is_overdispersed(self._larger):
            notes.append(
                f"The larger model is overdispersed (X2 / df = {self.dispersion:.2f}), so the "
                "p-value tends to be too small. See to_statsmodels(dispersion='pearson')."
            )
        return notes


def _fitted(given: GroupedBinomial | ObservedFit) -> ObservedFit:
    return given if isinstance(given, ObservedFit) else ObservedFit(given, is_tested=False)


def _is_overdispersed(fit: ObservedFit) -> bool:
    if fit.df == 0 or fit.fits.model.is_mostly_single_trials:
        return False
    with np.errstate(all="ignore"):
        analysis = PearsonAnalysis(fit.fits)
        law = analysis.conditional or ChiSquare(fit.df)
        return bool(law.sf(analysis.statistic[0]) < _OVERDISPERSED)


def drop1(
    model_result: Any, data: Any = None, *, method: str = "auto", **options: Any
) -> pd.DataFrame:
    """Return the `LikelihoodRatioTest` of each term that no other term contains, as R does.

    Give a fit, or a formula and `data` with the `options` of `DevianceTest.from_formula`. Without
    a formula each column but the constant is a term. The columns are ``df``, ``statistic``
    (uncorrected), ``pvalue``, ``method`` and ``reliable``, which is False also when the model is
    overdispersed. A term that adds nothing has 0 df and no p-value.

    Examples
    --------
    >>> from logitgof import datasets, drop1
    >>> cancer = datasets.load("esophageal_cancer")
    >>> table = drop1("cases / subjects ~ age + alcohol + tobacco", cancer)
    >>> table[["df", "statistic"]].round(1)
             df  statistic
    term
    age       5      126.5
    alcohol   3      127.9
    tobacco   3       23.5
    """
    if isinstance(model_result, str):
        model_result = _Reader.from_formula(model_result, data, **options).data
    elif data is not None or options:
        raise InputError("data and its options go with a formula. A fitted model has its own.")
    larger = _fitted(data_or_fit(model_result, None))
    terms, rows, is_binomial = larger.data.right_side.terms, {}, not _is_overdispersed(larger)
    for term in sorted(terms, key=lambda term: len(term.factors)):
        if any(set(term.factors) < set(other.factors) for other in terms):
            continue
        smaller = without_columns(larger.data, term.columns)
        rows[term.name] = [0, 0.0, math.nan, "none", False]
        if smaller.model.space.rank < larger.data.model.space.rank:
            with suppress(InfeasibleTestError):
                test = LikelihoodRatioTest(smaller, larger, method=method)
                is_reliable = is_binomial and reported(test).is_reliable
                rows[term.name] = [test.df, test.statistic, test.pvalue, test.method, is_reliable]
    columns = ["df", "statistic", "pvalue", "method", "reliable"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), columns)


class _Reader(FittedModel):
    """Reads a formula as the tests do, but allows a saturated model."""

    def __init__(self, data: GroupedBinomial) -> None:
        self.data = data
