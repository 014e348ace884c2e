"""The tests of an ordinal or multinomial model that the binomial tests' classes hand over to."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.advice._verdict import Verdict
from logitgof.advice._wording import NOTHING_LEFT, model_diagnosis, nothing_found
from logitgof.categorical._base import CategoricalModel
from logitgof.categorical._data import Categorical
from logitgof.categorical._fits import CategoryFits, fitted_categories
from logitgof.categorical._reading import formula_frame, is_categorical, read_categorical
from logitgof.categorical._search import CategorySearch
from logitgof.categorical._statistics import (
    HosmerLemeshowStatistic,
    RatioStatistic,
    binned_counts,
    memberships,
)
from logitgof.core._calls import FormulaCall
from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.distributions._column_space import ColumnSpace, new_directions
from logitgof.resampling._tables import Statistic
from logitgof.resampling._test import RESAMPLED, ResampledTest, formula_method
from logitgof.search._evidence import LEVEL
from logitgof.search._statistic import combined_methods

_FEW = "some categories have few outcomes"
CLASSICAL_METHODS = {"chi2": formula_method("chi-square", "chi2", _FEW), "bootstrap": RESAMPLED}


_BINNED_METHODS = {
    "chi2": formula_method("chi-square", "chi2", "its df are only a rule of thumb"),
    "conditional": formula_method(
        "weighted chi-square", "conditional", "expected counts are small"
    ),
    "bootstrap": RESAMPLED,
}


class CategoricalTest(CategoricalModel, ResampledTest):
    def _run(self, statistic: Statistic[CategoryFits], method: str, refusal: str) -> None:
        fits = self._search.fits
        with np.errstate(all="ignore"):
            if (df := statistic.df(fits)) is not None and df <= 0:
                raise InfeasibleTestError(refusal)
        self._start(statistic, fits, self._data.counts.sum(), method)


class CategoricalSpecificationTest(Verdict, CategoricalTest):
    _search: CategorySearch
    _METHODS = combined_methods(_FEW)

    def __init__(
        self, model_result: Any, *, method: str = "auto", covariates: Any = None, **options: Any
    ) -> None:
        self._read(model_result, covariates, options)
        if not self._search.evidence.ranked():
            raise InfeasibleTestError(NOTHING_LEFT)
        self._run(self._search.scores, method, "")

    def _diagnosed(self) -> str:
        if self.pvalue <= LEVEL:
            return model_diagnosis(self._advice)
        return nothing_found(self._search.subject, self._search.evidence)


class CategoricalHosmerLemeshowTest(CategoricalTest):
    _TITLE = "Hosmer-Lemeshow goodness-of-fit test"
    _METHODS = _BINNED_METHODS

    def __init__(
        self, model_result: Any, *, bins: int = 10, method: str = "auto", **options: Any
    ) -> None:
        self._bins = check_whole(bins, "bins", 3)
        self._read(model_result, None, options)
        statistic = HosmerLemeshowStatistic(self._bins)
        refusal = (
            "The fitted probabilities take too few values to bin, or the fit fixes the statistic."
        )
        with np.errstate(all="ignore"):
            if statistic.limit(self._search.fits).mean[0] < 1e-6:
                raise InfeasibleTestError(refusal)
        self._run(statistic, method, refusal)

    @property
    def table(self) -> pd.DataFrame:
        """Each bin's observed and expected count in each category."""
        fits = self._search.fits
        seen, due = (counts[0] for counts in binned_counts(fits, memberships(fits, self._bins)))
        index, columns = pd.RangeIndex(1, len(seen) + 1, name="bin"), list(self.categories)
        parts = {"observed": seen.astype(np.int64), "expected": due}
        return pd.concat(
            {name: pd.DataFrame(v, index, columns) for name, v in parts.items()}, axis=1
        )


class CategoricalRatioTest(CategoricalTest):
    _TITLE = "Likelihood-ratio test"
    _METHODS = CLASSICAL_METHODS

    def __init__(self, smaller: Any, larger: Any, *, method: str = "auto") -> None:
        small, large = _on_the_same_rows(smaller, larger)
        self._read(large, None, {})
        pooled, self._smaller = self._search.pooled, small.description
        own = np.searchsorted(large.rows.positions, pooled.rows.positions)
        rows = pooled.rows._replace(design=small.rows.design[own])
        fits = fitted_categories(replace(pooled, rows=rows), list(pooled.rows.design.T))
        places = fits.model.places
        basis = ColumnSpace(rows.design[places]).basis
        added = new_directions(basis, ColumnSpace(pooled.rows.design[places]).basis.T)
        self._start(RatioStatistic(added.T), fits, large.counts.sum(), method)

    def _heading(self) -> list[str]:
        return [f"Smaller: {self._smaller}", f"Larger: {self._data.heading()}"]


def _on_the_same_rows(smaller: Any, larger: Any) -> tuple[Categorical, Categorical]:
    if not (is_categorical(smaller) and is_categorical(larger)):
        raise InputError("The models are of different families, so they are not nested.")
    if isinstance(smaller, FormulaCall):
        both = formula_frame(smaller).keep & formula_frame(larger).keep
        smaller, larger = (
            c._replace(options={**c.options, "within": both}) for c in (smaller, larger)
        )
    small, large = read_categorical(smaller), read_categorical(larger)
    if (small.family.name, small.family.link) != (large.family.name, large.family.link):
        raise InputError("The models differ in family or link, so they are not nested.")
    if small.rows.labels.is_unique and len(small.offset) == len(large.offset):
        order = small.rows.labels.get_indexer(large.rows.labels)
        small = small.take(order) if (order >= 0).all() else small
    if not np.array_equal(small.counts, large.counts) or not np.allclose(
        small.offset, large.offset
    ):
        raise InputError(
            "The models have different rows, responses or offsets. Fit both to the same."
        )
    inner, outer = ColumnSpace(small.rows.design), ColumnSpace(large.rows.design)
    if not all(map(outer.has_column, small.rows.design.T)):
        is_reversed = all(map(inner.has_column, large.rows.design.T))
        raise InputError(
            "Pass the smaller model first." if is_reversed else "The models are not nested."
        )
    if inner.rank == outer.rank:
        raise InputError("The two models are the same, so there is nothing to test.")
    return small, large
