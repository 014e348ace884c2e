"""The specification test of predictions for several classes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from logitgof.advice._verdict import Verdict
from logitgof.binomial.model._data import PREDICTIONS
from logitgof.categorical._reading import refuse_sampling
from logitgof.classifiers._reading import read_classes
from logitgof.classifiers._search import ClassSearch
from logitgof.core._checks import refuse_keywords
from logitgof.core._wording import counted
from logitgof.resampling._test import RESAMPLED, ResampledTest, formula_method

_METHODS = {
    "bonferroni": formula_method(
        "Bonferroni bound", "bonferroni", "rare classes are far from normal"
    ),
    "bootstrap": replace(RESAMPLED, label="exact simulation"),
}


class ClassPredictions:
    """What the test and the report share."""

    def _read(self, given: Any, covariates: Any, options: Mapping[str, Any]) -> None:
        refuse_sampling(options, "predictions of several classes")
        if unknown := [name for name, value in options.items() if value is not None]:
            refuse_keywords(
                "A test of several classes", unknown, ["classes", "covariates", "method"]
            )
        is_read = isinstance(given, ClassSearch)
        self._search: Any = given if is_read else ClassSearch(read_classes(given), covariates)

    @property
    def classes(self) -> tuple[Any, ...]:
        """The classes, in sorted order."""
        return tuple(self._search.data.classes)

    def _heading(self) -> list[str]:
        outcomes = counted(len(self._search.own), "outcome")
        return [f"{PREDICTIONS}: {outcomes}, {len(self.classes)} classes"]

    def _data_notes(self) -> list[str]:
        return [*self._search.data.notes, *self._search.notes]


class _ClassTest(ClassPredictions, ResampledTest):
    def _is_possible(self) -> bool:
        return bool(self._search.own.all())


class ClassSpecificationTest(Verdict, _ClassTest):
    _search: Any
    _METHODS = _METHODS

    def __init__(
        self, model_result: Any, *, method: str = "auto", covariates: Any = None, **options: Any
    ) -> None:
        self._read(model_result, covariates, options)
        self._start(self._search.scores, self._search.table, len(self._search.own), method)

    def _diagnosed(self) -> str:
        return str(self._search.diagnosis(self.pvalue))

    def _changes(self, places: list[int]) -> list[float]:
        return list(self._search.changes(places))
