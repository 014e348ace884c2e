"""The one value that every table is read from: a model's estimates, pooled over any copies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, Doubt, Topic, counted, noted, topic_of
from logitgof.distributions import ColumnSpace
from logitgof.inference import (
    Coefficients,
    Covariance,
    Linear,
    Points,
    Solution,
    Wald,
    pooled_wald,
    split_information,
)
from logitgof.models import Regression
from logitgof.regression.estimates._profile import penalised_maximum
from logitgof.regression.reading import Held, with_formula

CHOSEN = (
    "These data chose the terms, so the p-values and intervals are optimistic. validate() says "
    "how the model will do on new rows."
)
_PENALISED = "The estimates have Firth's penalty."
_PROFILED = " The limits of coefficients() profile it, and the others are Wald's."
_NOT_PROFILED = " The limits are Wald's, as imputed copies have no profile."
_AT_ITS_LIMIT = "An estimate that separation puts at its limit has no Wald's interval or p-value."
_NO_DF = (
    "The design leaves no degrees of freedom for some intervals and p-values, which are NaN: it "
    "has too few clusters for so many parameters. Drop terms, or merge levels."
)
UNDETERMINED = (
    "NaN marks what the data do not determine, as for an empty cell, an aliased or constant "
    "column, or a value between separated ones."
)


@dataclass(eq=False)
class Fit:
    """A model's `solution` with its `covariance`: its own, or those under a `penalty`."""

    model: Regression
    penalty: str | None = None

    @cached_property
    def solution(self) -> Solution:
        if not self.penalty:
            return self.model.solution
        likelihood, design = self.model.penalised_likelihood(), self.model.rows.design
        point, space = penalised_maximum(likelihood), ColumnSpace(design)
        to_basis = space.basis.T @ (design @ likelihood.to_values)
        names = pd.Index(self.model.rows.names)
        return Solution(
            point,
            space,
            to_basis[None],
            Coefficients(names, likelihood.to_values, np.arange(len(names))),
        )

    @cached_property
    def covariance(self) -> Covariance:
        """Under a penalty it is the inverse of the plain information, at the penalised maximum."""
        if not self.penalty:
            return self.model.covariance
        information = self.model.likelihood().at(self.solution.point[None]).information[0]
        return Covariance(split_information(information, False)[0])

    def probabilities(self, points: Points | None = None) -> Array:
        """Return those of the fitted rows or other `points`, averaged over any random effects."""
        curves = self.model.curves("average")
        return curves.probabilities(self.solution, points or self.model.points(curves)[0]).values

    @property
    def aic(self) -> float:
        """It takes the plain likelihood at the estimates, whatever gave them."""
        if not self.penalty:
            return self.model.aic
        counts = self.model.sample.weighted_counts
        own = self.probabilities()
        best = Fit(self.model).probabilities()
        return self.model.aic + 2 * float(
            np.sum(special.xlogy(counts, best) - special.xlogy(counts, own))
        )

    def notes(self) -> list[str]:
        """Return those of the model's notes that bear on its estimates."""
        skipped = {Topic.TESTS, Topic.SEPARATION} if self.penalty else {Topic.TESTS}
        notes = [note for note in self.model.notes_and_caveat() if topic_of(note) not in skipped]
        if self.model.is_overdispersed:
            notes.append(
                "The counts vary more than the model allows (overdispersion), so the errors, "
                f"intervals and p-values are too small. {self.model.remedy_for_dispersion}."
            )
        return notes + [CHOSEN] * self.model.rows.source.is_chosen


class Pool:
    """One fit, or one for each imputed copy."""

    def __init__(self, held: Held) -> None:
        lack = "terms, and so no estimates. Their recalibration has: use to_statsmodels()"
        self.held = held
        self.fits = [Fit(model, held.penalty) for model in held.regressions(lack)]
        self.first, self.model = self.fits[0], self.fits[0].model

    @cached_property
    def with_variables(self) -> "Pool":
        """The same, with a formula and a table. Each column of a matrix becomes a variable."""
        source = self.model.rows.source
        if source.formula and source.table is not None:
            return self
        models = (with_formula(fit.model.with_covariates(())) for fit in self.fits)
        return Pool(self.held._replace(models=tuple(models)))

    def wald(self, functions: Callable[[Fit], Linear]) -> Wald:
        return self.pooled([fit.covariance.wald(functions(fit)) for fit in self.fits])

    def pooled(self, each: Sequence[Wald]) -> Wald:
        return pooled_wald(each, self.residual_df)

    @property
    def residual_df(self) -> float:
        return self.model.nobs - self.model.parameters

    def notes(self, *own: str) -> list[str]:
        """Return what the numbers rest on, the model's notes, a table's `own`, and the verdict."""
        each = [fit.notes() for fit in self.fits]
        # One copy speaks for all, but a doubt of any copy is a doubt of the pool.
        others = {
            topic_of(note): note for notes in each[1:] for note in notes if isinstance(note, Doubt)
        }
        said = {topic_of(note) for note in each[0] if isinstance(note, Doubt)}
        doubts = [f"In some copies: {note}" for topic, note in others.items() if topic not in said]
        limits = _PROFILED if len(each) == 1 else _NOT_PROFILED
        penalty = [_PENALISED + limits] if self.held.penalty else []
        notes = [self._basis(), *self.held.remarks, *penalty, *each[0], *doubts, *own]
        return list(dict.fromkeys(map(str, [*notes, *self.held.judge()])))

    def noted(self, table: pd.DataFrame, found: Wald, *own: str) -> pd.DataFrame:
        """Add the notes to a table of what was `found`, with the reason for any NaN."""
        if found.missing is not None:
            table = table.assign(missing_information=found.missing)
        return noted(
            table, self.notes(*own, *gaps_in(found), *self.first.covariance.remarks(found))
        )

    def _basis(self) -> str:
        sample = self.model.sample
        counts = (sample.counts * sample.copies).sum(axis=1)
        rows = counted(len(sample.offset), "row")
        rows += sample.sampling.described(len(sample.offset)) if sample.sampling else ""
        if len(counts) > 2:
            return f"Based on {rows}, with {counts.sum():.0f} outcomes in {len(counts)} categories."
        trials = (
            "" if counts.sum() == len(sample.offset) else f" in {counted(counts.sum(), 'trial')}"
        )
        return f"Based on {rows}, with {counted(counts[1], 'event')}{trials}."


def gaps_in(found: Wald) -> list[str]:
    reasons = {
        UNDETERMINED: np.isnan(found.values),
        _AT_ITS_LIMIT: np.isinf(found.values),
        _NO_DF: np.isfinite(found.values) & ~(found.df > 0),
    }
    return [reason for reason, applies in reasons.items() if applies.any()]
