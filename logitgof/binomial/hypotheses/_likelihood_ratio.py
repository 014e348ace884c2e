"""The likelihood-ratio test of two nested models."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from logitgof.binomial.analysis._comparison import METHODS, ComparisonAnalysis
from logitgof.binomial.base._comparison import ComparisonTest
from logitgof.binomial.base._fitted_model import data_or_fit
from logitgof.binomial.estimates._residual import residual
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.hypotheses._pearson import PearsonAnalysis
from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.reading._family import read_link
from logitgof.binomial.reading._from_arrays import read_arrays
from logitgof.binomial.reading._from_formula import model_frame, read_frame
from logitgof.binomial.reading._nesting import on_groups_of
from logitgof.binomial.reading._wrong_calls import refuse_predictions
from logitgof.core._calls import FormulaCall, is_other_family
from logitgof.core._errors import InputError
from logitgof.core._methods import Method, Reference
from logitgof.core._wording import counted
from logitgof.distributions._continuous import ChiSquare, FisherF, Scaled
from logitgof.formulas._scope import caller_scope

_OVERDISPERSED = 0.05


def _f_reference(analysis: ComparisonAnalysis) -> Reference:
    df, left = int(analysis.df[0]), residual(analysis.observed_larger)
    law, ratio = Scaled(FisherF(df, left.df), df * left.dispersion), analysis.statistic[0] / df
    return Reference(law, (df, left.df), analysis.caveat("F"), None, float(ratio / left.dispersion))


def _f_obstacle(analysis: ComparisonAnalysis) -> str | None:
    fit = analysis.observed_larger
    if fit.kept.any() and residual(fit).dispersion > 0:
        return None
    return "The larger model leaves nothing from which to estimate a dispersion."


def _needs_f(analysis: ComparisonAnalysis) -> bool:
    return is_overdispersed(analysis.observed_larger)


class LikelihoodRatioTest(ComparisonTest):
    """The likelihood-ratio test of a binomial regression against a larger one.

    The coefficients, fitted values and plots of the test are those of the larger model.

    Parameters
    ----------
    smaller, larger : statsmodels results, or regression tests
        Nested models of the same rows, response and link.
    method : {"auto", "chi2", "bartlett", "bootstrap", "f"}
        ``"auto"`` is ``"bartlett"``, or ``"bootstrap"`` where the data are too sparse for it.
        ``"f"`` allows for overdispersion, as R's ``anova(test="F")`` does for quasi-binomial fits.

    Examples
    --------
    >>> from logitgof import LikelihoodRatioTest, datasets
    >>> line = "killed / beetles ~ log_dose"
    >>> LikelihoodRatioTest.from_formula(line, line + " + I(log_dose^2)", datasets.load("beetles"))
    <LikelihoodRatioTest: statistic=8.03733, df=1, pvalue=0.00..., method='bartlett'>
    """

    _TITLE = "Likelihood-ratio test"
    _METHODS = METHODS | {"f": Method("F, quasi-binomial", _f_reference, _f_obstacle, _needs_f)}

    def __init__(self, smaller: Any, larger: Any, *, method: str = "auto") -> None:
        if isinstance(smaller, str) or isinstance(larger, str):
            raise InputError(
                "For formulas, use LikelihoodRatioTest.from_formula(smaller, larger, data)."
            )
        refuse_predictions("RecalibrationTest", smaller, True)
        self._fit = fitted(data_or_fit(larger, None))
        given = data_or_fit(smaller, None)
        null = on_groups_of(given.data if isinstance(given, ObservedFit) else given, self._fit.data)
        self._compare(ObservedFit(null), self._fit, method)

    @classmethod
    def _of_fits(cls, smaller: ObservedFit, larger: ObservedFit, method: str) -> Self:
        """Compare fits that are known to be nested."""
        test = cls.__new__(cls)
        test._fit = larger
        test._compare(smaller, larger, method)
        return test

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
        if is_other_family(family):
            own = extras | {"link": link, "event": event, "subset": subset}
            first, second = (FormulaCall(f, data, scope, family, own) for f in (smaller, larger))
            return cls(first, second, method=method)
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
        if self.method != "f" and is_overdispersed(self._larger):
            notes.append(
                f"The larger model is overdispersed (X2 / df = {self.dispersion:.2f}), so the "
                "p-value tends to be too small. Use method='f'."
            )
        return notes


def fitted(given: GroupedBinomial | ObservedFit) -> ObservedFit:
    return given if isinstance(given, ObservedFit) else ObservedFit(given, is_tested=False)


def is_overdispersed(fit: ObservedFit) -> bool:
    if fit.df == 0 or fit.fits.model.is_mostly_single_trials:
        return False
    with np.errstate(all="ignore"):
        analysis = PearsonAnalysis(fit.fits)
        law = analysis.conditional or ChiSquare(fit.df)
        return bool(law.sf(analysis.statistic[0]) < _OVERDISPERSED)
