"""Ordinal regression, with parallel slopes or with some that are not."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Panel,
    Seed,
    UnavailableError,
    check_choice,
    counted,
)
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inference import Coefficients, Curves
from logitgof.inputs.sources import Source, allowing_special_term
from logitgof.models import LINKS, Analyses, Likelihood, RandomEffects
from logitgof.models.categorical._brant import BrantAnalysis, threshold_slopes
from logitgof.models.categorical._estimates import OrdinalCurves
from logitgof.models.categorical._model import CategoricalModel
from logitgof.models.categorical._plots import plot_slopes
from logitgof.models.categorical._scores import NON_PARALLEL, non_parallel
from logitgof.models.categorical._statistics import LipsitzAnalysis, RatioAnalysis
from logitgof.models.categorical.fitting import CategoricalGlm, Ordinal, PartialGlm
from logitgof.verdict import Addition, Candidate, Kind, Message, Refit, Repair

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The work of one point of a profile, which may need a fit under each barrier that keeps the
# thresholds in order.
_WORK_PER_PROFILE_POINT = 3e5


def _non_parallel_words(name: str, slopes: pd.DataFrame) -> str:
    """Describe the column of a covariate whose slopes stray furthest from their common one."""
    gaps = ((slopes.slope - slopes.common).abs() / slopes.error).fillna(0)
    column = slopes.column[gaps.idxmax()]
    phrases = []
    for row in slopes[slopes.column == column].itertuples():
        slope = "no finite slope" if np.isnan(row.slope) else f"{row.slope:.2g}"
        phrases.append(f"{slope} at {row.threshold}")
    subject = "it" if column == name else column
    words = f"the slopes of {name} are not parallel: {subject} has {', '.join(phrases)}"
    if len(phrases) > 2:
        words += f"; threshold {slopes.threshold[gaps.idxmax()]} stands out most"
    return words


class OrdinalModel(CategoricalModel):
    noun = "an ordinal model"

    @property
    def params(self) -> pd.Series:
        return self.solution.finite()

    @property
    def _columns(self) -> Array:
        """The constant, for the thresholds, and then the other columns, nominal ones first."""
        constant = self.rows.names.index("Intercept")
        others = np.delete(np.arange(len(self.rows.names)), constant)
        return np.append(
            constant, others[np.argsort(~self.pooled.is_nominal[others], kind="stable")]
        )

    def _coefficients(self, to_columns: Array) -> Coefficients:
        """Name the slopes and then the thresholds. A nominal column has a slope at each."""
        constant, *slopes = self._columns
        cuts = [f"{low}/{high}" for low, high in pairwise(self.categories)]
        labels = []
        maps = []
        columns = []
        # The slopes come in the design's order, and have the sign of β in η_j = θ_j - x'β.
        for place, column in sorted(enumerate(slopes, 1), key=lambda pair: pair[1]):
            name = self.rows.names[column]
            names = [f"{name} at {cut}" for cut in cuts] if name in self.data.nominal else [name]
            for j, label in enumerate(names):
                labels.append(label)
                maps.append(-to_columns[j, place])
                columns.append(column)
        for j, cut in enumerate(cuts):
            labels.append(cut)
            maps.append(to_columns[j, 0] * self.rows.design[0, constant])
            columns.append(constant)
        return Coefficients(pd.Index(labels), np.array(maps), np.array(columns))

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        return OrdinalCurves(self.data.family, self.categories)

    def likelihood(self) -> Likelihood:
        likelihood = super().likelihood()
        fits = self.fits
        if not isinstance(fits.model, PartialGlm):
            return likelihood
        inside = fits.model.start_near(fits.y, fits.shares)[0]
        return likelihood._replace(
            search=partial(fits.model.best_along, fits.y, inside), work=_WORK_PER_PROFILE_POINT
        )

    @cached_property
    def _groups_where_thresholds_meet(self) -> int:
        model = self.fits.model
        return model.meetings(self.fits.maximum.point) if isinstance(model, PartialGlm) else 0

    @property
    def is_on_a_boundary(self) -> bool:
        return self._groups_where_thresholds_meet > 0

    def notes(self) -> list[str]:
        notes = super().notes()
        if count := self._groups_where_thresholds_meet:
            notes.append(
                f"Two thresholds meet in {counted(count, 'group')}, where a category is "
                "fitted at 0. To avoid that, merge rare categories or levels."
            )
        if self.link == "cloglog" and self.data.sampling:
            notes.append("This cloglog is that of R's polr and clm. That of svyolr is our loglog.")
        return notes

    def _family(self, link: str | None) -> Ordinal:
        return Ordinal(len(self.data.labels), LINKS[link or self.link])

    def _glm(
        self, basis: Array, rows: Array, link: str | None = None, freed: Sequence[int] = ()
    ) -> CategoricalGlm:
        """Return the model on some rows, with the `freed` columns treated as nominal too."""
        model = super()._glm(basis, rows, link)
        columns = self._nominal_basis(rows, freed)
        if not len(columns):
            return model
        blocks = [*model.blocks, self._family(link).departures(columns)]
        return PartialGlm(model.family, blocks, model.n, model.offset, rows)

    def _nominal_basis(self, rows: Array, freed: Sequence[int] = ()) -> Array:
        """Return orthonormal rows for what the nominal and `freed` columns add to a constant."""
        columns = self.rows.design[:, [*np.flatnonzero(self.pooled.is_nominal), *freed]][rows]
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        return ColumnSpace(columns - columns.mean(axis=0)).basis.T

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        term = self.covariates[names[0]].term
        assert term is not None
        if self._threshold_slopes(names[0]).slope.isna().any():  # It would be separated.
            return []

        def refits(rows: Array) -> Refit:
            basis = ColumnSpace(self.rows.design[rows]).basis
            return self._refit(self._glm(basis, rows, None, term.columns), rows)

        values = self.rows.design[:, term.columns].T
        freed = Addition(f"nominal({term.name})", lambda rows: values[:, rows])
        return [Repair(kind, names, (freed,), (term,), refits=refits)]

    def source_for(self, repair: Repair) -> Source:
        source = self.given_rows.source
        positions = self.given_rows.positions
        return allowing_special_term(source, "nominal", positions) if repair.refits else source

    def likelihood_ratio(self, smaller: Self) -> RatioAnalysis:
        analysis = super().likelihood_ratio(smaller)
        places = smaller.fits.model.places
        freed = new_directions(smaller._nominal_basis(places).T, self._nominal_basis(places)).T
        if len(freed):
            analysis.added.append(self._family(None).departures(freed))
        return analysis

    def to_statsmodels(self, dispersion: str | None) -> Any:
        if self.data.nominal:
            raise UnavailableError(
                "statsmodels has no model with nominal() terms. Use coefficients() and predict()."
            )
        return self._as_statsmodels(dispersion, self._columns[1:][~self.solution.space.aliased[1:]])

    def _family_analyses(self, bins: int) -> Analyses:
        return super()._family_analyses(bins) | {
            "brant": self._brant,
            "lipsitz": lambda: LipsitzAnalysis(self.fits, bins),
        }

    def _brant(self) -> BrantAnalysis:
        return BrantAnalysis(self.fits).of(self.pooled)

    @property
    def links(self) -> list[str]:
        return [name for name in ("logit", "probit", "cloglog", "loglog") if name != self.link]

    def _own_candidates(self) -> Iterable[Candidate]:
        return non_parallel(self.rows, list(self.covariates.values()), self.data.family.predictors)

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind != NON_PARALLEL:
            return super().described(candidate)
        name = candidate.covariates[0]
        slopes = self._threshold_slopes(name)
        if slopes.slope.isna().any():
            remedy = (
                f"Separation would make a slope at each threshold infinite, as some values of "
                f"{name} have no outcome on one side of a threshold. Merge rare categories or "
                "levels"
            )
        else:
            remedy = (
                f"A slope at each threshold, `nominal({name})`, costs more parameters than it "
                "gains in AIC. Merge rare categories, or fit family='multinomial'"
            )
        return Message(_non_parallel_words(name, slopes), remedy)

    def _threshold_slopes(self, name: str) -> pd.DataFrame:
        term = self.covariates[name].term
        assert term is not None
        return threshold_slopes(self._brant(), term)

    def _least_parallel(self) -> list[str]:
        return [
            candidate.covariates[0]
            for candidate in self.evidence.in_order()
            if candidate.kind == NON_PARALLEL
        ]

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        first, second, by_risk = super().panels(effect, rng)
        third = partial(self.plot_slopes, None) if self._least_parallel() else by_risk
        return [first, second, third]

    def plot_slopes(self, name: str | None, ax: "Axes | None") -> "Axes":
        if not (names := self._least_parallel()):
            raise InputError("Only an ordinal model with covariates has slopes by threshold.")
        name = names[0] if name is None else check_choice(name, dict.fromkeys(names), "covariate")
        return plot_slopes(self._threshold_slopes(name), ax)
