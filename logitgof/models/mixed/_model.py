"""A mixed logistic model, fitted by maximum likelihood."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Panel,
    Seed,
    Simulation,
    UnavailableError,
    caution,
    check_choice,
    counted,
    listed,
)
from logitgof.distributions import ColumnSpace
from logitgof.inference import MANY_GROUPS
from logitgof.inputs.frames import sort_key
from logitgof.inputs.sources import Rewritten
from logitgof.models import Model, Regression, Sample, size_in_words
from logitgof.models.binomial.plots import plot_residuals
from logitgof.models.mixed._candidates import (
    CLUSTER_MEAN,
    NON_NORMAL,
    RANDOM_SLOPE,
    is_absorbed,
    varies_within,
)
from logitgof.models.mixed._comparison import FEW_GROUPS, MixedRatio
from logitgof.models.mixed._data import check_groupings, groupings_at, multiplied_out
from logitgof.models.mixed._estimates import (
    effect_errors,
    intraclass_correlations,
    sd_limits,
    variance_lines,
    variance_table,
)
from logitgof.models.mixed._plots import (
    conditional_residuals,
    first_modes,
    plot_against_means,
    plot_ordered,
    slope_scores,
)
from logitgof.models.mixed._search import SearchedMixed
from logitgof.verdict import OVERDISPERSION, Candidate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Replicates in the envelope of the residuals, as in the other pictures of a report.
_REPLICATES = 199
_OTHER_FAMILIES = "The models are of different families, so they are not nested."


class MixedModel(SearchedMixed):
    noun = "a mixed model"

    # Members of its own

    @property
    def params(self) -> pd.Series:
        return self.plain.params(self.solution, self._fixed_coefficients)

    @property
    def variances(self) -> pd.DataFrame:
        return variance_table(
            self.data.groupings, [self._roots[grouping.name] for grouping in self.data.groupings]
        )

    def variance_limits(self, level: float) -> pd.DataFrame:
        table = self.variances[["group", "term", "sd"]]
        limits = sd_limits(self.maximum, self.groupings, level)
        low, high = np.transpose([limits[key] for key in zip(table.group, table.term, strict=True)])
        return table.assign(low=low, high=high, icc=intraclass_correlations(table, self.link))

    def group_effects(self) -> pd.DataFrame:
        """Return each group's conditional mode, with its conditional sd as the `error`."""
        errors = {
            grouping.name: pd.DataFrame(
                effect_errors(self.maximum, self.groupings, place)
                * self._roots[grouping.name].any(axis=1),
                grouping.labels,
                grouping.names,
            )
            for place, grouping in enumerate(self.groupings)
        }
        tables = (
            pd.DataFrame(
                {
                    "group": name,
                    "term": term,
                    "level": list(modes.index),
                    "estimate": modes[term].to_numpy(),
                    "error": errors[name][term].loc[modes.index].to_numpy(),
                }
            )
            for name, modes in self.random_effects.items()
            for term in modes
        )
        return pd.concat(tables, ignore_index=True)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        tables = {
            grouping.name: pd.DataFrame(self._modes[grouping.name], grouping.labels, grouping.names)
            for grouping in self.groupings
        }
        return {
            grouping.name: tables[grouping.name].loc[sorted(grouping.labels, key=sort_key)]
            for grouping in self.data.groupings
        }

    # What a summary says

    def heading(self) -> str:
        if self.quadrature == 1:
            method = "Laplace's approximation"
        else:
            method = f"{self.quadrature}-point quadrature"
        return (
            f"{self.data.description}, {self.plain.family_in_words}, by {method}: "
            f"{size_in_words(len(self._order), None, self.nobs)}"
        )

    def measures(self) -> list[str]:
        return [
            f"{self.plain.totals_in_words()}, AIC {self.aic:.1f}",
            *variance_lines(self.data.groupings, self.variances),
        ]

    def notes(self) -> list[str]:
        notes = [*self.plain.notes(self._natural), *self.approximation_doubts]
        if not self._is_plain:
            notes += self._random_term_notes()
        if count := int(np.sum(~self.plain.kept & self._is_dosed)):
            extent = f"The fit sets aside {counted(count, 'row')} fitted at 0 or 1."
            notes.append(self.separation_note(extent))
        return notes

    def _random_term_notes(self) -> Iterator[str]:
        singular = [
            name for name, root in self._roots.items() if np.linalg.matrix_rank(root) < len(root)
        ]
        if singular:
            yield (
                f"The fit is singular: for {listed(singular)} a variance is 0 or a correlation is "
                "1 or -1. That is a valid maximum, and simpler random terms may fit as well."
            )
        for grouping in self.groupings:
            free = int(np.tril(grouping.is_correlated).sum())
            if grouping.determined < free:
                yield (
                    f"The random terms of {grouping.name} have {free} variances and covariances, "
                    f"of which the data determine only {grouping.determined}, so the sds are one "
                    "of many equal fits. Tests and AIC count those that are determined. Write the "
                    "terms with one bar."
                )
            if is_absorbed(grouping, self.rows.design):
                yield (
                    f"The fixed terms have a level for each group of {grouping.name}, and so "
                    "absorb its random effects. Leave out one of the two."
                )
        if terms := self._between_few_groups():
            yield caution(
                f"For {listed(terms)} the limits and p-values are unreliable: {FEW_GROUPS}."
            )

    def _between_few_groups(self) -> list[str]:
        """Return the terms that are constant within the groups of a grouping that has few."""
        few = [g.codes for g in self._dosed_groupings if len(g.labels) < MANY_GROUPS]
        design = self.rows.design[self._is_dosed]
        return [
            term.name
            for term in self.rows.terms
            if any(not varies_within(design[:, term.columns].T, codes) for codes in few)
        ]

    @property
    def nobs(self) -> float:
        return float(self.data.rows.counts.sum())

    def why_no(self, test: str) -> str:
        return (
            "This test assumes independent rows. For a mixed model, use goodness_of_fit, "
            "SpecificationTest or drop1."
        )

    def testable(self) -> Self:
        _ = self.maximum  # A fit that fails is an error, and not a test to leave out.
        return self

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        strongest = next(iter(self.evidence.in_order()), None)
        if effect is None and strongest and strongest.kind in (RANDOM_SLOPE, CLUSTER_MEAN):
            effect = partial(self._plot_finding, strongest, rng)
        elif strongest and strongest.kind == OVERDISPERSION:
            effect = effect or partial(self.plot_residuals, n_resamples=_REPLICATES, rng=rng)
        random_effects = partial(self.plot_random_effects, None, rng=rng)
        return [effect or partial(self.plot_term, None), random_effects, self.plot_calibration]

    def _plot_finding(self, finding: Candidate, rng: Seed, ax: "Axes") -> "Axes":
        place = finding.grouping
        term = self.covariates[finding.covariates[0]].term
        assert term is not None
        grouping = self.groupings[place]
        name = self.rows.names[term.columns[0]]
        column = self.rows.design[:, term.columns[0]]
        if finding.kind == RANDOM_SLOPE:
            scores = partial(slope_scores, place, column)
            return plot_ordered(
                self.fits,
                scores,
                ax,
                rng,
                "a group's own slope, as a score",
                f"Slopes of {name} by {grouping.name}",
            )
        means = grouping.means(column)
        return plot_against_means(self._modes[grouping.name][:, 0], means, name, grouping.name, ax)

    def plot_residuals(self, ax: "Axes | None", n_resamples: int, rng: Seed) -> "Axes":
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return plot_residuals(self.fits, conditional_residuals, self.fits, ax, simulation)

    def plot_random_effects(self, group: str | None, ax: "Axes | None", rng: Seed) -> "Axes":
        names = [grouping.name for grouping in self.groupings]
        # By default, show the grouping whose effects look least normal.
        findings = self.evidence.in_order()
        place = next((finding.grouping for finding in findings if finding.kind == NON_NORMAL), 0)
        if group is not None:
            place = names.index(check_choice(group, names, "group"))
        modes = partial(first_modes, place, self._roots[names[place]][0])
        label = f"conditional mode, {self.groupings[place].names[0]}"
        return plot_ordered(self.fits, modes, ax, rng, label, f"Random effects of {names[place]}")

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return model.plain.plot_term(model.fits, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        p = self.predicted().p[:, self._order].round(12)  # Equal rows must fall in one bin.
        ax = self.plain.plot_calibration(self.fits, p, ax)
        ax.set_xlabel("fitted probability for a new group")
        return ax

    # Estimates and predictions

    @property
    def effect_scale(self) -> str:
        return f"{'log-odds' if self.link == 'logit' else self.link} in a typical group"

    def outcomes(self) -> dict[object, Array]:
        return self.plain.outcomes()

    def to_statsmodels(self, dispersion: str | None) -> NoReturn:
        raise UnavailableError(
            "statsmodels has no maximum-likelihood fit of a mixed model. Use "
            "coefficients(), variances, random_effects and predict()."
        )

    # Other terms

    def as_formula(self) -> Rewritten:
        return Rewritten(self.given_rows.design, self.given_rows.names, self.given_rows.source)

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        data = self.data.with_terms(
            self.given_rows._replace(design=new.design, names=new.names, source=new.source),
            offset=np.where(new.controls, -np.inf, self.data.rows.offset),
            link=link or self.link,
            description=str(new.source.formula),
        )
        data = replace(data, groupings=groupings_at(data.rows))
        check_groupings(data.groupings, data.rows)
        return type(self)(
            replace(data, quadrature=data.quadrature if data.has_one_intercept else None), omitted
        )

    def without(self, columns: Sequence[int]) -> Self:
        design = self.given_rows.design.copy()
        design[:, columns] = 0  # The terms then keep their places.
        return self._with_design(design, self.link)

    def nested(self, smaller: Model) -> Self:
        if not isinstance(smaller, Regression):
            raise InputError(_OTHER_FAMILIES)
        # A plain model borrows this one's groupings.
        data = smaller.data if isinstance(smaller, MixedModel) else self.data
        data = replace(data, rows=self._comparable_rows(smaller))
        is_plain = not isinstance(smaller, MixedModel)
        comparable = type(self)(replace(data, quadrature=self.quadrature), (), is_plain)
        has_columns = all(
            map(ColumnSpace(self.given_rows.design).has_column, data.rows.rows.design.T)
        )
        has_effects = is_plain or all(
            any(grouping.holds(other) for grouping in self.data.groupings)
            for other in data.groupings
        )
        if not (has_columns and has_effects):
            raise InputError(
                "The models are not nested. If they are the other way round, pass the smaller "
                "model first."
            )
        if comparable.parameters == self.parameters:
            raise InputError("The two models are the same, so there is nothing to test.")
        return comparable

    def _comparable_rows(self, smaller: Regression) -> Sample:
        small, large = multiplied_out(smaller.sample), self.data.rows
        if small.family != large.kind or small.sampling or smaller.allowed_dispersion:
            raise InputError(_OTHER_FAMILIES)
        # A model without the dose cannot see which rows are controls.
        is_dosed = np.isfinite(large.offset)
        if not (
            small.link == large.link
            and np.array_equal(small.counts, large.counts)
            and np.array_equal(small.offset[is_dosed], large.offset[is_dosed])
        ):
            raise InputError(
                "The models have different rows, responses, offsets or links. Fit both to the same."
            )
        return replace(small, kind=large.kind, offset=large.offset)

    @property
    def _dimensions(self) -> int:
        """The number of independent random effects in a group, summed over the groupings.

        Each one that a larger model adds has a variance that is 0 under the hypothesis.
        """
        if self._is_plain:
            return 0
        return sum(ColumnSpace(grouping.columns).rank for grouping in self.data.groupings)

    def likelihood_ratio(self, smaller: Self) -> MixedRatio:
        added = self.parameters - smaller.parameters
        smaller_space = ColumnSpace(smaller.given_rows.design)
        added_columns = np.array(
            [
                column[self._order][self._is_dosed]
                for column in self.given_rows.design.T
                if not smaller_space.has_column(column)
            ]
        )
        # The number of groups in each grouping that the added columns are constant within.
        group_counts = [
            len(grouping.labels)
            for grouping in self._dosed_groupings
            if len(added_columns) and not varies_within(added_columns, grouping.codes)
        ]
        gain = 2 * (smaller.maximum.loss - self.maximum.loss)
        return MixedRatio(
            smaller.fits,
            larger=self.glmm,
            order=np.argsort(smaller._order)[self._order],
            added=added,
            variances=min(self._dimensions - smaller._dimensions, added),
            groups=min(group_counts, default=math.inf),
            residual_df=self.covariance.least_df if group_counts else math.inf,
            observed=(smaller._y, gain),
        )
