"""An ordinal or multinomial fit as the search sees it."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from logitgof.advice._wording import wrong_link
from logitgof.binomial.model._links import LINKS
from logitgof.categorical._brant import term_directions, threshold_fits
from logitgof.categorical._data import Categorical
from logitgof.categorical._families import Block, Family, Ordinal
from logitgof.categorical._fits import Specification, fitted_categories, specification
from logitgof.categorical._scores import CategoryScores, block_of, non_parallel, with_patterns
from logitgof.core._climb import ROUGH
from logitgof.core._types import Array
from logitgof.core._wording import counted, listed, quoted
from logitgof.distributions._column_space import ColumnSpace, new_directions
from logitgof.search._candidates import Candidate, Lister
from logitgof.search._covariates import covariates_of
from logitgof.search._evidence import Evidence
from logitgof.search._protocol import Refit, Words
from logitgof.sources._formula import as_formula
from logitgof.sources._rows import Rows
from logitgof.sources._source import Rewritten

# A candidate may have this many parameters over all the categories.
_WIDEST = 120
# A standard error of this many logits over a column's range means separation.
_ENDLESS = 1e3


class CategorySearch:
    """`data` are the user's rows, and `pooled` has groups within which no covariate varies."""

    subject, has_likelihood, is_crowded = "the model", True, False

    def __init__(self, data: Categorical, omitted: object) -> None:
        covariates, self.notes = covariates_of(data.rows, omitted)
        apart = [covariate.values for covariate in covariates if not covariate.is_in_design]
        self.data, self.pooled = data, data.pooled(*apart)
        self.rows, self.counts = self.pooled.rows, self.pooled.counts.sum(axis=0)
        own = np.searchsorted(data.rows.positions, self.rows.positions)
        self.covariates = {c.name: replace(c, values=c.values[own]) for c in covariates}
        self.events = float(self.counts.sum() - data.counts.sum(axis=1).max()) / len(
            data.family.pattern
        )
        self.fits = fitted_categories(self.pooled, [values[own] for values in apart])
        self._back = np.argsort(self.fits.model.places)
        if unsteady := self.fits.unsteady:
            self.notes.append(
                f"Separation: some categories are fitted at 0 in {counted(unsteady, 'group')}, so "
                "some coefficients have no finite value. The tests use the limit."
            )

    @cached_property
    def scores(self) -> CategoryScores:
        family, covariates = self.data.family, list(self.covariates.values())
        space = ColumnSpace(self.rows.design)
        coefficients = space.to_columns @ (space.basis.T @ self.predictor)
        terms, notes = Lister(self.rows, self.counts, space).for_a_model(covariates, coefficients)
        terms = with_patterns(terms, family)
        if isinstance(family, Ordinal):
            terms += non_parallel(self.rows, covariates, family.predictors)
        if wide := [term.term for term in terms if term.width > _WIDEST]:
            notes.append(f"The search leaves out {listed(wide, 3)}, as too wide.")
        self.notes += notes
        return CategoryScores([term for term in terms if term.width <= _WIDEST])

    @cached_property
    def evidence(self) -> Evidence:
        with np.errstate(all="ignore"):
            return self.scores.evidence(self.fits)

    @cached_property
    def probabilities(self) -> Array:
        """(categories, groups), in the order of `rows`."""
        return np.asarray(self.fits.p[:, 0, self._back])

    @property
    def links(self) -> list[str]:
        family = self.data.family
        others = [name for name in ("logit", "probit") if name != family.link.name]
        return others if isinstance(family, Ordinal) else []

    @cached_property
    def predictor(self) -> Array:
        fits = self.fits
        return np.asarray(fits.model.family.risk(fits.eta, fits.p)[0, self._back])

    @property
    def given_rows(self) -> Rows:
        return self.data.rows

    @property
    def parameters(self) -> int:
        return self.fits.model.size

    @property
    def aic(self) -> float:
        return 2 * (float(self.fits.losses.sum()) + self.parameters)

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        return self._refit(self._specification(basis, rows, link), rows)

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        model, term = self._specification(basis, rows, None), self.scores.candidates[place]
        if term.columns is None:
            # The link's direction gets one scoring step, and the model is refitted around it.
            joint = self.scores.joint(self.fits)
            step = joint.z[-1] * joint.whitener[-1, -1]
            direction = model.family.link_direction(self.fits.eta[..., self._back[rows]])
            return self._refit(replace(model, offset=model.offset + step * direction), rows)
        columns, pattern = block_of(term, rows, is_tamed=False)
        known = basis if term.kind != "non-parallel" else basis[:, :0]
        block = Block(new_directions(known, columns).T, pattern)
        return self._refit(replace(model, blocks=[*model.blocks, block]), rows)

    def _specification(self, basis: Array, rows: Array, link: str | None) -> Specification:
        family = self._family(link)
        return specification(family, basis, self.counts[rows], self.pooled.offset[rows], rows)

    def _family(self, link: str | None) -> Family:
        return Ordinal(len(self.data.labels), LINKS[link]) if link else self.data.family

    def _refit(self, model: Specification, rows: Array) -> Refit:
        fits = model.fit_near(
            self.pooled.counts[:, None, rows], self.probabilities[:, None, rows], ROUGH / 10
        )
        return Refit(fits.losses[0], fits.p[:, 0], model.size, fits.unsteady)

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        if isinstance(self.data.family, Ordinal):
            return ""
        old, new = before.probabilities, after.probabilities
        moves = ((new - old) ** 2 / (old + new + 1e-12)) @ self.counts[rows]
        return f", most of all for category {quoted(self.data.labels[int(np.argmax(moves))])}"

    def described(self, candidate: Candidate) -> Words:
        if candidate.kind != "non-parallel":
            return wrong_link(f"{self.data.family.name} {self.data.family.link.name}")
        slopes = self.threshold_slopes(candidate.covariates[0])
        gaps = ((slopes.slope - slopes.common).abs() / slopes.error).fillna(0)
        column, odd = slopes.column[gaps.idxmax()], slopes.threshold[gaps.idxmax()]
        name, own = candidate.covariates[0], slopes[slopes.column == column]
        shown = ", ".join(
            f"{'no finite slope' if np.isnan(row.slope) else f'{row.slope:.2g}'} at {row.threshold}"
            for row in own.itertuples()
        )
        return Words(
            f"the slopes of {name} are not parallel: {'it' if column == name else column} has "
            f"{shown}{f'; threshold {odd} stands out most' if len(own) > 2 else ''}",
            "Fit family='multinomial' (MNLogit), a partial proportional odds model, or a binary "
            "model for each threshold",
        )

    def threshold_slopes(self, name: str) -> pd.DataFrame:
        """Return a covariate's slopes in each threshold's binary model, and the `common` one."""
        term, labels = self.covariates[name].term, self.data.labels
        assert term is not None
        directions = list(term_directions(self.fits, self.rows).values())
        own = directions[[one.columns for one in self.rows.terms].index(term.columns)]
        with np.errstate(all="ignore"):
            found = threshold_fits(self.fits).part(own)
        cuts = [f"{low}|{high}" for low, high in pairwise(labels)]
        index = pd.MultiIndex.from_product(
            [cuts, [self.rows.names[j] for j in term.columns]], names=["threshold", "column"]
        )
        errors, spreads = (
            np.sqrt(np.diag(found.covariance[0])),
            np.ptp(self.rows.design[:, term.columns], axis=0),
        )
        is_finite = errors * np.tile(spreads, len(cuts)) < _ENDLESS
        columns = {
            "slope": np.where(is_finite, found.slopes[0].ravel(), np.nan),
            "error": np.where(is_finite, errors, np.nan),
            "common": np.tile(own @ self.fits.summit.point[0, len(cuts) :], len(cuts)),
        }
        return pd.DataFrame(columns, index).reset_index()

    def as_formula(self) -> Rewritten:
        data, names = self.data, self.data.rows.source.response
        if (data.counts.sum(axis=0) > 1).any():
            outcomes = {f"n{j}": counts for j, counts in enumerate(data.counts)}
        else:
            labels = pd.Index(data.labels, dtype=object)
            outcomes = {
                names[0] if len(names) == 1 else "y": pd.Categorical.from_codes(
                    data.counts.argmax(axis=0), labels, True
                )
            }
        return as_formula(data.rows, outcomes, bool(data.offset.any()))

    def with_right_side(self, new: Rewritten, link: str | None) -> Categorical:
        rows = self.data.rows._replace(design=new.design, names=new.names, source=new.source)
        data = replace(self.data, family=self._family(link), description=str(new.source.formula))
        return data.with_rows(rows)
