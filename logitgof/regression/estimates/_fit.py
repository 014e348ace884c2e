"""The one value that every table is read from: a model's estimates, pooled over any copies."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    Note,
    Topic,
    caution,
    counted,
    is_caution,
    listed,
    table_notes,
    topic_of,
)
from logitgof.distributions import ColumnSpace
from logitgof.inference import (
    Coefficients,
    Covariance,
    FTest,
    Linearised,
    Points,
    Solution,
    Wald,
    pooled_f_test,
    pooled_wald,
    split_information,
)
from logitgof.inputs.formulas import floats
from logitgof.inputs.frames import column_named
from logitgof.inputs.sources import Rows
from logitgof.models import Likelihood, Regression
from logitgof.regression.estimates._few import InformingOutcomes
from logitgof.regression.estimates._profiler import Profiler
from logitgof.regression.estimates._ridge import Ridge
from logitgof.regression.reading import FIRTH, RIDGE, ModelCopies, Penalty, with_formula
from logitgof.verdict import missing_code, missing_code_note

SEE_VALIDATE = "validate() says how the model will do on new rows."
SEE_DIAGNOSIS = "See the diagnosis, or refine() first."
TERMS_WERE_CHOSEN = caution(
    f"These data chose the terms, so the p-values and intervals are optimistic. {SEE_VALIDATE}"
)
_PENALISED = Note("The estimates have Firth's penalty.", Topic.METHOD)
# Cautions of one kind open with so many equal words, and go on with numbers of their own.
_OPENING_WORDS = 3


@dataclass(eq=False)
class Fit:
    """A model's `solution` with its `covariance`: its own, or those under a `penalty`."""

    model: Regression
    penalty: Penalty | None = None

    @cached_property
    def ridge(self) -> Ridge | None:
        return Ridge(self.model) if self.penalty == RIDGE else None

    @cached_property
    def solution(self) -> Solution:
        if not self.penalty:
            return self.model.solution
        if self.ridge:
            return self.ridge.solution
        point = self.profiler.point
        space = ColumnSpace(self.model.rows.design)
        identity = np.eye(len(point))
        coefficients = Coefficients.by_column(self.model.rows.names, space, identity)
        return Solution(point, space, identity[None], coefficients)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.model.penalised_likelihood() if self.penalty else self.model.likelihood()

    @cached_property
    def profiler(self) -> Profiler:
        return Profiler(self.likelihood, bool(self.penalty))

    @cached_property
    def informing(self) -> InformingOutcomes:
        return InformingOutcomes(self.model)

    @cached_property
    def covariance(self) -> Covariance:
        """The model's own; or under Firth's penalty the inverse of the plain information there."""
        if not self.penalty:
            return self.model.covariance
        if self.ridge:
            return self.ridge.covariance
        information = self.model.likelihood().at(self.solution.point[None]).information[0]
        return Covariance(split_information(information, False)[0])

    def probabilities(self, points: Points | None = None) -> Array:
        """Return the fitted rows' or other `points`' risks, averaged over any random effects."""
        curves = self.model.curves("average")
        return curves.probabilities(self.solution, points or self.model.points(curves)[0]).values

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the plain likelihood at the estimates, whatever gave them."""
        if not self.penalty:
            return self.model.aic
        if self.ridge:
            return self.ridge.aic
        counts = self.model.sample.weighted_counts
        penalised_p = self.probabilities()
        plain_p = Fit(self.model).probabilities()
        return self.model.aic + 2 * float(
            np.sum(special.xlogy(counts, plain_p) - special.xlogy(counts, penalised_p))
        )

    def notes(self) -> list[str]:
        """Return those of the model's notes that bear on its estimates."""
        if self.ridge:  # What the plain fit says, as of separation, does not hold for this one.
            of_the_data = (
                note for note in self.model.data.notes if topic_of(note) is not Topic.TESTS
            )
            return [*self.ridge.notes(), *of_the_data, *self._cautions_on_the_terms()]
        skipped = {Topic.TESTS, Topic.SEPARATION} if self.penalty else {Topic.TESTS}
        notes = [note for note in self.model.notes_and_caveat() if topic_of(note) not in skipped]
        if sampling := self.model.sample.sampling:
            notes += sampling.notes(len(self.model.sample.offset))
        if self.model.is_overdispersed:
            notes.append(
                caution(
                    "The counts vary more than the model allows (overdispersion), so the errors, "
                    f"intervals and p-values are too small. {self.model.remedy_for_dispersion}."
                )
            )
        return [*notes, *self._cautions_on_the_terms()]

    def _cautions_on_the_terms(self) -> Iterator[str]:
        yield from _missing_code_notes(self.model)
        if self.model.rows.source.is_chosen:
            yield TERMS_WERE_CHOSEN


def fitted_table(rows: Rows, names: Sequence[str]) -> pd.DataFrame:
    table = rows.source.variables()
    assert table is not None
    columns = {name: column_named(table, name).array for name in names}
    named = pd.DataFrame(columns, range(len(table)), copy=False)
    return named if len(named) == len(rows.positions) else named.iloc[rows.positions]


def _missing_code_notes(model: Regression) -> Iterator[str]:
    """Name any value that may stand for "missing", unless it has a parameter to itself."""
    rows = model.given_rows
    for name, values in _numeric_columns(rows).items():
        known = values[np.isfinite(values) & np.isfinite(model.sample.offset)]
        code = missing_code(known) if len(known) else None
        if code is None:
            continue
        is_coded = 1.0 * (values == code)[rows.places_of(model.rows)]
        if not ColumnSpace(model.rows.design).has_column(is_coded):
            yield missing_code_note(name, code)


def _numeric_columns(rows: Rows) -> dict[str, Array]:
    """Return the numeric variables; or, without a formula, the terms that have one column."""
    table = rows.source.variables()
    if table is None or rows.source.terms is None:
        places = [term.columns[0] for term in rows.terms if len(term.columns) == 1]
        return {rows.names[j]: rows.design[:, j] for j in places}
    columns = {name: column_named(table, name) for name in rows.variables}
    return {
        name: floats(column)[rows.positions]
        for name, column in columns.items()
        if column.dtype.kind in "iuf"
    }


class PooledFit:
    """One fit, or one for each imputed copy."""

    def __init__(self, model_copies: ModelCopies) -> None:
        lack = "terms, and so no estimates. Their recalibration has: use to_statsmodels()"
        self.model_copies = model_copies
        self.fits = [Fit(model, model_copies.penalty) for model in model_copies.regressions(lack)]
        self.first = self.fits[0]
        self.model = self.first.model

    @cached_property
    def with_variables(self) -> "PooledFit":
        """This fit with a formula and a table. Each column of a matrix becomes a variable."""
        source = self.model.rows.source
        if source.formula and source.table is not None:
            return self
        models = (with_formula(fit.model.with_covariates(())) for fit in self.fits)
        return PooledFit(self.model_copies._replace(models=tuple(models)))

    def with_copies_for(self, names: Sequence[str]) -> "PooledFit":
        """Give each copy the one fit, if they are alike but for some of these columns."""
        tables = self.model_copies.alike
        if not tables:
            return self
        first = tables[0]
        differing = [
            name
            for name in names
            if name in first and not all(table[name].equals(first[name]) for table in tables)
        ]
        if not differing:
            return self
        remark = f"Pooled over {len(tables)} imputed copies, which differ in {listed(differing)}."
        pooled_fit = PooledFit(self.model_copies._replace(remarks=(remark,)))
        pooled_fit.fits = self.fits * len(tables)
        return pooled_fit

    def columns(self, name: str) -> list[pd.Series]:
        """Return a column of each copy, on the fitted rows."""
        rows = self.model.sample.rows
        tables = self.model_copies.alike
        if len(self.fits) == len(tables) > 1 and name in tables[0]:
            return [table[name].iloc[rows.positions] for table in tables]
        return [fitted_table(fit.model.sample.rows, [name])[name] for fit in self.fits]

    def wald(self, functions: Callable[[Fit], Linearised]) -> Wald:
        return self.wald_of([functions(fit) for fit in self.fits])

    def wald_of(self, functions: Sequence[Linearised]) -> Wald:
        """Pool the estimates of some `functions`, which have an entry for each copy."""
        pairs = zip(self.fits, functions, strict=True)
        return self.pooled([fit.covariance.wald(of_copy) for fit, of_copy in pairs])

    def pooled(self, copies: Sequence[Wald]) -> Wald:
        return pooled_wald(copies, self.residual_df)

    def f_test(self, functions: Sequence[Linearised]) -> FTest:
        """Pool the test that some `functions`, which have an entry for each copy, are all 0."""
        pairs = zip(self.fits, functions, strict=True)
        copies = [fit.covariance.wald(of_copy) for fit, of_copy in pairs]
        df = min(self.residual_df, float(np.mean([wald.df.min() for wald in copies])))
        return pooled_f_test(copies, df)

    def why_no_profile(self) -> str | None:
        if self.first.ridge:
            return "A ridge fit has no profile likelihood."
        if len(self.fits) > 1:
            return "Imputed copies have no profile likelihood."
        return self.model.why_no_profile()

    @property
    def residual_df(self) -> float:
        if ridge := self.first.ridge:
            return self.model.nobs - ridge.effective_slopes - 1
        return self.model.nobs - self.model.parameters

    def notes(self, *of_the_table: str) -> list[str]:
        """Return any cautions; then what the numbers rest on, the table's own notes, and how."""
        return table_notes(self.model_notes(), of_the_table)

    def model_notes(self) -> list[str]:
        return [*map(caution, self.model_copies.verdict_notes()), *self._notes_of_the_fits]

    @cached_property
    def _notes_of_the_fits(self) -> list[str]:
        """The first copy's notes, which speak for all, and any other copy's further cautions."""
        first, *others = (fit.notes() for fit in self.fits)
        kinds_said = {_kind_of(note) for note in first}
        elsewhere = {_kind_of(note): note for notes in others for note in notes if is_caution(note)}
        cautions = [
            caution(f"In some copies: {note}")
            for kind, note in elsewhere.items()
            if kind not in kinds_said
        ]
        penalty = [_PENALISED] if self.model_copies.penalty == FIRTH else []
        return [self._basis(), *self.model_copies.remarks, *penalty, *first, *cautions]

    def _basis(self) -> str:
        sample = self.model.sample
        counts = (sample.counts * sample.copies).sum(axis=1)
        rows = counted(len(sample.offset), "row")
        if sample.sampling:
            rows += sample.sampling.described(len(sample.offset))
        rows += self.model.in_groups
        is_one_each = counts.sum() == len(sample.offset)
        if len(counts) > 2:
            outcomes = "outcomes" if is_one_each else counted(counts.sum(), "outcome")
            return f"Based on {rows}, with {outcomes} in {len(counts)} categories."
        trials = "" if is_one_each else f" in {counted(counts.sum(), 'trial')}"
        return f"Based on {rows}, with {counted(counts[1], 'event')}{trials}."


def _kind_of(note: str) -> Topic | tuple[str, ...]:
    """Return what the copies' notes of one kind share, whatever numbers or terms they name.

    Only separation has a topic to itself, so the other kinds are told by their opening words.
    """
    if topic_of(note) is Topic.SEPARATION:
        return Topic.SEPARATION
    return tuple(note.split()[:_OPENING_WORDS])
