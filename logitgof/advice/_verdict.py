"""What the specification test adds to any test, whatever the family."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from logitgof.advice._advice import Advice
from logitgof.core._base import HypothesisTest
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import counted, format_number, format_probability
from logitgof.search._findings import findings
from logitgof.search._protocol import Regression

_FINDINGS_SHOWN = 5


class Verdict(HypothesisTest[Any]):
    _TITLE = "Specification test"
    _search: Regression

    @abstractmethod
    def _diagnosed(self) -> str: ...

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each candidate, strongest first.

        `statistic`, `df` and `pvalue` are those of Rao's test for adding `term` alone, or of X²
        for dispersion. `adjusted_pvalue` allows for the whole search. `change` is the mean
        absolute change that a refit with the term makes in the fitted probabilities. Long tails are
        drawn in before a term is scored.
        """
        return self._findings.copy()

    @cached_property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found, at the 5% level."""
        with np.errstate(all="ignore"):
            return self._diagnosed()

    @cached_property
    def _advice(self) -> Advice:
        return Advice(self._search, self._adjusted)

    @cached_property
    def _findings(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return findings(self._search.evidence, self._adjusted, self._changes)

    def _changes(self, places: list[int]) -> list[float]:
        search, refitter = self._search, self._advice.refitter.sample
        return [
            refitter.change(search.widened(place, refitter.basis(), refitter.rows))
            if place < len(search.evidence.terms)
            else 0.0
            for place in places
        ]

    def _adjusted(self, evidence: Array) -> Array:
        return np.asarray(self.sf(evidence))

    def _heading(self) -> list[str]:
        return [*super()._heading(), self.diagnosis]  # type: ignore[safe-super]

    def _data_notes(self) -> list[str]:
        return [*super()._data_notes(), *self._search.notes]  # type: ignore[safe-super]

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
